"""NIED's F-net, through the Hi-net portal: log in, request some minutes, wait for them, and download them."""

import io
import logging
import math
import os
import re
import time
import zipfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, SecretStr, ValidationInfo, field_validator

from slipwatch.monitor.credentials import find_credential
from slipwatch.monitor.errors import FeedError, InputError
from slipwatch.monitor.feeds.base import Pause
from slipwatch.monitor.feeds.service import Passing, Service
from slipwatch.monitor.feeds.waveforms.base import Source, SourceSettings
from slipwatch.monitor.fields import FilePath, Seconds, WebAddress, host_of
from slipwatch.monitor.formats import win32
from slipwatch.monitor.formats.content import contents_of, file_contents
from slipwatch.monitor.formats.traces import Channels
from slipwatch.monitor.http import NoReply

_CIPHERS = "HIGH:!DH:!aNULL"
"""NIED's Diffie-Hellman key is too small for OpenSSL."""
_PASSWORD_LETTERS = 12
_MOST_MINUTES = 14
"""Of all F-net's channels, more would pass the portal's limit on size."""
_STATUS_SECONDS, _MOST_STATUS_CHECKS = 5.0, 60
_READY, _FAILED = "2", "4"
_GIVEN_UP_SECONDS = 86400.0

log = logging.getLogger(__name__)


