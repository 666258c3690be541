"""Messages that wait for delivery, one row for each destination."""

from collections.abc import Iterable
from dataclasses import dataclass

from sqlite_utils import Database


@dataclass(frozen=True)
class Waiting:
    number: int
    alert: str
    message: str
    attempts: int


def enqueue(db: Database, destinations: Iterable[str], alert: str, message: str) -> None:
    rows = ((destination, alert, message) for destination in destinations)
    db.conn.executemany("INSERT INTO outbox (destination, alert, message) VALUES (?, ?, ?)", rows)


def waiting(db: Database, destination: str) -> list[Waiting]:
    """A destination's undelivered messages, oldest first."""
    query = """SELECT number, alert, message, attempts FROM outbox
        WHERE destination = ? AND delivered_at IS NULL ORDER BY number"""
    return [Waiting(*row) for row in db.execute(query, [destination])]


def depths(db: Database) -> dict[str, int]:
    return dict(db.execute("SELECT destination, count(*) FROM outbox WHERE delivered_at IS NULL GROUP BY destination"))


def record_attempt(db: Database, number: int, error: str, at: float) -> None:
    """An attempt with no error is a delivery. `at` is real time, in seconds since 1970."""
    query = "UPDATE outbox SET attempts = attempts + 1, error = ?, delivered_at = ? WHERE number = ?"
    db.execute(query, [error, None if error else at, number])


def told_of(db: Database, alert: str) -> set[str]:
    """The destinations that have, or will have, heard of an alert."""
    return {name for (name,) in db.execute("SELECT destination FROM outbox WHERE alert = ?", [alert])}


def standing(db: Database, destination: str, since: float) -> list[str]:
    """The last message that was delivered about each alert, if it says that it is open or went after a real time."""
    query = """SELECT message FROM outbox WHERE number IN (
            SELECT max(number) FROM outbox WHERE destination = ? AND delivered_at IS NOT NULL GROUP BY alert)
        AND (delivered_at > ? OR json_extract(message, '$.status') = 'open')"""
    return [message for (message,) in db.execute(query, [destination, since])]


def last_errors(db: Database) -> dict[str, str]:
    """For each destination, why one of its waiting messages has failed."""
    query = "SELECT destination, max(error) FROM outbox WHERE delivered_at IS NULL GROUP BY destination"
    return dict(db.execute(query))
