"""The channel to Prometheus Alertmanager, through version 2 of its API."""

import json
import re
from collections.abc import Sequence
from typing import Any

from slipwatch.monitor.alerts.channels.base import Channel, DrawFigures, Message, summary_without_markup
from slipwatch.monitor.times import from_iso, iso, wall_clock

_FIRING_DAYS = 1.0
"""How long an open alert fires with no reminder. An outage of slipwatch must not look like the end of a transient."""
_TEST_FIRING_DAYS = 5 / 1440
"""A test message, which is never closed, stops firing after five minutes."""
_ESCALATION_FIRING_DAYS = 1 / 24
"""An escalation fires for an hour, which outlasts the usual waits of Alertmanager's routes."""


def _firing_days(message: Message) -> float:
    """Return for how long from now Alertmanager should keep a message's alert firing. 0 resolves it."""
    if message["status"] != "open":
        return 0.0
    return _TEST_FIRING_DAYS if message["change"] == "test" else _FIRING_DAYS


def _as_alertmanager_alert(message: Message, now: float) -> dict[str, Any]:
    """Return a message in the JSON form of Alertmanager's API, as sent at the time `now`, in days."""
    return {
        # Alertmanager identifies an alert by its labels, so nothing in them may change during its life.
        "labels": {
            "alertname": "SlipwatchBlind" if message["kind"] == "service" else "SlipwatchAlert",
            "severity": "page",
            "region": message["region"],
            "kind": message["kind"],
            "id": message["id"],
        },
        "annotations": {
            "summary": message["title"],
            "description": summary_without_markup(message),
            "false_alarms_per_year": str(message["false_alarms_per_year"]),
        },
        "startsAt": iso(min(from_iso(message["time"]), now)),
        "endsAt": iso(now + _firing_days(message)),
        "generatorURL": message["url"],
    }


def _as_escalation(message: Message, now: float) -> dict[str, Any]:
    """Return an escalation as a brief alert of its own, since Alertmanager tells nobody of changed annotations."""
    alert = _as_alertmanager_alert(message, now)
    labels = alert["labels"] | {"alertname": "SlipwatchEscalation", "id": message["message_id"]}
    return alert | {"labels": labels, "startsAt": iso(now), "endsAt": iso(now + _ESCALATION_FIRING_DAYS)}


def _alerts_endpoint(url: str) -> str:
    """Return the address that takes alerts, given Alertmanager's own with or without any of `/api/v2/alerts`."""
    return re.sub(r"(/api(/v[12](/alerts)?)?)?/?(?=\?|$)", "/api/v2/alerts", url, count=1)


class Alertmanager(Channel):
    """Delivers messages to Alertmanager. It forgets its alerts when it restarts, so open ones are sent repeatedly."""

    needs_reminders = True

    def send(self, message: Message, figures: DrawFigures) -> None:
        """Fire or resolve the alert of one message, and fire its escalation if it is one."""
        now = wall_clock()
        alerts = [_as_alertmanager_alert(message, now)]
        if message.get("escalation"):
            alerts.append(_as_escalation(message, now))
        self._post_alerts(alerts)

    def remind(self, messages: Sequence[Message]) -> None:
        """Fire or resolve the alerts in `messages`, in one request."""
        now = wall_clock()
        self._post_alerts([_as_alertmanager_alert(message, now) for message in messages])

    def _post_alerts(self, alerts: list[dict[str, Any]]) -> None:
        self._post(_alerts_endpoint(self.settings.url.get_secret_value()), json.dumps(alerts).encode(), {})
