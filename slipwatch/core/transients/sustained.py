"""The sustained test: whether a disc has been active on more days than it used to be, for weeks or years.

A fitted ETAS model explains a slow, compact swarm as its own aftershocks, so this test fits none. Only each day's first
event in the disc counts, and the rest of that day is dead time, so a burst counts once. Those first events have the
rate::

    b                                     before the window
    b + δ + A(t) + Σ_s n_s / (t - t_s)    in it

where b is the disc's usual rate and δ the excess. A(t) is the generic aftershocks of the disc's events on earlier days.
Each nearby mainshock s has a sequence whose size n_s is fitted, at a cost if it is implausibly large. The score is the
log-likelihood ratio of δ > 0 against δ = 0, at its best over several radii and onsets.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog, rupture_km
from slipwatch.core.geometry.vicinity import (
    Vicinity,
    candidates,
    find_vicinity,
    gather_nearby,
    point_of,
    rows_near_event,
)
from slipwatch.core.numerics.compiled import inline, kernel, log
from slipwatch.core.numerics.threads import fill_rows
from slipwatch.core.transients.aftershock_hypothesis import great_magnitude
from slipwatch.core.transients.aftershock_sequences import (
    Sequences,
    SourceColumns,
    WindowExtent,
    aftershocks_per_e_fold,
    generic_sequences,
    likeliest_sequences,
    mainshocks_near,
)
from slipwatch.core.transients.disc_shares import log_disc_shares
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.mixture import evidence_for_first
from slipwatch.core.transients.window import SustainedWindow, lull_days
from slipwatch.core.types import Axes, Floats, Integers

_TINY_RATE = 1e-12
"""Events a day. It stands for a rate of 0, which the fit would divide by."""
_PAIRS_PER_WINDOW = 2000
"""The rough cost of one event's windows, in pairs of events. It decides only whether threads are used."""

_rupture_km = inline(rupture_km)
_lull_days = inline(lull_days)


class _History(NamedTuple):
    """A region's targets for compiled code, with when they begin and the `gaps` in them, a row for each."""

    time: Floats
    place: Axes
    magnitude: Floats
    min_magnitude: float
    start: float
    gaps: Floats


class _ActiveDays(NamedTuple):
    """The days on which a disc had an event. Each attribute but the last has a value for each day.

    Attributes
    ----------
    first : the time of the day's first event.
    per_e_fold, origin : the aftershocks that its events are allowed in each e-fold of age, and their mean time.
    dead_before : the dead time of all earlier days, in days. It has one more value, for the dead time of all.
    """

    first: Floats
    per_e_fold: Floats
    origin: Floats
    dead_before: Floats


class _Mainshocks(NamedTuple):
    """The `rows` of `sources` that may be mainshocks, the magnitude of a `great` one, and a table of disc shares.

    `widest_km` is the radius of the test's widest disc.
    """

    sources: SourceColumns
    rows: Integers
    widest_km: float
    great: float
    table: Floats


@kernel
def _active_days(history: _History, members: Integers) -> _ActiveDays:
    """Group the events in the rows `members` by their day in UTC. The last is the present, and ends the dead time."""
    now = history.time[members[-1]]
    above_min_magnitude = history.magnitude[members] - history.min_magnitude
    allowed = constants.SUSTAINED_AFTERSHOCK_FACTOR * aftershocks_per_e_fold(above_min_magnitude)
    first = np.empty(len(members))
    per_e_fold = np.zeros(len(members))
    origin = np.empty(len(members))
    dead_before = np.zeros(len(members) + 1)
    count = 0
    midnight = history.time[members[0]]
    for j, row in enumerate(members):
        time = history.time[row]
        if time >= midnight:
            midnight = math.floor(time) + 1.0
            first[count] = time
            origin[count] = time
            dead_before[count + 1] = dead_before[count] + min(midnight, now) - time
            count += 1
        per_e_fold[count - 1] += allowed[j]
        origin[count - 1] += (time - origin[count - 1]) * allowed[j] / per_e_fold[count - 1]
    return _ActiveDays(first[:count], per_e_fold[:count], origin[:count], dead_before[: count + 1])


