"""Storing the episodes that windows are linked into, and keeping each episode's alert.

Episodes follow from the windows alone, in order of time. When the past changes, they are wound back to that time
and linked again. An episode that is then found anew takes over the alert that it had before.
"""

from collections import Counter
from dataclasses import asdict, dataclass, field, replace

import numpy as np
from sqlite_utils import Database

from slipwatch.core.constants import SUSTAINED_LULL_DAYS
from slipwatch.core.geometry.sphere import km_between
from slipwatch.core.transients.episodes import EpisodeTracker, Track
from slipwatch.core.transients.fits import finest
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.model import RegionModel
from slipwatch.core.transients.surges import Surge
from slipwatch.core.transients.window import Window
from slipwatch.monitor.alerts.alert import Alert, alert_from_record, alert_id
from slipwatch.monitor.detectors.transients.details import Episode, EpisodeAlert, EpisodeDetails, Evidence, with_details
from slipwatch.monitor.detectors.transients.measuring import evidence_of, with_members
from slipwatch.monitor.settings.schema import Region
from slipwatch.monitor.store import episodes as stored
from slipwatch.monitor.store.alerts import find_alert


@dataclass(eq=False)
class _Account:
    """What is reported of an episode while it is being linked.

    Attributes
    ----------
    opening : its first window.
    alert : its alert, if it has one yet.
    stages : the episode as it stood after each new window, by that window's time.
    """

    episode: Episode
    opening: Evidence
    alert: EpisodeAlert | None = None
    stages: dict[float, Episode] = field(default_factory=dict)


@dataclass(frozen=True)
class LinkedEpisodes:
    """What a round of linking has changed.

    Attributes
    ----------
    alerts : each alert whose episode may have changed, with the episode that it has now.
    stages : each episode as it stood after each of its new windows, by its alert's id.
    lost : each alert that is left with no episode, with the id of the alert that has taken its events, if one has.
    """

    alerts: list[EpisodeAlert]
    stages: dict[str, list[Episode]]
    lost: list[tuple[EpisodeAlert, str | None]]


def alerts_without_windows(db: Database, region: str) -> list[EpisodeAlert]:
    """Read a region's alerts whose windows have all been wound back, and have not been found again."""
    found = stored.alerts_without_windows(db, EpisodeDetails.detector, region)
    return [alert_from_record(each.record, EpisodeDetails) for each in found]


def _km_between(one: Alert | Evidence, other: Alert | Evidence) -> float:
    return km_between((one.latitude, one.longitude), (other.latitude, other.longitude))


def _is_same_activity(alert: EpisodeAlert, new: Episode, opening: Alert | Evidence) -> bool:
    """Say whether a new episode overlaps an alert's former one in time, and opened or peaked at the same place."""
    former = alert.details.episode
    if former.aftershocks != new.aftershocks or former.since > new.last_window or new.since > former.last_window:
        return False
    apart_km = min(_km_between(former.strongest, new.strongest), _km_between(alert, opening))
    return apart_km <= max(former.strongest.radius_km, new.strongest.radius_km)


def _mainshock_follows(episode: Episode, alert: EpisodeAlert) -> bool:
    """Say whether an episode's mainshock came after an alert was raised, so that it cannot be that alert's episode."""
    mainshock = episode.strongest.mainshock
    return bool(mainshock and mainshock[0] > alert.time)


def _how_well_known(alert: EpisodeAlert) -> tuple[bool, bool]:
    """Return a key that ranks an alert that notified above one that did not, and above both if it is still open."""
    return alert.notified and alert.status != "retracted", alert.notified and alert.status == "open"


