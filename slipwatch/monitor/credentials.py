"""Secrets that a config names and does not hold."""

import os
import re
from pathlib import Path

from slipwatch.monitor.errors import printable

_MOST_BYTES = 10_000


def find_credential(name: str, config_folder: Path) -> Path:
    """Where systemd, a container's runtime or the user has put it."""
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise ValueError("a credential's name has only letters, digits, dots, dashes and underscores")
    places = [config_folder / "credentials" / name, Path("/run/secrets", name)]
    if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
        places = [Path(folder, name), Path(folder, f"slipwatch_{name}"), *places]
    if found := next(filter(os.path.isfile, places), None):
        return found
    raise ValueError(f'there is no readable credential "{name}". Looked for: {", ".join(map(str, places))}')


def look_up(reference: dict[str, object], config_folder: Path) -> str:
    """The secret that a table like `{ env = "NAME" }` stands for."""
    match list(reference.items()):
        case [("env", str(name))]:
            if not (text := os.environ.get(name, "").strip()):
                raise ValueError(f"the environment variable {printable(name, 60)} is not set")
            return text
        case [("credential", str(name))]:
            return _read(find_credential(name, config_folder))
        case [("file", str(name))]:
            return _read(config_folder / Path(name).expanduser())
    raise ValueError('must be text, or one of { credential = "NAME" }, { file = "PATH" } and { env = "NAME" }')


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        text = ""
    if len(data) > _MOST_BYTES or len(text.splitlines()) != 1:
        raise ValueError(f"{path} must hold the secret alone, as one line of text")
    return text
