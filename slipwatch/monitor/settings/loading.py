"""A config from a TOML file or a preset's name."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from slipwatch.monitor.errors import InputError
from slipwatch.monitor.formats.content import file_contents
from slipwatch.monitor.settings.mistakes import explain
from slipwatch.monitor.settings.presets import preset_names, preset_text
from slipwatch.monitor.settings.schema import Config

MOST_CONFIG_BYTES = 1_000_000


def load_config(name: str | Path) -> Config:
    """Paths in a file are relative to that file, and in a preset to the working folder."""
    path, source = Path(name), str(name)
    if source in preset_names() and not path.is_file():
        return parse_config(preset_text(source), source, Path())
    if not path.exists():
        preset_text(source, otherwise="no such file or preset")
    with file_contents(path) as contents:
        return parse_config(next(contents).text(most_bytes=MOST_CONFIG_BYTES), source, path.parent)


def _syntax_hint(text: str, error: Exception) -> str:
    """The likely cause, without quoting the line, which may hold a secret."""
    at = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(at[1]) - 1] if at else ""
    if re.search("[“”‘’„]", line):
        return ' Use straight quotes, ", not typographic ones.'
    if "\\" in line:
        return " Write a path with / in place of \\, or inside 'single quotes'."
    if re.search(r"= *-?\d+,\d", line):
        return " Write decimals with a point."
    if re.search(r"= *\d+[/.]\d+[/.]\d", line):
        return " Write dates like 2011-03-09."
    if re.search(r"= *\d*[A-Za-z/.]", line):
        return " Text goes inside quotes."
    return ""


def parse_config(text: str, source: str, folder: Path) -> Config:
    try:
        # Text pasted from a page brings spaces that TOML does not take for spaces.
        data = tomllib.loads(re.sub("(?m)^[^\"'\n]*", lambda m: re.sub("[\u00a0\u3000]", " ", m[0]), text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source}: not valid TOML: {error}.{_syntax_hint(text, error)}") from None
    return config_of(data, source, folder, text)


def config_of(data: dict[str, Any], source: str, folder: Path, text: str = "") -> Config:
    """A config from the tables that its TOML has, or would have."""
    try:
        return Config.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        raise InputError(explain(error, source, text, data)) from None
