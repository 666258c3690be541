"""Linking windows into episodes, and deciding when an episode escalates. Real and simulated windows both come here.

A window joins the episode that has most of its recent events. If none has any, a window that passes starts one. An
episode escalates when it surges over its own recent level, or when a window passes at a place that it had not reached.

Aftershock sequences are linked apart from the rest. So a sequence neither swallows a transient that follows within it,
nor grows an episode that began before its mainshock.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog
from slipwatch.core.geometry.sphere import km_between
from slipwatch.core.transients.aftershock_sequences import LARGE_MAINSHOCK
from slipwatch.core.transients.surges import Surge
from slipwatch.core.transients.window import Window, mean_place

Detection = tuple[float, tuple[float, float]]
"""The time in days, and the latitude and longitude, of something that would notify."""


class Site(NamedTuple):
    """A place that an episode has reached, and the radius in km of the window that showed it."""

    latitude: float
    longitude: float
    radius_km: float

    def is_same_place(self, other: "Site") -> bool:
        """Say whether either site lies within the other's radius."""
        return km_between(self[:2], other[:2]) <= max(self.radius_km, other.radius_km)


@dataclass(frozen=True)
class Escalation:
    """A change in an episode that people are told of again, with the `events` in `days` that showed it.

    `expected` is the count at the episode's recent level. It is given only for a surge.
    """

    cause: Literal["surge", "new place"]
    time: float
    latitude: float
    longitude: float
    events: int
    days: float
    expected: float | None = None


@dataclass(frozen=True)
class Course:
    """An episode's state so far, which decides whether it continues and whether it escalates. Times are in days.

    Attributes
    ----------
    opened, last_window : when its first and its latest window end.
    place : the latitude and longitude of its latest activity.
    onset : when its excess began. Its recent level is measured from then at the earliest.
    sites : the places that it has reached.
    lull_days : the longest pause that any of its windows allows, and no longer than it has lasted.
    mainshock : the time and magnitude of the largest event that explains it, if it is an aftershock sequence.
    """

    opened: float
    last_window: float
    place: tuple[float, float]
    onset: float
    sites: tuple[Site, ...]
    lull_days: float = 0.0
    mainshock: tuple[float, float] | None = None
    escalations: tuple[Escalation, ...] = ()

    def quiet_days(self, longest_days: float) -> float:
        """Return how long the episode lasts after its latest window, given the days of its region's longest scale."""
        return max(longest_days, self.lull_days)


@dataclass(eq=False)
class Track:
    """An episode while it is being linked. `joined` has the time at which each new event joined it, by its key."""

    course: Course
    joined: dict[int, float] = field(default_factory=dict)


