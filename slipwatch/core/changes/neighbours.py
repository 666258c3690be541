"""Declustering by the nearest neighbour of Zaliapin et al. 2008.

An event's distance from an earlier one is η = Δt · r^d · 10^(-b m), in days and km, m being the earlier one's
magnitude. Its nearest neighbour has the least η (Marsan et al. 2017 misprint the greatest).
"""

import math

import numpy as np

from slipwatch.core.catalog import Catalog
from slipwatch.core.compiled import kernel, log
from slipwatch.core.threads import fill_rows
from slipwatch.core.types import Floats, Integers

_LEAST_KM = 0.1
"""Epicentres are rounded, so equal ones are not really no distance apart."""
_NO_NEIGHBOUR = 1e30
_LOST_BY_CHANCE = 0.1


@kernel
def _least_distances(
    sources: tuple[Floats, Floats, Floats],
    targets: tuple[Floats, Floats, Integers],
    dimension: float,
    out: Floats,
    first: int,
    stop: int,
) -> None:
    time, place, smallness = sources
    times, places, earlier = targets
    each = np.empty(len(time))
    for j in range(first, stop):
        t, x, y, z = times[j], places[0, j], places[1, j], places[2, j]
        for i in range(earlier[j]):
            squared = max((x - place[0, i]) ** 2 + (y - place[1, i]) ** 2 + (z - place[2, i]) ** 2, _LEAST_KM**2)
            each[i] = log((t - time[i]) * smallness[i]) + 0.5 * dimension * log(squared)
        out[j] = each[: earlier[j]].min() if earlier[j] else _NO_NEIGHBOUR


def log_distances(sources: Catalog, targets: Catalog, b: float, dimension: float) -> Floats:
    """ln η from each target to its nearest neighbour among the sources. It is infinite if none came before."""
    earlier, out = np.searchsorted(sources.time, targets.time), np.empty(len(targets))
    pairs = (sources.time, sources.position, 10 ** (-b * sources.magnitude)), (targets.time, targets.position, earlier)
    fill_rows(lambda *rows: _least_distances(*pairs, float(dimension), out, *rows), len(targets), earlier.sum())
    return np.where(out < _NO_NEIGHBOUR, out, math.inf)


def chance_threshold(targets: Catalog, b: float, dimension: float, seed: int = 0) -> float:
    """The ln η below which only a tenth of the events lie once their times are drawn at random."""
    time = np.random.default_rng(seed).uniform(targets.time[0], targets.time[-1], len(targets))
    shuffled = Catalog.of(time, targets.latitude, targets.longitude, targets.magnitude)
    return float(np.quantile(log_distances(shuffled, shuffled, b, dimension), _LOST_BY_CHANCE, method="lower"))
