"""A catalog file as a feed. It is read again when it changes, and an event that is no longer in it is deleted."""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from slipwatch.monitor.errors import FeedError, InputError, blaming
from slipwatch.monitor.feeds.base import Batch, Feed, FeedSettings, Held, Pause, Scope
from slipwatch.monitor.fields import FilePath
from slipwatch.monitor.formats.files import read_file
from slipwatch.monitor.formats.records import Reading, no_records

_SETTLING_SECONDS = 2.0
_TRIES = 5


class FileSettings(FeedSettings):
    path: FilePath

    @property
    def origin(self) -> str:
        return str(self.path.absolute())

    def describe(self) -> str:
        found = f"{len(read_file(self.path).records)} events" if self.path.exists() else "it does not exist yet"
        return f"{super().describe()} ({found})"

    def open(self, pause: Pause) -> Feed:
        return FileFeed(self.path, pause)


class FileFeed(Feed):
    def __init__(self, path: Path, pause: Pause) -> None:
        self._path, self._pause = path, pause
        self._latest: tuple[list[int], Reading] | None = None

    def read(self, scope: Scope, cursor: dict[str, Any], held: Held, now: float) -> Iterator[Batch]:
        for _ in range(_TRIES):
            version = self._version()
            if version == cursor.get("version"):
                self._latest = None  # Every region has had it by the time one asks again.
                yield Batch(no_records(), cursor)
                return
            if batch := self._compare(version, scope, held):
                yield batch
                return
        raise FeedError(f"{self._path} keeps changing while it is read")

    def _compare(self, version: list[int], scope: Scope, held: Held) -> Batch | None:
        """The file against the store, or None if it was caught half written."""
        try:
            if not self._latest or self._latest[0] != version:
                self._latest = version, read_file(self._path)
        except InputError:
            if self._stays(version):
                raise
            return None
        records, skipped = self._latest[1].records, self._latest[1].skipped
        stored = held.between(-math.inf, math.inf).id
        gone = stored[~stored.isin(records.id) & ~stored.isin([row.id for row in skipped])].tolist()
        if (gone and not self._stays(version)) or self._version() != version:
            return None
        wanted = records[scope.holds(records) | records.id.isin(stored)]
        return Batch(wanted, {"version": version}, gone, skipped_rows=len(skipped))

    def _stays(self, version: list[int]) -> bool:
        """Whether the file is left alone for long enough to believe that what it lacks is meant."""
        age = time.time() - version[0] / 1e9
        self._pause(min(max(_SETTLING_SECONDS - age, 0), _SETTLING_SECONDS))
        return self._version() == version

    def _version(self) -> list[int]:
        with blaming(self._path, "read it"):
            status = self._path.stat()
        return [status.st_ctime_ns, status.st_mtime_ns, status.st_size, status.st_ino]
