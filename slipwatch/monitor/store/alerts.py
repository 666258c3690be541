"""Alerts and their history. Here an alert is a JSON record, with the name of the detector that can read it."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlite_utils import Database


class StoredAlert(NamedTuple):
    """An alert as the database has it. `record` is what `Alert.as_record` gave."""

    detector: str
    record: dict[str, Any]


class AlertCount(NamedTuple):
    """How many of a region's alerts have a status and are, or are not, aftershock sequences; and the latest's time."""

    status: str
    aftershocks: bool
    alerts: int
    latest_time: float


def stored_alerts(rows: Iterable[tuple[str, str]]) -> list[StoredAlert]:
    """Parse the rows of a query for the columns `detector` and `record`."""
    return [StoredAlert(detector, json.loads(record)) for detector, record in rows]


def find_alert(db: Database, identity: str) -> StoredAlert | None:
    """Read the alert with an id, if there is one."""
    found = stored_alerts(db.execute("SELECT detector, record FROM alerts WHERE id = ?", [identity]))
    return found[0] if found else None


def notices_of(db: Database, identity: str) -> list[list[Any]]:
    """Read the fields of each notice of the alert with an id. There are none if it is not stored yet."""
    row = db.execute("SELECT json_extract(record, '$.notices') FROM alerts WHERE id = ?", [identity]).fetchone()
    return json.loads(row[0]) if row else []


def alerts_of(db: Database, detector: str, region: str, status: str | None = None) -> list[StoredAlert]:
    """Read the alerts that one detector has raised in a region, the earliest first."""
    query = """SELECT detector, record FROM alerts WHERE region = ? AND status = coalesce(?, status) AND detector = ?
        ORDER BY time, id"""
    return stored_alerts(db.execute(query, [region, status, detector]))


def open_alerts(db: Database) -> list[StoredAlert]:
    """Read the open alerts of all detectors and regions."""
    return stored_alerts(db.execute("SELECT detector, record FROM alerts WHERE status = 'open'"))


def newest_alerts(db: Database, regions: list[str], status: str | None, limit: int, offset: int) -> list[StoredAlert]:
    """Read a page of the alerts of `regions`, the latest first. A `limit` of -1 gives all."""
    query = """SELECT detector, record FROM alerts WHERE region IN (SELECT value FROM json_each(?))
        AND status = coalesce(?, status) ORDER BY time DESC, id LIMIT ? OFFSET ?"""
    return stored_alerts(db.execute(query, [json.dumps(regions), status, limit, offset]))


def alert_counts(db: Database, region: str) -> list[AlertCount]:
    """Count a region's alerts by status, with aftershock sequences apart."""
    query = "SELECT status, aftershocks, count(*), max(time) FROM alerts WHERE region = ? GROUP BY 1, 2"
    rows = db.execute(query, [region])
    return [AlertCount(status, bool(aftershocks), count, time) for status, aftershocks, count, time in rows]


def alerted_regions(db: Database) -> list[str]:
    """List the regions and arrays that have any alert, whether or not the config still has them."""
    return [name for (name,) in db.execute("SELECT DISTINCT region FROM alerts ORDER BY region")]


def save_alert(db: Database, alert: StoredAlert, aftershocks: bool) -> None:
    """Store an alert as it stands, in place of any with its id."""
    record = alert.record
    query = """REPLACE INTO alerts (id, region, time, status, detector, aftershocks, record, state)
        VALUES (?, ?, ?, ?, ?, ?, ?, '')"""
    searchable = [record["id"], record["region"], record["time"], record["status"], alert.detector, aftershocks]
    db.execute(query, [*searchable, json.dumps(record)])


def add_to_history(db: Database, alert: StoredAlert, change: str, time: float) -> None:
    """Add a change to an alert's history, with the alert as it stands after that change."""
    query = "INSERT INTO alert_history (alert, change, time, record, state) VALUES (?, ?, ?, ?, '')"
    db.execute(query, [alert.record["id"], change, time, json.dumps(alert.record)])


def count_changes(db: Database, alert: str) -> int:
    """Count the entries in the history of the alert with an id."""
    return db.execute("SELECT count(*) FROM alert_history WHERE alert = ?", [alert]).fetchone()[0]


def history_of(db: Database, alert: str) -> list[tuple[Any, float, dict[str, Any]]]:
    """Read each change of the alert with an id: its name, its time, and the alert's record after it."""
    rows = db.execute("SELECT change, time, record FROM alert_history WHERE alert = ? ORDER BY number", [alert])
    return [(change, time, json.loads(record)) for change, time, record in rows]


def latest_change(db: Database, alert: str) -> float:
    """Return the latest time in an alert's history, or minus infinity if it has none."""
    return db.execute("SELECT coalesce(max(time), -9e999) FROM alert_history WHERE alert = ?", [alert]).fetchone()[0]
