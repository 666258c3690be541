"""Earthquakes as arrays, and the rule that says which of them belong to a region."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from slipwatch.core.sphere import Box, positions
from slipwatch.core.types import Floats, Integers, Mask

MAGNITUDE_TOLERANCE = 1e-6
"""Magnitudes come in steps of 0.1, which floats miss by a little: 3.4999999 is 3.5."""


@dataclass(frozen=True)
class Catalog:
    """Events in order of time. Place and magnitude break ties, so the order of arrival leaves no trace.

    Attributes
    ----------
    key : the caller's number for each event.
    time : days since 1970.
    depth : km, NaN where unknown.
    position : Earth-centred km, of shape (3, n).
    """

    key: Integers
    time: Floats
    latitude: Floats
    longitude: Floats
    depth: Floats
    magnitude: Floats
    position: Floats

    @classmethod
    def of(
        cls,
        time: ArrayLike = (),
        latitude: ArrayLike = (),
        longitude: ArrayLike = (),
        magnitude: ArrayLike = (),
        depth: ArrayLike | None = None,
        key: ArrayLike | None = None,
    ) -> "Catalog":
        """A catalog of columns in any order. Keys default to the row numbers."""
        time, latitude, longitude, magnitude = (
            np.asarray(column, dtype=float) for column in (time, latitude, longitude, magnitude)
        )
        return cls(
            np.arange(len(time)) if key is None else np.asarray(key, dtype=np.int64),
            time,
            latitude,
            longitude,
            np.full(len(time), np.nan) if depth is None else np.asarray(depth, dtype=float),
            magnitude,
            positions(latitude, longitude),
        )._sorted()

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Mask | Integers) -> "Catalog":
        return Catalog(*(np.ascontiguousarray(column[..., rows]) for column in self._columns()))

    def count_before(self, time: float) -> int:
        return int(np.searchsorted(self.time, time))

    def between(self, start: float = -math.inf, end: float = math.inf) -> "Catalog":
        """The events from `start` up to, but not including, `end`."""
        return self[self.count_before(start) : self.count_before(end)]

    def changed(self, added: "Catalog", removed: "Catalog | None" = None) -> "Catalog":
        """The catalog with some events taken out, by key, and others put in. Only what follows them is sorted."""
        changes = [events.time[0] for events in (added, removed) if events]
        if not changes:
            return self
        if not removed and (not self or added.time[0] > self.time[-1]):
            return self._followed_by(added)
        untouched = self.count_before(min(changes))
        tail = self[untouched:]
        if removed:
            tail = tail[~np.isin(tail.key, removed.key)]
        return self[:untouched]._followed_by(tail._followed_by(added)._sorted())

    def _columns(self) -> list[np.ndarray]:
        return list(vars(self).values())

    def _followed_by(self, other: "Catalog") -> "Catalog":
        pairs = zip(self._columns(), other._columns(), strict=True)
        return Catalog(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def _sorted(self) -> "Catalog":
        return self[np.lexsort((self.key, self.magnitude, self.longitude, self.latitude, self.time))]


@dataclass(frozen=True)
class Selection:
    """Which events trigger (the sources), and which of those are also modelled (the targets).

    An event of unknown depth is kept, and so is one above sea level when the depth range begins at 0.
    """

    box: Box
    min_magnitude: float
    margin_deg: float = 0.0
    depth_km: tuple[float, float] = (-math.inf, math.inf)
    sources_from: float = -math.inf
    start: float = -math.inf
    end: float = math.inf

    @property
    def reach(self) -> Box:
        """The box with its margin."""
        return self.box.widened(self.margin_deg)

    def sources(self, events: Catalog) -> Catalog:
        top, bottom = self.depth_km
        return events[
            (events.magnitude >= self.min_magnitude - MAGNITUDE_TOLERANCE)
            & (events.time >= self.sources_from)
            & (events.time < self.end)
            & ~(events.depth < (top or -math.inf))
            & ~(events.depth > bottom)
            & self.reach.contains(events.latitude, events.longitude)
        ]

    def targets(self, sources: Catalog) -> Catalog:
        return sources[(sources.time >= self.start) & self.box.contains(sources.latitude, sources.longitude)]

    def observed_from(self, sources: Catalog) -> float:
        """When modelling starts. Time before the catalog's first event was not observed, and is not quiet."""
        return max(self.start, float(sources.time[0]))
