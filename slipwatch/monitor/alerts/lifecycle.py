"""An alert's life: opened, updated, closed or retracted. Each change goes into its history and the outbox."""

from dataclasses import asdict, dataclass, field, replace

from sqlite_utils import Database

from slipwatch.core.catalog import LARGE_MAGNITUDE, MAGNITUDE_TOLERANCE
from slipwatch.monitor.alerts.alert import Alert, Change
from slipwatch.monitor.alerts.episodes import Relinked
from slipwatch.monitor.alerts.routing import Destinations, send
from slipwatch.monitor.alerts.wording import as_json, title
from slipwatch.monitor.settings.schema import Region
from slipwatch.monitor.store import alerts as stored

_MARKED_GROWTH = 2
"""An open alert is updated when its events have grown by this factor."""


def _has_grown(alert: Alert) -> bool:
    """Once a transient holds a large earthquake, more events are only to be expected."""
    episode = alert.episode
    struck = not episode.aftershocks and episode.max_magnitude >= LARGE_MAGNITUDE - MAGNITUDE_TOLERANCE
    return not struck and episode.events >= _MARKED_GROWTH * alert.reported_events


def _send(db: Database, destinations: Destinations, alert: Alert, change: Change | None, clock: float) -> None:
    if alert.notified and destinations:
        send(db, destinations, as_json(alert), title(alert), change, clock)


def record(db: Database, destinations: Destinations, alert: Alert, change: Change, clock: float) -> None:
    stored.save_alert(db, asdict(alert))
    stored.record_change(db, asdict(alert), change, clock)
    _send(db, destinations, alert, change, clock)


@dataclass
class Lifecycle:
    """Moves a region's alerts along, inside one transaction.

    Attributes
    ----------
    clock : the time up to which the catalog has been scored.
    present : the time up to which it is known. That is later while a step catches up, or a region is rebuilt.
    news_from : an episode that was over before this time is recorded, and notifies nobody.
    changes : what has happened, for the log.
    """

    db: Database
    region: Region
    destinations: Destinations
    clock: float
    present: float
    news_from: float
    changes: list[tuple[Change, Alert]] = field(default_factory=list)

    def follow(self, relinked: Relinked) -> None:
        for alert in relinked.alerts:
            before = stored.find_alert(self.db, alert.id)
            if before is None:
                self._record(
                    "opened", replace(alert, notified=self._tells(alert) and self._ends(alert) > self.news_from)
                )
            elif alert.status != "open" and self._ends(alert) > self.present:
                self._record("updated", replace(alert, status="open", reason=""))
            elif alert.status == "retracted":
                self._close(alert)
            elif alert.status == "open" and _has_grown(alert):
                self._record("updated", alert)
            else:
                stored.save_alert(self.db, asdict(alert))
                if alert.episode.strongest != Alert.from_state(before).episode.strongest:
                    _send(self.db, self.destinations, alert, None, self.clock)
        for alert, heir in relinked.absorbed:
            if heir is None:
                reason = (
                    "with the catalog's latest additions and revisions, the activity no longer passes the threshold"
                )
                self._record("retracted", replace(alert, status="retracted", reason=reason))
            elif alert.status == "open":
                reason = f"after revisions of the catalog it is part of alert {heir}"
                self._record("closed", replace(alert, status="closed", reason=reason))

    def close_ended(self) -> None:
        for alert in self._open():
            if self._ends(alert) <= self.clock:
                self._close(alert)

    def _close(self, alert: Alert) -> None:
        reason = f"the activity has not passed the threshold for {self.region.longest_days:g} days"
        self._record("closed", replace(alert, status="closed", reason=reason))

    def announce_open(self) -> None:
        """End a backfill: of all the alerts that it found, tell of those that are still open."""
        for alert in self._open():
            if self._tells(alert) and not alert.notified:
                self._record("opened", replace(alert, notified=True))

    def _tells(self, alert: Alert) -> bool:
        return self.region.notify_aftershocks or not alert.episode.aftershocks

    def _open(self) -> list[Alert]:
        return [Alert.from_state(state) for state in stored.alerts_of(self.db, self.region.name, "open")]

    def _ends(self, alert: Alert) -> float:
        """From this time on no window of any scale can share an event with the episode."""
        return alert.episode.last_window + self.region.longest_days

    def _record(self, change: Change, alert: Alert) -> None:
        alert = replace(alert, reported_events=alert.episode.events)
        record(self.db, self.destinations, alert, change, self.clock)
        self.changes.append((change, alert))
