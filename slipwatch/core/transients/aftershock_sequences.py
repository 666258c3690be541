"""Finds the mainshocks whose aftershocks may fall in a window (a disc and a span of time), and estimates their number.

A generic sequence has 10^(M - 1.2 - m0) events above the minimum magnitude m0 in 1,000 days (Båth 1965, with b = 1).
It decays as 1/t and spreads over about a rupture length. That estimate is rescaled by the count in the disc between
ages t/10 and t, where t is the mainshock's age when the window opens.

An event counts as a mainshock only while its sequence behaves like one: the event stands out from the others, the
activity began with it and decays, and its size is plausible.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import MAGNITUDE_TOLERANCE, Catalog, rupture_km
from slipwatch.core.etas.incompleteness import incomplete_days
from slipwatch.core.geometry.vicinity import Vicinity, find_vicinity
from slipwatch.core.numerics.compiled import inline, kernel
from slipwatch.core.transients.disc_shares import disc_shares
from slipwatch.core.types import Axes, Floats, Integers

LARGE_MAINSHOCK = constants.LARGE_MAINSHOCK_MAGNITUDE - MAGNITUDE_TOLERANCE
"""Magnitude. A mainshock is large from here on."""
_PEER_DIFFERENCE = constants.PEER_MAGNITUDE_DIFFERENCE + MAGNITUDE_TOLERANCE
_MAGNITUDE_BAND = 0.5
"""Magnitude units. Old mainshocks are sought in bands this wide, each reaching further back. Only speed changes."""

_rupture_km = inline(rupture_km)
_incomplete_days = inline(incomplete_days)

Point = tuple[float, float, float]


class SourceColumns(NamedTuple):
    """A region's triggering events, for compiled code: times in days, Earth-centred km, magnitudes, and its m0."""

    time: Floats
    place: Axes
    magnitude: Floats
    min_magnitude: float


class WindowExtent(NamedTuple):
    """Where and when a window is: a disc around a centre in Earth-centred km, for the `days` up to its `end`."""

    end: float
    centre: Point
    radius_km: float
    days: float


class Sequences(NamedTuple):
    """The aftershock sequences that may contribute to one window. Each attribute has a value for each sequence.

    Attributes
    ----------
    mainshock : the row of each one's mainshock among the sources.
    expected : its expected number of aftershocks in the window.
    share : the share of its aftershocks that falls in the window's disc.
    e_folds : ln of the factor by which its age grows during the window.
    """

    mainshock: Integers
    expected: Floats
    share: Floats
    e_folds: Floats


@inline
def squared_km(x: float, y: float, z: float, point: Point) -> float:
    """Return the squared distance between two places in Earth-centred km."""
    return (x - point[0]) ** 2 + (y - point[1]) ** 2 + (z - point[2]) ** 2


@kernel
def aftershocks_per_e_fold(above_min_magnitude: Any) -> Any:
    """Return the events in each e-fold of a generic sequence's age, for M - m0 as a number or an array."""
    total = np.exp(math.log(10) * (above_min_magnitude - constants.BATH_MAGNITUDE_DIFFERENCE))
    return total / math.log(constants.SEQUENCE_DAYS / constants.SEQUENCE_OMORI_C_DAYS)


@kernel
def zone_km(magnitude: Any, radius_km: float) -> Any:
    """Return the length L of a generic sequence's spatial kernel, in km, for windows of radius `radius_km`.

    The radius limits the location error that L includes. The mainshock's `magnitude` is a number or an array.
    """
    length_km = constants.SEQUENCE_LENGTH_SHARE_OF_RUPTURE * _rupture_km(magnitude)
    error_km = min(constants.SEQUENCE_LOCATION_ERROR_KM, radius_km / constants.SEQUENCE_LOCATION_ERRORS_PER_RADIUS)
    return np.sqrt(length_km**2 + error_km**2)


def possible_mainshocks(sources: Catalog, min_magnitude: float, opening: float, days: float) -> Integers:
    """Return the rows of `sources` that may be mainshocks to windows of length `days` that open at `opening` or later.

    The older a source is, the larger it must be.
    """
    lowest = min(min_magnitude + constants.MAINSHOCK_ABOVE_MIN_MAGNITUDE - MAGNITUDE_TOLERANCE, LARGE_MAINSHOCK)
    stop = len(sources)
    bands = []
    while stop:
        per_e_fold = aftershocks_per_e_fold(lowest + _MAGNITUDE_BAND - min_magnitude)
        first = sources.count_before(opening - per_e_fold * days / constants.SEQUENCE_NEGLIGIBLE_EVENTS)
        bands.append(first + np.flatnonzero(sources.magnitude[first:stop] >= lowest))
        lowest += _MAGNITUDE_BAND
        stop = first
    return np.concatenate(bands[::-1])


