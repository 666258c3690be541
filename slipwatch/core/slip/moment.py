"""Converts a cell's rate ratios to aseismic moment and slip (Reverso et al. 2016, sections 4 and 5).

The moment rate is taken to be proportional to the ratio. So a moment follows from "ratio-days": the ratio integrated
over time, in days.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.periods import calendar_time, observed_time
from slipwatch.core.changes.magnitude_drift import imitated_rate_change
from slipwatch.core.changes.quadratic import QuadraticFits
from slipwatch.core.changes.steps import INTERVAL_STANDARD_ERRORS
from slipwatch.core.slip.cells import Cell, CellWindows
from slipwatch.core.types import Floats, Mask


@dataclass(frozen=True)
class Estimate:
    """A value with the low and high ends of its confidence interval."""

    value: float
    low: float
    high: float

    @classmethod
    def normal(cls, value: float, error: float) -> "Estimate":
        """Make the estimate of a normally distributed value from its standard error."""
        return cls(value, value - INTERVAL_STANDARD_ERRORS * error, value + INTERVAL_STANDARD_ERRORS * error)

    def times(self, factor: float, relative_error: float = 0.0) -> "Estimate":
        """Return this estimate multiplied by a positive `factor`, whose relative standard error is `relative_error`.

        The errors add in quadrature. A positive interval stays positive.
        """
        added_width = INTERVAL_STANDARD_ERRORS * relative_error * self.value
        low = self.value - math.hypot(self.value - self.low, added_width)
        high = self.value + math.hypot(self.high - self.value, added_width)
        if self.low >= 0:
            low = max(low, 0.0)
        return Estimate(factor * self.value, factor * low, factor * high)


@dataclass(frozen=True)
class SlipCalibration:
    """The constants that convert a cell's ratio-days (its rate ratio integrated over days) to moment and slip.

    Attributes
    ----------
    moment_rate, error : the constant a in N·m a day, the moment rate at a ratio of one; and its standard error.
    stiffness : rigidity times the area that slips, in N·m for each metre.
    steady_factor : multiplies the slip between episodes, since the background rate is more sensitive to that slip than
        to an episode's.
    """

    moment_rate: float
    error: float
    stiffness: float
    steady_factor: float

    def moment(self, ratio_days: Estimate) -> Estimate:
        """Return the aseismic moment, in N·m."""
        return ratio_days.times(self.moment_rate, self.error / self.moment_rate)

    def slip(self, ratio_days: Estimate) -> Estimate:
        """Return the slip of an episode, in metres."""
        return self.moment(ratio_days).times(1 / self.stiffness)

    def steady_slip(self, ratio_days: Estimate) -> Estimate:
        """Return the slip between episodes, in metres."""
        return self.slip(ratio_days).times(self.steady_factor)


def fit_moment_rate(ratio_days: Sequence[Estimate], moments: Sequence[float]) -> tuple[float, float] | None:
    """Fit a line through the origin to known episodes' moments, in N·m, against their ratio-days.

    Return its slope in N·m a day and the standard error of that, or None if all ratio-days are 0. The error is from the
    scatter about the line, or from the episodes' own intervals if that gives more.
    """
    sizes = np.array([each.value for each in ratio_days])
    if not sizes.any():
        return None
    sum_of_squares = sizes @ sizes
    slope = float(sizes @ moments / sum_of_squares)
    variance_from_scatter = np.sum((moments - slope * sizes) ** 2) / max(len(sizes) - 1, 1) / sum_of_squares
    errors = np.array([each.high - each.low for each in ratio_days]) / (2 * INTERVAL_STANDARD_ERRORS)
    variance_from_intervals = np.sum((slope * sizes * errors) ** 2) / sum_of_squares**2
    return slope, math.sqrt(max(variance_from_scatter, variance_from_intervals))


def ratio_days(cell: Cell, edges: Floats) -> Estimate:
    """Return a cell's background rate ratio integrated over the windows between successive `edges`, in days.

    The windows' errors, and that of the long-term rate, add in quadrature.
    """
    ratios = np.array([cell.ratio(start, end) for start, end in pairwise(edges)])
    by_window = ratios * cell.days(edges)[:, None]  # The columns are the value, its low end and its high end.
    total = by_window[:, 0].sum()
    below, above = np.linalg.norm(by_window[:, 1:] - by_window[:, :1], axis=0)
    return Estimate(float(total), float(total - below), float(total + above)).times(1, cell.error)


def ratio_between(cell: Cell, start: float, end: float) -> Estimate:
    """Return a cell's rate ratio from `start` to `end`, in days, allowing for the error of its long-term rate."""
    edges = np.array([start, end])
    return ratio_days(cell, edges).times(1 / cell.days(edges)[0])


