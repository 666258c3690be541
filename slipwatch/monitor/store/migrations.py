"""The schema, as the migrations that build it. `docs/reference/database.md` describes the tables.

Add a migration at the end, and never edit or rename one that is released: they are recorded by name. Each sets
the format version, so that an older slipwatch knows to leave a newer database alone.
"""

import json

from sqlite_utils import Database, Migrations

from slipwatch.monitor.store.old_alerts import convert_alert

APPLICATION_ID = 0x536C6970
"""Marks a SQLite file as slipwatch's. It is "Slip" in ASCII."""
FORMAT_VERSION = 4

migrations = Migrations("slipwatch")

_FORMAT_1 = """
CREATE TABLE events (
    key INTEGER PRIMARY KEY,
    feed TEXT NOT NULL,
    id TEXT NOT NULL,
    revision INTEGER NOT NULL,
    deleted INTEGER NOT NULL,
    time REAL NOT NULL,
    latitude REAL NOT NULL,
    longitude REAL NOT NULL,
    depth_km REAL,
    magnitude REAL NOT NULL,
    magnitude_type TEXT NOT NULL,
    place TEXT NOT NULL,
    event_type TEXT NOT NULL,
    UNIQUE (feed, id)
);
CREATE INDEX events_by_time ON events (feed, time);
CREATE INDEX events_by_revision ON events (revision);
CREATE TABLE revisions (
    revision INTEGER PRIMARY KEY,
    event INTEGER NOT NULL REFERENCES events,
    received REAL NOT NULL,
    deleted INTEGER NOT NULL,
    time REAL NOT NULL,
    latitude REAL NOT NULL,
    longitude REAL NOT NULL,
    depth_km REAL,
    magnitude REAL NOT NULL,
    magnitude_type TEXT NOT NULL,
    place TEXT NOT NULL,
    event_type TEXT NOT NULL
);
CREATE INDEX revisions_by_event ON revisions (event);
CREATE TABLE cursors (
    feed TEXT NOT NULL,
    region TEXT NOT NULL,
    scope TEXT NOT NULL,
    position TEXT NOT NULL,
    progress REAL NOT NULL,
    observed_until REAL,
    succeeded_at REAL,
    failures INTEGER NOT NULL,
    error TEXT NOT NULL,
    retry_at REAL NOT NULL,
    PRIMARY KEY (feed, region)
);
CREATE TABLE regions (
    name TEXT PRIMARY KEY,
    settings TEXT NOT NULL,
    revision INTEGER NOT NULL,
    scored_until REAL NOT NULL,
    live INTEGER NOT NULL
);
CREATE TABLE models (
    region TEXT NOT NULL,
    date REAL NOT NULL,
    failure TEXT,
    summary TEXT,
    PRIMARY KEY (region, date)
);
CREATE TABLE fits (
    region TEXT NOT NULL,
    date REAL NOT NULL,
    name TEXT NOT NULL,
    summary TEXT NOT NULL,
    background BLOB NOT NULL,
    PRIMARY KEY (region, date, name)
);
CREATE TABLE rates (
    region TEXT NOT NULL,
    event INTEGER NOT NULL REFERENCES events,
    triggered_rate REAL NOT NULL,
    background_rate REAL NOT NULL,
    background_probability REAL NOT NULL,
    PRIMARY KEY (region, event)
) WITHOUT ROWID;
CREATE TABLE scores (
    region TEXT NOT NULL,
    time REAL NOT NULL,
    event INTEGER NOT NULL REFERENCES events,
    series TEXT NOT NULL,
    score REAL NOT NULL,
    PRIMARY KEY (region, time, event, series)
) WITHOUT ROWID;
CREATE TABLE alerts (
    id TEXT PRIMARY KEY,
    region TEXT NOT NULL,
    time REAL NOT NULL,
    status TEXT NOT NULL,
    state TEXT NOT NULL
);
CREATE INDEX alerts_by_region ON alerts (region, status);
CREATE TABLE alert_history (
    number INTEGER PRIMARY KEY,
    alert TEXT NOT NULL REFERENCES alerts,
    change TEXT NOT NULL,
    time REAL NOT NULL,
    state TEXT NOT NULL
);
CREATE INDEX history_by_alert ON alert_history (alert);
CREATE TABLE alert_windows (
    region TEXT NOT NULL,
    time REAL NOT NULL,
    alert TEXT NOT NULL REFERENCES alerts,
    episode TEXT NOT NULL,
    PRIMARY KEY (region, time, alert)
);
CREATE INDEX windows_by_alert ON alert_windows (alert, time);
CREATE TABLE alert_events (
    region TEXT NOT NULL,
    event INTEGER NOT NULL REFERENCES events,
    alert TEXT NOT NULL REFERENCES alerts,
    joined REAL NOT NULL,
    PRIMARY KEY (region, event, alert)
);
CREATE INDEX members_by_time ON alert_events (region, joined);
CREATE INDEX members_by_alert ON alert_events (alert, joined);
CREATE TABLE analyses (
    region TEXT NOT NULL,
    name TEXT NOT NULL,
    settings TEXT NOT NULL,
    time REAL NOT NULL,
    result TEXT NOT NULL,
    PRIMARY KEY (region, name)
);
CREATE TABLE arrays (
    name TEXT PRIMARY KEY,
    settings TEXT NOT NULL,
    detected_until INTEGER,
    judged_until REAL NOT NULL,
    live INTEGER NOT NULL
);
CREATE TABLE streams (
    array TEXT NOT NULL,
    channel TEXT NOT NULL,
    state TEXT NOT NULL,
    PRIMARY KEY (array, channel)
);
CREATE TABLE envelopes (
    array TEXT NOT NULL,
    channel TEXT NOT NULL,
    block INTEGER NOT NULL,
    steps BLOB NOT NULL,
    PRIMARY KEY (array, channel, block)
);
CREATE TABLE detections (
    array TEXT NOT NULL,
    time REAL NOT NULL,
    levels BLOB NOT NULL,
    PRIMARY KEY (array, time)
) WITHOUT ROWID;
CREATE TABLE array_tests (
    array TEXT NOT NULL,
    time REAL NOT NULL,
    noise_change REAL,
    findings TEXT NOT NULL,
    PRIMARY KEY (array, time)
);
CREATE TABLE outbox (
    number INTEGER PRIMARY KEY,
    destination TEXT NOT NULL,
    alert TEXT NOT NULL REFERENCES alerts,
    message TEXT NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    error TEXT NOT NULL DEFAULT '',
    delivered_at REAL
);
CREATE INDEX outbox_by_alert ON outbox (alert, destination);
CREATE INDEX outbox_waiting ON outbox (destination, number) WHERE delivered_at IS NULL
"""


