"""Finds a cell's episodes: scores its windows, ranks the scores among simulated ones, and joins windows into runs.

The test of Reverso et al. 2016 asks whether one window has a raised background, spread evenly over the cell. It misses
two kinds of episode that alerts report, and each has a test of its own here:

- A compact swarm, whose events ETAS takes for each other's aftershocks. The swarm test counts them (`swarm_counts`).
- An episode of months, in which no single window stands out. The block test joins windows into blocks.

A window's score is the highest of the three, as a log-likelihood ratio.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri_exp

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog
from slipwatch.core.catalog.periods import observed_time
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.etas.simulation import Simulator
from slipwatch.core.etas.triggering import triggered_rate
from slipwatch.core.numerics.compiled import kernel
from slipwatch.core.numerics.executor import map_jobs
from slipwatch.core.slip.cells import Cell, CellWindows
from slipwatch.core.slip.swarm_counts import swarm_scores
from slipwatch.core.transients.cylinders import TINY_RATE, best_excess
from slipwatch.core.types import Checkpoint, Floats, Integers, Mask, no_checkpoint


@kernel
def _score_blocks(rate: Floats, inverse_sums: Floats, rows: Integers, volume_sums: Floats, out: Floats) -> None:
    """Divide the windows into blocks, and write each block's log-likelihood ratio to `out` for all of its windows.

    The blocks are those with the highest sum of ratios, less `SLIP_BLOCK_PENALTY` each. `out` must hold zeros, which
    stay for the windows that are in no block.

    Parameters
    ----------
    rate : λ at each event without an episode, in events a day and km².
    inverse_sums, rows, volume_sums : at each edge of the windows, the sum of 1/λ, the number of events and the days ×
        km² before it.
    """
    best_total = np.zeros(len(rows))  # For the windows before each edge.
    last_first = np.zeros(len(rows), np.int64)  # Where the last block of that best division begins, and its ratio.
    last_ratio = np.zeros(len(rows))
    for stop in range(1, len(rows)):
        best_total[stop] = best_total[stop - 1]
        last_first[stop] = stop - 1
        for first in range(max(stop - constants.SLIP_BLOCK_MOST_WINDOWS, 0), stop):
            volume = volume_sums[stop] - volume_sums[first]
            if inverse_sums[stop] - inverse_sums[first] <= volume:  # The likelihood falls with any excess.
                continue
            ratio = best_excess(rate[rows[first] : rows[stop]], volume)[1]
            total = best_total[first] + ratio - constants.SLIP_BLOCK_PENALTY
            if total > best_total[stop]:
                best_total[stop] = total
                last_first[stop] = first
                last_ratio[stop] = ratio
    stop = len(rows) - 1
    while stop > 0:
        for window in range(last_first[stop], stop):
            out[window] = last_ratio[stop]
        stop = last_first[stop]


def _block_ratios(cell: Cell, edges: Floats) -> Floats:
    """Return for each window the log-likelihood ratio of the block of raised windows that it lies in, or 0."""
    rate = cell.triggered + constants.SLIP_TREND_RATIO * cell.usual
    rows = cell.events.time.searchsorted(edges)
    inverse_sums = np.cumulative_sum(1 / rate, include_initial=True)[rows]
    volume_sums = np.cumulative_sum(cell.days(edges) * cell.box.area_km2, include_initial=True)
    ratios = np.zeros(len(edges) - 1)
    _score_blocks(rate, inverse_sums, rows, volume_sums, ratios)
    return ratios


@dataclass(frozen=True)
class CellTests:
    """The tests by which a cell's windows are scored.

    Attributes
    ----------
    model : the ETAS parameters that gave the cell's triggered rate.
    days : the length of a window.
    as_published : use only the test of Reverso et al. 2016.
    """

    model: Parameters
    days: float
    as_published: bool = False

    def scores(self, cell: Cell, sources: Catalog, windows: CellWindows) -> Floats:
        """Return the score of each of a cell's `windows`. `sources` are the events that trigger, in or near it."""
        if self.as_published:
            return windows.log_likelihood_ratio
        # A one-sided p-value of z standard deviations amounts to a log-likelihood ratio of z²/2.
        deviations = -ndtri_exp(-swarm_scores(cell, sources, self.model, self.days, windows.edges))
        swarm_ratios = np.maximum(deviations, 0) ** 2 / 2
        return np.max([windows.log_likelihood_ratio, swarm_ratios, _block_ratios(cell, windows.edges)], axis=0)

    def null_scores(self, cell: Cell, edges: Floats, seed: int = 0, checkpoint: Checkpoint = no_checkpoint) -> Floats:
        """Simulate a cell with a steady background, and return the scores of all its windows, sorted.

        `edges` are the windows' boundaries, in days.
        """
        edges = observed_time(cell.gaps, edges)
        cell = replace(cell, gaps=[])
        start = float(edges[0])
        end = float(edges[-1])
        # The background is spread evenly, so one event carries its weight and the smoothing length plays no part.
        weight = np.array([cell.usual * cell.box.area_km2 * (end - start)])
        steady = Background(cell.box, 1.0, start, end, cell.events[:1], weight, np.ones(1), even_share=1.0)
        simulator = Simulator(self.model, steady, cell.events.magnitude, cell.box)
        most_events = constants.SLIP_RUNAWAY_FACTOR * len(cell.events) + constants.SLIP_RUNAWAY_SPARE_EVENTS

        def run(number: int) -> Floats:
            simulated = simulator.run(np.random.default_rng([seed, number]), start, end, most_events=most_events)
            events = simulated.events
            triggered = np.maximum(triggered_rate(self.model, events, events), TINY_RATE)
            simulated_cell = replace(cell, events=events, triggered=triggered)
            return self.scores(simulated_cell, events, simulated_cell.windows(edges[edges <= simulated.end]))

        wanted = constants.SLIP_SIMULATED_WINDOWS / (len(edges) - 1)
        affordable = constants.SLIP_MOST_PAIRS / len(cell.events) ** 2
        runs = int(np.clip(min(wanted, affordable) + 1, constants.SLIP_FEWEST_RUNS, constants.SLIP_MOST_RUNS))
        return np.sort(np.concatenate(map_jobs(run, range(runs), checkpoint)))


