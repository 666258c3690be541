"""The arguments that commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigName = Annotated[str, typer.Argument(metavar="CONFIG", help="A TOML file, or the name of a preset.")]
Catalogs = Annotated[
    list[Path] | None,
    typer.Option("--catalog", metavar="FILE", help="A catalog to use in place of the feeds. Repeatable."),
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write tables (CSV) and figures (PNG) here.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]
