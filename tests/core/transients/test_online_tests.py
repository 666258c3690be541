"""The fits, the online tests, their calibration and the scan, on a simulated catalog with one planted transient."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.etas.fit import FitError, fit_etas
from slipwatch.core.etas.simulation import PlantedTransient
from slipwatch.core.geometry.sphere import positions
from slipwatch.core.transients.calibration import calibrate
from slipwatch.core.transients.cylinders import Scale
from slipwatch.core.transients.fits import fit_date
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.irregularity import measure_irregularity
from slipwatch.core.transients.migration import find_migration
from slipwatch.core.transients.null_simulations import NullSimulations
from slipwatch.core.transients.online_tests import WindowScores
from slipwatch.core.transients.scan import scan
from tests.support import plain
from tests.support.chance import World, false_alarms
from tests.support.worlds import BOX, ROUGHNESS, TRUTH, YEAR, simulator

SELECTION = Selection(BOX, 3.0, 1)
SCALES = [Scale(15, 20), Scale(40, 50)]
DATE = 6 * YEAR
SLIP = PlantedTransient(DATE + 200, 15, 12.2, 60.8, 12, 25)
EVENTS = simulator().run(np.random.default_rng(7), 0, 8 * YEAR, [SLIP]).events
NEVER = dict.fromkeys(["transient", "swarm", "sustained"], np.inf)


@cache
def fits():
    return fit_date(SELECTION, EVENTS, DATE, SCALES, {})


def windows_from(start, end=np.inf, events=EVENTS):
    intensity = ConditionalIntensity(SELECTION, fits(), events)
    return WindowScores(intensity, intensity.targets.rows_between(start, end))


def test_a_model_knows_nothing_after_its_date():
    cut = fit_date(SELECTION, EVENTS.between(end=DATE), DATE, SCALES, {})
    assert (cut.free.parameters, cut.strict.parameters) == (fits().free.parameters, fits().strict.parameters)
    assert cut.strict.background.events.time[-1] < DATE - 50


def test_the_strict_fit_has_alpha_2_unless_the_user_fixes_it():
    assert fits().strict.parameters.alpha == 2 != fits().free.parameters.alpha
    assert fit_date(SELECTION, EVENTS, DATE, SCALES, {"alpha": 1.2}).strict.parameters.alpha == 1.2


def test_an_explosive_fit_is_implausible():
    with pytest.raises(FitError, match="implausible"):
        fit_date(SELECTION, EVENTS, DATE, SCALES, {"K": 0.5, "p": 1.0, "alpha": 1.0, "c": 0.001})


def test_a_past_transient_does_not_become_background():
    # With few aftershocks to put them down to, a plain fit takes a transient's events for background.
    source = simulator(model=replace(TRUTH, K=0.001))
    fixed = {"K": 0.001, "L0": 0.6, "gamma": 2.5}
    events = source.run(np.random.default_rng(0), 0, DATE, [PlantedTransient(4 * YEAR, 20, 12.2, 60.8, 20, 25)]).events
    place = positions(np.array([12.2]), np.array([60.8]))
    cleaned = fit_date(SELECTION, events, DATE, SCALES, fixed).strict.background.rate(place)
    as_fitted = fit_etas(SELECTION, events, DATE, 15, fixed).background.rate(place)
    assert cleaned < 1.7 * source.background.rate(place) < as_fitted


def test_the_background_follows_events_that_are_a_window_old():
    intensity = ConditionalIntensity(SELECTION, fits(), EVENTS)
    fitted = fits().strict.background
    targets = intensity.targets
    north, east, area = plain.grid(BOX, 200)
    nu = plain.nu(fits().strict.parameters, EVENTS, targets)
    kernels = plain.smoothing_kernel(plain.apart(targets, targets), 15)
    places = zip(targets.latitude, targets.longitude, strict=True)
    inside = np.array([plain.smoothing_kernel(plain.chord(*place, north, east), 15) @ area for place in places])
    omega, mu = np.zeros((2, len(targets)))
    omega[np.isin(targets.key, fitted.events.key)] = fitted.weight
    for row, time in enumerate(targets.time):
        until = max(time, DATE) - 50
        old = omega * (targets.time < until)
        mu[row] = (0.95 * kernels[row] @ (old / inside) + 0.05 * old.sum() / area.sum()) / (
            until - fitted.start - fitted.blind_days
        )
        if time >= DATE - 50:
            omega[row] = mu[row] / (mu[row] + nu[row])
    np.testing.assert_allclose(intensity.background, mu, rtol=2e-3)


def test_where_there_is_no_mainshock_scores_match_a_plain_calculation():
    events = replace(EVENTS, magnitude=np.minimum(EVENTS.magnitude, 3.9))
    windows = windows_from(SLIP.start, SLIP.start + 15, events)
    intensity = windows.intensity
    targets = windows.intensity.targets
    checked = 0
    rates = intensity.background + intensity.triggered
    distance = plain.apart(targets, targets)
    for row, score in zip(windows.rows, windows.scores["transient 15km/20d"], strict=True):
        if plain.chord(12.2, 60.8, targets.latitude[row], targets.longitude[row]) < 30:
            expected = [0]
            age = targets.time[row] - targets.time
            for days in (20, 10, 5, 2.5):
                members = (distance[row] <= 15 * 2**0.5) & (age >= 0) & (age < days)
                if members.sum() >= 3:
                    expected.append(plain.best_gain(rates[members], 2 * np.pi * 15**2 * days) - np.log(20 / days))
            assert score == pytest.approx(max(expected), abs=1e-4)
            checked += 1
    assert checked > 20


def test_the_strongest_window_finds_the_planted_place_and_onset():
    best = max(
        windows_from(DATE).reaching({"transient": 8, "swarm": 8, "sustained": np.inf}), key=lambda window: window.score
    )
    assert plain.chord(12.2, 60.8, *best.place) < 5
    assert best.onset == pytest.approx(SLIP.start, abs=3)


def test_expected_counts_match_the_rates_integrated_over_the_window():
    windows = windows_from(SLIP.start)
    window = next(each for each in windows.reaching(NEVER | {"transient": 15}) if each.days == 20)
    model = fits().strict.parameters
    sources = EVENTS.between(end=window.time)
    latitude = window.events.latitude[-1]
    longitude = window.events.longitude[-1]
    north, east, area = plain.grid(
        replace(BOX, south=latitude - 0.2, north=latitude + 0.2, west=longitude - 0.2, east=longitude + 0.2), 200
    )
    area = area * (plain.chord(latitude, longitude, north, east) < 15 * 2**0.5)
    rows = zip(sources.latitude, sources.longitude, sources.magnitude, strict=True)
    share = np.array(
        [plain.spatial_density(model, m, plain.chord(lat, lon, north, east)) @ area for lat, lon, m in rows]
    )
    begin, end = (np.maximum(t - sources.time, 0) + model.c for t in (window.time - 20, window.time))
    omori = (end ** (1 - model.p) - begin ** (1 - model.p)) / (1 - model.p)
    aftershocks = (model.K * np.exp(model.alpha * (sources.magnitude - 3)) * omori) @ share
    parts = fits().strict.background, windows.intensity.background_since_fit(window.time)
    background = (
        20 * sum(part.density(positions(north, east)) for part in parts) @ area / sum(part.days for part in parts)
    )
    assert window.expected(windows.intensity) == pytest.approx((background, aftershocks), rel=0.03)


@pytest.mark.parametrize(("kind", "lowest"), [("transient", 4.5), ("sustained", 7)])
def test_openings_count_episodes_at_every_threshold(kind, lowest):
    windows = windows_from(DATE)
    starts = windows.episode_starts(kind, lowest)
    for level in (0, 0.5, 2, 15):
        seen = set()
        episodes = 0
        for window in windows.reaching(NEVER | {kind: lowest + level}):
            if not window.mainshock:
                episodes += seen.isdisjoint(window.recent.key)
                seen.update(window.recent.key)
        assert starts.episodes(lowest + level) == episodes > 0


PERTURBED = replace(simulator(), perturbations=ROUGHNESS)


@pytest.mark.validation
def test_false_alarms_in_worlds_known_only_by_their_catalogs_are_as_set():
    """Each world's history gives it a rate of its own, so it takes many."""
    (rate,), years = false_alarms(PERTURBED, SELECTION, SCALES, [1.0], training=8, worlds=24, years_each=50)
    assert years == 1200
    assert 1 / 1.5 < rate < 1.5


