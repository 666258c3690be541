"""Declustering with values from the catalog, against simulations whose kernel and background are known."""

import logging

import numpy as np
import pytest

from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.changes.declustering import MARSAN_2017_KERNEL, decluster
from slipwatch.core.changes.kernel_fit import fit_shape
from slipwatch.core.changes.nearest_neighbour import correlation_dimension, estimate_b_and_dimension
from slipwatch.core.changes.smoothing import Smoothing
from slipwatch.core.etas.simulation import PlantedTransient
from slipwatch.core.geometry.areas import Box
from tests.support import slow
from tests.support.worlds import BOX, MAGNITUDES, START, YEAR

ADAPTIVE = Smoothing(None, YEAR)
SQUARE = Box(0, 1, 0, 1)


def uniform_events(count, days=1000.0):
    """Return events that are uniform over SQUARE and so many days, with b = 1 from magnitude 3."""
    random = np.random.default_rng(0)
    share, latitude, longitude = random.random((3, count))
    return Catalog.of(days * share, latitude, longitude, random.choice(MAGNITUDES, count))


def test_the_adaptive_smoothing_gives_a_uniform_rate_up_to_the_edges_and_across_a_gap():
    events = uniform_events(6000)
    expected = 6000 / 1000 / SQUARE.area_km2
    events = events[(events.time < 400) | (events.time > 600)]
    rate = Smoothing(None, 200).smoother(events, SQUARE, 0, 1000, [(400, 600)])(np.ones(len(events)))
    at_an_edge = np.abs(events.latitude - 0.5) > 0.48
    at_an_end = np.abs(events.time - 500) > 470
    beside_the_gap = np.abs(events.time - 500) < 130
    for chosen in (events.time > 0, at_an_edge, at_an_end, beside_the_gap):
        assert rate[chosen].mean() == pytest.approx(expected, rel=0.1)


def test_an_event_is_no_evidence_for_its_own_background_even_where_all_share_one_epicentre():
    events = Catalog.of(np.arange(200.0), np.full(200, 0.5), np.full(200, 0.5), np.full(200, 3.0))
    smooth = ADAPTIVE.smoother(events, SQUARE, 0, 200, [])
    assert smooth(1.0 * (events.time == 7))[7] == 0
    assert np.isfinite(smooth(np.ones(200))).all()


def test_b_and_the_dimension_are_those_of_a_plane_and_of_a_line():
    events = uniform_events(3000)
    assert estimate_b_and_dimension(events, 3.0) == pytest.approx((1, 2), abs=0.1)
    line = Catalog.of(events.time, events.latitude, events.latitude, events.magnitude)
    assert correlation_dimension(line) == pytest.approx(1, abs=0.05)
    assert estimate_b_and_dimension(events[:20], 3.0) == (0.8, 1.52)  # The paper's.


def test_the_kernel_and_the_background_are_recovered_under_a_trend():
    """The tolerances are three standard errors of a fit to this many events, or more."""
    truth, _ = slow.MORE_WORLDS["α 0.9, p 1.15"]
    selection = Selection(BOX, 3.0, 1.0, start=START + 6 * YEAR)
    sources = slow.catalog(0, 26, slow.growing(3), "α 0.9, p 1.15")
    shape = fit_shape(selection, sources, START + 26 * YEAR, {}, ADAPTIVE)
    assert shape["alpha"] == pytest.approx(truth.alpha, abs=0.2)
    assert shape["p"] == pytest.approx(truth.p, abs=0.05)
    assert shape["L0"] == pytest.approx(truth.L0, rel=0.3)
    found = decluster(selection, sources, START + 26 * YEAR, MARSAN_2017_KERNEL, shape, ADAPTIVE)
    assert found.weight.sum() == pytest.approx(60 * 20, rel=0.15)


def test_a_catalog_with_no_aftershocks_is_all_background():
    assert slow.trends(slow.catalog(0, 26, slow.growing(3), "no aftershocks")).background_fraction_etas > 0.95


def test_a_swarm_of_years_is_a_rise_and_not_its_own_aftershocks():
    swarm = PlantedTransient(START + 9 * YEAR, 3 * YEAR, 11.5, 61.5, 1.5, 150)
    step = slow.step_at_the_middle(slow.catalog(0, 12, planted=[swarm]), 12)
    assert step.posterior.probability > 0.99
    assert step.moment == pytest.approx(swarm.start, abs=90)
    assert step.ratio.after == pytest.approx(swarm.events, rel=0.3)


def test_the_values_of_the_config_win_and_the_rest_are_fitted():
    given = "smoothing_km = 30\nb = 0.9\nthreshold = -4\n[region.etas]\nalpha = 1.4\nK = 0.015\n"
    found = slow.trends(slow.catalog(0, 26, per_year=15), slow.TRENDS + given)
    assert (found.etas["alpha"], found.etas["K"], found.smoothing_km) == (1.4, 0.015, 30)
    assert found.etas_origin == {"K": "config", "alpha": "config"} | dict.fromkeys(["p", "c", "L0", "gamma"], "fitted")
    assert (found.b, found.dimension, found.threshold) == (0.9, 1.52, -4)


def test_too_few_events_to_fit_take_the_papers_kernel_and_say_so(caplog):
    found = slow.trends(slow.catalog(0, 26, world="no aftershocks", per_year=3))
    assert (found.etas["alpha"], found.etas_origin["alpha"], found.etas_origin["K"]) == (2, "paper", "fitted")
    assert "the paper's ETAS values are used" in caplog.text


@pytest.mark.parametrize(
    ("given", "method"),
    [
        ("threshold = 30", "nearest neighbour"),
        ("[region.etas]\nK = 50\nalpha = 2\np = 1\nc = 1\nL0 = 9\ngamma = 2", "ETAS"),
    ],
)
def test_a_declustering_that_leaves_almost_nothing_is_reported(caplog, given, method):
    slow.trends(slow.catalog(0, 26, per_year=15), slow.TRENDS + given)
    (record,) = [each for each in caplog.records if each.levelno == logging.WARNING]
    assert f"declustering by {method} leaves only" in record.getMessage()


@pytest.mark.validation
@pytest.mark.parametrize("phi", [1 / 3, 1, 3])
@pytest.mark.parametrize("world", slow.MORE_WORLDS)
def test_each_declustering_recovers_a_planted_trend_within_30_percent(request, world, phi):
    if (world, phi) == ("α 1.2, p 0.95", 1 / 3):
        request.applymarker(
            pytest.mark.xfail(reason="late aftershocks hide part of a slowdown from nearest neighbours")
        )
    assert slow.median_phis(world, phi, range(5)) == pytest.approx([phi, phi], rel=0.3)
