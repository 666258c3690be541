"""The background rate μ: events weighted by their probability ω of being background, and smoothed.

This is Eq. 6 of Marsan et al. 2013, a kernel exp(-r/ℓ) / 2πℓ², with one addition: an event's kernel is
divided by its share inside the box, so that no background leaks over the edge.
"""

import math
from dataclasses import dataclass

import numpy as np

from slipwatch.core.catalog import Catalog
from slipwatch.core.compiled import exp, inline, kernel
from slipwatch.core.outline import Outline, box_outline
from slipwatch.core.sphere import Box
from slipwatch.core.threads import fill_rows
from slipwatch.core.types import Floats, Integers


@inline
def _log_kernel(dx: float, dy: float, dz: float, decay: float, gaussian: bool) -> float:
    squared = dx * dx + dy * dy + dz * dz
    return -0.5 * decay * decay * squared if gaussian else -decay * math.sqrt(squared)


@kernel
def _sum_kernels(
    position: Floats,
    weight: Floats,
    at: Floats,
    used: Integers,
    scale: float,
    gaussian: bool,
    out: Floats,
    first: int,
    stop: int,
) -> None:
    decay = 1.0 / scale
    for j in range(first, stop):
        x, y, z = at[0, j], at[1, j], at[2, j]
        total = 0.0
        for i in range(used[j]):
            dx, dy, dz = x - position[0, i], y - position[1, i], z - position[2, i]
            total += weight[i] * exp(_log_kernel(dx, dy, dz, decay, gaussian))
        out[j] = total / (2.0 * math.pi * scale * scale)


@kernel
def _sum_kernels_in_time(
    position: Floats, time: Floats, weight: Floats, scale: float, out: Floats, first: int, stop: int
) -> None:
    decay = 1.0 / scale
    for j in range(first, stop):
        t, x, y, z = time[j], position[0, j], position[1, j], position[2, j]
        total = 0.0
        for i in range(len(time)):
            dx, dy, dz = x - position[0, i], y - position[1, i], z - position[2, i]
            total += weight[i] * exp(_log_kernel(dx, dy, dz, decay, False) - abs(t - time[i]))
        out[j] = total / (2.0 * math.pi * scale * scale)


def smooth(
    position: Floats,
    weight: Floats,
    smoothing_km: float,
    at: Floats,
    used: Integers | None = None,
    gaussian: bool = False,
) -> Floats:
    """Weight per km² at each of the places `at`, from all weighted positions or from the first `used`."""
    rows = at.shape[1]
    used = np.full(rows, len(weight)) if used is None else used
    out = np.empty(rows)
    arguments = position, weight, np.ascontiguousarray(at), used, float(smoothing_km), gaussian, out
    fill_rows(lambda first, stop: _sum_kernels(*arguments, first, stop), rows, used.sum())
    return out


def smoothing_share(outline: Outline, smoothing_km: float, gaussian: bool = False) -> Floats:
    """The share of each centre's smoothing kernel that falls inside an outline."""
    scaled = outline.distance / smoothing_km
    return outline.share(-np.expm1(-(scaled**2) / 2) if gaussian else -np.expm1(-scaled) - scaled * np.exp(-scaled))


@dataclass(frozen=True)
class Background:
    """A steady background rate in a box, estimated from the events of a period.

    Attributes
    ----------
    weight : ω of each event.
    inside : the share of each event's kernel that lies in the box.
    even_share : this part of the rate is spread evenly over the box instead, so that it is nowhere zero.
    blind_days : the time within the period whose events were left out.
    gaussian : the kernel is exp(-r²/2ℓ²) / 2πℓ², as in Reverso et al. 2016. Such a background is only fitted.
    """

    box: Box
    smoothing_km: float
    start: float
    end: float
    events: Catalog
    weight: Floats
    inside: Floats
    even_share: float = 0.0
    blind_days: float = 0.0
    gaussian: bool = False

    @classmethod
    def of(
        cls,
        box: Box,
        smoothing_km: float,
        start: float,
        end: float,
        events: Catalog,
        weight: Floats,
        gaussian: bool = False,
    ) -> "Background":
        inside = smoothing_share(box_outline(box, events.latitude, events.longitude), smoothing_km, gaussian)
        return cls(box, smoothing_km, start, end, events, weight, inside, gaussian=gaussian)

    @property
    def days(self) -> float:
        return self.end - self.start - self.blind_days

    @property
    def events_per_day(self) -> float:
        return float(self.weight.sum()) / self.days

    def rate(self, at: Floats, until: Floats | None = None) -> Floats:
        """μ in events a day and km² at some positions.

        With `until`, each position gets the estimate from the period up to its own time alone.
        """
        until = np.full(at.shape[1], np.inf) if until is None else until
        used = np.searchsorted(self.events.time, until)
        smoothed = smooth(self.events.position, self.weight / self.inside, self.smoothing_km, at, used, self.gaussian)
        even = np.cumulative_sum(self.weight, include_initial=True)[used] / self.box.area_km2
        days = self.days - np.maximum(self.end - until, 0)
        return ((1 - self.even_share) * smoothed + self.even_share * even) / days

    def rate_at_own_events(self, smoothing_days: float = math.inf) -> Floats:
        """μ at each event, smoothed in time too by exp(-|Δt|/τ). This is Eq. 3 of Marsan et al. 2017.

        Each event's kernel is divided by its integral over the period, which that paper misprints.
        """
        events = self.events
        if smoothing_days == math.inf:
            return self.rate(events.position)
        time, out = (events.time - self.start) / smoothing_days, np.empty(len(events))
        integral = -smoothing_days * (np.expm1(-time) + np.expm1((events.time - self.end) / smoothing_days))
        arguments = events.position, time, self.weight / self.inside / integral, float(self.smoothing_km), out
        fill_rows(lambda first, stop: _sum_kernels_in_time(*arguments, first, stop), len(events), len(events) ** 2)
        return out