def test_false_alarms_in_a_few_worlds_are_of_the_order_that_was_set():
    """The long run's factor of 1.5 is widened by two standard errors.

    Those are of the 72 false alarms that are due, and of the 3 × 80 by which the thresholds are calibrated.
    """
    (rate,), years = false_alarms(PERTURBED, SELECTION, SCALES, [2.0], training=8, worlds=3, years_each=12)
    assert years == 36
    assert abs(np.log(rate / 2)) < np.log(1.5) + 2 * np.sqrt(1 / 72 + 1 / 240)


@pytest.mark.validation
def test_slow_swarms_are_caught_by_their_30th_event():
    world = World.of(simulator(), SELECTION, SCALES, 0.2, training=6, number=0)
    counts = [world.events_when_caught(trial, SCALES[0].radius_km / 4, YEAR, 60)[0] for trial in range(100)]
    assert np.mean(np.array(counts) <= 30) >= 0.9


def test_irregularity_is_learned_from_the_catalog():
    """A catalog of this size gives the variance of productivity to about 0.3."""
    rough = PERTURBED.run(np.random.default_rng(7), 0, DATE).events
    assert measure_irregularity(EVENTS, fits()) < 0.4
    assert 0.5 < measure_irregularity(rough, fit_date(SELECTION, rough, DATE, SCALES, {})) < 1.6


