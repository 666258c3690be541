"""`catalog` and `export`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slipwatch.monitor.cli.options import ConfigName, Json

if TYPE_CHECKING:
    import pandas as pd


class Table(StrEnum):
    events = "events"
    alerts = "alerts"


def _print(table: "pd.DataFrame", name: str, as_json: bool) -> None:
    from slipwatch.monitor.cli.console import print_json
    from slipwatch.monitor.formats.output import write_csv

    if as_json:
        print_json({name: table.astype(object).where(table.notna(), None).to_dict("records")})
    else:
        write_csv(table, sys.stdout)


def catalog(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV or FDSN text, plain or compressed.")],
    as_json: Json = False,
) -> None:
    """Print catalog files as one clean CSV, in order of time."""
    from slipwatch.monitor.formats.files import read_files
    from slipwatch.monitor.formats.output import CATALOG_COLUMNS, with_iso_times

    _print(with_iso_times(read_files(files))[CATALOG_COLUMNS], "events", as_json)


def export(
    config: ConfigName, table: Annotated[Table, typer.Argument(help="What to print.")], as_json: Json = False
) -> None:
    """Print the database's events or alerts as CSV. The daemon may be running."""
    from slipwatch.monitor.engine.exporting import export_alerts, export_events
    from slipwatch.monitor.settings.loading import load_config
    from slipwatch.monitor.store.database import Store

    settings = load_config(config)
    with Store(settings.database) as store:
        rows = (export_events if table is Table.events else export_alerts)(store, settings)
    _print(rows, table.value, as_json)
