"""Events from a table with a header: CSV in its dialects, and the FDSN text format."""

import csv
from operator import itemgetter

import numpy as np
import pandas as pd

from slipwatch.core.sphere import wrap_longitude
from slipwatch.core.types import Floats
from slipwatch.monitor.errors import InputError, printable
from slipwatch.monitor.formats.header import Header, dialect, find_header
from slipwatch.monitor.formats.records import COLUMNS, Reading, Skipped, content_ids, no_records
from slipwatch.monitor.formats.values import ZONE_HOURS, AmbiguousDates, is_blank, parse_numbers, parse_times

_LIMITS = {"latitude": (-90, 90), "longitude": (-360, 360), "depth_km": (-15, 1000), "magnitude": (-6, 10)}
_NUMERIC = {*_LIMITS, "time", "date", "year", "month", "day", "hour", "minute", "second"}


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip()
    elif '"' not in line or separator == "|":
        return line.split(separator)
    return next(csv.reader([line], **dialect(separator)), [])


def _cells(text: str, header: Header) -> tuple[dict[str, list[str]], list[int], list[Skipped]]:
    """The text of each field in each row, the rows' lines, and the rows that have the wrong shape."""
    width, separator = len(header.cells), header.separator
    while not header.cells[width - 1].strip():
        width -= 1
    needed = 1 + max(header.columns[field] for field in _NUMERIC & header.columns.keys() - {"depth_km"})
    # A separator inside a last column of free text, such as a place, shifts nothing that is read as a number.
    open_ended = all(column < width - 1 for field, column in header.columns.items() if field in _NUMERIC)
    pick = itemgetter(*header.columns.values())
    picked: list[str] = []
    numbers, skipped = [], []
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if number <= header.line or not line or line[0] == "#" or line == lines[header.line - 1]:
            continue
        if '"' in line and separator != "|" and line.count('"') % 2:
            line = _rejoined(lines, number - 1)
        try:
            row = _split_line(line, separator)
        except csv.Error as error:
            skipped.append(Skipped(number, str(error)))
            continue
        if not (row and row[0].strip()) and not "".join(row).strip():
            continue
        if len(row) < needed or (len(row) > width and not open_ended and "".join(row[width:]).strip()):
            identity = row[at].strip() if (at := header.columns.get("id", len(row))) < len(row) else ""
            skipped.append(Skipped(number, f"it has {len(row)} fields where the header has {width}", identity))
            continue
        picked += pick(row if len(row) >= width else row + [""] * width)
        numbers.append(number)
    count = len(header.columns)
    return {field: picked[at::count] for at, field in enumerate(header.columns)}, numbers, skipped


def _rejoined(lines: list[str], at: int) -> str:
    """A line with an open quote, and the few lines that close it, which are blanked. A stray quote stays alone."""
    for last in range(at + 1, min(at + 6, len(lines))):
        if lines[last].count('"') % 2:
            whole = " ".join(lines[at : last + 1])
            if not lines[last][:1].isdigit():
                lines[at + 1 : last + 1] = [""] * (last - at)
                return whole
            break
    return lines[at]


def _time_texts(cells: dict[str, list[str]]) -> list[str]:
    """Each row's time as one text, from however many columns hold it."""
    dates = cells.get("date")
    if dates is None and {"year", "month", "day"} <= cells.keys():
        dates = [
            "-".join(map(str.strip, date)) for date in zip(cells["year"], cells["month"], cells["day"], strict=True)
        ]
    clocks = cells.get("time")
    if clocks is None and dates is not None and "hour" in cells:
        parts = [cells.get(field, ["0"] * len(dates)) for field in ("hour", "minute", "second")]
        clocks = [":".join(part.strip() or "0" for part in clock) for clock in zip(*parts, strict=True)]
    if dates is None or clocks is None:
        return dates or clocks or []
    return [
        clock if ":" not in clock.strip()[:3] and clock else f"{date.strip()} {clock.strip()}"
        for date, clock in zip(dates, clocks, strict=True)
    ]