def test_a_fit_that_has_taken_a_swarm_for_triggering_is_simulated_with_less():
    """With p = 1, an event of magnitude m0 has K ln(1 + T / c) direct aftershocks in T days."""
    swarming = replace(fits().free, parameters=replace(TRUTH, K=0.08, alpha=0.1, p=1.0))
    simulated = NullSimulations(SELECTION, EVENTS, replace(fits(), free=swarming)).simulator
    assert simulated.parameters.K * np.log1p(YEAR / TRUTH.c) == pytest.approx(0.5, rel=1e-3)
    assert simulated.background.events_per_day > swarming.background.events_per_day
    assert NullSimulations(SELECTION, EVENTS, fits()).simulator.parameters == fits().free.parameters


def test_calibration_is_seeded():
    one, same, other = (calibrate(SELECTION, EVENTS, fits(), 2.0, seed) for seed in (0, 0, 1))
    assert one == same != other


def _moving(seed, km_per_day, cluster=1):
    """40 places with 3 km of scatter, heading north-east. Each is repeated, as aftershocks repeat it."""
    random = np.random.default_rng(seed)
    time = np.sort(random.uniform(0, 10, 40))
    north, east = np.repeat(km_per_day * time / 2**0.5 + random.normal(0, 3, (2, 40)), cluster, axis=1)
    return Catalog.of(np.repeat(time, cluster), 60 + north / 111.19, 179.9 + east / 55.6, np.zeros(40 * cluster))


def test_migration_is_recovered_within_its_error():
    found = [find_migration(_moving(seed, 2.0)) for seed in range(200)]
    assert np.mean([each.azimuth for each in found]) == pytest.approx(45, abs=2)
    misses = np.array([(each.km_per_day - 2) / each.error_km_per_day for each in found])
    assert abs(misses.mean()) < 0.3
    assert 0.7 < misses.std() < 1.2


@pytest.mark.parametrize("cluster", [1, 8])
def test_scatter_is_not_taken_for_migration(cluster):
    assert sum(find_migration(_moving(seed, 0, cluster)) is not None for seed in range(400)) <= 10


def test_the_scan_finds_the_planted_transient_once_and_rates_it_rare():
    search = scan(SELECTION, EVENTS, 8 * YEAR, SCALES[0], {"c": TRUTH.c})
    best = max(search.transients, key=lambda transient: transient.log_likelihood_ratio)
    assert SLIP.start <= best.centre.time[0] <= SLIP.start + 15
    assert len(best.events) >= 25
    assert search.false_alarm_curve.rate(best.log_likelihood_ratio) < 1e-3
    assert not best.aftershocks
    keys = np.concatenate([transient.events.key for transient in search.transients])
    assert len(set(keys)) == len(keys)
    assert all(transient.delta_aic < 0 for transient in search.transients)
