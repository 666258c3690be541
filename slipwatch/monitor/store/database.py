"""Opening the database, and its transactions. One process writes, and any number may read."""

import fcntl
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from sqlite_utils import Database

from slipwatch.monitor.errors import InputError, StoreError, blaming
from slipwatch.monitor.store.migrations import APPLICATION_ID, FORMAT_VERSION, migrations

_BUSY_SECONDS = 10.0


class Store:
    """A database. Opened for writing, it is created or brought up to date, and no other writer is let in.

    Parameters
    ----------
    durable : whether a commit must survive a power cut.
    """

    def __init__(self, path: Path, write: bool = False, durable: bool = True) -> None:
        self.path, self._write, self._durable = path, write, durable
        self._idle: list[Database] = []
        self._one_writer = threading.Lock()
        with ExitStack() as self._resources:
            if write:
                self._take_lock()
            elif not path.is_file():
                raise InputError(f"{path}: there is no database yet. `slipwatch run` makes it")
            self._resources.callback(self._close_connections)
            self._check_format()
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
        with self._one_writer, self._connection() as db:
            # A deferred transaction that reads first would fail at once, without waiting, on a busy database.
            db.execute("BEGIN IMMEDIATE")
            try:
                yield db
                db.commit()
            finally:
                db.rollback()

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
            raise StoreError(f"{self.path}: {error}") from None

    def _connect(self) -> Database:
        address = self.path.resolve().as_uri() + ("" if self._write else "?mode=ro")
        connection = sqlite3.connect(address, uri=True, timeout=_BUSY_SECONDS, check_same_thread=False)
        try:
            connection.execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'OFF'}")
        except sqlite3.Error:
            connection.close()
            raise
        return Database(connection, execute_plugins=False)

    def _close_connections(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _take_lock(self) -> None:
        """The system drops the lock when its process ends, however it ends."""
        if self.path.is_dir():
            raise InputError(f"{self.path}: the database must be a file, and this is a folder")
        with blaming(self.path, "keep the database there"):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock = self._resources.enter_context(Path(f"{self.path.resolve()}.lock").open("a+"))  # noqa: SIM115
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                lock.seek(0)
                raise StoreError(
                    f"{self.path} is already in use: another slipwatch (process {lock.read(20).strip()}) is running "
                    "on it. Stop that one, or give this one a database of its own"
                ) from None
            lock.truncate(0)
            print(os.getpid(), file=lock, flush=True)

    def _check_format(self) -> None:
        with self.reading() as db:
            owner, version = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
            blank = not owner and not set(db.table_names()) - {migrations.migrations_table}
        if not blank and owner != APPLICATION_ID:
            raise StoreError(f"{self.path} is not a slipwatch database. It is left untouched")
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{self.path} has format {version}, from a newer slipwatch; this one knows up to {FORMAT_VERSION}. "
                "It is left untouched"
            )
        if version < FORMAT_VERSION and not self._write:
            raise StoreError(f"{self.path} has format {version}. `slipwatch run` brings it up to {FORMAT_VERSION}")