@inline
def _observed_days(gaps: Floats, start: float, end: float) -> float:
    """Return the days from `start` to `end` that lie in none of the `gaps`."""
    days = end - start
    for gap in range(len(gaps)):
        days -= max(min(gaps[gap, 1], end) - max(gaps[gap, 0], start), 0.0)
    return days


@inline
def _two_rates_ratio(before: int, days_before: float, during: int, days_during: float) -> float:
    """Return the log-likelihood ratio of a Poisson rate that rises between two periods, over one that stays."""
    if during * days_before <= before * days_during:
        return 0.0
    pooled = (before + during) / (days_before + days_during)
    ratio = during * log(during / days_during / pooled)
    if before:
        ratio += before * log(before / days_before / pooled)
    return ratio


@inline
def _has_lull(first: Floats, usual_share: float) -> bool:
    """Return whether the activity on the days `first` paused for so long that what follows is not the same swarm.

    That is `lull_days` with no event, or `SUSTAINED_LULL_DAYS` below twice the usual rate. `usual_share` is the share
    of days that were active before.
    """
    for day in range(constants.SUSTAINED_FEWEST_DAYS, len(first)):
        if first[day] - first[day - 1] > _lull_days(first[:day]):
            return True
    share_at_twice_the_rate = 1 - (1 - min(usual_share, 1.0)) ** 2
    needed = max(int(share_at_twice_the_rate * constants.SUSTAINED_LULL_DAYS), 1)
    return bool(np.any(first[needed:] - first[:-needed] > constants.SUSTAINED_LULL_DAYS))


@kernel
def _sequences_in(window: WindowExtent, mainshocks: _Mainshocks) -> Sequences:
    """Return the likeliest aftershock sequences in a window.

    Aftershocks gather in patches. So a disc whose radius is less than a recent rupture's length is allowed all the
    aftershocks that the widest disc should have.
    """
    sources, rows, widest_km, _, table = mainshocks
    is_wide = _rupture_km(sources.magnitude[rows]) >= window.radius_km
    is_patchy = is_wide & (sources.time[rows] > window.end - constants.SUSTAINED_PATCHY_DAYS)
    widest = WindowExtent(window.end, window.centre, widest_km, window.days)
    others = likeliest_sequences(sources, generic_sequences(sources, rows[~is_patchy], window, table), window)
    patchy = likeliest_sequences(sources, generic_sequences(sources, rows[is_patchy], widest, table), widest)
    return Sequences(
        np.concatenate((others.mainshock, patchy.mainshock)),
        np.concatenate((others.expected, patchy.expected)),
        np.concatenate((others.share, patchy.share)),
        np.concatenate((others.e_folds, patchy.e_folds)),
    )


@kernel
def _generic_rate(days: _ActiveDays, day: int) -> float:
    """Return the rate, in events a day, of the aftershocks of all earlier days at the first event of an active day."""
    now = days.first[day] + constants.SEQUENCE_OMORI_C_DAYS
    per_e_fold = days.per_e_fold
    origin = days.origin
    rate = _TINY_RATE
    for earlier in range(day):
        rate += per_e_fold[earlier] / (now - origin[earlier])
    return rate


@kernel
def _score(
    days: _ActiveDays,
    onset: int,
    generic: Floats,
    live_days: tuple[float, float],
    sequences: Sequences,
    mainshock_times: Floats,
    now: float,
) -> float:
    """Return the log-likelihood ratio of an excess from the active day `onset` on.

    Parameters
    ----------
    generic : the rate of generic aftershocks at each active day's first event, in events a day.
    live_days : the days that were observed and were not dead time, before the window and in it.
    sequences, mainshock_times : the aftershock sequences that may add to the window, and when each began.
    """
    c = constants.SEQUENCE_OMORI_C_DAYS
    rate = generic.copy()
    rate[:onset] = _TINY_RATE  # The usual rate takes in the usual aftershocks.
    densities = np.full((2 + len(mainshock_times), len(rate)), _TINY_RATE)
    penalties = np.empty(len(densities))
    densities[0, onset:] = 1.0
    penalties[0] = live_days[1]
    densities[1] = 1.0
    penalties[1] = live_days[0] + live_days[1]
    for s, origin in enumerate(mainshock_times):
        live_e_folds = sequences.e_folds[s]
        for day in range(onset, len(rate)):
            time = days.first[day]
            if time > origin:
                densities[2 + s, day] = 1.0 / (time - origin + c)
            midnight = min(math.floor(time) + 1.0, now)
            live_e_folds -= log((max(midnight - origin, 0.0) + c) / (max(time - origin, 0.0) + c))
        penalties[2 + s] = live_e_folds + sequences.e_folds[s] / sequences.expected[s]
    return evidence_for_first(rate, densities, penalties)


