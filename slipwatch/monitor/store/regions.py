"""What the engine has worked out for a region: how far it has got, its rates and its scores."""

import json
import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from itertools import repeat

import pandas as pd
from sqlite_utils import Database

from slipwatch.core.catalog import Catalog
from slipwatch.core.transients.ledger import Ledger
from slipwatch.core.types import Floats, Integers

_DERIVED = ("models", "fits", "rates", "scores", "alert_windows", "alert_events")


@dataclass(frozen=True)
class Progress:
    """
    Attributes
    ----------
    settings : the settings that all derived results rest on.
    revision : the last revision of any event that has been taken in.
    scored_until : every event before this time has its rates, and its scores if a model was in force.
    live : whether the backfill is over, so that new alerts are news.
    """

    name: str
    settings: str
    revision: int = 0
    scored_until: float = -math.inf
    live: bool = False


def load_progress(db: Database, name: str) -> Progress | None:
    row = db.execute(
        "SELECT name, settings, revision, scored_until, live FROM regions WHERE name = ?", [name]
    ).fetchone()
    return Progress(row[0], row[1], row[2], row[3], bool(row[4])) if row else None


def save_progress(db: Database, progress: Progress) -> None:
    db.execute("REPLACE INTO regions VALUES (?, ?, ?, ?, ?)", astuple(progress))


def forget_results(db: Database, region: str) -> None:
    """Drop all that follows from a region's settings. Events and alerts stay."""
    for table in _DERIVED:
        db.execute(f"DELETE FROM {table} WHERE region = ?", [region])


def save_rates(db: Database, region: str, ledger: Ledger, first: int, removed: Integers) -> None:
    """Drop the rates of removed events, and store the ledger's from a row on."""
    db.execute(
        "DELETE FROM rates WHERE region = ? AND event IN (SELECT value FROM json_each(?))",
        [region, json.dumps(removed.tolist())],
    )
    rows = slice(first, None)
    columns = ledger.targets.key[rows], ledger.triggered[rows], ledger.background[rows], ledger.omega(rows)
    values = zip(repeat(region), *(column.tolist() for column in columns), strict=False)
    db.conn.executemany("REPLACE INTO rates VALUES (?, ?, ?, ?, ?)", values)


def rates_table(db: Database, region: str, keys: Integers) -> pd.DataFrame:
    """The stored rates of some events, in the order given, and NaN where there are none."""
    columns = ["event", "triggered_rate", "background_rate", "background_probability"]
    rows = db.execute(f"SELECT {', '.join(columns)} FROM rates WHERE region = ?", [region])
    return pd.DataFrame(rows.fetchall(), columns=columns).set_index("event").reindex(keys).astype(float)


def drop_scores(db: Database, region: str, since: float) -> None:
    db.execute("DELETE FROM scores WHERE region = ? AND time >= ?", [region, since])


def save_scores(db: Database, region: str, events: Catalog, scores: Mapping[str, Floats]) -> None:
    """Store each series' scores at some events. A score of 0 takes no row."""
    for series, column in scores.items():
        time, key, score = (values[column > 0].tolist() for values in (events.time, events.key, column))
        rows = zip(repeat(region), time, key, repeat(series), score, strict=False)
        db.conn.executemany("INSERT INTO scores VALUES (?, ?, ?, ?, ?)", rows)


def score_series(db: Database, region: str) -> dict[str, tuple[Floats, Floats]]:
    """The times and the scores of each series."""
    rows = db.execute("SELECT series, time, score FROM scores WHERE region = ? ORDER BY time", [region]).fetchall()
    groups = pd.DataFrame(rows, columns=["series", "time", "score"]).groupby("series")
    return {name: (group.time.to_numpy(), group.score.to_numpy()) for name, group in groups}


def top_score(db: Database, region: str, series: str, since: float) -> float:
    query = "SELECT coalesce(max(score), 0) FROM scores WHERE region = ? AND time > ? AND series = ?"
    return db.execute(query, [region, since, series]).fetchone()[0]
