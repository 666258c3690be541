"""The sustained test, against closed forms and plain calculations, and the check for a swarm at a catalog's start."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.geometry.areas import Box
from slipwatch.core.transients.cylinders import Scale
from slipwatch.core.transients.opening_swarm import find_opening_swarm
from slipwatch.core.transients.sustained import SustainedScores

M0 = 3.0
NOW = 3000.5
USUAL = np.arange(50.5, 2700, 200)
"""The disc's own past: an event every 200 days."""


def catalog(time, magnitude=M0, east_km=0.0):
    time, magnitude, east_km = np.broadcast_arrays(np.atleast_1d(time).astype(float), magnitude, east_km)
    return Catalog.of(time, np.zeros(len(time)), east_km / 111.195, magnitude)


def scores(*parts, start=0.0, gaps=(), rate_factor=1.0):
    """The test at the last event, with a finest scale of 20 km."""
    events = catalog(USUAL)
    for part in parts:
        events = events.changed(part)
    fits = SimpleNamespace(finest=Scale(20, 40))
    intensity = SimpleNamespace(selection=Selection(Box(-2, 2, -2, 2), M0), fits=fits, sources=events, gaps=gaps)
    return SustainedScores(intensity, events, start, np.array([len(events) - 1]), np.array([rate_factor]))


def swarm(count, days_apart=6, **more):
    return catalog(NOW - days_apart * np.arange(count), **more)


def plain_score(times, window_days):
    """The log-likelihood ratio for events of magnitude m0 that each fall at noon, on a day of their own."""
    times = np.sort(times)
    inside = times >= NOW - window_days
    per_e_fold = 2 * 10**-1.2 / np.log(1000 / 0.003)
    aftershocks = np.array([(per_e_fold / (time - times[times < time] + 0.003)).sum() for time in times[inside]])
    live_days = NOW - 0.5 * (len(times) - 1)
    live_inside = window_days - 0.5 * (inside.sum() - 1)

    def cost(usual, excess):
        likelihood = (~inside).sum() * np.log(usual) + np.log(usual + excess + aftershocks).sum()
        return usual * live_days + excess * live_inside - likelihood

    steady = minimize(lambda x: cost(np.exp(x[0]), 0), [-5]).fun
    return steady - minimize(lambda x: cost(*np.exp(x)), [-5, -2]).fun


def test_a_slow_swarm_scores_its_likelihood_ratio_and_finds_its_own_size():
    found = scores(swarm(20))
    window = found.window(0, threshold=10)
    assert found.score[0] == pytest.approx(plain_score([*USUAL, *swarm(20).time], window.days), abs=0.05)
    assert window.passes
    assert window.radius_km in (10, 20, 40)
    assert 114 / 1.4 < window.days < 114 * 1.4
    assert window.expected(None)[0] == pytest.approx(window.days / 200, rel=0.3)


def test_the_disc_grows_to_hold_a_wide_swarm_and_shrinks_to_leave_out_a_busy_neighbour():
    assert scores(swarm(20, east_km=np.resize([0, 30, -30], 20))).window(0, 10).radius_km == 40
    neighbour = catalog(np.arange(0.5, 2999, 7), east_km=15)
    assert scores(swarm(20), neighbour).window(0, 10).radius_km == 10


def test_a_burst_counts_once():
    assert scores(catalog(NOW - 3 + np.linspace(0, 0.4, 200)), catalog(NOW)).score[0] == 0


def test_only_the_first_event_of_a_day_is_tested():
    assert scores(swarm(20), catalog(NOW + 0.1)).score[0] == 0


@pytest.mark.parametrize("productivity", [1, 5])
@pytest.mark.parametrize("east_km", [0, 12])
def test_a_decaying_sequence_is_no_swarm_though_it_is_rich_or_lies_beside_its_mainshock(productivity, east_km):
    count = round(productivity * 10 ** (5.9 - 1.2 - M0) * np.log(100 / 0.01) / np.log(1000 / 0.003))
    sequence = catalog(NOW - 100 + np.geomspace(0.01, 100, count))
    assert scores(catalog(NOW - 100, 5.9, east_km), sequence).score[0] < 10


def test_a_moderate_event_does_not_silence_a_swarm_that_fails_to_decay():
    assert scores(swarm(40), catalog(NOW - 100.2, 5.0)).score[0] > 20


def test_a_great_earthquake_ends_a_swarms_windows():
    assert scores(swarm(40), catalog(NOW - 10.2, 7.0)).score[0] == 0


def test_a_swarm_does_not_become_its_own_baseline():
    assert scores(swarm(230)).window(0, 10).days > 1000


def test_a_swarm_is_over_after_a_lull():
    def ended(days_ago):
        return catalog(swarm(40).time - days_ago)

    assert scores(ended(80), catalog(NOW)).score[0] > 10
    assert scores(ended(100), catalog(NOW)).score[0] == 0


def test_a_short_swarm_is_over_after_a_short_lull():
    assert scores(catalog(NOW - 15 - np.arange(20)), catalog(NOW)).score[0] > 10
    assert scores(catalog(NOW - 25 - np.arange(20)), catalog(NOW)).score[0] < 10


def test_time_that_was_not_observed_is_no_quiet_baseline():
    steady = catalog(np.arange(2000.5, NOW + 1, 5))
    assert scores(steady).score[0] > 10
    assert scores(steady, gaps=[(60.0, 2000.0)]).score[0] == 0


def test_a_change_in_completeness_raises_the_baseline():
    assert scores(swarm(20), rate_factor=30.0).score[0] == 0


def scattered(count):
    random = np.random.default_rng(0)
    return Catalog.of(np.sort(random.uniform(0, 400, count)), *random.uniform(0, 2, (2, count)), np.full(count, M0))


def test_a_catalog_that_begins_inside_a_swarm_is_recognised():
    found = find_opening_swarm(scattered(400).changed(catalog(np.arange(0.5, 400, 2), east_km=50)), 10)
    assert (found.latitude, found.longitude) == pytest.approx((0, 0.45), abs=0.02)
    assert found.active_days >= 90


@pytest.mark.parametrize(
    "events",
    [
        Catalog.of(),
        scattered(400),
        scattered(40_000),
        scattered(400).changed(catalog(np.geomspace(0.01, 400, 300))),
        scattered(400).changed(catalog(np.arange(200.5, 400, 2))),
    ],
    ids=["empty", "sparse", "busy everywhere", "aftershocks", "a later swarm"],
)
def test_other_beginnings_are_not_taken_for_a_swarm(events):
    assert find_opening_swarm(events, 10) is None
