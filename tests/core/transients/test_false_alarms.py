"""The rule that counts episodes, and the false-alarm curve."""

import numpy as np
import pytest

from slipwatch.core.transients.budget import lowest_target, thresholds_for
from slipwatch.core.transients.false_alarms import EpisodeStarts, FalseAlarmCurve


def test_a_passing_window_starts_an_episode_unless_it_shares_an_event_with_an_earlier_one_that_passes():
    random = np.random.default_rng(0)
    windows = [(np.unique(last - random.integers(0, 8, 3)), float(random.integers(10))) for last in range(10, 300)]
    starts = EpisodeStarts.find(np.arange(300.0), windows)
    for threshold in np.arange(0, 10.5, 0.5):  # The whole numbers equal some of the scores.
        in_an_episode = set()
        episodes = 0
        for members, score in windows:
            if score >= threshold:
                episodes += in_an_episode.isdisjoint(members)
                in_an_episode.update(members)
        assert starts.episodes(threshold) == episodes


def test_no_window_starts_no_episode():
    assert EpisodeStarts.find(np.empty(0), []).episodes(0.0) == 0


@pytest.mark.parametrize("tail", [1.0, 2.5])
def test_a_false_alarm_curve_recovers_and_extends_an_exponential_law(tail):
    peaks = 3 + np.random.default_rng(1).exponential(tail, 5000)
    curve = FalseAlarmCurve.count(np.full(5000, -np.inf), peaks, years=1000, lowest_score=3)
    for per_year, slack in ((2, 1.1), (0.2, 1.2), (0.001, 2.5)):
        truth = 5 * np.exp(-(curve.threshold(per_year) - 3) / tail)
        assert 1 / slack < truth / per_year < slack
        assert curve.rate(curve.threshold(per_year)) <= per_year * (1 + 1e-9)


def test_no_simulated_episode_is_not_taken_for_a_rate_of_zero():
    curve = FalseAlarmCurve.count(np.empty(0), np.empty(0), years=100, lowest_score=3)
    assert curve.rate(3) == 1 / 100
    assert curve.rate(1e9) > 0


def exponential_curve(lowest_score, per_year):
    return FalseAlarmCurve([lowest_score], [per_year], tail=1.0, years=100, strongest=lowest_score)


@pytest.mark.parametrize("target", [0.01, 0.2, 1.0, 4.0])
def test_the_tests_together_spend_the_target_rate_even_if_one_cannot_spend_its_share(target):
    curves = {
        "transient": exponential_curve(4.5, 10.0),
        "swarm": exponential_curve(9, 0.02),
        "sustained": exponential_curve(10, 0.3),
    }
    thresholds = thresholds_for(curves, target)
    spent = {kind: curve.per_year[0] * np.exp(curve.scores[0] - thresholds[kind]) for kind, curve in curves.items()}
    assert sum(spent.values()) == pytest.approx(target)
    assert spent["swarm"] == pytest.approx(min(0.25 * target, 0.02))
    assert lowest_target(curves, "transient", thresholds["transient"]) == pytest.approx(target)
