"""Finding and sizing a cell's episodes, against closed forms and planted episodes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import nbinom, poisson

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.etas.triggering import triggered_rate
from slipwatch.core.geometry.areas import Box
from slipwatch.core.slip.cells import Cell
from slipwatch.core.slip.detection import CellTests, listed_window
from slipwatch.core.slip.swarm_counts import swarm_scores
from slipwatch.monitor.settings.slow_changes import SlipSettings
from tests.support import slow

BOX = Box(0, 0.4, 0, 0.4)
SETTINGS = SlipSettings(name="x", latitude=(0, 0.4), longitude=(0, 0.4))
EDGES = np.arange(0, 2001, 10.0)
STEADY = np.arange(0.5, 2000, 20)
NO_TRIGGERING = replace(slow.STEEP, K=1e-12)


def cell_of(time, magnitude=3.0, model=NO_TRIGGERING, end=2000, gaps=None):
    """Return a cell whose events all lie at its centre."""
    events = Catalog.of(time, *np.full((2, len(time)), 0.2), np.broadcast_to(magnitude, len(time)))
    return Cell.of(BOX, events, triggered_rate(model, events, events), 0, end, gaps)


@pytest.mark.parametrize("onset", [1002, 1006, 1009])
def test_with_no_triggering_the_swarm_test_is_poissons_wherever_the_edges_fall(onset):
    burst = np.linspace(onset, onset + 3, 7)
    cell = cell_of([*STEADY[STEADY != 1000.5], *burst])
    scores = swarm_scores(cell, cell.events, NO_TRIGGERING, 10, EDGES)
    assert scores.max() == pytest.approx(-poisson.logsf(6, 10 * 106 / 2000), rel=1e-3)
    assert scores.argmax() == burst[3] // 10


def test_a_source_outside_the_cells_events_widens_the_expected_count():
    model = replace(slow.STEEP, K=0.05, p=2.0, c=1.0, L0=1e-4)
    cell = cell_of([*STEADY[STEADY != 1000.5], *np.linspace(1002, 1005, 7)], 4.8)
    source = Catalog.of([1001.0], [0.2], [0.2], [5.0], key=np.array([-1]))
    aftershocks = 0.05 * np.exp(2 * (5 - 3)) * (1 - 1 / 5)
    mean = 10 * 106 / 2000 + aftershocks
    shape = mean**2 / aftershocks**2
    scores = swarm_scores(cell, source, model, 10, EDGES)
    assert scores.max() == pytest.approx(-nbinom.logsf(6, shape, shape / (shape + mean)), rel=1e-3)


def test_a_rich_sequence_is_no_swarm_unless_its_events_rival_the_first():
    time = [*STEADY, 1011, *np.linspace(1011.01, 1014, 80)]

    def score(later_magnitude):
        cell = cell_of(time, [*[3.0] * 100, 5.5, later_magnitude, *[3.0] * 79], slow.STEEP)
        return swarm_scores(cell, cell.events, slow.STEEP, 10, EDGES).max()

    assert score(4.3) == 0
    assert score(5.1) > 0


def test_a_long_episode_is_scored_whole_and_a_linear_trend_not_at_all():
    tests = CellTests(NO_TRIGGERING, 10)
    cell = cell_of([*STEADY[(STEADY < 1000) | (STEADY > 1200)], *np.arange(1001, 1200, 10 / 3)])
    scores = tests.scores(cell, cell.events, cell.windows(EDGES))
    expected = 2 * 150 / 2000 * 200
    assert scores[100:120] == pytest.approx(60 * np.log(60 / expected) - 60 + expected, rel=1e-3)
    assert scores[[99, 120]].max() < 1

    # The last window of a rate that grows from zero has twice the mean count: 2 events for 1.
    trending = cell_of(2000 * np.sqrt((np.arange(200) + 0.5) / 200))
    assert tests.scores(trending, trending.events, trending.windows(EDGES)).max() < 2 * np.log(2) - 1 + 1e-3


@pytest.mark.parametrize("onset", [1000.1, 1004, 1008, 1009.9])
def test_a_listed_date_picks_the_swarm_and_not_the_quiet_window_before(onset):
    swarm = np.linspace(onset, onset + 6, 40)
    cell = cell_of([*STEADY, 998, *swarm])
    fullest = np.median(swarm) // 10
    for listed in (onset - 1, onset, onset + 3, onset + 6):
        assert listed_window(cell, EDGES, np.zeros(200, bool), listed, 10) == fullest
    assert listed_window(cell, EDGES, EDGES[:-1] == 1000, onset + 6, 10) == 100
    assert listed_window(cell, EDGES, np.zeros(200, bool), 510.4, 5) == 51


@pytest.mark.parametrize("end", [1020, 2000])
@pytest.mark.parametrize("first_edge", [993, 997, 1001])
def test_an_episodes_size_depends_on_neither_the_edges_nor_the_length_of_the_record(first_edge, end):
    cell = cell_of([*STEADY[STEADY != 1000.5], *np.linspace(1002, 1010, 60)], end=end)
    others = np.count_nonzero(end > STEADY) - 1
    size = SETTINGS.episode_size(cell, np.array([first_edge, first_edge + 10.0]))
    assert size.value == pytest.approx(60 / (others / (end - 10)), rel=1e-3)


def test_an_episode_is_sized_across_a_gap_and_not_without_other_events():
    burst = [*np.linspace(1002, 1004, 20), *np.linspace(1016, 1018, 20)]
    cell = cell_of([*STEADY[STEADY != 1000.5], *burst], gaps=[(1005, 1015)])
    assert SETTINGS.episode_size(cell, np.array([1000, 1020.0])).value == pytest.approx(40 / (98 / 1980), rel=0.03)
    assert SETTINGS.episode_size(cell_of([1, 2, *burst]), np.array([1000, 1010, 1020.0])) is None