class FnetSettings(SourceSettings):
    url: WebAddress = SecretStr("https://hinetwww11.bosai.go.jp/auth/")
    network: Annotated[str, Field(pattern=r"^\d{4}[A-Z]?$")] = "0103"
    credentials: FilePath | None = Field(None, validate_default=True)
    lag: Seconds = 7200.0
    every: Seconds = 600.0
    patience: Seconds = 1.0
    timeout: Seconds = 120.0

    @field_validator("credentials")
    @classmethod
    def _or_the_credential(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        if not (path or os.environ.get("HINET_USER")):
            with suppress(ValueError):
                return find_credential("hinet", (info.context or {}).get("folder", Path()))
        return path

    @property
    def origin(self) -> str:
        return host_of(self.url)

    @property
    def lateness(self) -> float:
        return self.lag + super().lateness

    def account(self) -> tuple[str, str]:
        if path := self.credentials:
            with file_contents(path) as contents:
                lines = [line.strip() for line in next(contents).text(most_bytes=10_000).split("\n") if line.strip()]
            if len(lines) != 2:
                raise InputError(f"{path}: it must have two lines, the user's name and the password")
            return lines[0], lines[1]
        if not (os.environ.get("HINET_USER") and os.environ.get("HINET_PASSWORD")):
            raise InputError("F-net needs an account with NIED: set HINET_USER and HINET_PASSWORD, or give credentials")
        return os.environ["HINET_USER"], os.environ["HINET_PASSWORD"]

    def open(self, channels: Sequence[str], pause: Pause) -> Source:
        return Fnet(self, Service(self.url, self.timeout, pause, ciphers=_CIPHERS), channels, pause)


class Fnet(Source):
    """The portal serves an account one request at a time."""

    chunk_seconds = 60.0 * (_MOST_MINUTES - 1)

    def __init__(self, settings: FnetSettings, service: Service, channels: Sequence[str], pause: Pause) -> None:
        self._settings, self._service, self._channels, self._pause = settings, service, channels, pause
        self._logged_in, self._reach = False, 0.0

    def close(self) -> None:
        self._service.close()

    def reach(self, since: Mapping[str, float], now: float) -> float:
        self._reach = math.floor((now - self._settings.lag) / 60) * 60.0
        return self._reach

    def fetch(self, since: Mapping[str, float], end: float) -> Channels:
        # A channel is due a moment before the end of the last request, which does not warrant that minute again.
        first = math.floor((min(since.values()) + 0.1) / 60) * 60
        if (minutes := math.ceil((end - first) / 60)) < 1:
            return {}
        try:
            archive = self._service.persistently(lambda: self._download(first, minutes))
        except FeedError:
            self._logged_in = False
            raise
        if archive:
            return self._unpacked(archive)
        about = f"{self._service.host} could not prepare {datetime.fromtimestamp(first, win32.JST):%Y-%m-%d %H:%M} JST"
        if end > self._reach - _GIVEN_UP_SECONDS:
            raise FeedError(about)
        log.warning("%s. Those %d minutes count as not observed", about, minutes)
        return {}

    def _ask(self, method: str, page: str, **options: Any) -> bytes:
        try:
            site = self._service.url
            reply = self._service.ask(method, site.copy_with(path=f"{site.path.rstrip('/')}/{page}"), **options)
        except NoReply as error:
            raise Passing(f"{self._service.host}: {error}") from None
        if reply.status in (301, 302, 303, 401, 403):
            raise self._logged_out()
        if reply.status != 200:
            raise Passing(f"{self._service.host}: {reply.summary}", reply.retry_after)
        return reply.body

    def _logged_out(self) -> Passing:
        self._logged_in = False
        return Passing(f"{self._service.host} does not take the request. Is another one of this account under way?")

    def _log_in(self) -> None:
        user, password = self._settings.account()
        self._ask("GET", "")
        if b"auth_logout.png" not in self._ask(
            "POST", "", data={"auth_un": user, "auth_pw": password[:_PASSWORD_LETTERS]}
        ):
            # Trying a wrong password again and again could lock the account.
            raise FeedError(f"{self._service.host} refuses the login. NIED's accounts must be renewed yearly", 900)
        self._logged_in = True

    def _download(self, first: int, minutes: int) -> bytes | None:
        """The zip archive, or None if the portal fails to prepare it."""
        if not self._logged_in:
            self._log_in()
        start, network = datetime.fromtimestamp(first, win32.JST), self._settings.network
        parts = dict(zip(("year", "month", "day", "hour", "min"), f"{start:%Y %m %d %H %M}".split(), strict=True))
        query = {"org1": network[:2], "org2": network[2:], **parts, "span": minutes, "arc": "ZIP", "size": 93680}
        page = self._ask(
            "POST", "download/cont/cont_request.php", params=query | {"LANG": "en", "rn": int(time.time())}
        )
        if not (found := re.search(rb"(?<!\d)\d{10}(?!\d)", re.sub(rb"<[^>]*>", b" ", page))):
            raise self._logged_out()
        for _ in range(_MOST_STATUS_CHECKS):
            row = re.search(rb"bglist(\d)[^>]*>\s*" + found[0], self._ask("GET", "download/cont/cont_status.php"))
            if row and row[1].decode() == _FAILED:
                return None
            if row and row[1].decode() == _READY:
                archive = self._ask(
                    "POST", "download/cont/cont_download.php", data={"id": found[0].decode(), "LANG": "en"}
                )
                if not zipfile.is_zipfile(io.BytesIO(archive)):
                    raise self._logged_out()
                return archive
            self._pause(_STATUS_SECONDS)
        raise FeedError(
            f"{self._service.host} has not prepared the data in {_MOST_STATUS_CHECKS * _STATUS_SECONDS:g} s"
        )

    def _unpacked(self, archive: bytes) -> Channels:
        try:
            members = {each.name: b"".join(each.chunks()) for each in contents_of(archive, self._service.host)}
            tables = [data.decode("latin-1") for data in members.values() if not win32.is_win32(data)]
            table = [row for text in tables for row in win32.read_channel_table(text)]
            if not any(row.is_of(channel) for row in table for channel in self._channels):
                raise InputError(
                    f"{self._service.host} sends none of the channels. Select their stations in the portal"
                )
            found: Channels = defaultdict(list)
            for name, data in members.items():
                if win32.is_win32(data):
                    for channel, segments in win32.segments_of(data, name, table, self._channels).items():
                        found[channel] += segments
        except InputError as error:
            raise FeedError(str(error)) from None
        return found