def significance(scores: Floats, null_scores: Floats) -> Floats:
    """Return, for each score, the share of the sorted `null_scores` below it. It never reaches 1."""
    return null_scores.searchsorted(scores) / (len(null_scores) + 1)


def listed_window(cell: Cell, edges: Floats, is_significant: Mask, time: float, days: float) -> int:
    """Return the index of the window that stands for an episode listed at `time`.

    It is the window with most of the cell's events within `days` of that time, and a significant one if any has such
    events. Rate ratios would not do: the first events of a swarm can have a higher one than all the rest.
    """
    nearby = np.histogram(cell.events.between(time - days, time + days).time, edges)[0]
    if nearby[is_significant].any():
        nearby[~is_significant] = 0
    own = int(edges.searchsorted(time, "right")) - 1
    return own if nearby[own] == nearby.max() else int(nearby.argmax())


def windows_holding(cell: Cell, edges: Floats, start: float, end: float) -> list[int]:
    """Return the indices of the windows that hold over `SLIP_NEIGHBOUR_SHARE` of the events from `start` to `end`."""
    counts = np.histogram(cell.events.between(start, end).time, edges)[0]
    return np.flatnonzero(counts > constants.SLIP_NEIGHBOUR_SHARE * counts.sum()).tolist()


def find_episodes(significance: Floats, min_significance: float, included: Sequence[int]) -> list[slice]:
    """Return the runs of windows that are slow slip episodes.

    A run holds a window that reaches `min_significance`, or one of the `included` windows. It takes in the neighbours
    that reach `SLIP_NEIGHBOUR_SIGNIFICANCE`. `significance` is that of each window, from 0 to 1.
    """
    is_core = significance >= min_significance
    is_core[list(included)] = True
    is_raised = is_core | (significance >= constants.SLIP_NEIGHBOUR_SIGNIFICANCE)
    changes = np.flatnonzero(np.diff(is_raised, prepend=False, append=False)).tolist()
    runs = [slice(first, stop) for first, stop in zip(changes[::2], changes[1::2], strict=True)]
    return [run for run in runs if is_core[run].any()]
