"""The ΔAIC test of Marsan et al. 2013 on cylinders: a disc around an event, for a stretch of time.

Inside a cylinder of volume V the background rate is allowed an excess δ ≥ 0. The log-likelihood ratio is::

    Σ_j ln(1 + δ / λ_j) - δ V

at the best δ, λ_j being the rate μ + ν without the excess at each of the cylinder's events. That is the
paper's J0 - J1, with μ* = μ + δ. Decreases of the rate are not looked for.
"""

import math
from dataclasses import dataclass

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog
from slipwatch.core.geometry.areas import Box
from slipwatch.core.geometry.outline import shares_in_box
from slipwatch.core.geometry.vicinity import (
    Vicinity,
    candidates,
    find_vicinity,
    gather_nearby,
    point_of,
    rows_near_event,
)
from slipwatch.core.numerics.compiled import kernel, log
from slipwatch.core.numerics.subsampling import uniform_by_time
from slipwatch.core.numerics.threads import fill_rows
from slipwatch.core.types import Axes, Floats, Integers

NO_EVIDENCE_RATE = 1e30
"""The rate given to an event that the tests must ignore (see `ties`). It adds nothing to a log-likelihood ratio, and is
not counted."""
TINY_RATE = 1e-60
"""Stands for a rate of 0, since the ratio divides by the rates."""

_MOST_NEWTON_STEPS = 60
"""A safeguard: the search for the best excess converges long before."""
_EXCESS_TOLERANCE = 1e-7
"""Share of the best excess, to which it is found. The error in the ratio is of second order."""
_SMALLEST_DRAW = 1e-9
"""Keeps the limit on a cylinder's events finite, since a uniform draw divides it."""
_PAIRS_PER_CYLINDER = 500
"""The rough cost of one cylinder, in pairs of events. It decides only whether threads are used."""


def delta_aic(log_likelihood_ratio: float) -> float:
    """Return the change in AIC that a transient with this ratio brings (Marsan et al. 2013, Eq. 7)."""
    return 2 * (constants.AIC_PENALTY - log_likelihood_ratio)


@dataclass(frozen=True)
class Scale:
    """The size of the transients looked for: the smoothing length ℓ and the duration τ."""

    smoothing_km: float
    days: float

    @property
    def radius_km(self) -> float:
        """The cylinders' radius ℓ√2, at which a disc has the area of the smoothing kernel."""
        return self.smoothing_km * math.sqrt(2)


@kernel
def solve_excess(rate: Floats, volume: float, guess: float, tolerance: float) -> float:
    """Return the excess rate δ ≥ 0 that maximises Σ ln(1 + δ / rate) - δ · volume, by Newton's method.

    Parameters
    ----------
    rate : λ at one or more events, in events a day and km². The result has the same unit.
    volume : in days × km².
    guess : the δ to start from.
    tolerance : the search stops at a step smaller than this share of δ.
    """
    # 1 / Σ 1/(δ + λ) is concave in δ, so Newton's method falls below the root once at most, and then climbs to it.
    lowest = max(1.0 / volume - rate.min(), 0.0)
    excess = max(guess, lowest)
    for _ in range(_MOST_NEWTON_STEPS):
        total = 0.0
        squares = 0.0
        for j in range(len(rate)):
            inverse = 1.0 / (excess + rate[j])
            total += inverse
            squares += inverse * inverse
        step = max(total * (total / volume - 1.0) / squares, lowest - excess)
        excess += step
        if abs(step) <= tolerance * excess:
            break
    return max(excess, lowest)


@kernel
def best_excess(rate: Floats, volume: float) -> tuple[float, float]:
    """Return the excess rate δ ≥ 0 that best explains a cylinder's events, and its log-likelihood ratio.

    Parameters
    ----------
    rate : λ at one or more events, in events a day and km². δ has the same unit.
    volume : in days × km².
    """
    excess = solve_excess(rate, volume, 0.0, _EXCESS_TOLERANCE)
    ratio = -excess * volume
    for j in range(len(rate)):
        ratio += log(1.0 + excess / rate[j])
    return excess, max(ratio, 0.0)


@kernel
def _test_cylinders(
    place: Axes,
    near: Vicinity,
    cylinders: tuple[Integers, Integers, Integers, Integers],
    radius_km: float,
    volume: Floats,
    rate: Floats,
    shared_rate: Floats,
    out: Floats,
    begin: int,
    end: int,
) -> None:
    """Write the three fields of `CylinderResults` to the rows of `out`, for the cylinders `begin` to `end`.

    Each is given by its centre, first and stop rows, and the number of events above which it is skipped.
    """
    centre, first, stop, most_events = cylinders
    capacity = (stop[begin:end] - first[begin:end]).max() + 1
    members = np.empty(capacity, np.int64)
    rates = np.empty(capacity)
    for k in range(begin, end):
        nearby = candidates(near, k, first[k], stop[k])
        count = gather_nearby(place, point_of(place, centre[k]), nearby, radius_km, most_events[k], members)
        if count > most_events[k]:
            continue
        counted = 0
        for j in range(count):
            rates[j] = max(rate[members[j]] + shared_rate[k], TINY_RATE)
            counted += rates[j] < NO_EVIDENCE_RATE
        out[0, k], out[1, k] = best_excess(rates[:count], volume[k])
        out[2, k] = counted


