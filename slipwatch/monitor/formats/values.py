"""Columns of text to numbers and times. What cannot be read becomes NaN, for the caller to report."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from slipwatch.core.types import Floats

_MICROSECONDS_PER_DAY = 86_400_000_000
_BLANKS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "?"}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
ZONE_HOURS = {"z": 0.0, "ut": 0.0, "utc": 0.0, "gmt": 0.0, "jst": 9.0}

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *°? *([nsew]|km)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(Z|[-+]\d\d:\d\d)?")
_CLOCK = re.compile(
    r"(?:[ t,_]+(?:at )?(?P<hour>\d\d?)[:時](?P<minute>\d\d?)分?(?::?(?P<second>\d\d?(?:[.,]\d*)?)秒?)?"
    r" *(?P<half>[ap]\.?m\.?)?)?"
    r" *(?P<zone>z|utc?|gmt|jst)?(?P<offset>(?<=[ a-z])[-+]\d\d?(?::?\d\d)?|(?(hour)[-+]\d\d(?::?\d\d)?))?"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t ]?(\d\d)(\d\d)(\d\d))?(?!\d)")
_MONTH_NAME = r"(?P<name>[a-z]{3})[a-z]*\.?"
_DATES = [
    re.compile(r"(?P<year>\d{4})(?:[-/.年] ?)(?P<month>\d\d?)(?:[-/.月] ?)(?P<day>\d\d?)日?"),
    re.compile(r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})"),
    re.compile(r"(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4})"),
    re.compile(rf"(?:[a-z]+,? )?(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?{_MONTH_NAME}[- /,]*(?P<year>\d{{4}})"),
    re.compile(rf"(?:[a-z]+,? )?{_MONTH_NAME} (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{{4}})"),
    re.compile(rf"(?P<year>\d{{4}})[- /]{_MONTH_NAME}[- /](?P<day>\d\d?)"),
]


class AmbiguousDates(ValueError):
    """Nothing in a column says whether the day or the month comes first. `row` is an example's."""

    def __init__(self, row: int) -> None:
        self.row = row


def tidy(text: str) -> str:
    """Lower case, with plain spaces, digits and minus signs, and without a spreadsheet's quoting."""
    plain = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0x2013: "-", 0x200B: None, 0xFEFF: None})
    return " ".join(plain.lower().split()).removeprefix("=").strip("'\" ")


def is_blank(text: str) -> bool:
    return tidy(text) in _BLANKS


def _number(text: str) -> float:
    match = _NUMBER.fullmatch(tidy(text).replace(",", "."))
    if not match:
        return np.nan
    return -abs(float(match[1])) if match[2] in ("s", "w") else float(match[1])


def parse_numbers(texts: Sequence[str]) -> Floats:
    """Numbers with a decimal point or comma. A trailing S or W makes one negative."""
    try:
        numbers = np.array([float(text or "nan") for text in texts])
    except ValueError:
        known = {text: _number(text) for text in set(texts)}
        numbers = np.array([known[text] for text in texts])
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _split(text: str) -> dict[str, str] | None:
    """The parts of a date and time in any ordinary spelling."""
    text = tidy(text).replace("日", "日 ")
    if compact := _COMPACT.match(text):
        year, month, day, *clock = compact.groups()
        text = f"{year}-{month}-{day}" + (" " + ":".join(clock) if clock[0] else "") + text[compact.end() :]
    for pattern in _DATES:
        if (date := pattern.match(text)) and (time := _CLOCK.fullmatch(text, date.end())):
            return {name: part for name, part in (date.groupdict() | time.groupdict()).items() if part}
    return None


def _microseconds(parts: dict[str, str], day_first: bool, zone_hours: float) -> float:
    if "first" in parts:
        order = ("day", "month") if day_first else ("month", "day")
        parts = parts | dict(zip(order, (parts["first"], parts["other"]), strict=True))
    hour, minute = int(parts.get("hour", 0)), int(parts.get("minute", 0))
    second = float(parts.get("second", "0").replace(",", "."))
    if "half" in parts and hour <= 12:
        hour = hour % 12 + 12 * parts["half"].startswith("p")
    if minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0):
        return np.nan
    zone_minutes = 60 * ZONE_HOURS.get(parts.get("zone", ""), 0 if "offset" in parts else zone_hours)
    if offset := parts.get("offset"):
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) < 3 else (digits[:-2], digits[-2:])
        zone_minutes += (60 * int(hours) + int(minutes)) * (-1 if offset[0] == "-" else 1)
    try:
        month = _MONTHS.index(parts["name"]) + 1 if "name" in parts else int(parts["month"])
        midnight = datetime(int(parts["year"]), month, int(parts["day"]), tzinfo=UTC).timestamp()
    except ValueError:
        return np.nan
    return (midnight + 3600 * hour + 60 * (minute - zone_minutes)) * 1e6 + round(second * 1e6)


def parse_times(texts: Sequence[str], zone_hours: float = 0.0) -> Floats:
    """Days since 1970. A time that names no zone is `zone_hours` ahead of UTC. Second 60 is allowed.

    Raises
    ------
    AmbiguousDates
    """
    microseconds = np.full(len(texts), np.nan)
    zones = np.array([(2 if match[1] else 1) if (match := _ISO.fullmatch(text)) else 0 for text in texts], int)
    for kind, shift in ((1, zone_hours), (2, 0.0)):
        rows = np.flatnonzero(zones == kind).tolist()
        plain = pd.to_datetime([texts[row] for row in rows], format="ISO8601", utc=True, errors="coerce")
        microseconds[rows] = np.where(plain.isna(), np.nan, plain.as_unit("us").asi8 - shift * 3.6e9)

    others = {row: parts for row in np.flatnonzero(np.isnan(microseconds)).tolist() if (parts := _split(texts[row]))}
    pairs = {row: (int(parts["first"]), int(parts["other"])) for row, parts in others.items() if "first" in parts}
    day_first, month_first = (any(12 < pair[at] <= 31 for pair in pairs.values()) for at in (0, 1))
    if day_first == month_first and (unsettled := [row for row, pair in pairs.items() if pair[0] != pair[1]]):
        raise AmbiguousDates(unsettled[0])
    for row, parts in others.items():
        microseconds[row] = _microseconds(parts, day_first, zone_hours)
    return microseconds / _MICROSECONDS_PER_DAY
