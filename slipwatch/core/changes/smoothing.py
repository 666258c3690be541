"""The background rate μ at each event, smoothed from the events' probabilities ω of being background.

The papers smooth over a fixed length. Where the background is more concentrated than that, as on a fault, the smoothed
μ is too low at the events, and triggering takes its place. So by default the length adapts: μ at an event is

    Σ ω_i exp(-|t - t_i| / τ) / (A · T)

over its nearest other epicentres i. A is the area of the disc that holds them, within the region, and T the integral of
the factor in time over the period. The event's own ω is left out, or it would count as evidence for itself.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.catalog.periods import Periods, observed_time
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.fit import Smoother
from slipwatch.core.geometry.areas import Box
from slipwatch.core.geometry.outline import box_outline
from slipwatch.core.types import Floats

NEIGHBOURS = 50
"""Events in the disc of the adaptive smoothing. Fewer give a noisier μ, and more blur it.

From 30 to 100 recover the kernel and the trend of simulated catalogs about equally well.
"""
_JITTER_KM = 0.1
"""km. Epicentres are moved at random by about this much, so that rounded ones do not tie, and no disc is a point."""
_EVENTS_AT_ONCE = 20_000
"""Events whose neighbours are found in one batch. It bounds the memory that the search takes."""


@dataclass(frozen=True)
class Smoothing:
    """How ω is smoothed into the background rate.

    Attributes
    ----------
    km : the length ℓ of the papers' kernel exp(-r/ℓ), or None to adapt to the density of events.
    days : the time τ. If it is infinite the background is steady, which needs a length.
    """

    km: float | None
    days: float = math.inf

    def smoother(self, events: Catalog, box: Box, start: float, end: float, gaps: Periods) -> Smoother:
        """Return the function from ω to μ for the events of a box, from `start` to `end` in days, less the `gaps`."""
        events = replace(events, time=observed_time(gaps, events.time))
        end = observed_time(gaps, end)
        if self.km is None:
            matrix = _adaptive_matrix(events, box, start, end, self.days)
            return lambda weight: matrix @ weight
        background = Background.of(box, self.km, start, end, events, np.ones(len(events)))
        return lambda weight: replace(background, weight=weight).rate_at_own_events(self.days)


def _disc_areas_in_box(centres: Catalog, radius_km: Floats, box: Box) -> Floats:
    """Return the area in km² that a disc around each epicentre has inside the box."""
    outline = box_outline(box, centres.latitude, centres.longitude)
    return math.pi * outline.share(np.minimum(outline.distance, radius_km[:, None]) ** 2)


def _adaptive_matrix(events: Catalog, box: Box, start: float, end: float, smoothing_days: float) -> csr_array:
    """Return the sparse matrix whose product with the events' ω is μ at each, in events a day and km²."""
    count = len(events)
    neighbours = min(NEIGHBOURS, count - 1)
    places = events.position.T + np.random.default_rng(0).normal(0, _JITTER_KM, (count, 3))
    tree = KDTree(places)
    time = (events.time - start) / smoothing_days
    days = -smoothing_days * (np.expm1(-time) + np.expm1((events.time - end) / smoothing_days))
    columns = np.empty((count, neighbours), np.int32)
    values = np.empty((count, neighbours))
    for first in range(0, count, _EVENTS_AT_ONCE):
        rows = slice(first, first + _EVENTS_AT_ONCE)
        distances, nearest = tree.query(places[rows], neighbours + 1)
        columns[rows] = nearest[:, 1:]  # The nearest of all is the event itself.
        exposure = _disc_areas_in_box(events[rows], distances[:, -1], box) * days[rows]
        values[rows] = np.exp(-np.abs(time[columns[rows]] - time[rows, None])) / exposure[:, None]
    row_starts = neighbours * np.arange(count + 1, dtype=np.int32)
    return csr_array((values.ravel(), columns.ravel(), row_starts), shape=(count, count))
