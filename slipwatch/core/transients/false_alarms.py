"""Counting episodes at every threshold at once, and the curve of false alarms a year against the threshold.

A window that passes a threshold starts a new episode, unless it shares an event with an earlier window that passes too.
So it starts one for the thresholds above the best score of those earlier windows, up to and including its own.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slipwatch.core import constants
from slipwatch.core.types import Floats, Integers


def count_episodes(above: Floats, up_to: Floats, thresholds: ArrayLike) -> Integers:
    """Return the number of episodes at each threshold, given each one's range of thresholds (`above`, `up_to`]."""
    thresholds = np.asarray(thresholds)
    return np.searchsorted(np.sort(above), thresholds) - np.searchsorted(np.sort(up_to), thresholds)


class EpisodeStarts(NamedTuple):
    """The windows that start an episode at some threshold: the time of each, and its range (`above`, `up_to`]."""

    time: Floats
    above: Floats
    up_to: Floats

    @classmethod
    def find(cls, times: Floats, windows: Iterable[tuple[Integers, float]]) -> "EpisodeStarts":
        """Find the windows that start an episode at some threshold.

        Parameters
        ----------
        times : of all events, in days.
        windows : in order of time, the rows of each one's events and its score. A window's time is its last event's.
        """
        best_score = np.full(len(times), -np.inf)  # For each event, of the windows so far that hold it.
        starts = []
        for members, score in windows:
            best_earlier = best_score[members].max()
            if best_earlier < score:
                starts.append((times[members[-1]], best_earlier, score))
            best_score[members] = np.maximum(best_score[members], score)
        return cls(*np.reshape(starts, (-1, 3)).T)

    def episodes(self, threshold: float) -> int:
        """Return the number of episodes at one threshold."""
        return int(count_episodes(self.above, self.up_to, threshold))


@dataclass(frozen=True)
class FalseAlarmCurve:
    """How many episodes a year reach each score when there is no transient.

    Attributes
    ----------
    scores, per_year : the points of the curve that were counted in simulations.
    tail : past the last point, the rate falls as exp(-score / `tail`).
    years : the time that was simulated.
    strongest : the highest score of any simulation.
    """

    scores: list[float]
    per_year: list[float]
    tail: float
    years: float
    strongest: float

    @classmethod
    def count(cls, above: Floats, up_to: Floats, years: float, lowest_score: float) -> "FalseAlarmCurve":
        """Make the curve from `lowest_score` up, by counting the episodes of simulations that total `years`.

        Each episode exists for the thresholds over its `above` and no higher than its `up_to`.
        """
        step = constants.CURVE_SCORE_STEP
        strongest = float(up_to.max(initial=lowest_score))
        width = min(strongest - lowest_score, constants.CURVE_WIDEST_SCORE_RANGE)
        scores = lowest_score + step * np.arange(int(width / step) + 1)
        counts = count_episodes(above, up_to, scores)
        # At low thresholds episodes merge, so their number falls again. The curve must stay monotonic.
        counts = np.maximum.accumulate(counts[::-1])[::-1]
        points = max(int((counts >= constants.CURVE_FEWEST_COUNTED).sum()), 1)
        per_year = np.maximum(counts[:points], 1) / years
        return cls(scores[:points].tolist(), per_year.tolist(), _fit_tail(counts), years, strongest)

    def rate(self, score: float) -> float:
        """Return the false alarms a year that reach a score."""
        counted = float(np.interp(score, self.scores, self.per_year))
        beyond_last_point = max(score - self.scores[-1], 0)
        return max(counted * float(np.exp(-beyond_last_point / self.tail)), constants.LOWEST_FALSE_ALARM_RATE)

    def threshold(self, per_year: float) -> float:
        """Return the lowest score threshold that gives no more than `per_year` false alarms a year."""
        if per_year < self.per_year[-1]:
            return self.scores[-1] + self.tail * float(np.log(self.per_year[-1] / per_year))
        return next(score for score, rate in zip(self.scores, self.per_year, strict=True) if rate <= per_year)


def _fit_tail(counts: Integers) -> float:
    """Return the e-folding scale of a curve's exponential tail, in score, from the `counts` of episodes at its scores.

    It is the mean excess of the strongest episodes over the score that they all reach. One standard error is added, so
    that extrapolation errs towards calling an episode common.
    """
    first = max(int((counts >= constants.CURVE_TAIL_EPISODES).sum()) - 1, 0)
    episodes = max(int(counts[first]), 1)
    mean_excess = float(counts[first:].sum()) * constants.CURVE_SCORE_STEP / episodes
    return max(constants.CURVE_SHORTEST_TAIL, mean_excess * (1 + episodes**-0.5))
