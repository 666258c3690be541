"""Queries to an fdsnws-event service."""

import math
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from slipwatch.core.sphere import Box
from slipwatch.monitor.errors import FeedError
from slipwatch.monitor.feeds.agencies import QUERY_PATH
from slipwatch.monitor.feeds.base import Scope
from slipwatch.monitor.feeds.service import Passing, Refused, Service, Unreadable
from slipwatch.monitor.formats.records import Reading
from slipwatch.monitor.http import NoReply
from slipwatch.monitor.times import SECONDS_PER_DAY, iso

_PARAMETERS = {"xml": {}, "geojson": {"format": "geojson", "includedeleted": "true"}}
"""QuakeML is every service's default, and some that have nothing else refuse to be told so."""
_SLACK_DAYS = 60 / SECONDS_PER_DAY


class TooMany(FeedError):
    """The answer would be too large: ask for a shorter time."""


class TooSlow(FeedError):
    """The answer did not come in time. A shorter period may."""


@dataclass(frozen=True)
class Answer:
    """A query's events.

    Attributes
    ----------
    maybe_cut : their number looks like a limit that the service did not mention.
    strays : some are not of the period that was asked for.
    """

    reading: Reading = field(default_factory=Reading)
    maybe_cut: bool = False
    strays: bool = False

    def only(self, ids: pd.Series) -> "Answer":
        records, wanted = self.reading.records, set(ids)
        skipped = [row for row in self.reading.skipped if row.id in wanted]
        return Answer(Reading(records[records.id.isin(wanted)], skipped, self.reading.withdrawn))

    def __add__(self, other: "Answer") -> "Answer":
        reading = Reading.joined([self.reading, other.reading])
        return Answer(reading, self.maybe_cut or other.maybe_cut, self.strays or other.strays)


def _stamp(days: float, rounding: int = 0) -> str:
    return iso((math.floor(round(days * SECONDS_PER_DAY, 3)) + rounding) / SECONDS_PER_DAY)[:19]


def _ends_within_a_row(body: bytes) -> bool:
    header, last = body.lstrip()[:2000].partition(b"\n")[0], body.rpartition(b"\n")[2].strip()
    bars = min(header.count(b"|"), 12) if header.startswith(b"#") else 0
    return bool(last) and not last.startswith(b"#") and last.count(b"|") < bars


class FdsnClient:
    """It sends no `limit` or `offset`: some services refuse them, and others then cut their answer silently.

    Parameters
    ----------
    formats : those to try, in order. The first that brings events is kept to.
    """

    def __init__(self, service: Service, formats: list[str]) -> None:
        self.service, self._formats = service, formats

    def query(self, scope: Scope, start: float, end: float, updated_after: float | None = None) -> Answer:
        """The scope's events of a period, both ends included. Passing faults are tried again."""
        period = {"starttime": _stamp(start), "endtime": _stamp(end, 1)}
        if updated_after is not None:
            period["updatedafter"] = _stamp(updated_after)
        parts = [(part, least) for box, least in scope.areas for part in box.split_at_antimeridian()]
        answers = [self._in_some_format(box, least, period) for box, least in parts]
        reading = Reading.joined(answers)
        strays = not reading.records.time.between(start - _SLACK_DAYS, end + _SLACK_DAYS).all()
        counts = [len(each.records) + len(each.skipped) for each in answers]
        cut = any(count and (count % 50 == 0 or count % 1000 == 999) for count in counts)
        return Answer(reading, cut and not strays, strays)

    def _in_some_format(self, box: Box, min_magnitude: float, period: dict[str, str]) -> Reading:
        limits = {
            "minlatitude": box.south,
            "maxlatitude": box.north,
            "minlongitude": box.west,
            "maxlongitude": box.east,
            "minmagnitude": min_magnitude,
        }
        query, errors = period | {key: f"{value:.10g}" for key, value in limits.items()}, []
        for name in self._formats:
            try:
                reading = self.service.persistently(partial(self._ask, _PARAMETERS.get(name, {"format": name}) | query))
            except (Refused, Unreadable) as error:
                errors.append(error)
                continue
            # A format that was refused is asked for again only if the other has had nothing to show for itself.
            self._formats = [name] if reading.ids else sorted(self._formats, key=lambda each: each != name)
            return reading
        raise errors[0]

    def _ask(self, query: dict[str, str]) -> Reading:
        service = self.service
        try:
            reply = service.get(service.url.copy_merge_params(query))
        except NoReply as error:
            raise (TooSlow if error.too_much else Passing)(f"{service.host}: {error}") from None
        if reply.status == 204 or (reply.status == 200 and not reply.body.strip()):
            return Reading()
        if reply.status == 200:
            if _ends_within_a_row(reply.body):
                raise Unreadable(f"the reply of {service.host} is cut short")
            return service.read(reply.body, f"the reply of {service.host}")
        message = f"{service.host}: {reply.summary}"
        if reply.status == 413 or (reply.status == 400 and b"exceeds search limit" in reply.body):
            raise TooMany(message)
        if reply.status == 504 and not reply.retry_after:
            raise TooSlow(message)
        if reply.status == 404:
            raise FeedError(f"{message}. The url should end in {QUERY_PATH}")
        raise service.failure(reply)
