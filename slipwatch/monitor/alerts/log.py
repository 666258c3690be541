"""Records each alert's opening, updates, and closing or retraction, and queues the messages about them.

This is the one place that decides who is notified. An alert notifies if its detector's `should_notify` accepts it.
One found in a backfill notifies only if it is left open or is reopened. Messages go to each channel whose routing
matches, and a channel that was told of an alert gets every later entry in its history. The alert, its history and its
messages are stored in one transaction.
"""

import json
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from types import MappingProxyType
from typing import Generic

from sqlite_utils import Database

from slipwatch.monitor.alerts.alert import Alert, Change, DetailsType, Notice, Status, alert_from_record
from slipwatch.monitor.settings.notify import Notify
from slipwatch.monitor.store import alerts as stored
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.store.outbox import enqueue, queues_with_alert
from slipwatch.monitor.times import iso

Destinations = Mapping[str, Notify]
"""The channels, by the names of their queues in the outbox."""

NOBODY: Destinations = MappingProxyType({})

log = logging.getLogger(__name__)


def alerts_of(
    db: Database, details_type: type[DetailsType], region: str, status: Status | None = None
) -> list[Alert[DetailsType]]:
    """Read the alerts that one detector has raised in a region, the earliest first."""
    found = stored.alerts_of(db, details_type.detector, region, status)
    return [alert_from_record(each.record, details_type) for each in found]


