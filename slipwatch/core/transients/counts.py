"""The swarm test: a window's count of events against the count that the model expects there.

ETAS takes a dense burst for its own aftershocks, so ΔAIC can miss it. The count cannot be fooled so. Source i is
expected to put Λ_i aftershocks into the window. If each source's productivity varies as an exponential, the count is
about negative binomial with mean Λ = background + Σ Λ_i and variance Λ + Σ Λ_i². One rich mainshock is then
unremarkable, and many rich small events are not.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import betainc, gammaln

from slipwatch.core.catalog import Catalog
from slipwatch.core.compiled import exp, kernel, log
from slipwatch.core.etas.aftershocks import omori_between
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.threads import fill_rows
from slipwatch.core.types import Floats, Integers

ANYWHERE_KM = 1e5

# The table of shares is over ln(L/R), and over a coordinate that stretches the distance d around the disc's rim.
_LOG_LENGTHS = np.linspace(-9, 6, 46)
_RIM = 0.02
_PLACES = np.linspace(-math.log(1 + 1 / _RIM), math.log(1 + 3000 / _RIM), 160)


@lru_cache(maxsize=16)
def log_shares(gamma: float) -> Floats:
    """The share of a source's aftershocks that fall in a disc of radius 1, summed over rings around the source."""
    distance = np.maximum(1 + np.sign(_PLACES) * _RIM * np.expm1(np.abs(_PLACES)), 1e-9)[:, None]
    inner, outer = np.maximum(np.abs(distance - 1), 1e-9), distance + 1
    rings = inner * (outer / inner) ** ((1 - np.cos(np.linspace(0, np.pi, 49))) / 2)
    middles = rings[:, 1::2]
    arc = np.arccos(np.clip((middles**2 + distance**2 - 1) / (2 * middles * distance), -1, 1)) / np.pi
    beyond = (1 + (rings[:, ::2] / np.exp(_LOG_LENGTHS)[:, None, None]) ** 2) ** (-(gamma - 1) / 2)
    share = (1 - beyond[..., 0]) * (distance[:, 0] < 1) - (np.diff(beyond) * arc).sum(axis=-1)
    return np.log(np.maximum(share, 1e-300))


@kernel
def disc_shares(table: Floats, length: Floats, distance: Floats) -> Floats:
    """Read `log_shares` for sources' lengths L and their distances from the disc's centre, both in radii.

    The look-ups have a loop of their own, so that the other two are vectorised.
    """
    row, column = np.empty(len(length)), np.empty(len(length))
    per_row, per_column = 1.0 / (_LOG_LENGTHS[1] - _LOG_LENGTHS[0]), 1.0 / (_PLACES[1] - _PLACES[0])
    for i in range(len(length)):
        stretched = math.copysign(log(1.0 + abs(distance[i] - 1.0) * (1.0 / _RIM)), distance[i] - 1.0)
        row[i] = min(max((log(length[i]) - _LOG_LENGTHS[0]) * per_row, 0.0), len(_LOG_LENGTHS) - 1.001)
        column[i] = min(max((stretched - _PLACES[0]) * per_column, 0.0), len(_PLACES) - 1.001)
    for i in range(len(length)):
        a, b = int(row[i]), int(column[i])
        low = table[a, b] + (column[i] - b) * (table[a, b + 1] - table[a, b])
        high = table[a + 1, b] + (column[i] - b) * (table[a + 1, b + 1] - table[a + 1, b])
        row[i] = low + (row[i] - a) * (high - low)
    for i in range(len(length)):
        row[i] = exp(row[i])
    return row


@kernel
def _sum_expected(
    sources: tuple[Floats, Floats, Floats, Floats],
    windows: tuple[Floats, Floats, Integers, Integers],
    shape: tuple[float, float, float, float, float],
    table: Floats,
    out: Floats,
    begin: int,
    end: int,
) -> None:
    time, place, productivity, length = sources
    times, places, first, stop = windows
    radius, days, p, c, within = shape
    most = (stop[begin:end] - first[begin:end]).max() + 1
    count, apart, lengths, ages, near = (
        np.empty(most),
        np.empty(most),
        np.empty(most),
        np.empty(most),
        np.empty(most, np.int64),
    )
    for k in range(begin, end):
        t, x, y, z = times[k], places[0, k], places[1, k], places[2, k]
        rows = slice(first[k], stop[k])
        xs, ys, zs, found = place[0, rows], place[1, rows], place[2, rows], 0
        for i in range(len(xs)):
            apart[i] = (x - xs[i]) ** 2 + (y - ys[i]) ** 2 + (z - zs[i]) ** 2
        for i in range(len(xs)):
            near[found] = i
            found += apart[i] <= within**2
        for i in range(found):
            row = first[k] + near[i]
            apart[i], ages[i], count[i], lengths[i] = apart[near[i]], t - time[row], productivity[row], length[row]
        for i in range(found):
            count[i] *= omori_between(max(ages[i] - days, 0.0) + c, ages[i] + c, p)
            apart[i] = math.sqrt(apart[i]) / radius
        share, total, squares = disc_shares(table, lengths[:found], apart[:found]), 0.0, 0.0
        for i in range(found):
            total += count[i] * share[i]
            squares += (count[i] * share[i]) ** 2
        out[0, k], out[1, k] = total, squares


def expected_in_windows(
    model: Parameters,
    sources: Catalog,
    centres: Catalog,
    radius_km: float,
    days: float,
    memory: float = math.inf,
    within_km: float = ANYWHERE_KM,
) -> Floats:
    """Σ Λ_i and Σ Λ_i² for the windows that end with some events, over the sources that are so recent and so near."""
    first, stop = sources.time.searchsorted(centres.time - memory), sources.time.searchsorted(centres.time)
    out = np.empty((2, len(centres)))
    arguments = (
        (
            sources.time,
            sources.position,
            model.productivity(sources.magnitude),
            model.length_km(sources.magnitude) / radius_km,
        ),
        (centres.time, centres.position, first, stop),
        (float(radius_km), float(days), float(model.p), float(model.c), float(within_km)),
        log_shares(model.gamma),
        out,
    )
    fill_rows(lambda begin, end: _sum_expected(*arguments, begin, end), len(centres), 3 * (stop - first).sum())
    return out


def surprise(count: Integers, mean: Floats, squares: Floats) -> Floats:
    """-ln P(N ≥ count) for a negative binomial with this mean, and a variance greater by `squares`."""
    mean = np.maximum(mean, 1e-12)
    shape = np.minimum(mean**2 / np.maximum(squares, 1e-300), 1e8)
    odds = mean / (mean + shape)
    chance = betainc(count, shape, odds)
    # Where that underflows, the tail's first term is as good as the tail.
    first = (
        gammaln(count + shape) - gammaln(shape) - gammaln(count + 1) + count * np.log(odds) + shape * np.log1p(-odds)
    )
    return np.where(chance > 1e-280, -np.log(np.maximum(chance, 1e-280)), -first)
