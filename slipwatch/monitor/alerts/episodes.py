"""Linking the windows that pass the threshold into episodes, and keeping each episode's alert.

Episodes follow from the windows alone, in order of time. When the past changes, they are wound back to that time
and linked again. An episode that is then found anew takes over the alert that it had before.
"""

from collections import Counter
from dataclasses import asdict, dataclass, field, replace

import numpy as np
from sqlite_utils import Database

from slipwatch.core.catalog import MAGNITUDE_TOLERANCE
from slipwatch.core.sphere import distances, positions
from slipwatch.core.transients.cylinders import MAINSHOCK_MAGNITUDE
from slipwatch.core.transients.ledger import Ledger
from slipwatch.core.transients.model import Model
from slipwatch.core.transients.running import Window, expected_events
from slipwatch.monitor.alerts.alert import Alert, Episode, Evidence
from slipwatch.monitor.errors import printable
from slipwatch.monitor.fields import slug
from slipwatch.monitor.settings.schema import Region
from slipwatch.monitor.store import alerts as stored
from slipwatch.monitor.store.events import place_of
from slipwatch.monitor.times import to_datetime


@dataclass(eq=False)
class _Track:
    """An episode while it is being linked: the alert it has, if any yet, and what is new in it."""

    episode: Episode
    opening: Evidence
    alert: Alert | None = None
    states: dict[float, stored.State] = field(default_factory=dict)
    joined: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Relinked:
    """
    Attributes
    ----------
    alerts : each alert whose episode may have changed, with the episode that it has now.
    absorbed : the alerts left with no episode, each with the id of the alert that has its events, if one has.
    """

    alerts: list[Alert]
    absorbed: list[tuple[Alert, str | None]]


class Linker:
    """Links a region's windows from a time on. Give it all of them in order, then `finish`."""

    def __init__(self, db: Database, region: Region, since: float) -> None:
        self._db, self._region = db, region
        self._former = stored.members_since(db, region.name, since)
        self._rewound = stored.rewind(db, region.name, since)
        earlier = stored.members_since(db, region.name, since - region.longest_days)
        tracks = {}
        for identity in {*earlier.values(), *self._rewound}:
            if (episode := stored.latest_episode(db, identity)) and (state := stored.find_alert(db, identity)):
                alert = Alert.from_state(state)
                tracks[identity] = _Track(Episode.from_state(episode), alert.episode.strongest, alert)
        self._tracks = [tracks[identity] for identity in sorted(tracks)]
        self._owner = {event: tracks[identity] for event, identity in earlier.items()}

    def add(self, window: Window, ledger: Ledger, model: Model) -> None:
        """A window joins the episode that has most of its events, or opens one if none has any."""
        keys = window.events.key.tolist()
        shared = Counter(self._owner[key] for key in keys if key in self._owner)
        fresh = [key for key in keys if key not in self._owner]
        if shared:
            track = shared.most_common(1)[0][0]
            best = track.episode.strongest
            if (model.chance.rate(window.score), -window.score) < (best.false_alarms_per_year, -best.score):
                track.episode = replace(track.episode, strongest=self._evidence(window, ledger, model))
        else:
            evidence = self._evidence(window, ledger, model)
            track = _Track(Episode(window.onset, window.time, 0, False, evidence), evidence)
            self._tracks.append(track)
        mainshock = track.episode.strongest.max_magnitude >= MAINSHOCK_MAGNITUDE - MAGNITUDE_TOLERANCE
        events = track.episode.events + len(fresh)
        track.episode = replace(track.episode, last_window=window.time, events=events, aftershocks=mainshock)
        track.states[window.time] = asdict(track.episode)
        track.joined |= dict.fromkeys(fresh, window.time)
        self._owner |= dict.fromkeys(fresh, track)

    def finish(self) -> Relinked:
        """Give each new episode an alert, and store the links. The alerts themselves are not saved here."""
        free = {
            state["id"]: Alert.from_state(state) for state in stored.alerts_without_windows(self._db, self._region.name)
        }
        self._hand_back(free)
        alerts: list[Alert] = []
        for track in self._tracks:
            track.alert = track.alert or self._new_alert(track, {alert.id for alert in alerts})
            if track.states or track.alert.id in self._rewound:
                stored.save_windows(self._db, self._region.name, track.alert.id, track.states, track.joined)
                alerts.append(replace(track.alert, episode=track.episode))
        lost = [free[identity] for identity in self._rewound if identity in free]
        return Relinked(alerts, [(alert, self._heir(alert)) for alert in lost])

    def _hand_back(self, free: dict[str, Alert]) -> None:
        """Match new episodes with alerts that have none: by shared events, or else by time and place."""
        new = [track for track in self._tracks if not track.alert]
        shared = Counter((track, self._former[key]) for track in new for key in track.joined if key in self._former)
        oldest_first = sorted(
            (pair for pair in shared if pair[1] in free), key=lambda pair: (free[pair[1]].time, -shared[pair])
        )
        nearby = [
            (track, alert.id) for track in new for alert in free.values() if _overlap(track.episode, alert.episode)
        ]
        for track, identity in oldest_first + nearby:
            if not track.alert and identity in free:
                track.alert = free.pop(identity)

    def _heir(self, alert: Alert) -> str | None:
        events = [key for key, identity in self._former.items() if identity == alert.id]
        for track, count in Counter(self._owner[key] for key in events if key in self._owner).most_common(1):
            if track.alert and count > len(events) / 2:
                return track.alert.id
        return None

    def _new_alert(self, track: _Track, taken: set[str]) -> Alert:
        opening = track.opening
        identity = stem = f"{slug(self._region.name)}-{to_datetime(opening.time):%Y%m%dT%H%M%S}Z"
        number = 1
        while identity in taken or stored.find_alert(self._db, identity):
            number += 1
            identity = f"{stem}-{number}"
        place = opening.latitude, opening.longitude
        return Alert(
            identity, self._region.name, "transient", opening.time, *place, self._region.min_magnitude, track.episode
        )

    def _evidence(self, window: Window, ledger: Ledger, model: Model) -> Evidence:
        latitude, longitude = window.place
        nearest = np.argmin(distances(window.events.position, _position(latitude, longitude)[:, 0]))
        background, aftershocks = expected_events(ledger, window)
        return Evidence(
            time=window.time,
            latitude=latitude,
            longitude=longitude,
            place=printable(place_of(self._db, int(window.events.key[nearest])), 100),
            radius_km=window.scale.radius_km,
            days=window.scale.days,
            events=len(window.events),
            max_magnitude=float(window.events.magnitude.max()),
            expected_background=background,
            expected_aftershocks=aftershocks,
            score=window.score,
            threshold=model.threshold,
            false_alarms_per_year=model.chance.rate(window.score),
            extrapolated=window.score > model.chance.strongest,
            simulated_years=model.chance.years,
        )


def _position(latitude: float, longitude: float) -> np.ndarray:
    return positions(np.array([latitude]), np.array([longitude]))


def _overlap(one: Episode, other: Episode) -> bool:
    first, second = one.strongest, other.strongest
    apart = np.linalg.norm(_position(first.latitude, first.longitude) - _position(second.latitude, second.longitude))
    at_once = one.since <= other.last_window and other.since <= one.last_window
    return at_once and bool(apart <= max(first.radius_km, second.radius_km))
