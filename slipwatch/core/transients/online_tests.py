"""The online tests: at every event, the windows that end with it are scored.

The ΔAIC test, of kind "transient", runs at every scale, over its days and their half, quarter and eighth. The count
test, of kind "swarm", runs at the finest scale. The test of kind "sustained" finds its own sizes (see `sustained`).

In the first two, a window whose first score reaches `LOWEST_SCORE` is scored again, allowing for aftershock sequences
and any change in completeness. That second score is the one that notifies.
"""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from slipwatch.core import constants
from slipwatch.core.transients.aftershock_hypothesis import NO_MAINSHOCK, allow_for_aftershocks
from slipwatch.core.transients.counts import ExpectedAftershocks, swarm_score
from slipwatch.core.transients.cylinders import Cylinders, Scale
from slipwatch.core.transients.episodes import Detection, EpisodeTracker
from slipwatch.core.transients.false_alarms import EpisodeStarts
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.surges import Surge, find_surges
from slipwatch.core.transients.sustained import SustainedScores
from slipwatch.core.transients.ties import discount_ties
from slipwatch.core.transients.window import Window
from slipwatch.core.types import Floats, Integers, Mask


def series_name(kind: str, scale: Scale) -> str:
    """Return the name under which one test's scores at one scale are kept, such as "transient 20km/40d"."""
    return f"{kind} {scale.smoothing_km:g}km/{scale.days:g}d"


@dataclass(frozen=True)
class _RescoredWindows:
    """The windows of one test and length whose first score reached `LOWEST_SCORE`.

    `mainshock` is the row, among the sources, of the mainshock with most expected aftershocks in each window, or
    `NO_MAINSHOCK`.
    """

    kind: str
    days: float
    cylinders: Cylinders
    first_score: Floats
    second_score: Floats
    mainshock: Integers

    def passing(self, threshold: float) -> Mask:
        """Return which windows reach `threshold` on their second score, which allows for aftershocks."""
        return self.second_score >= threshold

    def explained_by_aftershocks(self, threshold: float) -> Mask:
        """Return which windows reach `threshold` on their first score, but lose most of it to aftershocks."""
        lose_most = self.second_score < constants.AFTERSHOCK_WINDOW_SCORE_SHARE * threshold
        return (self.first_score >= threshold) & lose_most & (self.mainshock != NO_MAINSHOCK)


