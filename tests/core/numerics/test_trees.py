"""The trees against every pair, and what is built on them for large catalogs."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import gammaln

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.changes.nearest_neighbour import log_neighbour_distances
from slipwatch.core.etas import background, triggering
from slipwatch.core.etas.fit import fit_etas
from slipwatch.core.geometry.areas import Box
from slipwatch.core.geometry.outline import box_outline
from slipwatch.core.numerics import compiled
from slipwatch.core.numerics.trees.sums import trees_are_faster
from tests.support import worlds
from tests.support.worlds import BOX, TRUTH, YEAR


@cache
def simulated():
    return worlds.simulator(700).run(np.random.default_rng(0), 0, 8 * YEAR).events


def awkward():
    """A catalog with a great earthquake, a dense burst at rounded places and times, and events at the antipodes."""
    random = np.random.default_rng(1)
    burst = (
        1500 + (random.exponential(2, 1500) * 1440).round() / 1440,
        *random.normal([[11], [61]], 0.01, (2, 1500)).round(2),
    )
    events = simulated().changed(Catalog.of(*burst, np.full(1500, 3.0)))
    return events.changed(Catalog.of([1500, 100, 2000], [11, -11, -11], [61, -119, -119], [9, 3, 3]))


@pytest.mark.parametrize(
    "model",
    [TRUTH, replace(TRUTH, alpha=2.3, p=0.7, gamma=1.3, L0=0.01), replace(TRUTH, alpha=0, p=2, gamma=7, c=1e-6)],
)
def test_the_sum_by_trees_is_within_its_bound_without_falling_back(model, monkeypatch):
    events = awkward()
    exact_rate = triggering.exact_rate
    exact = exact_rate(model, events, events)
    asked = []
    monkeypatch.setattr(triggering, "exact_rate", lambda *each: asked.append(len(each[2])) or exact_rate(*each))
    np.testing.assert_allclose(
        triggering.rate_by_trees(model, events, events), exact, rtol=constants.TREE_SUM_TOLERANCE
    )
    assert asked == [200]


def test_a_sum_that_fails_its_check_is_made_again(monkeypatch):
    monkeypatch.setattr(constants, "TREE_SUM_NODE_SHARES", (10.0,))
    events = simulated()
    assert (triggering.rate_by_trees(TRUTH, events, events) == triggering.exact_rate(TRUTH, events, events)).all()


def test_trees_are_for_many_targets_after_many_sources():
    chosen = [
        trees_are_faster(each) for each in (np.arange(25_000), np.arange(50_000), np.full(100, 10**6), np.arange(0))
    ]
    assert chosen == [False, True, False, False]


@pytest.mark.parametrize("smoothing_km", [2, 50])
def test_smoothing_by_trees_is_within_a_hundredth(smoothing_km, monkeypatch):
    events = Selection(BOX, 3).targets(awkward())
    weight = np.random.default_rng(0).random(len(events)).round(1)
    field = background.Background.of(BOX, smoothing_km, 0, 8 * YEAR, events, weight + 1e-6)

    def rates():
        return (
            field.rate(events.position),
            field.density(events.position, events.time + 1),
            field.rate_at_own_events(YEAR),
        )

    exact = rates()
    monkeypatch.setattr(background, "trees_are_faster", lambda used: True)
    for fast, each in zip(rates(), exact, strict=True):
        np.testing.assert_allclose(fast, each, rtol=0.01)
        assert (fast != each).any()


def test_the_nearest_neighbour_is_exact():
    events = awkward()
    for row, found in list(enumerate(log_neighbour_distances(events, events, 1.0, 1.6)))[1::7]:
        before = events.between(end=events.time[row])
        apart = np.linalg.norm(before.position - events.position[:, [row]], axis=0).clip(0.1)
        assert found == pytest.approx(
            np.log((events.time[row] - before.time) * apart**1.6 / 10**before.magnitude).min(), abs=1e-8
        )


@pytest.mark.parametrize(("box", "smoothing_km"), [(BOX, 20), (Box(20, 50, 160, 200), 2), (Box(70, 90, 0, 100), 50)])
def test_interpolated_shares_are_those_of_the_outline(box, smoothing_km):
    north, east = np.random.default_rng(0).beta(0.3, 0.3, (2, 500))
    events = Catalog.of(
        north, box.south + north * (box.north - box.south), box.west + east * (box.east - box.west), east
    )
    exact = background.smoothing_share(box_outline(box, events.latitude, events.longitude), smoothing_km)
    np.testing.assert_allclose(background.share_in_box(box, smoothing_km, events), exact, rtol=3e-3)


def test_a_thinned_fit_recovers_the_truth_and_weighs_every_event(monkeypatch):
    monkeypatch.setattr(constants, "FIT_MOST_TARGETS", 3000)
    monkeypatch.setattr(constants, "FIT_THINNED_TARGETS", 3000)
    selection = Selection(BOX, 3, 1)
    fit = fit_etas(selection, simulated(), 8 * YEAR, 20, {})
    for name, truth in TRUTH.named().items():
        assert getattr(fit.parameters, name) == pytest.approx(truth, abs=3.5 * fit.errors[name])
    assert len(fit.triggered) == len(selection.targets(simulated())) > 9000
    assert fit.background.weight.sum() == pytest.approx(700 * 8, rel=0.1)


def test_log_gamma_matches_scipy():
    values = [1, 1.3, 2, 17.5, 1e6]
    assert [compiled.log_gamma(float(each)) for each in values] == pytest.approx(gammaln(values), rel=1e-11, abs=1e-9)


@pytest.mark.parametrize(
    "model", [TRUTH, replace(TRUTH, alpha=2.3, p=0.7, gamma=1.3, L0=0.01), replace(TRUTH, p=2, gamma=5, c=1e-6)]
)
def test_single_precision_sums_are_within_a_thousandth(model):
    events = simulated()
    exact, single = (triggering.triggered_rate(model, events, events[1:], single) for single in (False, True))
    assert 0 < np.quantile(np.abs(single / exact - 1), 0.999) < 1e-3
    field = background.Background.of(BOX, 20, 0, 8 * YEAR, events, np.linspace(0, 1, len(events)))
    exact, single = (field.density(events[100:].position, events.time[100:], single) for single in (False, True))
    assert 0 < np.abs(single / exact - 1).max() < 1e-3


@pytest.mark.parametrize("years", [1, pytest.param(8, marks=pytest.mark.validation)])
def test_a_fit_in_single_precision_is_within_a_tenth_of_a_standard_error(years):
    events = simulated().between(end=years * YEAR)
    exact, single = (
        fit_etas(Selection(BOX, 3.0, 1.0), events, years * YEAR, 20, {}, single=each) for each in (False, True)
    )
    for name, error in exact.errors.items():
        assert getattr(single.parameters, name) == pytest.approx(getattr(exact.parameters, name), abs=0.1 * error)
    assert single.errors == pytest.approx(exact.errors, rel=0.02)
