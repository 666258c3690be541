"""Checks of an ETAS model against its catalog: its branching ratio, its residuals, and the count that it expects.

An event's transformed time is the number of events that the model expects up to then. In transformed time, the events
of a true model are a Poisson process of rate 1 (Ogata 1988).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import kolmogorov

from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.catalog.periods import Periods, within
from slipwatch.core.etas.aftershocks import branching_ratio, expected_aftershocks, omori_between, productivity_inside
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.numerics.compiled import kernel
from slipwatch.core.numerics.threads import fill_rows
from slipwatch.core.types import DAYS_PER_YEAR, Floats, Integers

_CURVE_POINTS = 200
"""Points kept of the curve of observed against expected counts, which are enough to draw it."""
_MOST_TESTED_EVENTS = 2000
"""Events. The Kolmogorov-Smirnov distance is evaluated at this many, evenly spread. Between them it hardly changes."""
_FAILING_P_VALUE = 0.01
"""Probability. A true model fails its residual test at most once in a hundred refits."""


@dataclass(frozen=True)
class Diagnosis:
    """How well an ETAS model describes the events that it was fitted to.

    Attributes
    ----------
    branching_ratio : direct aftershocks of an average event within a year.
    distance, p_value : the Kolmogorov-Smirnov test of the events' being spread evenly in transformed time.
    expected, observed : the model's and the catalog's cumulative counts, at up to `_CURVE_POINTS` events.
    """

    branching_ratio: float
    distance: float
    p_value: float
    expected: list[float]
    observed: list[int]

    @property
    def fails(self) -> bool:
        """Whether the model fails its residual test, so that rates which rest on it are in doubt."""
        return self.p_value < _FAILING_P_VALUE


@kernel
def _sum_aftershocks_until(
    time: Floats,
    productivity: Floats,
    until: Floats,
    earlier: Integers,
    p: float,
    c: float,
    out: Floats,
    first: int,
    stop: int,
) -> None:
    """Write the expected number of direct aftershocks of all earlier sources by each time in `until[first:stop]`."""
    for j in range(first, stop):
        now = until[j]
        total = 0.0
        for i in range(earlier[j]):
            total += productivity[i] * omori_between(c, now - time[i] + c, p)
        out[j] = total


def transformed_time(model: Parameters, background: Background, sources: Catalog, times: Floats) -> Floats:
    """Return the number of events expected in the box up to each of `times`, in days, from an arbitrary origin."""
    productivity = productivity_inside(model, sources, background.box)
    earlier = sources.time.searchsorted(times)
    out = np.empty(len(times))
    arguments = sources.time, productivity, times, earlier, float(model.p), float(model.c), out
    fill_rows(lambda first, stop: _sum_aftershocks_until(*arguments, first, stop), len(times), earlier.sum())
    return out + background.events_per_day * (times - background.start)


def diagnose(
    model: Parameters, background: Background, selection: Selection, sources: Catalog, end: float, excluded: Periods
) -> Diagnosis:
    """Return a model's branching ratio and its residual analysis in transformed time, on the events it was fitted to.

    Parameters
    ----------
    end : the time at which the fit ended, in days.
    excluded : the periods that the fit left out.
    """
    targets = selection.targets(sources)
    times = targets.time[~within(excluded, targets.time)]
    count = len(times)
    rank = np.unique(np.linspace(0, count - 1, min(count, _MOST_TESTED_EVENTS)).round().astype(int))
    times = times[rank]

    # Transformed time is counted from the start, and stands still in the excluded periods.
    edges = np.array([background.start, *np.ravel(excluded), end])
    transformed = transformed_time(model, background, sources, np.append(times, edges))
    expected, at_edges = np.split(transformed, [len(times)])
    excluded_before = np.cumulative_sum(np.diff(at_edges)[1::2], include_initial=True)
    excluded_ends = edges[2:-1:2]
    expected -= at_edges[0] + excluded_before[np.searchsorted(excluded_ends, times)]
    share = expected / (at_edges[-1] - at_edges[0] - excluded_before[-1])

    distance = float(np.abs(share - (rank + 0.5) / count).max() + 0.5 / count)
    shown = np.unique(np.linspace(0, len(rank) - 1, _CURVE_POINTS).astype(int))
    return Diagnosis(
        branching_ratio(model, background.events.magnitude, DAYS_PER_YEAR),
        distance,
        p_value=float(kolmogorov(distance * count**0.5)),
        expected=expected[shown].round(2).tolist(),
        observed=(rank[shown] + 1).tolist(),
    )


def expected_count(model: Parameters, background: Background, sources: Catalog, start: float, end: float) -> float:
    """Return the number of events expected in the box from `start` to `end`, in days, given all sources up to `end`."""
    aftershocks = expected_aftershocks(model, sources, background.box, start, end).sum()
    return float(aftershocks + background.events_per_day * (end - start))
