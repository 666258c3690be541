"""Finding a table's header, its separator, and which column holds what."""

import csv
import re
from dataclasses import dataclass

from slipwatch.monitor.errors import InputError, printable
from slipwatch.monitor.formats.values import ZONE_HOURS, tidy

NAMES = {
    "id": ["eventid", "id", "evid", "publicid", "unid"],
    "time": ["time", "origintime", "datetime", "timestamp", "timestring", "eventtime", "otime", "timeofday"],
    "date": ["date", "origindate", "eventdate"],
    "year": ["year", "yr", "yyyy"],
    "month": ["month", "mo", "mon"],
    "day": ["day", "dy", "dd"],
    "hour": ["hour", "hr", "hh"],
    "minute": ["minute", "min", "mi"],
    "second": ["second", "seconds", "sec", "ss"],
    "latitude": ["latitude", "lat"],
    "longitude": ["longitude", "lon", "long", "lng", "longtitude"],
    "depth_km": ["depth", "dep"],
    "magnitude": ["magnitude", "mag", "m", "mw", "ml", "mj", "mjma"],
    "magnitude_type": ["magnitudetype", "magtype"],
    "place": ["place", "eventlocationname", "location"],
}
"""The headings that each field is known by, the preferred first, without case, punctuation or unit."""

_UNITS = {
    "time": list(ZONE_HOURS),
    "date": list(ZONE_HOURS),
    "latitude": ["deg", "degrees", "n", "degn"],
    "longitude": ["deg", "degrees", "e", "dege"],
    "depth_km": ["km", "m", "metres", "meters"],
    "magnitude": ["mw", "ml", "mj", "mb", "jma"],
}
_HEADINGS = {
    name + unit: (field, rank, unit)
    for field, names in NAMES.items()
    for rank, name in enumerate(names)
    for unit in [*_UNITS.get(field, []), ""]
}
_SEPARATORS = ",;\t| "
_LINES_SEARCHED = 200


@dataclass(frozen=True)
class Header:
    """A header on line number `line`, with the column and the unit of each field that it has."""

    line: int
    separator: str
    cells: list[str]
    columns: dict[str, int]
    units: dict[str, str]

    @property
    def missing(self) -> list[str]:
        timed = {"time", "date"} & self.columns.keys() or {"year", "month", "day"} <= self.columns.keys()
        needed = ["latitude", "longitude", "magnitude"]
        return ([] if timed else ["time"]) + [field for field in needed if field not in self.columns]


def dialect(separator: str) -> dict:
    """The `csv` options of a separator. FDSN text, with its bars, quotes nothing."""
    quoting = csv.QUOTE_NONE if separator == "|" else csv.QUOTE_MINIMAL
    return {"delimiter": separator, "quoting": quoting, "skipinitialspace": True}


def _as_header(number: int, line: str, separator: str) -> Header:
    line = line.lstrip("#% ") if separator == " " else line
    cells = next(csv.reader([line[:20_000]], **dialect(separator)), [])
    known = [(_HEADINGS.get(re.sub(r"[\W_]", "", tidy(cell))), column) for column, cell in enumerate(cells)]
    best_last = sorted(((*heading, column) for heading, column in known if heading), key=lambda h: (-h[1], -h[3]))
    columns = {field: column for field, _, _, column in best_last}
    return Header(number, separator, cells, columns, {field: unit for field, _, unit, _ in best_last})


def find_header(text: str, source: str) -> Header:
    """The first line that names a time, a latitude, a longitude and a magnitude. Titles may stand above it."""
    if not text or text.isspace():
        raise InputError(f"{source}: it is empty")
    tried = []
    for number, line in enumerate(text[:1_000_000].split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED], 1):
        for separator in _SEPARATORS:
            tried.append(_as_header(number, line, separator))
            if not tried[-1].missing:
                return tried[-1]
    best = min(tried, key=lambda header: (len(header.missing), not header.cells))
    if len(best.missing) > 2:
        raise InputError(
            f"{source}: no line is a header that names time, latitude, longitude and magnitude. "
            f'It begins "{printable(text.lstrip()[:200], 60)}"'
        )
    field = best.missing[0]
    raise InputError(
        f"{source}, line {best.line}: the header has no {field} column (one called {', '.join(NAMES[field][:3])}). "
        f"It has: {printable(', '.join(best.cells))}"
    )