class AlertLog(Generic[DetailsType]):
    """Records the changes of one detector's alerts, and queues their messages, inside one transaction.

    Each method takes the time of the change, on the catalog's clock.

    Parameters
    ----------
    should_notify : says whether people want to hear of an alert. Aftershock sequences, for one, are only recorded.
    replaying : history is being replayed, so that every change is dated by the data and not by the present.

    Attributes
    ----------
    changes : each change that has been recorded, with the alert after it.
    """

    def __init__(
        self,
        db: Database,
        details_type: type[DetailsType],
        destinations: Destinations,
        should_notify: Callable[[Alert[DetailsType]], bool] = lambda alert: True,
        replaying: bool = False,
    ) -> None:
        self.db = db
        self.changes: list[tuple[Change, Alert[DetailsType]]] = []
        self._details_type = details_type
        self._destinations = destinations
        self._should_notify = should_notify
        self._replaying = replaying

    def find(self, identity: str) -> Alert[DetailsType] | None:
        found = stored.find_alert(self.db, identity)
        return alert_from_record(found.record, self._details_type) if found else None

    def alerts(self, region: str, status: Status | None = None) -> list[Alert[DetailsType]]:
        return alerts_of(self.db, self._details_type, region, status)

    def would_notify(self, alert: Alert[DetailsType], is_news: bool) -> bool:
        """Say whether a new alert notifies. One that a backfill finds in the past is no news."""
        return is_news and self._should_notify(alert)

    def is_dated_by_data(self, notified: bool) -> bool:
        """Say whether an alert's changes are dated by the events behind them, and not by the time of the message."""
        return self._replaying or not notified

    def open(self, alert: Alert[DetailsType], time: float, is_news: bool) -> Alert[DetailsType]:
        """Record a new alert, and return it with `notified` set."""
        return self._record("opened", replace(alert, notified=self.would_notify(alert, is_news)), time)

    def announce(self, alert: Alert[DetailsType], time: float) -> None:
        """Tell of an open alert that should notify and has not, such as one that a backfill has left open."""
        if not alert.notified and self._should_notify(alert):
            self._record("opened", replace(alert, notified=True), time)

    def announce_open(self, region: str, time: float) -> None:
        """Notify of each alert that a backfill has found in a region and left open."""
        for alert in self.alerts(region, "open"):
            self.announce(alert, time)

    def update(self, alert: Alert[DetailsType], time: float) -> None:
        """Record a change that is worth a message."""
        self._record("updated", alert, time)

    def escalate(self, alert: Alert[DetailsType], time: float) -> None:
        """Record a change that should wake people again."""
        self._record("updated", alert, time, escalation=True)

    def amend(self, alert: Alert[DetailsType], time: float) -> None:
        """Store a small change, with no entry in the history. Only a channel that now wants the alert hears of it."""
        alert = self._with_stored_notices(alert)
        self._save(alert)
        self.tell_new_channels(alert, time)

    def reopen(self, alert: Alert[DetailsType], time: float, escalation: bool = False) -> None:
        """Open again an alert that was closed or retracted, since its activity goes on. It may also have escalated."""
        notified = alert.notified or self._should_notify(alert)
        self._record("updated", replace(alert, status="open", reason="", notified=notified), time, escalation)

    def close(self, alert: Alert[DetailsType], reason: str, time: float) -> None:
        """End an alert whose activity is over, or is no longer watched."""
        self._record("closed", replace(alert, status="closed", reason=reason), time)

    def retract(self, alert: Alert[DetailsType], reason: str, time: float) -> None:
        """End an alert that revised data no longer supports."""
        self._record("retracted", replace(alert, status="retracted", reason=reason), time)

    def tell_new_channels(self, alert: Alert[DetailsType], time: float) -> None:
        """Send an open alert that notifies to the channels that want it and have not heard of it."""
        if not (alert.notified and alert.status == "open" and self._destinations):
            return
        told = queues_with_alert(self.db, alert.id)
        per_year = alert.finding.false_alarms_per_year
        new = [
            queue
            for queue, channel in self._destinations.items()
            if queue not in told and channel.wants(alert.region, alert.kind, per_year)
        ]
        self._enqueue(new, "opened", alert, time)

    def _with_stored_notices(self, alert: Alert[DetailsType]) -> Alert[DetailsType]:
        """Return an alert with its notices so far, which a detector's copy of it may lack."""
        return replace(alert, notices=tuple(Notice(*notice) for notice in stored.notices_of(self.db, alert.id)))

    def _save(self, alert: Alert[DetailsType]) -> stored.StoredAlert:
        record = stored.StoredAlert(alert.details.detector, alert.as_record())
        stored.save_alert(self.db, record, alert.finding.aftershocks)
        return record

    def _record(
        self, change: Change, alert: Alert[DetailsType], time: float, escalation: bool = False
    ) -> Alert[DetailsType]:
        """Store an alert, add a change to its history, and queue the messages that tell of that change."""
        if self.is_dated_by_data(alert.notified):
            time = max(time, stored.latest_change(self.db, alert.id))
        alert = self._with_stored_notices(alert)
        if alert.notified:
            latitude, longitude = alert.details.latest_place(alert)
            # An alert that a backfill left unannounced and that is reopened reaches each channel as an opening.
            told_as = change if alert.notices else "opened"
            notice = Notice(time, told_as, escalation, round(latitude, 3), round(longitude, 3))
            alert = replace(alert, notices=(*alert.notices, notice))
        stored.add_to_history(self.db, self._save(alert), change, time)
        self.changes.append((change, alert))
        if alert.notified:
            # These include channels that have left the config: their messages wait until they return.
            already_told = sorted(queues_with_alert(self.db, alert.id))
            self.tell_new_channels(alert, time)
            self._enqueue(already_told, change, alert, time, escalation)
        return alert

    def _enqueue(
        self, queues: list[str], change: Change, alert: Alert[DetailsType], time: float, escalation: bool = False
    ) -> None:
        """Put the message for the latest entry of an alert's history into each of `queues`."""
        if not queues:
            return
        # The id names the change too: after a restore the count starts again, and may come to another change.
        message_id = f"{alert.id}/{stored.count_changes(self.db, alert.id)}-{change}"
        heading = "Escalation" if escalation else change.capitalize()
        message = alert.as_json() | {
            "title": alert.title if change == "opened" else f"{heading}: {alert.title}",
            "message_id": message_id,
            "change": change,
            "escalation": escalation,
            "changed_at": iso(time),
        }
        enqueue(self.db, queues, alert.id, json.dumps(message))


@contextmanager
def alert_transaction(
    store: Store,
    details_type: type[DetailsType],
    destinations: Destinations,
    should_notify: Callable[[Alert[DetailsType]], bool] = lambda alert: True,
    replaying: bool = False,
) -> Iterator[AlertLog[DetailsType]]:
    """Give an `AlertLog` in a new transaction, and log its changes once that is committed. A replay logs nothing.

    Whatever else the detector writes to the log's `db` is committed with the alerts.
    """
    with store.writing() as db:
        alerts = AlertLog(db, details_type, destinations, should_notify, replaying)
        yield alerts
    if replaying:
        return
    for change, alert in alerts.changes:
        if alert.notified:
            log.warning("alert %s %s. %s", alert.id, change, alert.summary)
        elif change == "opened":
            log.info("alert %s recorded, and nobody notified: %s", alert.id, alert.title)
