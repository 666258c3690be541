"""Tables as CSV that is safe to open in a spreadsheet."""

import re
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from slipwatch.monitor.errors import blaming
from slipwatch.monitor.times import to_datetime64

CATALOG_COLUMNS = ["id", "time", "latitude", "longitude", "depth_km", "magnitude"]

_FORMULA = re.compile(r"[\t\r]|\s*[-=+@＝＋－＠]")
_HARMLESS = re.compile(r"[A-Za-z0-9][\w.:/~+-]*", re.ASCII)
_ROWS_AT_ONCE = 50_000


def with_iso_times(records: pd.DataFrame) -> pd.DataFrame:
    stamps = to_datetime64(records.time.to_numpy(float)).astype("S23").tolist()
    return records.assign(time=pd.Series([stamp.decode() + "Z" for stamp in stamps], records.index, object))


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """JSON has no NaN, so what is missing becomes None."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return "" if value is None or value is pd.NA or value != value else _quoted(str(value))
    return _quoted("'" + value if _FORMULA.match(value) else value)


def _quoted(text: str) -> str:
    """A semicolon or a tab starts a new cell in some spreadsheets, so a formula may not follow one either."""
    text = re.sub(r"([;\t])(?=\s*[-=+@])", r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if re.search('[,;"\n\r\t]', text) else text


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind in "fiu":
        codes, values = pd.factorize(column)
        return np.array([*map(repr, values.tolist()), ""], object)[codes].tolist()
    harmless = _HARMLESS.fullmatch
    return [value if type(value) is str and harmless(value) else _cell(value) for value in column.tolist()]


def write_csv(table: pd.DataFrame, file: TextIO) -> None:
    """Write a table. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    file.write(",".join(table.columns) + "\n")
    for start in range(0, len(table), _ROWS_AT_ONCE):
        columns = [_cells(column) for _, column in table.iloc[start : start + _ROWS_AT_ONCE].items()]
        file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def save_csv(table: pd.DataFrame, path: Path) -> None:
    with blaming(path, "write it"), path.open("w", encoding="utf-8", newline="") as file:
        write_csv(table, file)
