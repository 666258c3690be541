"""Linking windows into episodes, and their escalations, on made-up windows."""

import numpy as np
import pytest

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.transients.episodes import EpisodeTracker
from slipwatch.core.transients.surges import Surge
from slipwatch.core.transients.window import SustainedWindow, Window


def events(times, east_km=0.0):
    """Events on the equator. Two with the same time are the same event."""
    times = np.array(times, float)
    longitude = np.broadcast_to(np.divide(east_km, 111.195), len(times))
    return Catalog.of(times, 0 * times, longitude, 0 * times + 3, key=(times * 1e4).round().astype(int))


def window(times, east_km=0.0, radius_km=20.0, mainshock=None, sustained=False, passes=True):
    kind, window_type = ("sustained", SustainedWindow) if sustained else ("transient", Window)
    if mainshock:
        mainshock = Catalog.of([mainshock[0]], [0.0], [0.0], [mainshock[1]])
    rates = np.full(len(times), 1e-9)
    return window_type(kind, 12.0, radius_km, 10.0, 1e4, events(times, east_km), rates, mainshock, passes)


def episodes(*windows):
    """The course of each episode, in a region whose one scale is 20 km in radius and 10 days long."""
    tracker = EpisodeTracker(longest_days=10, finest_radius_km=20)
    tracks = dict.fromkeys(linked[0] for each in windows if (linked := tracker.add(each)))
    return [track.course for track in tracks]


def test_windows_that_share_an_event_are_one_episode():
    found = episodes(window([1, 2, 3]), window([3, 4, 5]), window([6, 7, 8]))
    assert [(course.opened, course.last_window) for course in found] == [(3, 5), (8, 8)]


def test_a_window_below_the_threshold_continues_an_episode_and_starts_none():
    weak = window([2, 3, 8], sustained=True, passes=False)
    assert episodes(weak) == []
    assert [course.last_window for course in episodes(window([1, 2, 3]), weak)] == [8]


def test_a_sustained_episode_outlasts_a_pause_as_long_as_itself():
    later = window([3, 40, 60], sustained=True)
    assert len(episodes(window([1, 2, 3]), later)) == 2
    assert len(episodes(window([1, 2, 3], sustained=True), later)) == 2
    assert len(episodes(window([-80, -40, 3], sustained=True), later)) == 1


@pytest.mark.parametrize(("east_km", "causes"), [(30, []), (90, ["new place"])])
def test_an_episode_escalates_once_at_a_place_that_it_had_not_reached(east_km, causes):
    bridge = window([3, 4, 5], radius_km=100)
    (course,) = episodes(window([1, 2, 3]), bridge, window([5, 6, 7], east_km), window([6, 7, 8], east_km))
    assert [each.cause for each in course.escalations] == causes


def test_a_finer_window_that_locates_a_wide_episode_is_no_escalation():
    (course,) = episodes(window([1, 2, 3], radius_km=100), window([3, 4, 5], 80))
    assert course.escalations == ()


LEVEL = np.arange(0.5, 60)
"""One event a day."""
STEADY = window(LEVEL, sustained=True)


def surge(count, level=LEVEL, end=61.0, gaps=()):
    return Surge(1.0, events([*level[level > end - 61], *np.linspace(end - 0.4, end, count)]), gaps)


def test_a_surge_escalates_an_episode_and_starts_none():
    (course,) = episodes(STEADY, surge(15))
    (escalation,) = course.escalations
    assert (escalation.cause, escalation.time, escalation.events) == ("surge", 61, 15)
    assert escalation.expected == pytest.approx(60 / 59.5)  # The level is taken from the onset.
    assert episodes(surge(15)) == []


def test_a_surge_is_not_told_again_as_part_of_a_longer_one():
    month = Surge(30.0, events([*LEVEL[::10], *np.linspace(60.6, 63, 400), 91.5]), [])
    (course,) = episodes(STEADY, surge(15), month)
    assert [each.days for each in course.escalations] == [1]


def test_a_gap_is_no_quiet_level():
    before_gap = np.arange(0, 10, 0.1)
    long_swarm = window([*np.arange(-90, 0, 3), *before_gap], sustained=True)
    assert episodes(long_swarm, surge(15, before_gap))[0].escalations
    assert not episodes(long_swarm, surge(15, before_gap, gaps=[(10.0, 60.0)]))[0].escalations


def test_an_episodes_own_beginning_is_no_surge():
    busy = np.arange(57, 60, 0.1)
    (course,) = episodes(window(busy, sustained=True), surge(15, busy))
    assert course.escalations == ()


@pytest.mark.parametrize(("count", "end", "escalations"), [(74, 63, 1), (75, 63, 2), (15, 77, 2)])
def test_a_surge_soon_after_an_escalation_must_be_five_times_as_large(count, end, escalations):
    (course,) = episodes(STEADY, surge(15), surge(count, end=end))
    assert len(course.escalations) == escalations


def test_a_sequence_names_its_largest_mainshock_and_none_later_than_itself():
    found = episodes(
        window([1, 2, 3], mainshock=(0.5, 6.1)),
        window([2, 3, 4], mainshock=(0.4, 6.5)),
        window([3, 4, 5], mainshock=(4.5, 6.2)),
        window([4, 5, 7], mainshock=(6.0, 7.6)),
        window([1, 2, 3, 7, 7.5], mainshock=(6.0, 7.6)),
        window([4, 5, 8], mainshock=(0.4, 6.5)),
    )
    assert [(course.opened, course.mainshock) for course in found] == [(3, (0.4, 6.5)), (7, (6.0, 7.6))]
    assert found[1].last_window == 8


@pytest.mark.parametrize(("magnitude", "count"), [(5.9, 1), (6.0, 2)])
def test_inside_a_swarm_only_a_large_mainshock_has_a_sequence_of_its_own(magnitude, count):
    assert len(episodes(window([1, 2, 3]), window([3, 4, 5], mainshock=(3.5, magnitude)))) == count