def reach_km(magnitude: Floats, min_magnitude: float, radius_km: float, days: float) -> Floats:
    """Return how far from a window's rim, in km, a mainshock of each magnitude can lie and still matter to it.

    A sequence of n events puts at most n R² (γ - 1) / 2 · L^(γ-1) / d^(γ+1) into a disc of radius R that is d away.
    Twice that count is allowed for, because the shares that are used are interpolated.
    """
    gamma = constants.SEQUENCE_GAMMA
    most_events = aftershocks_per_e_fold(magnitude - min_magnitude) * math.log1p(days / constants.SEQUENCE_OMORI_C_DAYS)
    at_one_km = most_events * radius_km**2 * (gamma - 1) * zone_km(magnitude, radius_km) ** (gamma - 1)
    return (at_one_km / constants.SEQUENCE_NEGLIGIBLE_EVENTS) ** (1 / (gamma + 1))


def mainshocks_near(
    sources: Catalog, min_magnitude: float, centres: Catalog, radius_km: float, days: float
) -> Vicinity:
    """List the earlier `sources` that may be mainshocks to the windows of one size that end with `centres`."""
    rows = possible_mainshocks(sources, min_magnitude, centres.time[0] - days, days)
    further_km = reach_km(sources.magnitude[rows], min_magnitude, radius_km, days)
    earlier = sources.time.searchsorted(centres.time)
    return find_vicinity(sources.axes, radius_km, centres.position, np.zeros_like(earlier), earlier, rows, further_km)


@kernel
def stands_out(origin_time: float, size: float, time: Floats, magnitude: Floats) -> bool:
    """Return whether an event of magnitude `size` has few enough peers among a window's events to be their mainshock.

    A peer is larger, or at most `PEER_MAGNITUDE_DIFFERENCE` smaller. A large mainshock's foreshocks are no peers, and
    its peers that come close together count as one.
    """
    peers = 0
    latest_peer = time[0] - 1.0
    for j in range(len(time)):
        if magnitude[j] < size - _PEER_DIFFERENCE or time[j] == origin_time:
            continue
        is_foreshock = time[j] < origin_time and magnitude[j] < size
        is_repeat = min(abs(time[j] - origin_time), time[j] - latest_peer) <= constants.PEER_APART_DAYS
        if size < LARGE_MAINSHOCK or not (is_foreshock or is_repeat):
            peers += 1
            latest_peer = time[j]
            if peers > constants.MAINSHOCK_MOST_PEERS:
                return False
    return True


@kernel
def starts_and_decays(origin_time: float, incomplete_for: float, time: Floats) -> bool:
    """Return whether a window's event `time`s rose at `origin_time` and have fallen since, or it is too soon to say.

    The first half of the time since is compared with the second half, and with as long a time before.
    `incomplete_for` is how many days the event left the catalog incomplete.
    """
    half = (time[-1] - origin_time) / 2
    if 2 * half < max(constants.DECAY_FIRST_JUDGED_DAYS, 10 * incomplete_for) or origin_time < time[0]:
        return True
    origin = np.searchsorted(time, origin_time)
    middle = np.searchsorted(time, origin_time + half)
    before = origin - np.searchsorted(time, origin_time - half)
    second_half = len(time) - middle
    rival = max(before, second_half)
    return bool(rival < max(constants.DECAY_MOST_RATIO * (middle - origin), constants.WINDOW_FEWEST_EVENTS))


@kernel
def select_mainshocks(
    sources: SourceColumns, rows: Integers, window: WindowExtent, time: Floats, magnitude: Floats
) -> Integers:
    """Return the `rows` of `sources` that behave as mainshocks of a window's events, and are recent enough to matter.

    `time` and `magnitude` are those of the window's own events. The decay of a large mainshock's sequence is not judged
    here, since a small disc sees only part of it, and later bursts can fill that part.
    """
    source_time, _, source_magnitude, min_magnitude = sources
    lowest = min(magnitude.max() - _PEER_DIFFERENCE, LARGE_MAINSHOCK)
    chosen = np.empty(len(rows), np.int64)
    count = 0
    for i in rows:
        size = source_magnitude[i]
        if size < lowest:
            continue  # It is itself one of the aftershocks, or too small to explain the window's largest event.
        age_at_opening = window.end - source_time[i] - window.days
        per_e_fold = aftershocks_per_e_fold(size - min_magnitude)
        if per_e_fold * window.days < constants.SEQUENCE_NEGLIGIBLE_EVENTS * age_at_opening:
            continue
        if not stands_out(source_time[i], size, time, magnitude):
            continue
        incomplete_for = float(_incomplete_days(size, min_magnitude))
        if size >= LARGE_MAINSHOCK or starts_and_decays(source_time[i], incomplete_for, time):
            chosen[count] = i
            count += 1
    return chosen[:count]