@migrations()
def format_1(db: Database) -> None:
    """Create the tables of the first release."""
    for statement in _FORMAT_1.split(";"):
        db.execute(statement)
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute("PRAGMA user_version = 1")


_FORMAT_2 = """
ALTER TABLE cursors ADD failing_since REAL;
ALTER TABLE regions ADD method TEXT NOT NULL DEFAULT '';
ALTER TABLE regions ADD news_from REAL NOT NULL DEFAULT 9e999;
ALTER TABLE regions ADD live_since REAL NOT NULL DEFAULT 9e999;
ALTER TABLE regions ADD rebuilt_for TEXT NOT NULL DEFAULT '';
UPDATE regions SET
    news_from = scored_until,
    live_since = coalesce((SELECT max(observed_until) FROM cursors WHERE region = name), scored_until)
    WHERE live;
ALTER TABLE models ADD unforeseen INTEGER NOT NULL DEFAULT 0;
ALTER TABLE models ADD basis BLOB;
ALTER TABLE models ADD observed_days REAL;
ALTER TABLE models ADD productivity REAL;
CREATE TABLE queues (
    name TEXT PRIMARY KEY,
    channel TEXT NOT NULL,
    address TEXT NOT NULL,
    position INTEGER
);
CREATE TABLE outages (
    subject TEXT PRIMARY KEY,
    state TEXT NOT NULL
)
"""


@migrations()
def format_2(db: Database) -> None:
    """Record what each model rests on, which queue is which channel's, and the outages that channels have heard of.

    The regions of format 1 name no method, and their models no basis, so each is rebuilt at its first step.
    """
    for statement in _FORMAT_2.split(";"):
        db.execute(statement)
    db.execute("PRAGMA user_version = 2")


_FORMAT_3 = """
ALTER TABLE alerts ADD detector TEXT NOT NULL DEFAULT '';
ALTER TABLE alerts ADD aftershocks INTEGER NOT NULL DEFAULT 0;
ALTER TABLE alerts ADD record TEXT NOT NULL DEFAULT '';
ALTER TABLE alert_history ADD record TEXT NOT NULL DEFAULT ''
"""


@migrations()
def format_3(db: Database) -> None:
    """Give the alerts of all detectors one shape, in the column `record`.

    The older formats' column `state` is left as it is, so the migration changes no stored value. Nothing reads it any
    more, and it is empty in every row that is written later.
    """
    for statement in _FORMAT_3.split(";"):
        db.execute(statement)
    # One state at a time is in memory, since each may list hundreds of events.
    for (identity,) in db.execute("SELECT id FROM alerts").fetchall():
        (state,) = db.execute("SELECT state FROM alerts WHERE id = ?", [identity]).fetchone()
        alert = convert_alert(json.loads(state))
        values = [alert.detector, alert.aftershocks, json.dumps(alert.record), identity]
        db.execute("UPDATE alerts SET detector = ?, aftershocks = ?, record = ? WHERE id = ?", values)
    for (number,) in db.execute("SELECT number FROM alert_history").fetchall():
        (state,) = db.execute("SELECT state FROM alert_history WHERE number = ?", [number]).fetchone()
        record = convert_alert(json.loads(state)).record
        db.execute("UPDATE alert_history SET record = ? WHERE number = ?", [json.dumps(record), number])
    db.execute("PRAGMA user_version = 3")


@migrations()
def format_4(db: Database) -> None:
    """Give each alert its `notices`: the entries of its history that people were told of, at the alert's own place."""
    query = """SELECT time, change, json_extract(record, '$.latitude'), json_extract(record, '$.longitude')
        FROM alert_history WHERE alert = ? AND json_extract(record, '$.notified') ORDER BY number"""
    for (identity,) in db.execute("SELECT id FROM alerts").fetchall():
        told = db.execute(query, [identity])
        notices = [[time, change, False, round(north, 3), round(east, 3)] for time, change, north, east in told]
        (record,) = db.execute("SELECT record FROM alerts WHERE id = ?", [identity]).fetchone()
        record = json.dumps(json.loads(record) | {"notices": notices})
        db.execute("UPDATE alerts SET record = ? WHERE id = ?", [record, identity])
    db.execute("PRAGMA user_version = 4")
