"""Declustering by ETAS: each event's probability ω of being background, under a kernel of which only K is fitted.

It is the method of Marsan et al. 2017, with a background that varies in space and time, and of Gardonio et al. 2024,
with a steady one. Those papers' kernels suit Japan. `kernel_fit` finds the shape that suits another catalog.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from slipwatch.core.catalog.events import MAGNITUDE_TOLERANCE, Catalog, Selection
from slipwatch.core.catalog.gaps import find_gaps
from slipwatch.core.catalog.periods import Periods, observed_days
from slipwatch.core.changes.smoothing import Smoothing
from slipwatch.core.etas.aftershocks import expected_aftershocks
from slipwatch.core.etas.fit import FitError
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.etas.triggering import triggered_rate
from slipwatch.core.types import Checkpoint, Floats, no_checkpoint

MIN_EVENTS_TO_DECLUSTER = 10
"""Events. Our choice of the smallest set in which a background and K are worth estimating."""
_MAX_ROUNDS = 100
"""Rounds of the iteration for ω, each of three updates. It bounds the time spent on a fit that does not converge."""
_MEAN_TOLERANCE = 2e-5
"""The iteration ends when the extrapolated mean change of ω is below this, and no change exceeds `_MAX_TOLERANCE`."""
_MAX_TOLERANCE = 2e-3
"""The largest change of any one ω in the last update. Tighter tolerances cost rounds."""
_MAX_EXTRAPOLATION = 30.0
"""Updates. The longest extrapolation of ω. Longer ones speed up a slow convergence, but overshoot more."""
_EXTRAPOLATING_ROUNDS = 25
"""Rounds over which that limit shrinks to one update. Near K = 0, long extrapolations can oscillate for ever."""
_MAX_APPROACH = 10
"""Ratio. An extrapolation brings no ω more than this many times nearer to 0 or 1, from which it could not return."""
_MIN_WEIGHT = 1e-9
"""The least ω after an extrapolation, which keeps the background rate positive."""
_LARGE_ABOVE_CUTOFF = 1.0
"""Magnitude units. Events this far above the cut-off are taken as always recorded. With b = 1, a tenth are."""


@dataclass(frozen=True)
class FixedKernel:
    """The ETAS kernel that a paper fixes. Both papers have α = 2, p = 1 and γ = 2.

    Attributes
    ----------
    c : the Omori-Utsu c, in days.
    one_km_magnitude : the magnitude whose length L is 1 km.
    """

    c: float
    one_km_magnitude: float

    def parameters(self, m0: float, fixed: Mapping[str, float]) -> Parameters:
        """Return the kernel as ETAS parameters for the cut-off magnitude m0, with K = 1. `fixed` overrides any."""
        length_km = 10 ** (0.5 * (m0 - self.one_km_magnitude))
        return replace(Parameters(K=1.0, alpha=2.0, p=1.0, c=self.c, L0=length_km, gamma=2.0, m0=m0), **fixed)


MARSAN_2017_KERNEL = FixedKernel(c=1e-3, one_km_magnitude=2.0)
"""The kernel of Marsan et al. 2017, in which L = 10^(0.5 (m - 2)) km."""
GARDONIO_2024_KERNEL = FixedKernel(c=1e-4, one_km_magnitude=2.5 - 2 * math.log10(0.2))
"""The kernel of Gardonio et al. 2024, in which L = 0.2 · 10^(0.5 (m - 2.5)) km."""


@dataclass(frozen=True)
class Declustered:
    """The result of declustering by ETAS: a period's target events, each with its probability ω of being background.

    Attributes
    ----------
    weight : each event's ω.
    start, end : the period, in days.
    parameters : the kernel, with the fitted K.
    smoothing : how ω was smoothed into the background rate.
    gaps : the parts of the period that were not observed.
    """

    events: Catalog
    weight: Floats
    start: float
    end: float
    parameters: Parameters
    smoothing: Smoothing
    gaps: Periods

    @property
    def days(self) -> float:
        """The length of the period in days, less its gaps."""
        return observed_days(self.gaps, self.start, self.end)

    @property
    def background_fraction(self) -> float:
        """The mean ω of the events."""
        return float(self.weight.mean())


def _converged_weights(update: Callable[[Floats], Floats], weight: Floats) -> Floats:
    """Iterate `update` from a first guess of ω, and return its fixed point. Raises `FitError` if none is reached.

    Each round makes two updates, extrapolates quadratically from them, and updates once more.
    """
    for done in range(_MAX_ROUNDS):
        longest = max(_MAX_EXTRAPOLATION * (1 - done / _EXTRAPOLATING_ROUNDS), 1.0)
        once = update(weight)
        twice = update(once)
        step = once - weight
        bend = twice - 2 * once + weight
        length = math.sqrt(float(step @ step) / max(float(bend @ bend), 1e-300))
        length = min(max(length, 1.0), longest)
        change = np.abs(twice - once)
        if length * change.mean() < _MEAN_TOLERANCE and change.max() < _MAX_TOLERANCE:
            return twice
        extrapolated = weight + 2 * length * step + length**2 * bend
        lowest = np.maximum(twice / _MAX_APPROACH, _MIN_WEIGHT)
        highest = 1 - (1 - twice) / _MAX_APPROACH
        weight = update(np.clip(extrapolated, lowest, highest))
    raise FitError(f"the declustering did not settle in {_MAX_ROUNDS} rounds")


def decluster(
    selection: Selection,
    sources: Catalog,
    end: float,
    shape: FixedKernel,
    fixed: Mapping[str, float],
    smoothing: Smoothing,
    checkpoint: Checkpoint = no_checkpoint,
) -> Declustered:
    """Estimate each target event's probability ω of being background, by fitting ω, μ and K in turn.

    Parameters
    ----------
    selection : says which of the sources are targets, and when the period starts.
    sources : all events that can trigger.
    end : the end of the period, in days.
    shape, fixed : the paper's kernel, and the ETAS parameters that override it. K is fitted unless `fixed` has it.
    smoothing : how ω is smoothed into the background rate.

    Raises
    ------
    FitError : there are too few events, they all have one time, or the iteration does not converge.
    """
    targets = selection.targets(sources)
    if len(targets) < MIN_EVENTS_TO_DECLUSTER:
        raise FitError(f"{len(targets)} events are too few to decluster; it takes {MIN_EVENTS_TO_DECLUSTER}")
    if targets.time[0] == targets.time[-1]:
        raise FitError("all events have the same time")
    start = selection.observed_from(sources)
    model = shape.parameters(selection.min_magnitude, fixed)
    triggered = triggered_rate(model, sources, targets)
    expected = float(expected_aftershocks(model, sources, selection.box, start, end).sum())
    gaps = find_gaps(selection, sources, end)
    expected -= sum(float(expected_aftershocks(model, sources, selection.box, *gap).sum()) for gap in gaps)
    smooth = smoothing.smoother(targets, selection.box, start, end, gaps)

    def productivity_factor(weight: Floats) -> float:
        return 1.0 if "K" in fixed else float((1 - weight).sum()) / expected

    def update(weight: Floats) -> Floats:
        checkpoint()
        rate = smooth(weight)
        return rate / (rate + productivity_factor(weight) * triggered)

    weight = _converged_weights(update, np.full(len(targets), 0.5))
    parameters = replace(model, K=model.K * productivity_factor(weight))
    return Declustered(targets, weight, start, end, parameters, smoothing, gaps)


def large_event_weights(selection: Selection, sources: Catalog, whole: Declustered, worst_mc: float) -> Floats:
    """Decluster only the events that are large enough always to have been recorded.

    Returns a value for each of `whole.events`: its ω in that declustering, or 0 if it is less than one magnitude unit
    above the cut-off. All are 0 if the declustering fails, or if `worst_mc` reaches that magnitude: such a catalog may
    lack events of any size.

    Parameters
    ----------
    whole : the declustering of all events, whose kernel and smoothing are kept.
    worst_mc : the highest completeness magnitude of any period of the catalog.
    """
    model = whole.parameters
    weight = np.zeros(len(whole.events))
    min_magnitude = model.m0 + _LARGE_ABOVE_CUTOFF
    if worst_mc >= min_magnitude - MAGNITUDE_TOLERANCE:
        return weight
    fixed = model.named() | {"L0": float(model.length_km(np.array(min_magnitude)))}
    del fixed["K"]
    large = replace(selection, min_magnitude=min_magnitude)
    with suppress(FitError):
        declustered = decluster(large, large.sources(sources), whole.end, MARSAN_2017_KERNEL, fixed, whole.smoothing)
        weight[np.isin(whole.events.key, declustered.events.key)] = declustered.weight
    return weight