@kernel
def _count_members(
    place: Axes, near: Vicinity, centre: Integers, first: Integers, stop: Integers, radius_km: float
) -> Integers:
    """Return the number of events in each cylinder, given by its centre, first and stop rows."""
    counts = np.empty(len(centre), np.int64)
    for k in range(len(centre)):
        nearby = candidates(near, k, first[k], stop[k])
        counts[k] = len(rows_near_event(place, centre[k], nearby, radius_km))
    return counts


@dataclass(frozen=True)
class CylinderResults:
    """Each cylinder's best excess rate in events a day and km², its log-likelihood ratio, and its number of events.

    Events that have the `NO_EVIDENCE_RATE` are not counted.
    """

    excess: Floats
    log_likelihood_ratio: Floats
    events: Integers


@dataclass(frozen=True)
class Cylinders:
    """Space-time cylinders, each around one event of a catalog. Volumes count only what lies in the box and period.

    Attributes
    ----------
    centre : the row of each cylinder's own event.
    first, stop : the rows that its stretch of time covers.
    volume : in days × km².
    near : the spatial index of the events that may lie in each cylinder.
    """

    events: Catalog
    radius_km: float
    centre: Integers
    first: Integers
    stop: Integers
    volume: Floats
    near: Vicinity

    @classmethod
    def _with_vicinity(
        cls, events: Catalog, radius_km: float, centre: Integers, first: Integers, stop: Integers, volume: Floats
    ) -> "Cylinders":
        """Make cylinders from their fields, building the spatial index `near`."""
        near = find_vicinity(events.axes, radius_km, events.position[:, centre], first, stop)
        return cls(events, radius_km, centre, first, stop, volume, near)

    @classmethod
    def centred(cls, events: Catalog, scale: Scale, box: Box, start: float, end: float) -> "Cylinders":
        """Make the scan's cylinders: τ/2 before and after every event, within the period `start` to `end` in days."""
        opens = events.time - scale.days / 2
        closes = events.time + scale.days / 2
        days = np.minimum(closes, end) - np.maximum(opens, start)
        first = np.searchsorted(events.time, opens, side="right")
        stop = np.searchsorted(events.time, closes)
        volume = days * _area_inside(box, events, scale.radius_km)
        return cls._with_vicinity(events, scale.radius_km, np.arange(len(events)), first, stop, volume)

    @classmethod
    def trailing(cls, events: Catalog, scale: Scale, box: Box, centre: Integers) -> "Cylinders":
        """Make cylinders that see only the past: the τ days that end with each of the events in the rows `centre`."""
        first = np.searchsorted(events.time, events.time[centre] - scale.days, side="right")
        volume = scale.days * _area_inside(box, events[centre], scale.radius_km)
        return cls._with_vicinity(events, scale.radius_km, centre, first, centre + 1, volume)

    def __getitem__(self, chosen: Integers) -> "Cylinders":
        rows = self.centre[chosen], self.first[chosen], self.stop[chosen]
        return Cylinders(self.events, self.radius_km, *rows, self.volume[chosen], self.near.of(chosen))

    def members(self, cylinder: int) -> Integers:
        """Return the rows of the events in one cylinder."""
        rows = candidates(self.near, cylinder, self.first[cylinder], self.stop[cylinder])
        return rows_near_event(self.events.axes, self.centre[cylinder], rows, self.radius_km)

    def counts(self) -> Integers:
        """Return the number of events in each cylinder."""
        return _count_members(self.events.axes, self.near, self.centre, self.first, self.stop, self.radius_km)

    def test(
        self, rate: Floats, shared_rate: Floats | None = None, crowd: int = constants.ONLINE_CROWD_EVENTS
    ) -> CylinderResults:
        """Find each cylinder's best excess and its log-likelihood ratio.

        Parameters
        ----------
        rate, shared_rate : λ = `rate[event]` + `shared_rate[cylinder]`, in events a day and km².
        crowd : a cylinder with n events is tested with the probability min(1, `crowd` / n). If skipped, its results are
            0.
        """
        count = len(self.centre)
        uniform = np.maximum(uniform_by_time(self.events.time[self.centre]), _SMALLEST_DRAW)
        cylinders = self.centre, self.first, self.stop, (crowd / uniform).astype(np.int64)
        if shared_rate is None:
            shared_rate = np.zeros(count)
        out = np.zeros((3, count))
        arguments = self.events.axes, self.near, cylinders, self.radius_km, self.volume, rate, shared_rate, out
        fill_rows(lambda begin, end: _test_cylinders(*arguments, begin, end), count, _PAIRS_PER_CYLINDER * count)
        return CylinderResults(out[0], out[1], out[2].astype(np.int64))


def _disc_share_within(radii: Floats) -> Floats:
    """Return the share of a disc's area within a distance of its centre. `radii` is that distance over the radius."""
    return np.minimum(radii, 1) ** 2


def _area_inside(box: Box, centres: Catalog, radius_km: float) -> Floats:
    """Return the area, in km², of the part inside `box` of a disc around each of `centres`."""
    area = np.full(len(centres), math.pi * radius_km**2)
    cut = box.edge_distance_km(centres.latitude, centres.longitude) < radius_km
    area[cut] *= shares_in_box(box, radius_km, _disc_share_within, centres.latitude[cut], centres.longitude[cut])
    return area
