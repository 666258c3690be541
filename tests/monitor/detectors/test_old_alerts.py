"""Alerts that formats 1 and 2 stored are the same alerts in format 3."""

import gzip
import json
import sqlite3
from contextlib import closing

import pytest
from sqlite_utils import Database

from slipwatch.monitor.alerts.alert import FIELDS
from slipwatch.monitor.detectors.base import read_history
from slipwatch.monitor.detectors.registry import find_alert
from slipwatch.monitor.store import migrations
from slipwatch.monitor.store.alerts import alert_counts
from slipwatch.monitor.store.database import Store
from tests.support import needs

TEXT = "At array x: the noise is 3.0 times that of the day before (R = 5.0). It has not risen so at the far stations."
SENT = dict.fromkeys(FIELDS) | {
    "id": "x-20190414T120000Z-noise",
    "region": "x",
    "kind": "noise",
    "time": "2019-04-14T12:00:00.000Z",
    "latitude": 1.0,
    "longitude": 2.0,
    "events": 0,
    "false_alarms_per_year": 0.01,
    "extrapolated": True,
    "aftershocks": False,
    "notified": True,
    "since": "2019-04-14T09:00:00.000Z",
    "last_window": "2019-04-14T13:00:00.000Z",
    "episode_events": 0,
    "place": "",
    "window_end": "2019-04-14T12:00:00.000Z",
    "window_days": 0.125,
    "radius_km": 30.0,
    "test": "noise",
    "score": 5.0,
    "event_list": [],
}
TITLE = "Rise of low-frequency noise at array x, near 1.00°N 2.00°E"
NEWER_FIELDS = {"poor_fit": False, "notices": []}


def assert_holds(record, older):
    """A record has all that an older one had, at any depth, whatever fields it has gained."""
    for name, value in older.items():
        if isinstance(value, dict):
            assert_holds(record[name], value)
        else:
            assert record[name] == value


@pytest.mark.parametrize(
    ("status", "reason", "summary"),
    [("open", "", TEXT), ("closed", "it is quiet", f"This alert is closed: it is quiet. It reported: {TEXT}")],
)
def test_an_arrays_alert_of_format_1_gives_the_json_that_was_sent(tmp_path, status, reason, summary):
    sent = SENT | {"status": status, "summary": summary}
    state = {"id": sent["id"], "region": "x", "time": 18000.5, "title": TITLE, "tells": True, "json": sent}
    with closing(Database(tmp_path / "old.db")) as db:
        migrations.migrations.apply(db, stop_before="format_2")
        row = [sent["id"], "x", 18000.5, status, json.dumps(state | {"status": status})]
        with db.conn:
            db.execute("INSERT INTO alerts VALUES (?, ?, ?, ?, ?)", row)
            db.execute("INSERT INTO alert_history VALUES (1, ?, 'opened', 18000.5, ?)", [sent["id"], row[-1]])
    with Store(tmp_path / "old.db", write=True) as store, store.reading() as db:
        alert = find_alert(db, sent["id"])
        assert alert_counts(db, "x") == [(status, False, 1, 18000.5)]
    notice = {"time": sent["time"], "change": "opened", "escalation": False, "latitude": 1.0, "longitude": 2.0}
    assert alert.as_json() == sent | NEWER_FIELDS | {"notices": [notice]}
    assert (alert.title, alert.reason, alert.details.description) == (TITLE, reason, TEXT)


def test_every_entry_in_the_released_history_says_what_it_said(shared_data, tmp_path):
    packed = shared_data.parent / "released/format-1/slipwatch.db.gz"
    needs(packed.is_file(), "the released database in ../shared/released/format-1")
    (tmp_path / "old.db").write_bytes(gzip.decompress(packed.read_bytes()))
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        rows = old.execute("SELECT alert, change, time, state FROM alert_history ORDER BY alert, number").fetchall()
    with Store(tmp_path / "old.db", write=True) as store, store.reading() as db:
        identities = sorted({row[0] for row in rows})
        entries = [entry for identity in identities for entry in read_history(db, find_alert(db, identity))]

    assert {entry.alert.kind for entry in entries} == {"transient", "rate_change"}
    for (identity, change, time, text), entry in zip(rows, entries, strict=True):
        state = json.loads(text)
        alert = entry.alert
        assert (alert.id, entry.change, entry.time, alert.status) == (identity, change, time, state["status"])
        if alert.kind == "rate_change":
            assert (alert.as_json(), alert.title) == (state["json"] | NEWER_FIELDS, state["title"])
            assert [list(sphere) for sphere in alert.details.spheres] == state["spheres"]
        else:
            record = json.loads(json.dumps(alert.as_record()))
            details = record.pop("details")
            assert_holds(record | details, state)
