"""The shape of the ETAS kernel that suits a catalog whose background rate may change slowly.

Under a steady background, a free kernel passes a slow change off as triggering: p and α fall until a trend or a swarm
is its own aftershocks. So the kernel is fitted together with the background that the declustering uses, which varies
in time.
"""

from collections.abc import Mapping
from functools import partial

from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.catalog.gaps import find_gaps
from slipwatch.core.changes.smoothing import Smoothing
from slipwatch.core.etas.fit import FitError, fewest_events, find_maximum
from slipwatch.core.etas.likelihood import Likelihood
from slipwatch.core.etas.parameters import NAMES
from slipwatch.core.types import Checkpoint, no_checkpoint

_LOWEST_P = 0.8
"""Triggering that decays more slowly is a second background. A catalog with no aftershocks gives such a fit."""


def free_shape_parameters(fixed: Mapping[str, float]) -> list[str]:
    """Return the names of the kernel's parameters, other than K, that are not `fixed`."""
    return [name for name in NAMES if name != "K" and name not in fixed]


def fit_shape(
    selection: Selection,
    sources: Catalog,
    end: float,
    fixed: Mapping[str, float],
    smoothing: Smoothing,
    checkpoint: Checkpoint = no_checkpoint,
) -> dict[str, float]:
    """Return the maximum-likelihood value of each of the `free_shape_parameters`. The arguments are `decluster`'s.

    Raises
    ------
    FitError : there are too few events, they all have one time, the search does not converge, or p is under 0.8.
    """
    free = free_shape_parameters(fixed)
    if not free:
        return {}
    targets = selection.targets(sources)
    if len(targets) < fewest_events(fixed):
        raise FitError(f"{len(targets)} events are too few to fit; it takes {fewest_events(fixed)}")
    if targets.time[0] == targets.time[-1]:
        raise FitError("all events have the same time")
    gaps = find_gaps(selection, sources, end)
    likelihood = Likelihood(selection, sources, end, fixed, gaps, single=True)
    smoother_for = partial(smoothing.smoother, box=selection.box, start=likelihood.start, end=end, gaps=gaps)
    values = find_maximum(likelihood, smoother_for, fixed, checkpoint).parameters.named()
    if "p" in free and values["p"] < _LOWEST_P:
        raise FitError(f"the fit finds no aftershocks that decay (p = {values['p']:.2f})")
    return {name: values[name] for name in free}
