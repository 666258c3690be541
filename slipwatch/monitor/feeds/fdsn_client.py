"""Queries to an fdsnws-event service, in its text format."""

import math
from dataclasses import dataclass

import httpx
import pandas as pd
from pydantic import SecretStr
from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt

from slipwatch.core.sphere import Box
from slipwatch.monitor.errors import FeedError, InputError, printable
from slipwatch.monitor.feeds.base import Pause, Scope
from slipwatch.monitor.fields import host_of
from slipwatch.monitor.formats.records import Reading, no_records
from slipwatch.monitor.formats.table import read_table
from slipwatch.monitor.formats.text import decode
from slipwatch.monitor.http import NoReply, new_client, request
from slipwatch.monitor.times import SECONDS_PER_DAY, iso

MOST_REPLY_BYTES = 100_000_000
_TIMEOUTS_PER_REPLY = 5
_ATTEMPTS = 3
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 20.0


class TooMany(FeedError):
    """The answer would be too large: ask for a shorter time."""


class TooSlow(FeedError):
    """The answer did not come in time. A shorter period may."""


class Refused(FeedError):
    """The service does not accept the query."""


class _Passing(FeedError):
    """A fault that is worth another try."""


@dataclass(frozen=True)
class Answer:
    """A query's events. `maybe_cut` says that their number looks like a limit that the service did not mention."""

    reading: Reading
    maybe_cut: bool = False

    @classmethod
    def empty(cls) -> "Answer":
        return cls(Reading(no_records()))

    @property
    def ids(self) -> list[str]:
        """Of every event that the service has, usable or not."""
        return self.reading.records.id.tolist() + [row.id for row in self.reading.skipped]

    def only(self, ids: pd.Series) -> "Answer":
        records, wanted = self.reading.records, set(ids)
        return Answer(
            Reading(records[records.id.isin(wanted)], [row for row in self.reading.skipped if row.id in wanted])
        )

    def __add__(self, other: "Answer") -> "Answer":
        records = pd.concat([self.reading.records, other.reading.records]).drop_duplicates("id", keep="last")
        skipped = self.reading.skipped + other.reading.skipped
        return Answer(Reading(records.reset_index(drop=True), skipped), self.maybe_cut or other.maybe_cut)


def _stamp(days: float, rounding: int = 0) -> str:
    return iso((math.floor(round(days * SECONDS_PER_DAY, 3)) + rounding) / SECONDS_PER_DAY)[:19]


def _pause_before_retry(state: RetryCallState) -> float:
    error = state.outcome.exception() if state.outcome else None
    return max(getattr(error, "retry_after", 0.0), _FIRST_PAUSE * 3 ** (state.attempt_number - 1))


class FdsnClient:
    """It sends no `limit` or `offset`: some services refuse them, and others then cut their answer silently."""

    def __init__(self, url: SecretStr, timeout: float, pause: Pause) -> None:
        self._url, self._host = httpx.URL(url.get_secret_value()), host_of(url)
        self._timeout, self._pause = timeout, pause
        self._client = new_client(timeout, follow_redirects=True)

    def close(self) -> None:
        self._client.close()

    def query(self, scope: Scope, start: float, end: float, updated_after: float | None = None) -> Answer:
        """The scope's events of a period, both ends included. Passing faults are tried again."""
        period = {"starttime": _stamp(start), "endtime": _stamp(end, 1)}
        if updated_after is not None:
            period["updatedafter"] = _stamp(updated_after)
        retrying = Retrying(
            retry=retry_if_exception(lambda e: isinstance(e, _Passing) and e.retry_after <= _LONGEST_PAUSE),
            stop=stop_after_attempt(_ATTEMPTS),
            wait=_pause_before_retry,
            sleep=self._pause,
            reraise=True,
        )
        parts = [(part, least) for box, least in scope.areas for part in box.split_at_antimeridian()]
        first, *others = (retrying(self._ask, box, least, period) for box, least in parts)
        return sum(others, first)

    def _ask(self, box: Box, min_magnitude: float, period: dict[str, str]) -> Answer:
        self._pause(0)
        limits = {
            "minlatitude": box.south,
            "maxlatitude": box.north,
            "minlongitude": box.west,
            "maxlongitude": box.east,
            "minmagnitude": min_magnitude,
        }
        query = {"format": "text", **period, **{key: f"{value:.10g}" for key, value in limits.items()}}
        url, seconds = str(self._url.copy_merge_params(query)), _TIMEOUTS_PER_REPLY * self._timeout
        try:
            reply = request(self._client, "GET", url, seconds, MOST_REPLY_BYTES, lambda: self._pause(0))
        except NoReply as error:
            raise (TooSlow if error.too_much else _Passing)(f"{self._host}: {error}") from None

        if reply.status == 204 or (reply.status == 200 and not reply.body.strip()):
            return Answer.empty()
        if reply.status == 200:
            return self._parse(reply.body)
        message = f"{self._host}: {reply.summary}"
        if reply.status == 413 or (reply.status == 400 and b"exceeds search limit" in reply.body):
            raise TooMany(message)
        if reply.status == 504 and not reply.retry_after:
            raise TooSlow(message)
        if reply.status in (408, 429) or reply.status >= 500:
            raise _Passing(message, reply.retry_after)
        hint = ". The url should end in /fdsnws/event/1/query" if reply.status == 404 else self._reason(reply.body)
        raise Refused(message + hint)

    def _reason(self, body: bytes) -> str:
        """The start of an error page. What follows it quotes the request, which may hold a secret."""
        reason = printable(self._without_secrets(body[:2000].decode(errors="replace")).partition("Usage")[0], 150)
        return f": {reason}" if reason else ""

    def _without_secrets(self, text: str) -> str:
        raw = [pair.partition("=")[2] for pair in self._url.query.decode().split("&")]
        folders = self._url.path.partition("/fdsnws")[0].split("/")
        for secret in [*raw, *self._url.params.values(), *folders, self._url.password]:
            text = text.replace(secret, "…") if len(secret) > 3 else text
        return text

    def _parse(self, body: bytes) -> Answer:
        source = f"the reply of {self._host}"
        try:
            text = decode(body, source)
            reading = read_table(text, source, strict=False)
        except InputError as error:
            raise _Passing(self._without_secrets(str(error))) from None
        last = text.rpartition("\n")[2]
        if last.strip() and last.count("|") < min(text.lstrip().partition("\n")[0].count("|"), 12):
            raise _Passing(f"{source} is cut short")
        rows = len(reading.records) + len(reading.skipped)
        return Answer(reading, maybe_cut=rows > 0 and rows % 50 == 0)