@kernel
def _test_disc(
    history: _History, members: Integers, radius_km: float, rate_factor: float, mainshocks: _Mainshocks, best: Floats
) -> None:
    """Score the windows of one disc, and keep in `best` any that beats it.

    `members` are the rows of the disc's events. The windows end with the last. `best` holds a window's score, its
    radius in km, its days and the days of its baseline.
    """
    now = history.time[members[-1]]
    start = max(history.start, now - constants.SUSTAINED_HISTORY_DAYS)
    days = _active_days(history, members)
    count = len(days.first)
    generic = np.empty(count)
    known_from = count
    sources = mainshocks.sources
    no_sequences = Sequences(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))

    during = constants.SUSTAINED_FEWEST_DAYS
    while during <= count:
        # n events span n - 1 intervals, and the stretch that holds them about one more.
        length = max((now - days.first[count - during]) * during / (during - 1), constants.SUSTAINED_SHORTEST_DAYS)
        onset = int(np.searchsorted(days.first, now - length))
        # The next window grows by a step in active days or in time, whichever is less, so that none skips an onset.
        within_step = count - int(np.searchsorted(days.first, now - constants.SUSTAINED_ONSET_STEP * length))
        during = max(min(int(constants.SUSTAINED_ONSET_STEP * (count - onset)), within_step), count - onset + 1)
        days_before = _observed_days(history.gaps, start, now - length) / rate_factor
        if days_before * rate_factor < length:
            break
        live_before = days_before - days.dead_before[onset] / rate_factor
        live_during = _observed_days(history.gaps, now - length, now) - days.dead_before[-1] + days.dead_before[onset]
        live_days = max(live_before, 1.0), max(live_during, 1.0)
        # Aftershocks can only lower the score, so most windows drop out before the costly part.
        upper_bound = _two_rates_ratio(onset, live_days[0], count - onset, live_days[1])
        score_to_reach = max(best[0], constants.SUSTAINED_LOWEST_SCORE)
        if upper_bound < score_to_reach or _has_lull(days.first[onset:], onset / days_before):
            continue

        for day in range(onset, known_from):
            generic[day] = _generic_rate(days, day)
        known_from = onset
        if _score(days, onset, generic, live_days, no_sequences, np.empty(0), now) < score_to_reach:
            continue

        window = WindowExtent(now, point_of(history.place, members[-1]), radius_km, length)
        sequences = _sequences_in(window, mainshocks)
        mainshock_times = sources.time[sequences.mainshock]
        is_great = sources.magnitude[sequences.mainshock] >= mainshocks.great
        if np.any(is_great & (mainshock_times > now - length)):
            break
        score = _score(days, onset, generic, live_days, sequences, mainshock_times, now)
        if score >= score_to_reach:
            best[0] = score
            best[1] = radius_km
            best[2] = length
            best[3] = days_before


@kernel
def _test_events(
    history: _History,
    centres: tuple[Integers, Floats],
    near: Vicinity,
    radii_km: Floats,
    sources: SourceColumns,
    near_mainshocks: Vicinity,
    great: float,
    table: Floats,
    out: Floats,
    begin: int,
    end: int,
) -> None:
    """Write the best window of each of the `centres` from `begin` to `end` to its row of `out`.

    Each is given by its row and its completeness factor.
    """
    rows, rate_factor = centres
    time = history.time
    for k in range(begin, end):
        now = time[rows[k]]
        point = point_of(history.place, rows[k])
        first = int(np.searchsorted(time, now - constants.SUSTAINED_HISTORY_DAYS))
        members = candidates(near, k, first, rows[k] + 1)
        earlier_today = members[np.searchsorted(members, np.searchsorted(time, math.floor(now))) : -1]
        buffer = np.empty(len(members) + 1, np.int64)
        earlier = candidates(near_mainshocks, k, 0, int(np.searchsorted(sources.time, now)))
        mainshocks = _Mainshocks(sources, earlier, radii_km[-1], great, table)
        for radius_km in radii_km:
            if gather_nearby(history.place, point, earlier_today, radius_km, 0, buffer):
                break
            count = gather_nearby(history.place, point, members, radius_km, len(buffer), buffer)
            _test_disc(history, buffer[:count], radius_km, rate_factor[k], mainshocks, out[k])