class EpisodeLinker:
    """Links a region's windows from a time on. `add` all of them in order, then call `finish`."""

    def __init__(self, db: Database, region: Region, since: float) -> None:
        self._db = db
        self._region = region
        self._former_members = stored.members_since(db, region.name, since)
        self._rewound = stored.rewind(db, region.name, since)
        self._tracker = EpisodeTracker(region.longest_days, finest(region.windows).radius_km)
        self._accounts: dict[Track, _Account] = {}
        earlier_members = stored.members_since(db, region.name, since - max(region.longest_days, SUSTAINED_LULL_DAYS))
        tracks = {}
        for identity in sorted({*(identity for _, identity in earlier_members), *self._rewound}):
            record = stored.latest_episode(db, identity)
            episode = Episode.from_record(record) if record else None
            if episode and episode.course and (found := find_alert(db, identity)):
                alert = alert_from_record(found.record, EpisodeDetails)
                tracks[identity] = Track(episode.course)
                self._accounts[tracks[identity]] = _Account(episode, alert.details.episode.strongest, alert)
        for event, identity in earlier_members:
            track = tracks[identity]
            self._tracker.track_of_event(aftershocks=track.course.mainshock is not None)[event] = track

    def add(self, window: Window | Surge, intensity: ConditionalIntensity, model: RegionModel) -> None:
        """Link a window or a surge, and bring the account of its episode up to date."""
        linked = self._tracker.add(window)
        if not linked:
            return
        track, new_events = linked
        course = track.course
        if isinstance(window, Window) and window.passes:
            self._weigh(track, window, intensity, model)
        account = self._accounts[track]
        episode = account.episode
        account.episode = replace(
            episode,
            last_window=course.last_window,
            events=episode.events + len(new_events),
            max_magnitude=float(max(episode.max_magnitude, new_events.magnitude.max(initial=-np.inf))),
            strongest=replace(episode.strongest, mainshock=list(course.mainshock) if course.mainshock else None),
            course=course,
        )
        account.stages[window.time] = account.episode

    def _weigh(self, track: Track, window: Window, intensity: ConditionalIntensity, model: RegionModel) -> None:
        """Make a window its episode's strongest, if it is. An episode's first window opens its account."""
        account = self._accounts.get(track)
        if account is None:
            evidence = evidence_of(self._db, window, intensity, model)
            episode = Episode(track.course.onset, window.time, 0, evidence.max_magnitude, evidence)
            self._accounts[track] = _Account(episode, evidence)
            return
        strongest = account.episode.strongest
        per_year = model.rate(window.kind, window.score)
        if (per_year, -window.score) < (strongest.false_alarms_per_year, -strongest.score):
            account.episode = replace(account.episode, strongest=evidence_of(self._db, window, intensity, model))

    def finish(self) -> LinkedEpisodes:
        """Give each new episode an alert, and store the links. The alerts themselves are not saved here."""
        unclaimed = {alert.id: alert for alert in alerts_without_windows(self._db, self._region.name)}
        self._reclaim_alerts(unclaimed)
        superseded = self._prefer_told_alerts(unclaimed)
        alerts: list[EpisodeAlert] = []
        for track, account in self._accounts.items():
            account.alert = account.alert or self._new_alert(account, {alert.id for alert in alerts})
            if account.stages or account.alert.id in self._rewound:
                records = {time: asdict(episode) for time, episode in account.stages.items()}
                stored.save_windows(self._db, self._region.name, account.alert.id, records, track.joined)
                current = with_details(account.alert, episode=account.episode, min_magnitude=self._region.min_magnitude)
                alerts.append(with_members(self._db, current))
        stages = {each.alert.id: list(each.stages.values()) for each in self._accounts.values() if each.alert}
        lost = [unclaimed[identity] for identity in self._rewound if identity in unclaimed]
        return LinkedEpisodes(alerts, stages, [(alert, self._successor_of(alert)) for alert in lost] + superseded)

    def _account_of(self, key: int, former: EpisodeAlert) -> _Account | None:
        """Return the account of the episode that now has one of a `former` alert's events, if any has."""
        track = self._tracker.track_of_event(former.details.episode.aftershocks).get(key)
        return self._accounts[track] if track else None

    def _reclaim_alerts(self, unclaimed: dict[str, EpisodeAlert]) -> None:
        """Give new episodes the alerts that have lost theirs: by shared events, or else by time and place.

        Each alert that is given to an episode is removed from `unclaimed`.
        """
        shared: Counter[tuple[_Account, str]] = Counter()
        for key, identity in self._former_members:
            if identity in unclaimed and (account := self._account_of(key, unclaimed[identity])):
                shared[account, identity] += 1
        oldest_first = sorted(shared, key=lambda pair: (unclaimed[pair[1]].time, -shared[pair]))
        nearby = [
            (account, alert.id)
            for account in self._accounts.values()
            for alert in unclaimed.values()
            if not account.alert and _is_same_activity(alert, account.episode, account.opening)
        ]
        for account, identity in oldest_first + nearby:
            if account.alert or identity not in unclaimed:
                continue
            if not _mainshock_follows(account.episode, unclaimed[identity]):
                account.alert = unclaimed.pop(identity)

    def _prefer_told_alerts(self, unclaimed: dict[str, EpisodeAlert]) -> list[tuple[EpisodeAlert, str | None]]:
        """Move each episode that has grown over an `unclaimed` alert to that one, if people know it better.

        A rebuild can find one long episode where there were several alerts. Nobody must then hear of it as new, nor
        that the alert which they follow is over. Return each alert that loses its episode, with the new one's id.
        """
        superseded: list[tuple[EpisodeAlert, str | None]] = []
        for account in self._accounts.values():
            present = account.alert
            if not (present and account.stages):
                continue
            covered = [alert for alert in unclaimed.values() if _is_same_activity(alert, account.episode, present)]
            best = max([present, *covered], key=_how_well_known)
            if best is not present and not _mainshock_follows(account.episode, best):
                stored.hand_over(self._db, present.id, best.id)
                account.alert = unclaimed.pop(best.id)
                superseded.append((present, best.id))
        return superseded

    def _successor_of(self, alert: EpisodeAlert) -> str | None:
        """Return the id of the alert that now has more than half of a lost alert's events, if any has."""
        accounts = [self._account_of(key, alert) for key, identity in self._former_members if identity == alert.id]
        for account, count in Counter(accounts).most_common(1):
            if account and account.alert and count > len(accounts) / 2:
                return account.alert.id
        return None

    def _new_alert(self, account: _Account, taken: set[str]) -> EpisodeAlert:
        """Make the alert of a new episode, with an id that is neither stored nor among those `taken`."""
        opening = account.opening
        region = self._region
        stem = alert_id(region.name, opening.time, "-as" if account.episode.aftershocks else "")
        identity = stem
        number = 1
        while identity in taken or find_alert(self._db, identity):
            number += 1
            identity = f"{stem}-{number}"
        kind = "transient" if opening.kind == "transient" else "swarm"
        details = EpisodeDetails(region.min_magnitude, account.episode)
        return Alert(identity, region.name, kind, opening.time, opening.latitude, opening.longitude, details)
