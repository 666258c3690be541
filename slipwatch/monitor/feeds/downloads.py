"""Files fetched over HTTP and kept in a cache. A copy is checked with the server, and a broken download resumed."""

import gzip
import hashlib
import json
import logging
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryDirectory
from typing import Any

from pydantic import SecretStr

from slipwatch.monitor.errors import blaming
from slipwatch.monitor.feeds.base import FeedSettings, Pause
from slipwatch.monitor.feeds.service import MOST_REPLY_BYTES, Passing, Service, Unreadable
from slipwatch.monitor.fields import FilePath, Seconds, WebAddress, slug
from slipwatch.monitor.formats.records import Reading
from slipwatch.monitor.http import NoReply, Reply

_ABSENT_DAYS = 1 / 24
"""The longest that a missing file is not asked for."""

log = logging.getLogger(__name__)
Check = Callable[[Reading], str]
"""Says what is wrong with a file's events, if anything."""


class DownloadSettings(FeedSettings):
    """The keys of the feeds that fetch files. `url` is that of a mirror with the same paths."""

    url: WebAddress | None = None
    cache: FilePath | None = None
    gap: Seconds = 1.0
    timeout: Seconds = 60.0

    def address(self, usual: str) -> SecretStr:
        return self.url or SecretStr(usual)

    def downloads(self, usual: str, pause: Pause) -> "Downloads":
        return Downloads(Service(self.address(usual), self.timeout, pause, self.gap), self.cache or usual_cache())


def usual_cache() -> Path:
    if of_systemd := os.environ.get("CACHE_DIRECTORY"):
        return Path(of_systemd.partition(":")[0])
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "slipwatch")  # noqa: PTH111


def write_whole(path: Path, data: bytes) -> None:
    """Whole or not at all, since other processes may share the cache."""
    with blaming(path, "write it"), NamedTemporaryFile(dir=path.parent, prefix=".", delete=False) as file:
        try:
            file.write(data)
            file.close()
            Path(file.name).replace(path)
        finally:
            Path(file.name).unlink(missing_ok=True)


def _keep(path: Path, notes: dict[str, Any], body: bytes) -> None:
    """An entry is a line of JSON with the server's marks and the time it was fetched, and then the file."""
    write_whole(path, json.dumps(notes).encode() + b"\n" + body)


def _kept(path: Path) -> tuple[dict[str, Any], bytes]:
    with suppress(OSError, ValueError):
        line, _, body = path.read_bytes().partition(b"\n")
        if isinstance(notes := json.loads(line), dict):
            return notes, body
    return {}, b""


def _marks(reply: Reply) -> dict[str, str]:
    found = {name: reply.headers.get(name, "") for name in ("ETag", "Last-Modified")}
    return {name: mark for name, mark in found.items() if mark and mark.isascii()}


class Downloads:
    """The files of one site."""

    def __init__(self, service: Service, cache: Path) -> None:
        self.service, self._scratch = service, None
        self._folder = cache / f"{slug(service.host)}-{hashlib.sha256(service.url.path.encode()).hexdigest()[:8]}"
        self._absent_at: dict[str, float] = {}
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            NamedTemporaryFile(dir=self._folder).close()
        except OSError as error:
            log.warning("%s: %s, so downloads are not kept. Name another folder with cache", cache, error.strerror)
            self._scratch = TemporaryDirectory(prefix="slipwatch-")
            self._folder = Path(self._scratch.name)

    def close(self) -> None:
        self.service.close()
        if self._scratch:
            self._scratch.cleanup()

    def forget(self, path: str) -> None:
        self._absent_at.pop(path, None)
        with suppress(OSError):
            self._entry(path).unlink()

    def get(self, path: str, since: float, now: float, check: Check) -> Reading | None:
        """A file's events, or None if the site has no such file. What was learnt `since` some time is not asked again.

        A file is kept only once it has been read and has passed the check.
        """
        notes, body = _kept(self._entry(path))
        if since <= notes.get("fetched", -float("inf")) <= now + 1:
            with suppress(Unreadable):
                return self._read(path, body, check)
            self.forget(path)
        if max(since, now - _ABSENT_DAYS) <= self._absent_at.get(path, -float("inf")):
            return None
        reading = self.service.persistently(lambda: self._fetch(path, now, check))
        if reading is None:
            self._absent_at[path] = now
        return reading

    def _entry(self, path: str) -> Path:
        return self._folder / path.rpartition("/")[2]

    def _read(self, path: str, body: bytes, check: Check) -> Reading:
        source = f"{self.service.host}, {self._entry(path).name}"
        reading = self.service.read(body, source)
        if fault := check(reading):
            raise Unreadable(f"{source}: {fault}")
        return reading

    def _fetch(self, path: str, now: float, check: Check) -> Reading | None:
        entry, about = self._entry(path), f", {self._entry(path).name}"
        notes, body = _kept(entry)
        conditions = {"If-None-Match": notes.get("ETag"), "If-Modified-Since": notes.get("Last-Modified")}
        reply = self._download(path, {name: mark for name, mark in conditions.items() if mark})
        if reply.status in (404, 410):
            return None
        if reply.status not in (200, 304):
            raise self.service.failure(reply, about)
        if reply.status == 200:
            notes, body = _marks(reply), reply.body
        try:
            reading = self._read(path, body, check)
        except Unreadable:
            if reply.status == 304:
                self.forget(path)
            raise
        with blaming(self._folder, "keep downloads there"):
            self._folder.mkdir(parents=True, exist_ok=True)
        _keep(entry, notes | {"fetched": now}, body if body[:2] in (b"PK", b"\x1f\x8b") else gzip.compress(body, 5))
        return reading

    def _download(self, path: str, headers: dict[str, str]) -> Reply:
        """The whole reply, of which an earlier try may have brought the start."""
        part = self._entry(path + ".part")
        marks, start = _kept(part)
        if start and marks:
            resumed = {"Range": f"bytes={len(start)}-", "If-Range": next(iter(marks.values()))}
            headers = resumed | {"Accept-Encoding": "identity"}

        def joined(reply: Reply) -> Reply:
            follows = re.match(rf"bytes {len(start)}-", reply.headers.get("Content-Range", ""))
            return Reply(200, start + reply.body, reply.headers) if reply.status == 206 and follows else reply

        site = self.service.url
        try:
            reply = joined(self.service.get(site.copy_with(path=site.path.rstrip("/") + path), headers))
        except NoReply as error:
            so_far = joined(error.part) if error.part else None
            plain = so_far and so_far.status == 200 and "Content-Encoding" not in so_far.headers
            if so_far and plain and _marks(so_far) and len(so_far.body) < MOST_REPLY_BYTES:
                _keep(part, _marks(so_far), so_far.body)
            raise Passing(f"{self.service.host}, {self._entry(path).name}: {error}") from None
        if reply.status < 429:
            part.unlink(missing_ok=True)
        if reply.status in (206, 416):
            raise Passing(f"{self.service.host}, {self._entry(path).name}: it cannot be resumed")
        return reply