@kernel
def generic_sequences(sources: SourceColumns, mainshocks: Integers, window: WindowExtent, table: Floats) -> Sequences:
    """Return the sequences that Båth's law and a 1/t decay predict in a window, for the source rows `mainshocks`.

    `table` is `log_disc_shares` for `SEQUENCE_GAMMA`.
    """
    time, (xs, ys, zs), magnitude, min_magnitude = sources
    end, centre, radius_km, days = window
    c = constants.SEQUENCE_OMORI_C_DAYS
    radii_apart = np.empty(len(mainshocks))
    e_folds = np.empty(len(mainshocks))
    for n, i in enumerate(mainshocks):
        age = end - time[i]
        radii_apart[n] = math.sqrt(squared_km(xs[i], ys[i], zs[i], centre)) / radius_km
        e_folds[n] = math.log((age + c) / (max(age - days, 0.0) + c))
    magnitudes = magnitude[mainshocks]
    share = disc_shares(table, np.log(zone_km(magnitudes, radius_km) / radius_km), radii_apart)
    expected = aftershocks_per_e_fold(magnitudes - min_magnitude) * share * e_folds
    return Sequences(mainshocks, expected, share, e_folds)


@kernel
def count_in_disc(place: Axes, first: int, stop: int, centre: Point, radius_km: float) -> int:
    """Count the events from row `first` to `stop` that lie in a disc. Places are in Earth-centred km.

    For a long range of rows, the count is estimated from an evenly spread sample, made denser if few lie in the disc.
    """
    xs = place[0][first:stop]
    ys = place[1][first:stop]
    zs = place[2][first:stop]
    run_length = constants.SEQUENCE_SAMPLE_RUN
    refinement = constants.SEQUENCE_SAMPLE_REFINEMENT
    stride = len(xs) // constants.SEQUENCE_MOST_COUNTED + 1
    while True:
        sampled = 0
        for run in range(0, len(xs), stride * run_length):
            for j in range(np.uint64(run), np.uint64(min(run + run_length, len(xs)))):
                sampled += squared_km(xs[j], ys[j], zs[j], centre) <= radius_km**2  # A branch would not be vectorised.
        if stride == 1 or sampled >= constants.SEQUENCE_ENOUGH_COUNTED:
            return stride * sampled
        stride = stride // refinement + 1 if stride > refinement else 1


@kernel
def productivity_factor(sources: SourceColumns, mainshock: int, share: float, window: WindowExtent) -> float:
    """Return how many times as productive as a generic one a sequence has been in a window's disc, or 1 if unknown.

    Events are counted between t/10 and t, where t is the mainshock's age when the window opens, but not while the
    catalog was still incomplete. One is added to both the observed and the generic count.

    Parameters
    ----------
    mainshock : its row among the sources.
    share : the share of its aftershocks that falls in the disc.
    """
    time, place, magnitude, min_magnitude = sources
    opening = window.end - window.days
    age = opening - time[mainshock]
    complete_from_age = constants.SEQUENCE_OMORI_C_DAYS + float(_incomplete_days(magnitude[mainshock], min_magnitude))
    if age <= complete_from_age:
        return 1.0
    counted_from_age = max(age / constants.SEQUENCE_HISTORY_AGE_FACTOR, complete_from_age)
    first = int(np.searchsorted(time, time[mainshock] + counted_from_age))
    stop = int(np.searchsorted(time, opening))
    observed = count_in_disc(place, first, stop, window.centre, window.radius_km)
    per_e_fold = aftershocks_per_e_fold(magnitude[mainshock] - min_magnitude) * share
    factor = (1 + observed) / (1 + per_e_fold * math.log(age / counted_from_age))
    return factor if magnitude[mainshock] >= LARGE_MAINSHOCK else min(factor, constants.SEQUENCE_MOST_PRODUCTIVITY)


@kernel
def likeliest_sequences(sources: SourceColumns, generic: Sequences, window: WindowExtent) -> Sequences:
    """Return the `generic` sequences with most expected events in a window, rescaled by their `productivity_factor`.

    At most `MOST_SEQUENCES` are returned, the largest generic count first. Negligible ones are left out.
    """
    remaining = generic.expected.copy()
    order = np.empty(constants.MOST_SEQUENCES, np.int64)
    expected = np.empty(constants.MOST_SEQUENCES)
    count = 0
    while count < min(constants.MOST_SEQUENCES, len(remaining)):
        best = np.argmax(remaining)
        if remaining[best] < constants.SEQUENCE_NEGLIGIBLE_EVENTS:
            break
        order[count] = best
        expected[count] = remaining[best] * productivity_factor(
            sources, generic.mainshock[best], generic.share[best], window
        )
        remaining[best] = 0.0
        count += 1
    order = order[:count]
    return Sequences(generic.mainshock[order], expected[:count], generic.share[order], generic.e_folds[order])
