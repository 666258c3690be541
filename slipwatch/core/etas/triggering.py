"""The triggered rate ν: a sum over all earlier events. Events at the same time do not trigger each other."""

from collections.abc import Callable

import numpy as np

from slipwatch.core.catalog import Catalog
from slipwatch.core.compiled import exp, inline, kernel, log
from slipwatch.core.etas.parameters import NAMES, Parameters
from slipwatch.core.threads import fill_rows
from slipwatch.core.trees.sums import over_earlier, worth_it
from slipwatch.core.trees.walk import POWER
from slipwatch.core.types import Axes, Floats, Integers

TOLERANCE = 1e-3
"""Of the fast sum, as a share of ν."""
_SHARES, _CHECKED = (1.5e-5, 2e-6), 200

_Sources = tuple[Floats, Axes, Floats, Floats, Floats]
"""Time, position, rate at zero distance before the Omori term, 1/L², and magnitude above m0."""
_Targets = tuple[Floats, Axes, Integers]
"""Time, position, and how many sources came before."""


@inline
def _decay(
    days: float, dx: float, dy: float, dz: float, sharpness: float, p: float, c: float, gamma: float
) -> tuple[float, float, float, float, float]:
    """A source's rate as a share of its peak; t + c and its logarithm; 1 + r²/L² and its logarithm.

    It takes no arrays: their reference counts would keep the calling loop from being vectorised.
    """
    delay = days + c
    spread = 1.0 + (dx * dx + dy * dy + dz * dz) * sharpness
    log_delay, log_spread = log(delay), log(spread)
    return exp(-p * log_delay - 0.5 * (gamma + 1.0) * log_spread), delay, log_delay, spread, log_spread


@kernel
def _sum_rates(
    sources: _Sources, targets: _Targets, p: float, c: float, gamma: float, out: Floats, first: int, stop: int
) -> None:
    time, (xs, ys, zs), peak, sharpness, _ = sources
    times, places, earlier = targets
    for j in range(first, stop):
        t, x, y, z = times[j], places[0][j], places[1][j], places[2][j]
        total = 0.0
        for i in range(earlier[j]):
            dx, dy, dz = x - xs[i], y - ys[i], z - zs[i]
            total += peak[i] * _decay(t - time[i], dx, dy, dz, sharpness[i], p, c, gamma)[0]
        out[0, j] = total


@kernel
def _sum_moments(
    sources: _Sources, targets: _Targets, p: float, c: float, gamma: float, out: Floats, first: int, stop: int
) -> None:
    time, (xs, ys, zs), peak, sharpness, magnitude = sources
    times, places, earlier = targets
    for j in range(first, stop):
        t, x, y, z = times[j], places[0][j], places[1][j], places[2][j]
        total = by_magnitude = by_log_delay = per_delay = per_spread = by_log_spread = 0.0
        for i in range(earlier[j]):
            dx, dy, dz = x - xs[i], y - ys[i], z - zs[i]
            decay, delay, log_delay, spread, log_spread = _decay(t - time[i], dx, dy, dz, sharpness[i], p, c, gamma)
            rate = peak[i] * decay
            per_both = rate / (delay * spread)
            total += rate
            by_magnitude += rate * magnitude[i]
            by_log_delay += rate * log_delay
            per_delay += per_both * spread
            per_spread += per_both * delay
            by_log_spread += rate * log_spread
        out[0, j], out[1, j], out[2, j] = total, by_magnitude, by_log_delay
        out[3, j], out[4, j], out[5, j] = per_delay, per_spread, by_log_spread


def _sum(loop: Callable[..., None], rows: int, model: Parameters, sources: Catalog, targets: Catalog) -> Floats:
    if not (sources and targets):
        return np.zeros((rows, len(targets)))
    sharpness = model.length_km(sources.magnitude) ** -2
    peak = model.productivity(sources.magnitude) * (model.gamma - 1) / (2 * np.pi) * sharpness
    earlier = np.searchsorted(sources.time, targets.time)
    out = np.empty((rows, len(targets)))
    arguments = (
        (sources.time, sources.axes, peak, sharpness, sources.magnitude - model.m0),
        (targets.time, targets.axes, earlier),
        *map(float, (model.p, model.c, model.gamma)),
        out,
    )
    fill_rows(lambda first, stop: loop(*arguments, first, stop), len(targets), earlier.sum())
    return out


def exact_rate(model: Parameters, sources: Catalog, targets: Catalog) -> Floats:
    """ν at each target, in events a day and km², from every pair."""
    return _sum(_sum_rates, 1, model, sources, targets)[0]


def _by_trees(model: Parameters, sources: Catalog, targets: Catalog, share: float) -> Floats:
    length, earlier = model.length_km(sources.magnitude), sources.time.searchsorted(targets.time)
    weight = model.productivity(sources.magnitude) * (model.gamma - 1) / (2 * np.pi) * length ** (model.gamma - 1)
    pairs = (
        np.column_stack([*sources.position, sources.time, length, weight]),
        np.vstack([targets.position, targets.time]),
    )
    return over_earlier(*pairs, earlier, (POWER, model.p, model.c, (model.gamma + 1) / 2), share)


def fast_rate(model: Parameters, sources: Catalog, targets: Catalog) -> Floats:
    """ν from trees. It is checked at some targets, and made again more finely if any is off by `TOLERANCE`."""
    checked = np.unique(np.linspace(0, len(targets) - 1, _CHECKED).astype(np.int64))
    exact = exact_rate(model, sources, targets[checked])
    for share in _SHARES:
        rate = _by_trees(model, sources, targets, share)
        if (np.abs(rate[checked] - exact) <= TOLERANCE * exact).all():
            return rate
    return exact_rate(model, sources, targets)


def triggered_rate(model: Parameters, sources: Catalog, targets: Catalog) -> Floats:
    """ν by whichever sum is quicker. That is the exact one for a few targets, or up to some 30,000 events."""
    return (fast_rate if worth_it(sources.time.searchsorted(targets.time)) else exact_rate)(model, sources, targets)


def triggered_rate_and_gradient(model: Parameters, sources: Catalog, targets: Catalog) -> tuple[Floats, Floats]:
    """ν at each target, and its derivatives by each of `NAMES`, of shape (6, n)."""
    rate, by_magnitude, by_log_delay, per_delay, per_spread, by_log_spread = _sum(
        _sum_moments, len(NAMES), model, sources, targets
    )
    return rate, np.array(
        [
            rate / model.K,
            by_magnitude,
            -by_log_delay,
            -model.p * per_delay,
            ((model.gamma - 1) * rate - (model.gamma + 1) * per_spread) / model.L0,
            rate / (model.gamma - 1) - by_log_spread / 2,
        ]
    )