class SustainedScores:
    """The best window of the sustained test at each of some events.

    Parameters
    ----------
    events : the region's targets, which were observed from `start` on, in days.
    rows : rising rows of `events`, at which the windows end.
    rate_factor : for each, the factor by which a change in completeness may have raised all rates.

    Attributes
    ----------
    score : each window's. It is 0 if it is below `SUSTAINED_LOWEST_SCORE`, or if the event is not its day's first.
    """

    def __init__(
        self, intensity: ConditionalIntensity, events: Catalog, start: float, rows: Integers, rate_factor: Floats
    ) -> None:
        self._events = events
        self._rows = rows
        out = np.zeros((len(rows), 4))
        self.score, self._radius_km, self._days, self._baseline_days = out.T
        if not len(rows):
            return
        min_magnitude = float(intensity.selection.min_magnitude)
        radii_km = intensity.fits.finest.smoothing_km * np.array(constants.SUSTAINED_RADII)
        centres = events[rows]
        first = events.time.searchsorted(centres.time - constants.SUSTAINED_HISTORY_DAYS)
        self._near = find_vicinity(events.axes, radii_km[-1], centres.position, first, rows + 1)
        gaps = np.array(intensity.gaps, float).reshape(-1, 2)
        sources = intensity.sources
        arguments = (
            _History(events.time, events.axes, events.magnitude, min_magnitude, float(start), gaps),
            (rows, rate_factor),
            self._near,
            radii_km,
            SourceColumns(sources.time, sources.axes, sources.magnitude, min_magnitude),
            mainshocks_near(sources, min_magnitude, centres, radii_km[-1], constants.SUSTAINED_HISTORY_DAYS / 2),
            great_magnitude(min_magnitude),
            log_disc_shares(constants.SEQUENCE_GAMMA),
            out,
        )
        fill_rows(lambda begin, end: _test_events(*arguments, begin, end), len(rows), _PAIRS_PER_WINDOW * len(rows))

    def _in_disc(self, index: int, days: float) -> Integers:
        """Return the rows of the events in one window's disc, from so many days before its end."""
        events = self._events
        row = self._rows[index]
        nearby = candidates(self._near, index, events.count_before(events.time[row] - days), row + 1)
        return rows_near_event(events.axes, row, nearby, self._radius_km[index])

    def recent_members(self, index: int) -> Integers:
        """Return the rows of the events by which one window is linked to others."""
        return self._in_disc(index, min(self._days[index], constants.SUSTAINED_LULL_DAYS))

    def windows(self, threshold: float, lowest: float) -> Iterator[SustainedWindow]:
        """Yield, in order of time, the windows that score `lowest` or more. Those from `threshold` up pass."""
        return (self.window(index, threshold) for index in np.flatnonzero(self.score >= lowest).tolist())

    def window(self, index: int, threshold: float) -> SustainedWindow:
        """Return one window whose score is not 0."""
        radius_km = float(self._radius_km[index])
        days = float(self._days[index])
        members = self._in_disc(index, days)
        earlier_events = len(self._in_disc(index, constants.SUSTAINED_HISTORY_DAYS)) - len(members)
        area_km2 = math.pi * radius_km**2
        usual = np.full(len(members), earlier_events / self._baseline_days[index] / area_km2)
        score = float(self.score[index])
        events = self._events[members]
        return SustainedWindow(
            "sustained", score, radius_km, days, area_km2 * days, events, usual, None, score >= threshold
        )
