"""Catalog files, one or several, as records."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from slipwatch.monitor.formats.records import ORIGIN, Reading, content_ids
from slipwatch.monitor.formats.table import read_table
from slipwatch.monitor.formats.text import decode, read_bytes
from slipwatch.monitor.times import SECONDS_PER_DAY

_SAME_EVENT_DAYS = 60 / SECONDS_PER_DAY


def read_file(path: Path) -> Reading:
    """Read one file, and log the rows that were skipped."""
    reading = read_table(decode(read_bytes(path), str(path)), str(path))
    reading.report(str(path))
    return reading


def read_files(paths: Sequence[Path]) -> pd.DataFrame:
    """The events of several files, in order of time. Where two files hold one event, the later file's stands.

    Two rows are one event if their time, place and magnitude agree, or their id does and their times are within a
    minute. Files that merely both number their rows from 1 keep all their events.
    """
    merged = read_file(paths[0]).records
    for number, path in enumerate(paths[1:], 2):
        records = read_file(path).records
        apart = (merged.time - merged.id.map(records.set_index("id").time)).abs()
        merged = merged[~(apart < _SAME_EVENT_DAYS) & ~pd.Index(content_ids(merged)).isin(content_ids(records))]
        records.loc[records.id.isin(merged.id), "id"] += f"~{number}"
        merged = pd.concat([merged, records], ignore_index=True)
    return merged.sort_values([*ORIGIN, "id"], ignore_index=True)