def best_windows(cell: Cell, time: float, days: float, count: int = 1) -> Floats:
    """Return the edges of the `count` successive windows, each `days` long, with the highest rate ratios near `time`.

    The first window is centred on `time`, or starts at an event within `days` of it. Gaps add to no length.
    """
    nearby = cell.events.between(time - days, time + days).time
    _, firsts = np.unique(nearby // (days / constants.SLIP_STARTS_PER_WINDOW), return_index=True)
    starts = observed_time(cell.gaps, np.append(time - days / 2, nearby[firsts]))
    choices = [calendar_time(cell.gaps, start + days * np.arange(count + 1)) for start in starts]
    return max(choices, key=lambda edges: cell.windows(edges).ratio.sum())


@dataclass(frozen=True)
class SteadySlip:
    """A cell's ratio-days between episodes, and their trend. Calibrated, they are the slip that loads the episodes.

    Attributes
    ----------
    edges : the windows' boundaries, in days of `observed_time`, which omits the gaps.
    each : the ratio-days of each window, or 0 if it lies in an episode.
    fit : the quadratic that is fitted to their cumulative sum.
    shifted : a shift in completeness could explain the acceleration.
    """

    edges: Floats
    each: Floats
    fit: QuadraticFits
    shifted: bool

    @classmethod
    def of(cls, cell: Cell, windows: CellWindows, in_episode: Mask, min_magnitude: float) -> "SteadySlip":
        """Sum and fit the ratio-days of the windows that are not `in_episode`."""
        edges = observed_time(cell.gaps, windows.edges)
        by_window = np.where(in_episode, 0, windows.ratio * np.diff(edges))
        elapsed_share = ((edges[1:] + edges[:-1]) / 2 - edges[0]) / (edges[-1] - edges[0])
        fit = QuadraticFits.of(np.ones((1, len(by_window))), elapsed_share, by_window)

        window_of_event = np.clip(windows.edges.searchsorted(cell.events.time, "right") - 1, 0, len(by_window) - 1)
        omega = np.where(in_episode[window_of_event], 0.0, cell.usual / (cell.usual + cell.triggered))
        change_from_completeness = imitated_rate_change(
            np.ones((1, len(omega))), elapsed_share[window_of_event], cell.events.magnitude, omega, min_magnitude
        )
        same_direction = bool(change_from_completeness[0] * fit.growth[0][0] > 0)
        return cls(edges, by_window, fit, same_direction)

    def total(self, windows: slice) -> Estimate:
        """Return the sum of the ratio-days between episodes, over the slice `windows`.

        The variance of a sum of counts is in proportion to the sum, so the interval is found for its square root, whose
        variance is constant.
        """
        total = float(self.each[windows].sum())
        dispersion = float(self.fit.dispersion[0])
        root = Estimate.normal(math.sqrt(total), math.sqrt(dispersion) / 2)
        high = root.high**2 if len(self.each[windows]) else 0.0
        return Estimate(total, max(root.low, 0) ** 2, high)

    @property
    def acceleration(self) -> Estimate:
        """The rate of change of the background rate ratio between episodes, per day."""
        (growth,), (error,) = self.fit.growth
        return Estimate.normal(float(growth), float(error)).times((self.edges[-1] - self.edges[0]) ** -2)
