"""Declustering by nearest neighbours (Zaliapin et al. 2008).

An event's distance from an earlier one is η = Δt · r^d · 10^(-b m), in days and km, m being the earlier one's
magnitude. Its nearest neighbour has the least η (Marsan et al. 2017 misprint the greatest), and it is background if
that η is above a threshold. As in that paper, b and d are the b-value and the fractal dimension of the background.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.catalog.magnitudes import fit_gutenberg_richter
from slipwatch.core.numerics.trees.sums import NO_NEIGHBOUR, sum_over_earlier
from slipwatch.core.numerics.trees.walk import NEAREST
from slipwatch.core.types import Floats, Mask

MARSAN_2017_B = 0.8
"""The b-value of the Japan Trench's background (Marsan et al. 2017)."""
MARSAN_2017_DIMENSION = 1.52
"""The fractal dimension of its epicentres."""
RANDOM_SHARE_CLUSTERED = 0.15
"""The share of events with random times that the default threshold of η calls triggered.

A larger share removes more aftershocks, and more of the background with them.
"""
_MIN_DISTANCE_KM = 0.1
"""km. The least r in η. Epicentres are rounded, so equal ones are not really no distance apart."""
_FEWEST_EVENTS_TO_ESTIMATE = 100
"""Background events. They give b to a tenth. With fewer, the paper's b and d are used."""
_B_RANGE = (0.5, 2.0)
"""The b-values of natural seismicity. An estimate outside them says more of the catalog's magnitudes."""
_DIMENSION_RANGE = (1.0, 2.0)
"""The dimensions of a line and of a plane, between which a set of epicentres lies."""
_DIMENSION_EVENTS = 2000
"""Events. At most this many enter the estimate of d, which bounds the number of their pairs."""
_DIMENSION_PAIR_SHARES = (0.005, 0.05)
"""Shares of all pairs between whose distances d is measured: past location errors, and short of the region's size."""


@dataclass(frozen=True)
class NeighbourRule:
    """The values that decide which events are background.

    Attributes
    ----------
    b, dimension : the b-value and the fractal dimension d in η.
    threshold : the ln η, for days and km, above which an event is background.
    lost : the events that fall below it when all times are random. It marks none if the threshold was given.
    """

    b: float
    dimension: float
    threshold: float
    lost: Mask


def log_neighbour_distances(sources: Catalog, targets: Catalog, b: float, dimension: float) -> Floats:
    """Return ln η, the nearest-neighbour distance in days and km, from each target to the earlier `sources`.

    It is infinite where no source came before. `b` is the b-value, and `dimension` the epicentres' fractal dimension.
    """
    lengths = np.zeros(len(sources))
    weights = 10 ** (b * sources.magnitude)
    source_rows = np.column_stack([*sources.position, sources.time, lengths, weights])
    target_columns = np.vstack([targets.position, targets.time])
    earlier = sources.time.searchsorted(targets.time)
    nearest = sum_over_earlier(source_rows, target_columns, earlier, (NEAREST, 0, _MIN_DISTANCE_KM**2, dimension / 2))
    return np.where(nearest < NO_NEIGHBOUR, nearest, math.inf)


def correlation_dimension(events: Catalog) -> float:
    """Return the d with which the number of pairs of epicentres closer than r grows as r^d, kept between 1 and 2."""
    sample = events[:: math.ceil(len(events) / _DIMENSION_EVENTS)]
    distances = np.maximum(pdist(sample.position.T), _MIN_DISTANCE_KM)
    near, far = np.quantile(distances, _DIMENSION_PAIR_SHARES)
    if near == far:
        return _DIMENSION_RANGE[0]
    fewer, more = _DIMENSION_PAIR_SHARES
    return float(np.clip(math.log(more / fewer) / math.log(far / near), *_DIMENSION_RANGE))


def estimate_b_and_dimension(background: Catalog, min_magnitude: float) -> tuple[float, float]:
    """Return the b-value and the fractal dimension of background events, or the paper's if the events are too few."""
    if len(background) < _FEWEST_EVENTS_TO_ESTIMATE:
        return MARSAN_2017_B, MARSAN_2017_DIMENSION
    b = fit_gutenberg_richter(background.magnitude, min_magnitude).b
    return float(np.clip(b, *_B_RANGE)), correlation_dimension(background)


def estimate_threshold(targets: Catalog, b: float, dimension: float, seed: int) -> NeighbourRule:
    """Return the rule that calls `RANDOM_SHARE_CLUSTERED` of the events triggered once their times are random."""
    time = np.random.default_rng(seed).uniform(targets.time[0], targets.time[-1], len(targets))
    shuffled = Catalog.of(time, targets.latitude, targets.longitude, targets.magnitude, key=np.arange(len(targets)))
    distances = log_neighbour_distances(shuffled, shuffled, b, dimension)
    threshold = float(np.quantile(distances, RANDOM_SHARE_CLUSTERED, method="lower"))
    lost = np.empty(len(targets), bool)
    lost[shuffled.key] = distances <= threshold
    return NeighbourRule(b, dimension, threshold, lost)
