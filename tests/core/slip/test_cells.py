"""A cell's rate ratios, moment and slip, against closed forms, the paper's arithmetic and planted windows."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.geometry.areas import Box
from slipwatch.core.slip.cells import Cell
from slipwatch.core.slip.detection import CellTests, find_episodes, significance
from slipwatch.core.slip.moment import Estimate, SlipCalibration, SteadySlip, fit_moment_rate
from slipwatch.monitor.settings.loading import load_config
from slipwatch.monitor.settings.slow_changes import SlipSettings
from tests.support import slow

BOX = Box(0, 0.4, 0, 0.4)
BOSO = SlipCalibration(2.431e16, 0.078e16, 30e9 * 1600e6, 1 / 8)


def cell_of(time, end):
    events = Catalog.of(time, *np.full((3, len(time)), 0.2))
    return Cell.of(BOX, events, np.zeros(len(time)), 0, end)


def test_with_no_triggering_a_ratio_is_a_count_over_the_mean_count():
    cell = cell_of([*range(0, 900, 10), *np.linspace(951, 959, 10)], 1000)
    windows = cell.windows(np.arange(0, 1001, 10.0))
    assert windows.ratio[[0, 90, 95]] == pytest.approx([1, 0, 10])
    assert windows.log_likelihood_ratio[95] == pytest.approx(10 * math.log(10) - 9)
    _, low, high = cell.ratio(950, 960)
    assert [10 * math.log(10 / each) - 10 + each for each in (low, high)] == pytest.approx([2.7055 / 2] * 2, abs=1e-3)
    assert cell.ratio(900, 910) == pytest.approx((0, 0, 2.7055 / 2), abs=1e-3)


def test_with_no_triggering_the_significance_is_poissons():
    cell = cell_of(np.arange(0, 1000, 10.0), 1000)
    counts = np.array([2, 3, 4])
    null_ratios = CellTests(replace(slow.STEEP, K=1e-12), 10, as_published=True).null_scores(
        cell, np.arange(0, 1001, 10.0)
    )
    found = significance(counts * np.log(counts) - counts + 1 - 1e-3, null_ratios)
    assert 1 - found == pytest.approx(poisson.sf(counts - 1, 1), rel=0.1)


def test_a_planted_ratio_is_recovered_in_three_trials():
    """Three trials hold 60 planted events, so 3.5 standard errors of their count are 45%."""
    trials = [slow.planted_ratio(seed, 20) for seed in range(3)]
    assert np.mean([ratio for _, (ratio, _, _) in trials]) == pytest.approx(trials[0][0], rel=3.5 / np.sqrt(60))


@pytest.mark.validation
@pytest.mark.parametrize("events", [5, 20])
def test_a_planted_ratio_is_recovered(events):
    trials = [slow.planted_ratio(seed, events) for seed in range(12)]
    assert sum(low <= truth <= high for truth, (_, low, high) in trials) >= 9
    assert np.mean([ratio for _, (ratio, _, _) in trials]) == pytest.approx(trials[0][0], rel=0.3)


def test_the_papers_constants_give_the_papers_rates():
    year = Estimate(365.25, 365.25, 365.25)
    assert BOSO.moment(year).value == pytest.approx(8.88e18, rel=1e-3)
    assert BOSO.slip(year).value == pytest.approx(0.185, rel=1e-3)
    assert (BOSO.slip(year).high - 0.185) / 1.645 == pytest.approx(0.006, abs=2e-4)
    assert BOSO.steady_slip(year).value == pytest.approx(0.023, abs=2e-4)
    assert load_config("boso-2016").region[0].slip[0].calibration(None, 0, 1) == BOSO


def test_a_is_fitted_from_known_episodes_wherever_they_fall():
    cell = cell_of(
        [*range(0, 950, 10), *np.linspace(953, 959, 7), *np.linspace(1997, 2003, 18), *range(2100, 2900, 10)], 4000
    )
    episodes = [
        {"time": "1972-08-14", "moment": 2e17},
        {"time": "1975-06-20", "magnitude": (math.log10(3.6e18) - 9.1) / 1.5},
    ]
    settings = SlipSettings(name="x", latitude=(0, 0.4), longitude=(0, 0.4), episodes=episodes[1:])
    assert settings.calibration(cell, 0, 4000).moment_rate == pytest.approx(3.6e18 / (18 / (182 / 3990)))
    published = settings.model_copy(update={"as_published": True})
    assert published.calibration(cell, 0, 4000).moment_rate == pytest.approx(3.6e18 / (18 / (200 / 4000)))
    assert settings.calibration(cell, 0, 1500) is None
    exact = [Estimate(size, size, size) for size in (1.0, 2.0, 3.0)]
    assert fit_moment_rate(exact, [3, 4, 5]) == pytest.approx((13 / 7, math.sqrt((50 - 26**2 / 14) / 2 / 14)))


def test_episodes_take_in_raised_neighbours_and_the_rest_accelerates_as_planted():
    random = np.random.default_rng(0)
    edges = np.arange(0, 10_001, 10.0)
    time = 10_000 * random.random(9000)
    time = time[random.random(9000) < (1 + 2 * time / 10_000) / 3]
    cell = cell_of(time, 10_000)
    levels = np.zeros(1000)
    levels[[10, 11, 20, 30]] = 0.9995, 0.96, 0.96, 0.9995
    windows = cell.windows(edges)
    runs = find_episodes(levels, 0.999, [50])
    assert runs == [slice(10, 12), slice(30, 31), slice(50, 51)]
    steady = SteadySlip.of(cell, windows, levels > 1, 0.2)
    assert steady.acceleration.low < (1.5 - 0.5) / 10_000 < steady.acceleration.high < 2 * steady.acceleration.low
    assert steady.total(slice(500)).value == pytest.approx(5000 * 0.75, rel=0.05)
