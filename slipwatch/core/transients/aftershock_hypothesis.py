"""The aftershock hypothesis: that a window's excess of events is the aftershocks of nearby mainshocks.

ETAS has one productivity law and a point for each source. A real mainshock may be ten times as productive, and
spreads its aftershocks over a rupture. So a window with a high score is scored a second time, with each nearby
mainshock allowed a sequence of its own.

`aftershock_sequences` gives the count Λ_s that sequence s should put into the window. Its actual count n_s is taken to
be exponentially distributed around that. With f_s its density in space and time, the sequences and a uniform excess
add::

    Σ_j ln(1 + Σ_s n_s f_s(j) / λ_j) - Σ_s n_s (1 + 1/Λ_s)

to the log-likelihood of the window's events j, whose rates are λ_j without them. The uniform excess has no term in 1/Λ.
The second score is the maximum of this with the uniform excess, less its maximum without.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import MAGNITUDE_TOLERANCE
from slipwatch.core.geometry.vicinity import Vicinity, candidates, gather_nearby, point_of
from slipwatch.core.numerics.compiled import inline, kernel
from slipwatch.core.numerics.threads import fill_rows
from slipwatch.core.transients.aftershock_sequences import (
    Sequences,
    SourceColumns,
    WindowExtent,
    generic_sequences,
    likeliest_sequences,
    mainshocks_near,
    select_mainshocks,
    squared_km,
    zone_km,
)
from slipwatch.core.transients.cylinders import Cylinders
from slipwatch.core.transients.disc_shares import log_disc_shares
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.mixture import evidence_for_first
from slipwatch.core.types import Axes, Floats, Integers

NO_MAINSHOCK = -1
"""Stands for the row of a mainshock where a window has none."""
_TINY_DENSITY = 1e-30
"""Stands for a sequence's density of 0 before its mainshock, since the fit divides by it."""
_PAIRS_PER_EVENT = 10
"""The rough cost of one event in a window's time, in pairs of events. It decides only whether threads are used."""


@dataclass(frozen=True)
class AftershockHypothesis:
    """How far nearby aftershock sequences explain the events of windows. Each attribute has a value for each window.

    Attributes
    ----------
    log_likelihood_ratio : of a uniform excess rate, after allowing for the sequences. It is 0 for a window that ends
        with a great mainshock.
    mean, extra_variance : what the sequences add to the swarm test's mean and variance (see `allowed_counts`).
    mainshock : the row, among the sources, of the mainshock whose generic sequence puts most events in the window, or
        `NO_MAINSHOCK`.
    """

    log_likelihood_ratio: Floats
    mean: Floats
    extra_variance: Floats
    mainshock: Integers


class _TargetColumns(NamedTuple):
    """A region's target events, for compiled code. `rate` is λ at each, or empty if no likelihood ratio is wanted."""

    time: Floats
    place: Axes
    magnitude: Floats
    rate: Floats


class _WindowColumns(NamedTuple):
    """Trailing `Cylinders` of one size, for compiled code, with each one's completeness factor on λ, `rate_factor`."""

    centre: Integers
    first: Integers
    stop: Integers
    volume: Floats
    rate_factor: Floats
    radius_km: float
    days: float


def great_magnitude(min_magnitude: float) -> float:
    """Return the magnitude from which a mainshock counts as great in a region, less `MAGNITUDE_TOLERANCE`."""
    lowest = max(min_magnitude + constants.GREAT_MAINSHOCK_ABOVE_MIN_MAGNITUDE, constants.LARGE_MAINSHOCK_MAGNITUDE)
    return float(min(lowest, constants.ALWAYS_GREAT_MAGNITUDE)) - MAGNITUDE_TOLERANCE


@inline
def allowed_counts(sources: SourceColumns, sequences: Sequences, window: WindowExtent) -> tuple[float, float]:
    """Return Σ n and Σ n², n being the number of aftershocks that the swarm test allows each sequence in a window.

    n is the sequence's expected count, times `FRESH_MAINSHOCK_COUNT_FACTOR` if its mainshock is in the window's time.
    """
    total = 0.0
    squares = 0.0
    for s, mainshock in enumerate(sequences.mainshock):
        allowed = sequences.expected[s]
        if window.end - sources.time[mainshock] < window.days:
            allowed *= constants.FRESH_MAINSHOCK_COUNT_FACTOR
        total += allowed
        squares += allowed**2
    return total, squares


@inline
def first_counted_event(sources: SourceColumns, sequences: Sequences, great: float, time: Floats) -> int:
    """Return the index in `time`, a window's event times, of the first event after its last great mainshock, or 0.

    `great` is the magnitude from which a mainshock is great. The events before it have had their opportunity to raise
    an alert, and are no longer scored.
    """
    first = 0
    for mainshock in sequences.mainshock:
        if sources.magnitude[mainshock] >= great:
            first = max(first, int(np.searchsorted(time, sources.time[mainshock], side="right")))
    return first