class WindowScores:
    """The scores, in all three tests, of the windows that end with the target events in `rows`.

    Parameters
    ----------
    rows : rising rows of `intensity.targets`.
    rate_factor : for each, the factor by which a change in completeness may have raised all rates.
    history_from : the time from which the sustained test reads events. By default it is the start of the fit.

    Attributes
    ----------
    scores : each target's best score in each test, by `series_name`. A swarm score is 0 if the window's first score is
        below `LOWEST_SCORE`.
    work : roughly how many pairs of events the scoring took.
    """

    def __init__(
        self,
        intensity: ConditionalIntensity,
        rows: Integers,
        rate_factor: Floats | None = None,
        history_from: float | None = None,
    ) -> None:
        self.intensity = intensity
        self.rows = rows
        self.work = 0
        self.scores: dict[str, Floats] = {}
        self._rate_factor = np.ones(len(rows)) if rate_factor is None else rate_factor
        self._rates = _rates_in_windows(intensity, rows)
        self._rescored: list[_RescoredWindows] = []
        for scale in intensity.fits.scales:
            longest = Cylinders.trailing(intensity.targets, scale, intensity.selection.box, rows)
            best, counts = self._run_delta_aic_test(longest, scale, halvings=0)
            for halvings in range(1, constants.WINDOW_HALVINGS + 1):
                best = np.maximum(best, self._run_delta_aic_test(longest, scale, halvings)[0])
            self.scores[series_name("transient", scale)] = best
            if scale == intensity.fits.finest:
                self.scores[series_name("swarm", scale)] = self._run_swarm_test(longest, scale, counts)
        if history_from is None:
            history_from = intensity.fits.strict.background.start
        self._all_targets = intensity.targets_since(history_from)
        self._earlier_targets = len(self._all_targets) - len(intensity.targets)
        self._sustained = SustainedScores(
            intensity, self._all_targets, history_from, self._earlier_targets + rows, self._rate_factor
        )
        self.scores[series_name("sustained", intensity.fits.finest)] = self._sustained.score

    def _run_delta_aic_test(self, longest: Cylinders, scale: Scale, halvings: int) -> tuple[Floats, Integers]:
        """Score the `longest` windows with their duration halved `halvings` times. Return scores and event counts."""
        days = scale.days / 2**halvings
        penalty = halvings * math.log(2)  # Twice as many windows of half the length fit into the same time.
        targets = self.intensity.targets
        first = targets.time.searchsorted(targets.time[self.rows] - days, side="right")
        cylinders = replace(longest, first=first, volume=longest.volume / 2**halvings)
        results = cylinders.test(self._rates)
        scores = np.maximum(results.log_likelihood_ratio - penalty, 0)
        scores[results.events < constants.WINDOW_FEWEST_EVENTS] = 0
        self.work += int((cylinders.stop - first).sum() + constants.WORK_PER_TESTED_EVENT * results.events.sum())

        chosen = np.flatnonzero(scores >= constants.LOWEST_SCORE)
        if len(chosen):
            windows = cylinders[chosen]
            aftershocks = allow_for_aftershocks(self.intensity, windows, days, self._rates, self._rate_factor[chosen])
            first_score = scores[chosen]
            second_score = np.clip(aftershocks.log_likelihood_ratio - penalty, 0, first_score)
            self._rescored.append(
                _RescoredWindows("transient", days, windows, first_score, second_score, aftershocks.mainshock)
            )
            self.work += int(constants.WORK_PER_RESCORED_EVENT * results.events[chosen].sum())
            self.work += len(chosen) * len(self.intensity.sources)
            scores[chosen] = second_score
        return scores, results.events

    def _run_swarm_test(self, cylinders: Cylinders, scale: Scale, counts: Integers) -> Floats:
        """Return the swarm score of each window, given its number of events."""
        intensity = self.intensity
        free = intensity.fits.free
        expected = ExpectedAftershocks(
            free.parameters, intensity.sources, scale.radius_km, scale.days, free.events, intensity.fits.date
        )
        background = intensity.background[self.rows] * cylinders.volume
        # Each further part of the sum can only lower a score, so most windows drop out before the costly parts.
        chosen = np.flatnonzero(counts >= constants.SWARM_FEWEST_EVENTS)
        sums = np.zeros((2, len(chosen)))
        for part in (expected.from_recent, expected.from_old, expected.from_far):
            centres = intensity.targets[self.rows[chosen]]
            sums += part(centres)
            first_score = swarm_score(counts[chosen], background[chosen] + sums[0], sums[1])
            passed = first_score >= constants.LOWEST_SCORE
            chosen = chosen[passed]
            first_score = first_score[passed]
            sums = sums[:, passed]
        self.work += int(constants.WORK_PER_RECENT_SOURCE * (cylinders.stop - cylinders.first).sum())
        self.work += constants.WORK_PER_FAR_SOURCE * len(centres) * len(intensity.sources)

        scores = np.zeros(len(self.rows))
        if len(chosen):
            windows = cylinders[chosen]
            factor = self._rate_factor[chosen]
            aftershocks = allow_for_aftershocks(intensity, windows, scale.days)
            mean = factor * (background[chosen] + sums[0]) + aftershocks.mean
            extra_variance = factor**2 * sums[1] + aftershocks.extra_variance
            second_score = np.minimum(swarm_score(counts[chosen], mean, extra_variance), first_score)
            self._rescored.append(
                _RescoredWindows("swarm", scale.days, windows, first_score, second_score, aftershocks.mainshock)
            )
            scores[chosen] = second_score
        return scores

    def _in_time_order(self, chosen: Sequence[Mask]) -> list[tuple[_RescoredWindows, int]]:
        """Return the `chosen` rescored windows in order of time, each as its group and its index there.

        `chosen` has a mask for each group.
        """
        keys = [
            (group.cylinders.centre[index], number, index)
            for number, group in enumerate(self._rescored)
            for index in np.flatnonzero(chosen[number])
        ]
        return [(self._rescored[number], int(index)) for _, number, index in sorted(keys)]

    def reaching(self, thresholds: Mapping[str, float]) -> Iterator[Window]:
        """Yield, in order of time, the windows that pass their test's threshold, and those classed as aftershocks."""
        sustained = self._sustained.windows(thresholds["sustained"], lowest=thresholds["sustained"])
        return heapq.merge(self._reaching_at_scales(thresholds), sustained, key=attrgetter("time"))

    def for_linking(self, thresholds: Mapping[str, float]) -> Iterator[Window | Surge]:
        """Yield, in order of time, the windows that are `reaching`, and all that can only continue an episode.

        Those are the surges, and the sustained windows below the threshold. So an episode needs less to go on than to
        begin, and its alert does not flap.
        """
        sustained = self._sustained.windows(thresholds["sustained"], lowest=constants.SUSTAINED_LOWEST_SCORE)
        surges = find_surges(self.intensity, self._all_targets, self._earlier_targets + self.rows)
        return heapq.merge(self._reaching_at_scales(thresholds), sustained, surges, key=attrgetter("time"))

    def notices(self, thresholds: Mapping[str, float]) -> list[Detection]:
        """Return the openings and escalations of the episodes that are not aftershocks, in order of time."""
        if all(window.mainshock for window in self.reaching(thresholds)):
            return []
        fits = self.intensity.fits
        tracker = EpisodeTracker(fits.longest_days, fits.finest.radius_km)
        return tracker.notices(self.for_linking(thresholds))

    def _reaching_at_scales(self, thresholds: Mapping[str, float]) -> Iterator[Window]:
        """Yield, in order of time, the ΔAIC and swarm windows that pass, and those classed as aftershocks.

        The latter would pass but for a mainshock's sequence, and carry that mainshock. They are left out while a change
        in completeness is suspected, which could have lowered the score just as well.
        """
        intensity = self.intensity
        chosen = [
            group.passing(thresholds[group.kind]) | group.explained_by_aftershocks(thresholds[group.kind])
            for group in self._rescored
        ]
        for group, index in self._in_time_order(chosen):
            members = group.cylinders.members(index)
            if group.second_score[index] >= thresholds[group.kind]:
                score = group.second_score[index]
                mainshock = None
            elif self._rate_factor[self.rows.searchsorted(members[-1])] == 1:
                score = group.first_score[index]
                row = group.mainshock[index]
                mainshock = intensity.sources[row : row + 1]
            else:
                continue
            rates = intensity.background if group.kind == "swarm" else self._rates
            yield Window(
                group.kind,
                float(score),
                group.cylinders.radius_km,
                group.days,
                float(group.cylinders.volume[index]),
                intensity.targets[members],
                rates[members],
                mainshock,
            )

    def episode_starts(self, kind: str, lowest: float) -> EpisodeStarts:
        """Return the windows that would start an episode if one test ran alone, at any threshold from `lowest` up."""
        if kind == "sustained":
            scores = self._sustained.score
            recent = ((self._sustained.recent_members(i), scores[i]) for i in np.flatnonzero(scores >= lowest).tolist())
            return EpisodeStarts.find(self._all_targets.time, recent)
        chosen = [group.passing(lowest if group.kind == kind else np.inf) for group in self._rescored]
        windows = (
            (group.cylinders.members(index), group.second_score[index]) for group, index in self._in_time_order(chosen)
        )
        return EpisodeStarts.find(self.intensity.targets.time, windows)


def _rates_in_windows(intensity: ConditionalIntensity, rows: Integers) -> Floats:
    """Return μ + ν for every target, or `NO_EVIDENCE_RATE` if it shares its origin time with a larger event nearby.

    The entries of targets too early for the windows that end with `rows` are left unset.
    """
    targets = intensity.targets
    earliest = targets.time[rows].min(initial=math.inf) - intensity.fits.longest_days
    needed = slice(targets.count_before(earliest), None)
    rates = np.empty(len(targets))
    rates[needed] = discount_ties(
        intensity.background[needed] + intensity.triggered[needed], intensity.sources, targets[needed]
    )
    return rates
