"""Tables as CSV that is safe to open in a spreadsheet."""

from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from slipwatch.monitor.errors import blaming
from slipwatch.monitor.times import to_datetime64

CATALOG_COLUMNS = ["id", "time", "latitude", "longitude", "depth_km", "magnitude"]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def with_iso_times(records: pd.DataFrame) -> pd.DataFrame:
    return records.assign(time=np.datetime_as_string(to_datetime64(records.time.to_numpy(float)), timezone="UTC"))


def _as_text(cell: object) -> object:
    if isinstance(cell, bool):
        return str(cell).lower()
    return "'" + cell if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def write_csv(table: pd.DataFrame, file: TextIO) -> None:
    """Write a table. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    worded = {name: table[name].astype(object).map(_as_text) for name in table if table[name].dtype.kind not in "fiu"}
    table.assign(**worded).to_csv(file, index=False, lineterminator="\n")


def save_csv(table: pd.DataFrame, path: Path) -> None:
    with blaming(path, "write it"), path.open("w", encoding="utf-8", newline="") as file:
        write_csv(table, file)