@kernel
def mixture_components(
    sources: SourceColumns,
    sequences: Sequences,
    window: WindowExtent,
    volume: float,
    great: float,
    time: Floats,
    place: Axes,
    rows: Integers,
) -> tuple[Floats, Floats]:
    """Return the density of each component of a window's mixture at its events, and the penalty for each added event.

    The first component is the uniform excess, and each sequence follows. A great mainshock's sequence has a second
    component, uniform over the time since: missing events, afterslip and jumps along the rupture can make a sequence
    look uniform.

    Parameters
    ----------
    volume : the window's, in days × km².
    great : the magnitude from which a mainshock is great.
    time, place, rows : the targets' times in days and Earth-centred km, and the rows of them that are wanted.

    Returns
    -------
    densities : per day and km², of shape (components, rows). Each integrates to one over the window.
    penalties : in log-likelihood.
    """
    xs, ys, zs = place
    gamma = constants.SEQUENCE_GAMMA
    densities = np.full((1 + 2 * len(sequences.mainshock), len(rows)), _TINY_DENSITY)
    penalties = np.ones(len(densities))
    densities[0] = 1 / volume
    count = 1
    for s, mainshock in enumerate(sequences.mainshock):
        origin_time = sources.time[mainshock]
        epicentre = point_of(sources.place, mainshock)
        length = zone_km(sources.magnitude[mainshock], window.radius_km)
        share = sequences.share[s]
        e_folds = sequences.e_folds[s]
        is_great = sources.magnitude[mainshock] >= great
        for n, j in enumerate(rows):
            if time[j] > origin_time:
                spread = length**2 + squared_km(xs[j], ys[j], zs[j], epicentre)
                in_space = (gamma - 1) / 2 * length ** (gamma - 1) / (math.pi * spread ** ((gamma + 1) / 2) * share)
                densities[count, n] = in_space / ((time[j] - origin_time + constants.SEQUENCE_OMORI_C_DAYS) * e_folds)
                if is_great:
                    densities[count + 1, n] = window.days / (volume * min(window.end - origin_time, window.days))
        added = 2 if is_great else 1
        penalties[count : count + added] = 1 + 1 / sequences.expected[s]
        count += added
    return densities[:count], penalties[:count]


@kernel
def _assess_windows(
    targets: _TargetColumns,
    windows: _WindowColumns,
    near_targets: Vicinity,
    sources: SourceColumns,
    near_mainshocks: Vicinity,
    great: float,
    table: Floats,
    out: Floats,
    begin: int,
    end: int,
) -> None:
    """Write the fields of `AftershockHypothesis` to the rows of `out`, for the windows `begin` to `end`."""
    time, place, magnitude, rate = targets
    centre, first, stop, volume, rate_factor, radius_km, days = windows
    buffer = np.empty((stop[begin:end] - first[begin:end]).max() + 1, np.int64)
    no_sequences = Sequences(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))
    for k in range(begin, end):
        window = WindowExtent(time[centre[k]], point_of(place, centre[k]), radius_km, days)
        nearby = candidates(near_targets, k, first[k], stop[k])
        members = buffer[: gather_nearby(place, window.centre, nearby, radius_km, len(buffer), buffer)]
        member_times = time[members]

        earlier = candidates(near_mainshocks, k, 0, int(np.searchsorted(sources.time, window.end)))
        mainshocks = select_mainshocks(sources, earlier, window, member_times, magnitude[members])
        sequences = no_sequences
        if len(mainshocks):
            sequences = likeliest_sequences(sources, generic_sequences(sources, mainshocks, window, table), window)
        if len(sequences.mainshock):
            out[1, k], out[2, k] = allowed_counts(sources, sequences, window)
            out[3, k] = sequences.mainshock[0]
        if not len(rate) or magnitude[centre[k]] >= great:
            continue

        counted = members[first_counted_event(sources, sequences, great, member_times) :]
        densities, penalties = mixture_components(sources, sequences, window, volume[k], great, time, place, counted)
        rates = rate[counted] * rate_factor[k]
        out[0, k] = evidence_for_first(rates, densities, penalties)


def allow_for_aftershocks(
    intensity: ConditionalIntensity,
    cylinders: Cylinders,
    days: float,
    rate: Floats | None = None,
    rate_factor: Floats | None = None,
) -> AftershockHypothesis:
    """Work out how far the aftershock sequences of nearby mainshocks explain the events in each of `cylinders`.

    Parameters
    ----------
    cylinders : the windows: one or more trailing cylinders of the intensity's targets, in order of time.
    days : the windows' duration.
    rate : λ at each target, in events a day and km². Without it, every log-likelihood ratio is given as 0.
    rate_factor : for each window, the factor by which a change in completeness may have raised those rates.
    """
    sources = intensity.sources
    min_magnitude = float(intensity.selection.min_magnitude)
    events = cylinders.events
    count = len(cylinders.centre)
    radius_km = cylinders.radius_km
    if rate is None:
        rate = np.empty(0)
    if rate_factor is None:
        rate_factor = np.ones(count)

    out = np.zeros((4, count))
    out[3] = NO_MAINSHOCK
    arguments = (
        _TargetColumns(events.time, events.axes, events.magnitude, rate),
        _WindowColumns(
            cylinders.centre, cylinders.first, cylinders.stop, cylinders.volume, rate_factor, radius_km, float(days)
        ),
        cylinders.near,
        SourceColumns(sources.time, sources.axes, sources.magnitude, min_magnitude),
        mainshocks_near(sources, min_magnitude, events[cylinders.centre], radius_km, days),
        great_magnitude(min_magnitude),
        log_disc_shares(constants.SEQUENCE_GAMMA),
        out,
    )
    pairs = _PAIRS_PER_EVENT * (cylinders.stop - cylinders.first).sum()
    fill_rows(lambda begin, end: _assess_windows(*arguments, begin, end), count, pairs)
    return AftershockHypothesis(out[0], out[1], out[2], out[3].astype(np.int64))
