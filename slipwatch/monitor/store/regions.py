"""What the engine has worked out for a region: how far it has got, its rates and its scores."""

import json
import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import repeat

import numpy as np
import pandas as pd
from sqlite_utils import Database

from slipwatch.core.catalog import Catalog
from slipwatch.core.transients.ledger import Ledger, Rates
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
    for scale, rates in enumerate(ledger.rates):
        values = (column.tolist() for column in (rates.triggered[rows], rates.background[rows], rates.omega(rows)))
        db.conn.executemany(
            "REPLACE INTO rates VALUES (?, ?, ?, ?, ?, ?)",
            zip(repeat(region), ledger.targets.key[rows].tolist(), repeat(scale), *values, strict=False),
        )


def rates_table(db: Database, region: str, scale: int, keys: Integers) -> pd.DataFrame:
    """The stored rates of some events, in the order given, and NaN where there are none."""
    columns = ["event", "triggered_rate", "background_rate", "background_probability"]
    rows = db.execute(f"SELECT {', '.join(columns)} FROM rates WHERE region = ? AND scale = ?", [region, scale])
    return pd.DataFrame(rows.fetchall(), columns=columns).set_index("event").reindex(keys).astype(float)


def load_rates(db: Database, region: str, scale: int, keys: Integers) -> Rates:
    table, rates = rates_table(db, region, scale, keys), Rates.unknown(len(keys))
    rates.triggered[:], rates.background[:] = table.triggered_rate, table.background_rate
    return rates


def drop_scores(db: Database, region: str, since: float) -> None:
    db.execute("DELETE FROM scores WHERE region = ? AND time >= ?", [region, since])


def save_scores(db: Database, region: str, events: Catalog, scores: Floats) -> None:
    """Store the scores, of shape (events, scales), of the windows that end with some events."""
    for scale, column in enumerate(scores.T.tolist()):
        rows = zip(repeat(region), events.time.tolist(), events.key.tolist(), repeat(scale), column, strict=False)
        db.conn.executemany("INSERT INTO scores VALUES (?, ?, ?, ?, ?)", rows)


def score_series(db: Database, region: str, scale: int) -> tuple[Floats, Floats]:
    """The time and the score of every window of a scale."""
    rows = db.execute("SELECT time, score FROM scores WHERE region = ? AND scale = ? ORDER BY time", [region, scale])
    time, score = np.reshape(rows.fetchall(), (-1, 2)).T
    return time, score


def top_scores(db: Database, region: str, since: Sequence[float]) -> list[float]:
    """For each scale, the best score since its own time."""
    query = "SELECT coalesce(max(score), 0) FROM scores WHERE region = ? AND time > ? AND scale = ?"
    return [db.execute(query, [region, time, scale]).fetchone()[0] for scale, time in enumerate(since)]
