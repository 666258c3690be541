"""Opening the database, and its transactions. One process writes, and any number may read."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from sqlite_utils import Database

from slipwatch.monitor.errors import InputError, StoreError
from slipwatch.monitor.store.files import BUSY_SECONDS, damage, format_of, is_damage, sole_writer
from slipwatch.monitor.store.migrations import FORMAT_VERSION, migrations

_JOURNAL_BYTES = 64 * 2**20
"""What the journal shrinks back to after a large transaction."""


class Store:
    """A database. Opened for writing, it is created or brought up to date, and no other writer is let in.

    Parameters
    ----------
    durable : whether a commit must survive a power cut.

    Attributes
    ----------
    problem : why the last write failed, if it did. Once damage has shown, nothing more is written.
    """

    def __init__(self, path: Path, write: bool = False, durable: bool = True) -> None:
        self.path, self._write, self._durable = path, write, durable
        self.problem, self._damaged = "", False
        self._idle: list[Database] = []
        self._one_writer = threading.Lock()
        with ExitStack() as self._resources:
            if write:
                self._resources.enter_context(sole_writer(path))
            elif not path.is_file():
                raise InputError(f"{path}: there is no database yet. `slipwatch run` makes it")
            self._resources.callback(self._close_connections)
            version = format_of(path, thorough=write and durable) if path.exists() else 0
            if version < FORMAT_VERSION and not write:
                raise StoreError(f"{path} has format {version}. `slipwatch run` brings it up to {FORMAT_VERSION}")
            if write:
                with self._connection() as db:
                    db.enable_wal()
                    migrations.apply(db)
            self._resources = self._resources.pop_all()

    @classmethod
    @contextmanager
    def temporary(cls, packed: bytes = b"") -> Iterator["Store"]:
        """An empty one, or a copy of one that was `packed`."""
        with TemporaryDirectory(prefix="slipwatch-") as folder:
            (path := Path(folder, "history.db")).write_bytes(packed)
            with cls(path, write=True, durable=False) as store:
                yield store

    def packed(self) -> bytes:
        with self.reading() as db:
            return db.conn.serialize()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @contextmanager
    def reading(self) -> Iterator[Database]:
        """A view of one moment, whatever is committed meanwhile."""
        with self._connection() as db, db.atomic():
            yield db

    @contextmanager
    def writing(self) -> Iterator[Database]:
        """A transaction: all of it is stored, or none."""
        with self._one_writer:
            if self._damaged:
                raise StoreError(self.problem)
            try:
                with self._connection() as db:
                    # A deferred transaction that reads first would fail at once, without waiting, on a busy database.
                    db.execute("BEGIN IMMEDIATE")
                    try:
                        yield db
                        db.commit()
                    finally:
                        db.rollback()
            except StoreError as error:
                self.problem = str(error)
                raise
            self.problem = self.problem if self._damaged else ""

    @contextmanager
    def _connection(self) -> Iterator[Database]:
        try:
            try:
                db = self._idle.pop()
            except IndexError:
                db = self._connect()
            try:
                yield db
            finally:
                self._idle.append(db)
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
            raise
        except sqlite3.DatabaseError as error:
            if is_damage(error):
                self.problem, self._damaged = str(damage(self.path, error)), True
                raise StoreError(self.problem) from None
            raise StoreError(f"{self.path}: {error}") from None

    def _connect(self) -> Database:
        address = self.path.resolve().as_uri() + ("" if self._write else "?mode=ro")
        connection = sqlite3.connect(address, uri=True, timeout=BUSY_SECONDS, check_same_thread=False)
        try:
            connection.execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'OFF'}")
            connection.execute(f"PRAGMA journal_size_limit = {_JOURNAL_BYTES}")
        except sqlite3.Error:
            connection.close()
            raise
        return Database(connection, execute_plugins=False)

    def _close_connections(self) -> None:
        while self._idle:
            self._idle.pop().close()
