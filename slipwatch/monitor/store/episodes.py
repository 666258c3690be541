"""The windows and the events that the transient detector has linked into each alert's episode."""

import json
from typing import Any

import numpy as np
from sqlite_utils import Database

from slipwatch.core.types import Integers
from slipwatch.monitor.store.alerts import StoredAlert, stored_alerts


def alerts_without_windows(db: Database, detector: str, region: str) -> list[StoredAlert]:
    """Read a detector's alerts in a region that have lost all their windows to a `rewind`, the earliest first."""
    query = """SELECT detector, record FROM alerts WHERE region = ? AND detector = ?
        AND NOT EXISTS (SELECT 1 FROM alert_windows WHERE alert = id) ORDER BY time, id"""
    return stored_alerts(db.execute(query, [region, detector]))


def members_since(db: Database, region: str, joined: float) -> list[tuple[int, str]]:
    """List the events that joined any alert at or after a time, in that order: each one's key, and the alert's id."""
    query = "SELECT event, alert FROM alert_events WHERE region = ? AND joined >= ? ORDER BY joined"
    return db.execute(query, [region, joined]).fetchall()


def members_of(db: Database, alert: str) -> Integers:
    """Return the keys of all the events in an alert's episode."""
    rows = db.execute("SELECT event FROM alert_events WHERE alert = ?", [alert])
    return np.array([event for (event,) in rows], np.int64)


def latest_members(db: Database, alert: str, since: float, limit: int) -> Integers:
    """Return the keys of an alert's events from a time on. If there are more than `limit`, those that joined last."""
    query = """SELECT event FROM alert_events JOIN events ON key = event WHERE alert = ? AND time >= ?
        ORDER BY joined DESC, time DESC LIMIT ?"""
    return np.array([event for (event,) in db.execute(query, [alert, since, limit])], np.int64)


def rewind(db: Database, region: str, since: float) -> list[str]:
    """Forget the windows from a time on, and the events that they brought. Return the ids of the alerts affected."""
    values = [region, since]
    rows = db.execute("SELECT DISTINCT alert FROM alert_windows WHERE region = ? AND time >= ?", values).fetchall()
    db.execute("DELETE FROM alert_windows WHERE region = ? AND time >= ?", values)
    db.execute("DELETE FROM alert_events WHERE region = ? AND joined >= ?", values)
    return [alert for (alert,) in rows]


def hand_over(db: Database, giver: str, taker: str) -> None:
    """Move all the windows and events of the alert with the id `giver` to one that has none."""
    for table in ("alert_windows", "alert_events"):
        db.execute(f"UPDATE {table} SET alert = ? WHERE alert = ?", [taker, giver])


def latest_episode(db: Database, alert: str) -> dict[str, Any] | None:
    """Read the record of an alert's episode as it stood after its last window, if it has any window."""
    query = "SELECT episode FROM alert_windows WHERE alert = ? ORDER BY time DESC LIMIT 1"
    row = db.execute(query, [alert]).fetchone()
    return json.loads(row[0]) if row else None


def save_windows(
    db: Database, region: str, alert: str, episodes: dict[float, dict[str, Any]], joined: dict[int, float]
) -> None:
    """Store what is new in an alert's episode.

    Parameters
    ----------
    episodes : the record of the episode after each new window, by the time at which that window ends.
    joined : the time at which each new event joined, by the event's key.
    """
    windows = ((region, time, alert, json.dumps(episode)) for time, episode in episodes.items())
    db.conn.executemany("INSERT INTO alert_windows VALUES (?, ?, ?, ?)", windows)
    members = ((region, event, alert, time) for event, time in joined.items())
    db.conn.executemany("INSERT INTO alert_events VALUES (?, ?, ?, ?)", members)
