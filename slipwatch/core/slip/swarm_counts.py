"""The swarm test of `transients.counts`, over a cell in place of a disc.

At each event, the cell's count in the last `days` is compared with what the long-term rate and all aftershocks should
give. These periods follow the events, so the edges of the cell's windows cannot split a swarm.
"""

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import MAGNITUDE_TOLERANCE, Catalog
from slipwatch.core.etas.aftershocks import omori_between, productivity_inside
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.numerics.compiled import exp, kernel, log
from slipwatch.core.slip.cells import Cell
from slipwatch.core.transients.counts import swarm_score
from slipwatch.core.types import Floats, Integers

_MIDPOINT_AGE = 10.0
"""Periods. An older source's rate is taken at the period's middle, which is faster and good to about 0.1%."""


@kernel
def _sum_aftershocks(
    time: Floats, productivity: Floats, ends: Floats, earlier: Integers, days: float, p: float, c: float, out: Floats
) -> None:
    """Write four rows for the `days` before each of `ends`: Σ Λ, Σ Λ², the highest Λ, and the row of its source.

    Λ is the number of aftershocks that a source should put into the period. `earlier` counts the sources before each
    end, and `out` must hold zeros.
    """
    expected = np.empty(len(time))
    for j in range(len(ends)):
        end = ends[j]
        count = earlier[j]
        old = 0
        while old < count and end - time[old] > _MIDPOINT_AGE * days:
            old += 1
        for i in range(old):
            expected[i] = log(end - time[i] - days / 2 + c)
        for i in range(old):
            expected[i] = productivity[i] * days * exp(-p * expected[i])
        for i in range(old, count):
            age = end - time[i]
            expected[i] = productivity[i] * omori_between(max(age - days, 0.0) + c, age + c, p)
        total = 0.0
        squares = 0.0
        for i in range(count):
            total += expected[i]
            squares += expected[i] * expected[i]
        highest = 0.0
        for i in range(count):
            if expected[i] > highest:
                highest = expected[i]
                out[3, j] = i
        out[0, j] = total
        out[1, j] = squares
        out[2, j] = highest


def swarm_scores(cell: Cell, sources: Catalog, model: Parameters, days: float, edges: Floats) -> Floats:
    """Return, for each window between `edges`, the highest -ln p of the periods whose middle event lies in it.

    A period that belongs to a mainshock is left out, since real sequences can be far richer than ETAS allows. That is
    so if one source should give more of its events than the background does, and dwarfs them all in magnitude.

    Parameters
    ----------
    sources : the events that trigger, in the cell or outside it.
    days : the length of a period.
    """
    time = cell.events.time
    first = time.searchsorted(time - days)
    last = np.flatnonzero(np.arange(len(time)) - first + 1 >= constants.SLIP_SWARM_FEWEST_EVENTS)
    first = first[last]

    sums = np.zeros((4, len(last)))
    productivity = productivity_inside(model, sources, cell.box)
    earlier = sources.time.searchsorted(time[last])
    _sum_aftershocks(sources.time, productivity, time[last], earlier, float(days), float(model.p), float(model.c), sums)
    aftershocks, extra_variance, from_main_source, main_source = sums
    background = cell.usual * cell.box.area_km2 * days
    period_scores = swarm_score(last - first + 1, background + aftershocks, extra_variance)

    for period in np.flatnonzero(from_main_source > background).tolist():
        row = int(main_source[period])
        members = slice(first[period], last[period] + 1)
        others = cell.events.magnitude[members][cell.events.key[members] != sources.key[row]]
        if sources.magnitude[row] - others.max() >= constants.SLIP_MAINSHOCK_MARGIN - MAGNITUDE_TOLERANCE:
            period_scores[period] = 0

    scores = np.zeros(len(edges) + 1)  # The first and the last stand for the times before and after the windows.
    np.maximum.at(scores, edges.searchsorted(time[(first + last) // 2], "right"), period_scores)
    return scores[1:-1]
