from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from slipwatch.core.catalog import Selection
from slipwatch.core.etas.fit import FitError
from slipwatch.core.etas.simulation import Planted
from slipwatch.core.sphere import positions
from slipwatch.core.transients.calibration import calibrate
from slipwatch.core.transients.cylinders import Scale
from slipwatch.core.transients.ledger import Ledger
from slipwatch.core.transients.model import fit_scale
from slipwatch.core.transients.running import Windows, expected_events
from slipwatch.core.transients.scan import scan
from tests.support import plain
from tests.support.worlds import BOX, TRUTH, YEAR, simulator

SELECTION, SCALES, DATE = Selection(BOX, 3.0, 1), [Scale(15, 20), Scale(40, 50)], 6 * YEAR
SLIP = Planted(DATE + 200, 15, 12.2, 60.8, 12, 25)
EVENTS = simulator().run(np.random.default_rng(7), 0, 8 * YEAR, [SLIP]).events


@cache
def models():
    return [fit_scale(SELECTION, EVENTS, DATE, scale, {}) for scale in SCALES]


def test_a_model_knows_nothing_after_its_date():
    cut = fit_scale(SELECTION, EVENTS.between(end=DATE), DATE, SCALES[0], {})
    assert cut.parameters == models()[0].parameters
    assert cut.background.events.time[-1] < DATE - 20


def test_an_explosive_fit_is_implausible():
    with pytest.raises(FitError, match="implausible"):
        fit_scale(SELECTION, EVENTS, DATE, SCALES[0], {"K": 0.5, "p": 1.0, "alpha": 1.0, "c": 0.001})


def test_the_background_follows_events_that_are_a_window_old():
    model = models()[0]
    ledger, fitted = Ledger(SELECTION, [model], EVENTS), model.background
    targets, (north, east, area) = ledger.targets, plain.grid(BOX, 200)
    nu, kernels = plain.nu(model.parameters, EVENTS, targets), plain.smoothing_kernel(plain.apart(targets, targets), 15)
    places = zip(targets.latitude, targets.longitude, strict=True)
    inside = np.array([plain.smoothing_kernel(plain.chord(*place, north, east), 15) @ area for place in places])
    omega, mu = np.zeros((2, len(targets)))
    omega[: len(fitted.weight)] = fitted.weight
    for row, time in enumerate(targets.time):
        until = max(time, DATE) - 20
        old = omega * (targets.time < until)
        mu[row] = (0.95 * kernels[row] @ (old / inside) + 0.05 * old.sum() / area.sum()) / (until - fitted.start)
        if row >= len(fitted.weight):
            omega[row] = mu[row] / (mu[row] + nu[row])
    np.testing.assert_allclose(ledger.rates[0].background, mu, rtol=2e-3)


def test_scores_match_a_plain_calculation():
    ledger = Ledger(SELECTION, models(), EVENTS)
    windows, targets = Windows(ledger, SLIP.start, SLIP.start + 15), ledger.targets
    rates, distance, checked = ledger.rates[0].total, plain.apart(targets, targets), 0
    for row, score in zip(windows.rows, windows.scores[:, 0], strict=True):
        members = (
            (distance[row] <= 15 * 2**0.5)
            & (targets.time > targets.time[row] - 20)
            & (targets.time <= targets.time[row])
        )
        if members.sum() < 3:
            assert score == 0
        elif plain.chord(12.2, 60.8, targets.latitude[row], targets.longitude[row]) < 30:
            assert score == pytest.approx(plain.best_gain(rates[members], 2 * np.pi * 15**2 * 20), abs=1e-4)
            checked += 1
    assert checked > 20


def test_the_strongest_window_finds_the_planted_place_and_onset():
    ledger = Ledger(SELECTION, models(), EVENTS)
    best = max(Windows(ledger, DATE, np.inf).reaching(5), key=lambda window: window.score)
    assert plain.chord(12.2, 60.8, *best.place) < 5
    assert best.onset == pytest.approx(SLIP.start, abs=3)


def test_expected_counts_match_the_rates_integrated_over_the_window():
    ledger = Ledger(SELECTION, models(), EVENTS)
    window = next(each for each in Windows(ledger, SLIP.start, np.inf).reaching(10) if each.scale_number == 0)
    model, sources = models()[0].parameters, EVENTS.between(end=window.time)
    latitude, longitude = window.events.latitude[-1], window.events.longitude[-1]
    north, east, area = plain.grid(
        replace(BOX, south=latitude - 0.2, north=latitude + 0.2, west=longitude - 0.2, east=longitude + 0.2), 150
    )
    area = area * (plain.chord(latitude, longitude, north, east) < 15 * 2**0.5)
    rows = zip(sources.latitude, sources.longitude, sources.magnitude, strict=True)
    share = np.array(
        [plain.spatial_density(model, m, plain.chord(lat, lon, north, east)) @ area for lat, lon, m in rows]
    )
    begin, end = (np.maximum(t - sources.time, 0) + model.c for t in (window.time - 20, window.time))
    omori = (end ** (1 - model.p) - begin ** (1 - model.p)) / (1 - model.p)
    aftershocks = (model.K * np.exp(model.alpha * (sources.magnitude - 3)) * omori) @ share
    background = 20 * ledger.background(0, window.time).rate(positions(north, east)) @ area
    assert expected_events(ledger, window) == pytest.approx((background, aftershocks), rel=0.02)


def test_openings_count_episodes_at_every_threshold():
    windows = Windows(Ledger(SELECTION, models(), EVENTS), DATE, np.inf)
    _, above, up_to = windows.openings(0.5)
    for threshold in (0.5, 1, 2, 4, 15):
        seen, episodes = set(), 0
        for window in windows.reaching(threshold):
            episodes += seen.isdisjoint(window.events.key)
            seen.update(window.events.key)
        assert ((above < threshold) & (threshold <= up_to)).sum() == episodes > 0


def test_the_threshold_gives_the_false_alarms_asked_for_in_other_draws_of_the_model():
    threshold = calibrate(SELECTION, EVENTS, models(), 1.0, seed=0).threshold(1.0)
    history, fitted, count = EVENTS.between(end=DATE), models()[0], 0
    for seed in range(60):
        future = (
            replace(simulator(), parameters=fitted.parameters, background=fitted.background, history=history)
            .run(np.random.default_rng(100 + seed), DATE, DATE + 2 * YEAR)
            .events
        )
        _, above, up_to = Windows(Ledger(SELECTION, models(), history.changed(future)), DATE, np.inf).openings(
            threshold
        )
        count += ((above < threshold) & (threshold <= up_to)).sum()
    assert 120 / 1.5 < count < 120 * 1.5


def test_calibration_is_seeded():
    one, same, other = (calibrate(SELECTION, EVENTS, models(), 2.0, seed) for seed in (0, 0, 1))
    assert one == same != other


def test_the_scan_finds_the_planted_transient_once_and_rates_it_rare():
    search = scan(SELECTION, EVENTS, 8 * YEAR, SCALES[0], {"c": TRUTH.c})
    best = max(search.transients, key=lambda transient: transient.gain)
    assert SLIP.start <= best.centre.time[0] <= SLIP.start + 15
    assert len(best.events) >= 25
    assert search.chance.rate(best.gain) < 1e-3
    assert not best.aftershocks
    keys = np.concatenate([transient.events.key for transient in search.transients])
    assert len(set(keys)) == len(keys)
    assert all(transient.delta_aic < 0 for transient in search.transients)
