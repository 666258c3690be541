"""Whether a catalog begins inside a swarm. The tests compare each place with its own past, so they would miss it.

With no earlier events, a swarm can be told only by its shape: one small disc that is active on very many of the first
days, far more than anywhere else. A place that is always that busy looks the same.
"""

from dataclasses import dataclass

import numpy as np

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.geometry.sphere import distances
from slipwatch.core.transients.window import mean_place
from slipwatch.core.types import Mask

OPENING_DAYS = 180
"""Days at the start of a catalog that are examined. Few aftershock sequences stay so active for so long."""
_LEAST_ACTIVE_SHARE = 0.25
"""Share of the days on which the disc must have an event, in the first half of that time and in the second."""
_LEAST_CONTRAST = 3.0
"""Ratio of its active days to those of the disc around a typical event elsewhere."""
_MOST_CENTRES = 200
"""Events, evenly spread, that are tried as its centre. A disc so active holds some of them."""


@dataclass(frozen=True)
class OpeningSwarm:
    """A place that had events on `active_days` of a catalog's first `OPENING_DAYS`, within `radius_km`."""

    latitude: float
    longitude: float
    radius_km: float
    active_days: int


def find_opening_swarm(events: Catalog, radius_km: float) -> OpeningSwarm | None:
    """Return the most active disc of `radius_km` at the start of a region's `events`, if it looks like a swarm."""
    if not events:
        return None
    first = events.between(end=events.time[0] + OPENING_DAYS)
    day = (first.time - first.time[0]).astype(int)
    centres = first[np.unique(np.linspace(0, len(first) - 1, _MOST_CENTRES).astype(int))]

    def disc(centre: int) -> Mask:
        return distances(first.position, centres.position[:, centre]) <= radius_km

    active = np.array([np.bincount(day[disc(centre)], minlength=OPENING_DAYS) > 0 for centre in range(len(centres))])
    active_days = active.sum(axis=1)
    busiest = int(np.argmax(active_days))
    is_elsewhere = distances(centres.position, centres.position[:, busiest]) > 2 * radius_km
    typical = np.median(active_days[is_elsewhere]) if is_elsewhere.any() else 0.0
    lasts = min(half.mean() for half in np.array_split(active[busiest], 2)) >= _LEAST_ACTIVE_SHARE
    if not lasts or active_days[busiest] < _LEAST_CONTRAST * typical:
        return None
    return OpeningSwarm(*mean_place(first[disc(busiest)]), radius_km, int(active_days[busiest]))
