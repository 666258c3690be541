"""A cell's background rate in windows of time, as a ratio to its long-term rate (Reverso et al. 2016).

A cell is a small box above a fault. Equation numbers are that paper's.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtri

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog
from slipwatch.core.catalog.periods import Periods, observed_days, observed_time
from slipwatch.core.changes.steps import INTERVAL_PROBABILITY
from slipwatch.core.etas.fit import FitError
from slipwatch.core.geometry.areas import Box
from slipwatch.core.transients.cylinders import TINY_RATE, best_excess
from slipwatch.core.types import Floats, Integers

_DROP_AT_INTERVAL_ENDS = float(chdtri(1, 1 - INTERVAL_PROBABILITY)) / 2
"""How far the log-likelihood lies below its maximum at the two ends of a confidence interval."""
_TINY_DAYS = 1e-6
"""Stands for a window of which nothing was observed, so that its length can divide."""
_BRACKET_FACTOR = 10
"""Bounds the search for an interval's upper end: with n events observed, it lies within this × (n + 1) events of the
estimate."""


def _long_term_rate(triggered: Floats, volume: float) -> tuple[float, float]:
    """Return the background rate (Eq. 4) in events a day and km², and its relative standard error.

    `triggered` is ν at each event, and `volume` is in days × km². Raises `FitError` if the events give no rate.
    """
    if len(triggered) < constants.SLIP_CELL_FEWEST_EVENTS:
        raise FitError(
            f"{len(triggered)} events are too few for a long-term rate; it takes {constants.SLIP_CELL_FEWEST_EVENTS}"
        )
    rate, _ = best_excess(triggered, volume)
    if rate * volume < constants.FIT_FEWEST_BACKGROUND_EVENTS:
        raise FitError("aftershocks explain all of its events, so it has no long-term rate")
    omega = rate / (rate + triggered)
    return rate, float(1 / np.linalg.norm(omega))


@dataclass(frozen=True)
class Cell:
    """The events of a box, with ν at each and the box's long-term background rate.

    Attributes
    ----------
    triggered : ν at each event, in events a day and km².
    usual : the long-term background rate, in events a day and km² (Eq. 4).
    error : the relative standard error of `usual`.
    period : the start and end of the record that gave `usual`, in days.
    gaps : the time that was not observed, which no rate includes.
    """

    box: Box
    events: Catalog
    triggered: Floats
    usual: float
    error: float
    period: tuple[float, float]
    gaps: Periods = field(default_factory=list)

    @classmethod
    def of(
        cls, box: Box, targets: Catalog, triggered: Floats, start: float, end: float, gaps: Periods | None = None
    ) -> "Cell":
        """Make the cell of the `targets` that lie in `box`, and fit its long-term background rate.

        Parameters
        ----------
        triggered : ν at each target, in events a day and km².
        start, end : the period of the long-term rate, in days. The targets may go on after it.

        Raises
        ------
        FitError
            If the box has too few events, or no background events.
        """
        inside = box.contains(targets.latitude, targets.longitude)
        events = targets[inside]
        triggered = np.maximum(triggered[inside], TINY_RATE)
        gaps = gaps or []
        volume = observed_days(gaps, start, end) * box.area_km2
        usual, error = _long_term_rate(triggered[: events.count_before(end)], volume)
        return cls(box, events, triggered, usual, error, (start, end), gaps)

    def apart_from(self, start: float, end: float) -> "Cell":
        """Return the cell with the long-term rate of its record outside the days from `start` to `end`.

        Raises
        ------
        FitError
            If too few events are left, or no background events.
        """
        time = self.events.time
        outside = (time < self.period[1]) & ((time < start) | (time >= end))
        days = observed_days(self.gaps, *self.period) - observed_days(self.gaps, *np.clip([start, end], *self.period))
        usual, error = _long_term_rate(self.triggered[outside], days * self.box.area_km2)
        return replace(self, usual=usual, error=error)

    def days(self, edges: Floats) -> Floats:
        """Return the observed days between each two successive `edges`, and at least `_TINY_DAYS`."""
        return np.maximum(np.diff(observed_time(self.gaps, edges)), _TINY_DAYS)

    def windows(self, edges: Floats) -> "CellWindows":
        """Fit a background rate (Eq. 5) to the window between each two successive `edges`, which are in days."""
        rows = self.events.time.searchsorted(edges)
        volumes = self.days(edges) * self.box.area_km2
        ratio = np.zeros(len(volumes))
        log_likelihood_ratio = np.zeros(len(volumes))
        for window in np.flatnonzero(np.diff(rows)).tolist():
            triggered = self.triggered[rows[window] : rows[window + 1]]
            ratio[window] = best_excess(triggered, volumes[window])[0] / self.usual
            log_likelihood_ratio[window] = best_excess(triggered + self.usual, volumes[window])[1]
        return CellWindows(edges, np.diff(rows), ratio, log_likelihood_ratio)

    def ratio(self, start: float, end: float) -> tuple[float, float, float]:
        """Return the background rate from `start` to `end`, in days, over the long-term one, and its interval's ends.

        The interval is from the profile of the likelihood, and takes the long-term rate as exact.
        """
        from scipy.optimize import brentq

        triggered = self.triggered[self.events.rows_between(start, end)] / self.usual
        expected = self.days(np.array([start, end]))[0] * self.box.area_km2 * self.usual
        best = best_excess(triggered, expected)[0] if len(triggered) else 0.0

        def above_interval_level(ratio: float) -> float:
            change = np.log((ratio + triggered) / (best + triggered)).sum() - (ratio - best) * expected
            return change + _DROP_AT_INTERVAL_ENDS

        low = 0.0 if above_interval_level(0.0) >= 0 else brentq(above_interval_level, 0, best)
        high = brentq(above_interval_level, best, best + _BRACKET_FACTOR * (1 + len(triggered)) / expected)
        return best, low, high


@dataclass(frozen=True)
class CellWindows:
    """A cell's background rate in successive windows.

    Attributes
    ----------
    edges : the times between the windows, with the first start and the last end, in days.
    events : the number in each window.
    ratio : each window's background rate over the long-term one.
    log_likelihood_ratio : of the window's rate against the long-term one, or 0 where the window's rate is lower.
    """

    edges: Floats
    events: Integers
    ratio: Floats
    log_likelihood_ratio: Floats