def _faults(cells: dict[str, list[str]], values: dict[str, Floats]) -> dict[int, str]:
    """Why each unusable row is so."""
    faults: dict[int, str] = {}
    for field, column in values.items():
        low, high = _LIMITS.get(field, (-np.inf, np.inf))
        name = field.removesuffix("_km")
        for row in np.flatnonzero(~((column >= low) & (column <= high))).tolist():
            text = cells[field][row]
            if not np.isnan(column[row]):
                faults.setdefault(row, f"{name} {column[row]:g} is outside {low} to {high}")
            elif text and not is_blank(text):
                hint = " (write it like 2011-03-11T05:46:18Z)" if field == "time" else ""
                faults.setdefault(row, f'cannot read the {name} "{printable(text, 40)}"{hint}')
            elif field != "depth_km":
                faults.setdefault(row, f"it has no {name}")
    return faults


def _refuse_mix_ups(values: dict[str, Floats], source: str) -> None:
    """Stop where whole columns are wrong: skipping only the impossible rows would keep the rest, misread."""
    if (np.abs(values["latitude"]) > 90).sum() > max(0.2 * len(values["time"]), 2) and not (
        np.abs(values["longitude"]) > 90
    ).any():
        raise InputError(f"{source}: latitudes pass 90 and longitudes do not. Are the two headings swapped?")
    if (values["depth_km"] > _LIMITS["depth_km"][1]).sum() > max(0.2 * len(values["time"]), 2):
        raise InputError(f"{source}: the depths look like metres. If they are, name the column depth_m")


def read_table(text: str, source: str, strict: bool = True) -> Reading:
    """Read a table. Of rows with the same id the last counts, and a repeated row counts once.

    Parameters
    ----------
    strict : refuse a table that has rows but no usable one.
    """
    header = find_header(text, source)
    cells, lines, skipped = _cells(text, header)
    cells["time"] = _time_texts(cells)
    for field in ("depth_km", "magnitude_type", "place"):
        cells.setdefault(field, [""] * len(lines))
    zone = header.units.get("time") or header.units.get("date") or "utc"
    try:
        values = {"time": parse_times(cells["time"], ZONE_HOURS[zone])}
    except AmbiguousDates as dates:
        raise InputError(
            f'{source}, line {lines[dates.row]}: in "{printable(cells["time"][dates.row], 40)}" the day or the month '
            "may come first, and the other rows do not settle it. Write dates with the year first"
        ) from None
    values |= {field: parse_numbers(cells[field]) for field in _LIMITS}
    if header.units.get("depth_km", "").startswith("m"):
        values["depth_km"] /= 1000
    _refuse_mix_ups(values, source)

    faults = _faults(cells, values)
    ids = [identity.strip() for identity in cells.get("id", [""] * len(lines))]
    skipped += [Skipped(lines[row], cause, ids[row]) for row, cause in faults.items()]
    words = {field: [cell.strip() for cell in cells[field]] for field in ("magnitude_type", "place")}
    records = pd.DataFrame(
        values | {name: pd.Series(texts, dtype=object) for name, texts in (words | {"id": ids}).items()}
    )
    records = records.drop(index=list(faults))
    if strict and skipped and records.empty:
        first = min(skipped, key=lambda row: row.line)
        raise InputError(f"{source}: no row can be used. Line {first.line}: {first.cause}")
    if records.empty:
        return Reading(no_records(), skipped)

    records["longitude"] = wrap_longitude(records.longitude.to_numpy())
    unnamed = records.id == ""
    records.loc[unnamed, "id"] = content_ids(records[unnamed])
    repeated = records.id.duplicated(keep="last")
    skipped += [Skipped(lines[row], "the same event comes again further down") for row in records.index[repeated]]
    return Reading(records.loc[~repeated, COLUMNS].reset_index(drop=True), sorted(skipped, key=lambda row: row.line))
