"""What every format yields: a table of events, and the rows that could not be used."""

import logging
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from slipwatch.core.catalog import Catalog

COLUMNS = ["id", "time", "latitude", "longitude", "depth_km", "magnitude", "magnitude_type", "place"]
"""`time` is in days since 1970. An unknown depth is NaN, and unknown text is empty."""
ORIGIN = ["time", "latitude", "longitude", "magnitude"]

_SHOWN = 10
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Skipped:
    """A row that was left out. Its id is empty if it has none."""

    line: int
    cause: str
    id: str = ""


@dataclass(frozen=True)
class Reading:
    records: pd.DataFrame
    skipped: list[Skipped] = field(default_factory=list)

    def report(self, source: str) -> None:
        """Log the skipped rows."""
        for row in self.skipped[:_SHOWN]:
            log.warning("%s, line %d: skipped: %s", source, row.line, row.cause)
        if len(self.skipped) > 1:
            rows = len(self.skipped) + len(self.records)
            log.warning("%s: %d of %d rows skipped", source, len(self.skipped), rows)


def no_records() -> pd.DataFrame:
    text = {"id", "magnitude_type", "place"}
    return pd.DataFrame({name: pd.Series(dtype=object if name in text else float) for name in COLUMNS})


def as_catalog(records: pd.DataFrame, key: np.ndarray | None = None) -> Catalog:
    """Records as arrays. Each event's key is its row number, unless given."""
    return Catalog.of(records.time, records.latitude, records.longitude, records.magnitude, records.depth_km, key)


def content_ids(records: pd.DataFrame) -> list[str]:
    """Ids for events that have none, from their time, place and magnitude: the same in any file and any run."""
    mixed = np.zeros(len(records), np.uint64)
    for column, steps_per_unit in zip(ORIGIN, (86_400_000, 1e6, 1e6, 1e3), strict=True):
        mixed ^= np.round(records[column].to_numpy() * steps_per_unit).astype(np.int64).view(np.uint64)
        for shift, odd in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):  # SplitMix64
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(odd)
    return [f"sw{value:016x}" for value in mixed.tolist()]