class EpisodeTracker:
    """Links a region's windows and surges, which must be added in order of time.

    Parameters
    ----------
    longest_days, finest_radius_km : those of the region's scales.
    """

    def __init__(self, longest_days: float, finest_radius_km: float) -> None:
        self._longest_days = longest_days
        self._site_radius_km = constants.EPISODE_RADII * finest_radius_km
        self._transient_of_event: dict[int, Track] = {}
        self._sequence_of_event: dict[int, Track] = {}

    def track_of_event(self, aftershocks: bool) -> dict[int, Track]:
        """Return the latest episode of each event, by its key, among the aftershock sequences or among the rest."""
        return self._sequence_of_event if aftershocks else self._transient_of_event

    def add(self, window: Window | Surge) -> tuple[Track, Catalog] | None:
        """Link a window or a surge. Return its episode and the events that it has added, or None if it has none."""
        if isinstance(window, Surge):
            return self._add_surge(window)
        mainshock = _mainshock_of(window)
        track_of_event = self.track_of_event(aftershocks=mainshock is not None)
        sharing = self._going_on(window.recent, track_of_event)
        if track := next((each for each in sharing if not _outgrows(mainshock, each.course)), None):
            track.course = self._continued(track.course, window)
            return track, self._take_in(track, window.recent, track_of_event)
        if not window.passes or self._is_burst_within_transient(window):
            return None
        site = self._site_of(window)
        track = Track(Course(window.time, window.time, site[:2], window.onset, (site,), window.lull_days, mainshock))
        keys = window.events.key.tolist()
        track.joined |= dict.fromkeys(keys, window.time)
        track_of_event |= dict.fromkeys(keys, track)
        return track, window.events

    def notices(self, windows: Iterable[Window | Surge]) -> list[Detection]:
        """Link `windows`, and return the openings and escalations of the episodes that are not aftershocks."""
        openings: dict[Track, Detection] = {}
        for window in windows:
            linked = self.add(window)
            if linked and not linked[0].course.mainshock:
                openings.setdefault(linked[0], (window.time, linked[0].course.place))
        escalations = [each for track in openings for each in track.course.escalations]
        return sorted([*openings.values(), *((each.time, (each.latitude, each.longitude)) for each in escalations)])

    def _is_going_on(self, track: Track | None, now: float) -> bool:
        if track is None:
            return False
        return now <= track.course.last_window + track.course.quiet_days(self._longest_days)

    def _going_on(self, events: Catalog, track_of_event: dict[int, Track]) -> list[Track]:
        """Return the episodes that have any of `events` and have not ended by the last, the one with most first."""
        shared = Counter(map(track_of_event.get, events.key.tolist()))
        return [track for track, _ in shared.most_common() if track and self._is_going_on(track, events.time[-1])]

    def _take_in(self, track: Track, events: Catalog, track_of_event: dict[int, Track]) -> Catalog:
        """Give an episode those of `events` that belong to none that is going on, and return them."""
        now = float(events.time[-1])
        owners = list(map(track_of_event.get, events.key.tolist()))
        taken = {owner for owner in set(owners) if self._is_going_on(owner, now)}
        new = events[np.array([owner not in taken for owner in owners])]
        track.joined |= dict.fromkeys(new.key.tolist(), now)
        track_of_event |= dict.fromkeys(new.key.tolist(), track)
        return new

    def _is_burst_within_transient(self, window: Window) -> bool:
        """Say whether a window holds only the aftershocks of a swarm's own event, which are no second episode."""
        if not window.mainshock or window.mainshock.magnitude[0] >= LARGE_MAINSHOCK:
            return False
        return bool(self._going_on(window.events, self._transient_of_event))

    def _site_of(self, window: Window) -> Site:
        return Site(*window.place, max(window.radius_km, self._site_radius_km))

    def _continued(self, course: Course, window: Window) -> Course:
        """Return an episode's course after a window has joined it."""
        site = self._site_of(window)
        lull_days = max(course.lull_days, min(window.lull_days, window.time - course.onset))
        course = replace(course, last_window=window.time, place=site[:2], lull_days=lull_days)
        mainshock = _mainshock_of(window)
        if mainshock and course.mainshock:
            return replace(course, mainshock=max(course.mainshock, mainshock, key=lambda event: event[1]))
        if not window.passes:
            return course
        same_place = [known for known in course.sites if known.is_same_place(site)]
        if not same_place:
            moved = Escalation("new place", window.time, *site[:2], len(window.events), window.days)
            return replace(course, sites=(*course.sites, site), escalations=(*course.escalations, moved))
        if all(site.radius_km < known.radius_km for known in same_place):  # A finer window has located the activity.
            return replace(course, sites=(*(known for known in course.sites if known not in same_place), site))
        return course

    def _add_surge(self, surge: Surge) -> tuple[Track, Catalog] | None:
        """Escalate the episode in which a surge lies, if it also rises over that episode's own level."""
        sharing = self._going_on(surge.recent, self._transient_of_event)
        if not sharing:
            return None
        track = sharing[0]
        course = track.course
        events = surge.events
        expected = surge.expected(course.onset)
        # Events that people have been told of are no news again, in a longer period or with a few more.
        told_from = surge.time - surge.days - constants.ESCALATION_APART_DAYS
        told = [each for each in course.escalations if each.cause == "surge" and each.time > told_from]
        if any(each.days < surge.days for each in told):
            return None
        if len(events) < constants.SURGE_FACTORS[surge.days] * max([expected, *(each.events for each in told)]):
            return None
        place = mean_place(events)
        site = Site(*place, self._site_radius_km)
        escalation = Escalation("surge", surge.time, *place, len(events), surge.days, expected)
        track.course = replace(
            course,
            last_window=surge.time,
            place=place,
            sites=(*course.sites, site),
            escalations=(*course.escalations, escalation),
        )
        return track, self._take_in(track, events, self._transient_of_event)


def _mainshock_of(window: Window) -> tuple[float, float] | None:
    """Return the time and magnitude of the event whose aftershocks explain a window, if any does."""
    if not window.mainshock:
        return None
    return float(window.mainshock.time[0]), float(window.mainshock.magnitude[0])


def _outgrows(mainshock: tuple[float, float] | None, course: Course) -> bool:
    """Say whether a mainshock is larger than a sequence's own and came after it opened, and so starts a new one."""
    if not (mainshock and course.mainshock):
        return False
    return mainshock[0] > course.opened and mainshock[1] > course.mainshock[1]
