"""The swarm test of `transients.counts`, over a cell in place of a disc.

At each event, the cell's count in the last `days` is compared with what the long-term rate and all aftershocks should
give. These periods follow the events, so the edges of the cell's windows cannot split a swarm.
"""

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import MAGNITUDE_TOLERANCE, Catalog
from slipwatch.core.etas.aftershocks import omori_between, productivity_inside
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.numerics.compiled import kernel
from slipwatch.core.slip.cells import Cell
from slipwatch.core.transients.counts import swarm_score
from slipwatch.core.types import Floats, Integers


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
        for i in range(earlier[j]):
            age = ends[j] - time[i]
            expected[i] = productivity[i] * omori_between(max(age - days, 0.0) + c, age + c, p)
        for i in range(earlier[j]):
            out[0, j] += expected[i]
            out[1, j] += expected[i] ** 2
            if expected[i] > out[2, j]:
                out[2, j] = expected[i]
                out[3, j] = i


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
