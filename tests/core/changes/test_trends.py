"""Both declusterings against plain sums, and φ against fits, planted trends and planted losses of events."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import lsq_linear
from scipy.stats import binom

from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.changes.declustering import GARDONIO_2024_KERNEL, MARSAN_2017_KERNEL, decluster
from slipwatch.core.changes.nearest_neighbour import log_neighbour_distances
from slipwatch.core.changes.quadratic import QuadraticFits
from slipwatch.core.changes.smoothing import Smoothing
from slipwatch.core.changes.trends import _confirmed_by_large_events, allow_for_lost_background
from slipwatch.core.etas.background import Background, smooth, smoothing_share
from slipwatch.core.geometry.areas import Box
from slipwatch.core.geometry.outline import box_outline
from slipwatch.core.geometry.sphere import positions
from tests.support import slow
from tests.support.worlds import BOX, START, YEAR


def distance_matrix(events):
    return np.linalg.norm(events.position[:, :, None] - events.position[:, None], axis=0)


def test_the_kernels_are_those_of_the_papers():
    assert MARSAN_2017_KERNEL.parameters(3, {}).length_km(np.array(5.0)) == pytest.approx(10 ** (0.5 * (5 - 2)))
    assert GARDONIO_2024_KERNEL.parameters(3.5, {}).length_km(np.array(5.0)) == pytest.approx(
        0.2 * 10 ** (0.5 * (5 - 2.5))
    )


def test_declustering_equals_the_papers_plain_iteration():
    events = slow.catalog(0, 3)
    end = START + 3 * YEAR
    found = decluster(Selection(Box(-90, 90, -180, 180), 3.0), events, end, MARSAN_2017_KERNEL, {}, Smoothing(50, YEAR))
    r = distance_matrix(events)
    days = events.time[:, None] - events.time
    t = events.time
    length = 10 ** (0.5 * (events.magnitude - 2))
    size = np.exp(2 * (events.magnitude - 3))
    nu = ((days > 0) * size / (np.abs(days) + 1e-3) * length / (2 * np.pi * (r**2 + length**2) ** 1.5)).sum(axis=1)
    integrals = [quad(lambda at, own=own: np.exp(-abs(at - own) / YEAR), t[0], end, points=[own])[0] for own in t]
    kernel = np.exp(-r / 50 - np.abs(days) / YEAR) / (2 * np.pi * 50**2 * np.array(integrals))
    omega = 0.5 + 0 * t
    for _ in range(500):
        k = (1 - omega).sum() / (size * np.log((end + 1e-3 - t) / 1e-3)).sum()
        omega = kernel @ omega / (kernel @ omega + k * nu)
    assert found.weight == pytest.approx(omega, abs=3e-3)
    assert pytest.approx(k, rel=5e-3) == found.parameters.K


def test_with_the_true_kernel_it_finds_the_true_background_and_k():
    model = slow.STEEP
    selection = Selection(BOX, 3.0, 1.0)
    events = slow.worlds.simulator(300, model=model).run(np.random.default_rng(0), 0, 8 * YEAR).events
    found = decluster(
        selection,
        events,
        8 * YEAR,
        GARDONIO_2024_KERNEL,
        {k: v for k, v in model.named().items() if k != "K"},
        Smoothing(20),
    )
    assert found.weight.sum() == pytest.approx(300 * 8, rel=0.06)
    assert pytest.approx(model.K, rel=0.1) == found.parameters.K


def test_the_gaussian_kernel_integrates_to_one_and_half_of_it_lies_beyond_an_edge():
    degrees = np.linspace(-3, 3, 301)
    at = positions(*(each.ravel() for each in np.meshgrid(degrees, degrees)))
    density = smooth(positions(np.zeros(1), np.zeros(1)), np.ones(1), 40, at, gaussian=True)
    assert density.sum() * (0.02 * 111.195) ** 2 == pytest.approx(1, abs=1e-3)
    assert density.max() == pytest.approx(1 / (2 * np.pi * 40**2))
    outline = box_outline(Box(-9, 9, 0, 9), np.zeros(2), np.array([0, 40 / 111.195]))
    assert smoothing_share(outline, 40, gaussian=True) == pytest.approx([0.5, 0.8413], abs=1e-3)
    one = Catalog.of([0], [0], [0], [0])
    assert Background.of(Box(-9, 9, 0, 9), 40, 0, 1, one, np.ones(1), True).rate(one.position) == pytest.approx(
        2 * density.max(), rel=1e-3
    )


def test_the_nearest_neighbour_is_the_least_eta_with_the_parents_magnitude():
    events = slow.catalog(1, 3)
    events = events.changed(
        Catalog.of(events.time[[5, 5]] + [0, 1], events.latitude[[5, 5]], events.longitude[[5, 5]], [3, 3])
    )
    days = events.time[:, None] - events.time
    eta = np.where(
        days > 0, days * np.maximum(distance_matrix(events), 0.1) ** 1.52 * 10 ** (-0.8 * events.magnitude), np.inf
    )
    assert log_neighbour_distances(events, events, 0.8, 1.52) == pytest.approx(np.log(eta.min(axis=1)), abs=1e-9)


@pytest.mark.parametrize("power", [0.7, 1.3, 4])
def test_the_quadratic_is_the_constrained_least_squares_fit(power):
    random = np.random.default_rng(0)
    u = (np.arange(20_000) + 0.5) / 20_000
    share = np.sort(random.random(400) ** power)
    weight = random.random(400)
    counts = np.cumsum([0, *weight])[share.searchsorted(u)]
    basis = np.column_stack([u**0, u - u**2 / 2, u**2 / 2])
    best = lsq_linear(basis, counts, ([-np.inf, 0, 0], np.inf)).x
    fit = QuadraticFits.of(np.ones((1, 400)), share, weight)
    assert fit.phi[0] == pytest.approx(max(best[2] / best[1], 0.01), rel=1e-3)
    assert fit.curve(0, u) == pytest.approx(basis @ best, abs=0.005 * counts[-1])


@pytest.mark.parametrize(("phi", "count"), [(3, 50), (1 / 3, 50), (1, 500), (3, 500)])
def test_the_intervals_of_phi_and_of_the_growth_cover_nine_times_in_ten(phi, count):
    """The 0.91 is a regression snapshot. The tolerance is about three binomial errors of 400 sets."""
    random = np.random.default_rng(0)
    share = random.random(20_000)
    members = random.random((400, 20_000)) < count / 20_000 * (1 + (phi - 1) * share) * 2 / (1 + phi)
    fit = QuadraticFits.of(members.astype(float), share, np.ones(20_000))
    low, high = fit.interval
    growth, error = fit.growth
    assert np.mean((low <= phi) & (phi <= high)) == pytest.approx(0.91, abs=0.05)
    assert np.mean(np.abs(growth - 2 * count * (phi - 1) / (phi + 1)) < 1.645 * error) == pytest.approx(0.91, abs=0.05)


@pytest.mark.parametrize("phi", [1 / 3, 1, 3])
def test_the_background_that_is_lost_at_high_rates_is_allowed_for(phi):
    """A tenth is lost at the mean rate, which takes φ = 3 to 2.6. The events are weights, with no sampling error."""
    share = (np.arange(10_000) + 0.5) / 10_000
    rate = (1 + (phi - 1) * share) * 2 / (1 + phi)
    counted = QuadraticFits.of(np.ones((1, len(share))), share, rate * 0.9**rate)
    corrected = allow_for_lost_background(counted, np.array([0.1]))
    assert corrected.phi[0] == pytest.approx(phi, rel=0.03)
    assert corrected.initial + corrected.final == pytest.approx(counted.initial + counted.final)
    assert allow_for_lost_background(counted, np.zeros(1)).phi == pytest.approx(counted.phi)


def test_a_few_planted_trends_have_the_right_sign_and_are_mostly_covered():
    """Intervals that hold 90% would fail this less than once in a hundred sets of seeds."""
    covered = []
    for seed, phi in enumerate([3, 1 / 3, 3, 1 / 3]):
        (zone,) = slow.trends(slow.catalog(seed, 26, slow.growing(phi))).zones
        assert (zone["phi"] > 1) == (phi > 1)
        covered.append(zone["phi_low"] <= phi <= zone["phi_high"])
    assert sum(covered) >= binom.ppf(0.01, len(covered), 0.9)


@pytest.mark.validation
@pytest.mark.parametrize("phi", [3, 1 / 3])
def test_a_planted_trend_is_recovered_among_aftershocks(phi):
    zones = [slow.trends(slow.catalog(seed, 26, slow.growing(phi))).zones[0] for seed in range(8)]
    assert sum(zone["phi_low"] <= phi <= zone["phi_high"] for zone in zones) >= 6
    assert np.median([zone["phi"] for zone in zones]) == pytest.approx(phi, rel=0.25)
    assert sum(zone["trend"] == ("faster" if phi > 1 else "slower") for zone in zones) >= 7


@pytest.mark.parametrize("later", [True, False])
def test_a_shift_in_completeness_is_marked_and_is_no_trend(later):
    events = slow.catalog(0, 26)
    found = slow.trends(events[(events.magnitude > 3.45) | ((events.time < START + 15 * YEAR) == later)])
    assert (found.zones[0]["phi_high"] < 1) if later else (found.zones[0]["phi_low"] > 1)
    verdicts = [node["trend"] for node in found.nodes + found.zones]
    assert verdicts.count("completeness") > 0.9 * len(verdicts)
    assert not {"slower", "faster"} & set(verdicts)


@pytest.mark.parametrize("phi", [4, 1 / 4])
def test_large_events_confirm_a_trend_only_if_they_show_it_and_are_enough(phi):
    """The events lie at the quantiles of their rate, so there is no sampling error."""

    def confirmed(count, own_phi):
        grid = np.linspace(0, 1, 1001)
        cumulative = grid + (own_phi - 1) * grid**2 / 2
        share = np.interp((np.arange(count) + 0.5) / count, cumulative / cumulative[-1], grid)
        return _confirmed_by_large_events(np.ones((1, count)), share, np.ones(count), np.array([phi]))[0]

    assert confirmed(1000, phi)
    assert not confirmed(1000, 1)
    assert not confirmed(9, phi)


@pytest.mark.validation
def test_large_events_clear_a_trend_that_a_small_shift_cannot_explain():
    events = slow.catalog(0, 26, slow.growing(4), "no aftershocks", per_year=300)
    kept = events[(events.magnitude > 3.05) | (events.time > START + 15 * YEAR)]
    (zone,) = slow.trends(kept).zones
    assert slow.trends(kept[kept.magnitude < 3.95]).zones[0]["trend"] == "completeness"
    assert zone["trend"] == "faster"
