"""The configs that ship with slipwatch."""

from importlib.resources import files

from slipwatch.monitor.errors import InputError, printable
from slipwatch.monitor.fields import nearest

_FOLDER = files("slipwatch") / "config"


def preset_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _FOLDER.iterdir() if file.name.endswith(".toml"))


def preset_text(name: str, otherwise: str = "no such preset") -> str:
    names = preset_names()
    if name not in names:
        near = nearest(name, names, 0.6)
        hint = f"Did you mean the preset {near}?" if near else f"The presets are {', '.join(names)}"
        raise InputError(f"{printable(name)}: {otherwise}. {hint}")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")
