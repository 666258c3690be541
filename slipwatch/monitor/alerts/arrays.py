"""An array's alerts, of the kinds `forcing` and `noise`. Each is stored as the JSON that is sent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sqlite_utils import Database

from slipwatch.core.waveforms.surge import Surge
from slipwatch.monitor.alerts.lifecycle import send
from slipwatch.monitor.alerts.wording import FIELDS, amount, chance_words, place_words, significant, when
from slipwatch.monitor.fields import slug
from slipwatch.monitor.settings.arrays import Array
from slipwatch.monitor.store import alerts as stored
from slipwatch.monitor.times import iso, to_datetime, to_days

_QUIET_DAYS = 1.0
_TITLES = {"forcing": "Forced sequence", "noise": "Rise of low-frequency noise"}


@dataclass(frozen=True)
class Finding:
    """One test's result. `fields` are those of an alert's JSON that it knows, and `words` say what it saw."""

    since: float
    per_year: float
    words: str
    fields: dict[str, Any]


def forcing_finding(surge: Surge, calibrated: bool) -> Finding:
    scale = "" if calibrated else " above the usual noise (the array is not calibrated)"
    words = (
        f"{surge.events} events of magnitude {surge.least:g} or more{scale} were detected since {when(surge.since)}, "
        f"where {amount(surge.expected)} were expected from a steady background and aftershocks. "
        f"Chance alone does this {chance_words(surge.per_year)}. Slow slip or moving fluid can do this."
    )
    fields = {"events": surge.events, "episode_events": surge.events, "expected_events": significant(surge.expected)}
    return Finding(surge.since, surge.per_year, words, fields | {"max_magnitude": round(surge.max_magnitude, 1)})


def noise_finding(since: float, factor: float, ratio: float, per_year: float, against_far: bool) -> Finding:
    cause = (
        "It has not risen so at the far stations."
        if against_far
        else "It has no far stations, so a storm may be the cause."
    )
    words = (
        f"since {when(since)} the noise of 0.1 to 1 Hz is {factor:.1f} times that of the day before (R = {ratio:.1f}). "
        f"{cause} Judged by the array's own past, chance does this {chance_words(per_year)}."
    )
    return Finding(
        since, per_year, words, {"events": 0, "episode_events": 0, "score": round(ratio, 2), "extrapolated": True}
    )


def alerts_of_array(db: Database, name: str, status: str | None = None) -> list[dict[str, Any]]:
    return [state["json"] for state in stored.alerts_of(db, name, status) if "json" in state]


def _days(text: str) -> float:
    return to_days(datetime.fromisoformat(text))


@dataclass
class ArrayAlerts:
    """Moves an array's alerts along at one hour's tests, inside one transaction.

    Attributes
    ----------
    live : whether a new alert notifies.
    changes : what has happened, for the log.
    """

    db: Database
    array: Array
    destinations: Sequence[str]
    clock: float
    live: bool
    changes: list[tuple[str, dict[str, Any]]] = field(default_factory=list)

    def follow(self, kind: str, finding: Finding | None, per_year: float) -> None:
        """With no finding nothing could be observed, which closes no alert."""
        alert = next((each for each in alerts_of_array(self.db, self.array.name, "open") if each["kind"] == kind), None)
        if finding is None:
            return
        if finding.per_year > per_year or not per_year:
            if alert and self.clock - _days(alert["last_window"]) >= _QUIET_DAYS - 1e-6:
                reason = "This alert is closed: its test has not passed for a day. It reported: "
                self._record("closed", alert | {"status": "closed", "summary": reason + alert["summary"]})
        elif alert:
            stronger = self._evidence(kind, finding) if finding.per_year < alert["false_alarms_per_year"] else {}
            self._save(alert | stronger | {"last_window": iso(self.clock)})
        else:
            self._open(kind, finding)

    def announce_open(self) -> None:
        for alert in alerts_of_array(self.db, self.array.name, "open"):
            if not alert["notified"]:
                self._record("opened", alert | {"notified": True})

    def _open(self, kind: str, finding: Finding) -> None:
        name, area = self.array.name, self.array.source
        identity = f"{slug(name)}-{to_datetime(self.clock):%Y%m%dT%H%M%S}Z-{kind}"
        if stored.find_alert(self.db, identity):  # The array has started again, and come to the same hour.
            return
        alert = dict.fromkeys(FIELDS) | {"id": identity, "region": name, "kind": kind, "test": kind, "event_list": []}
        alert |= {"time": iso(self.clock), "last_window": iso(self.clock), "since": iso(finding.since), "place": ""}
        alert |= {"latitude": area.latitude, "longitude": area.longitude, "radius_km": area.radius_km}
        alert |= {"aftershocks": False, "extrapolated": False, "notified": self.live, "status": "open"}
        self._record("opened", alert | self._evidence(kind, finding))

    def _evidence(self, kind: str, finding: Finding) -> dict[str, Any]:
        return finding.fields | {
            "false_alarms_per_year": significant(max(finding.per_year, math.ulp(0.0))),
            "window_end": iso(self.clock),
            "window_days": significant(self.clock - finding.since),
            "summary": f"At array {self.array.name}: {finding.words} This is not a prediction of a larger earthquake.",
        }

    def _title(self, kind: str) -> str:
        area = self.array.source
        return f"{_TITLES[kind]} at array {self.array.name}, near {place_words(area.latitude, area.longitude)}"

    def _save(self, alert: dict[str, Any]) -> dict[str, Any]:
        state = {key: alert[key] for key in ("id", "region", "status")} | {"time": _days(alert["time"]), "json": alert}
        stored.save_alert(self.db, state)
        return state

    def _record(self, change: str, alert: dict[str, Any]) -> None:
        number = stored.record_change(self.db, self._save(alert), change, self.clock)
        self.changes.append((change, alert))
        lead = "" if change == "opened" else f"{change.capitalize()}: "
        if alert["notified"]:
            send(
                self.db,
                self.destinations,
                alert | {"title": lead + self._title(alert["kind"])},
                change,
                number,
                self.clock,
            )
