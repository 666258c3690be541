"""An FDSN event service as a feed.

Most services have no mark for a revised or a deleted event, so changes are found by reading periods again and
comparing them with the store. History is read once, in pages of time. After that:

- every poll reads the recent past again;
- every poll asks what was updated lately, of any age, if the service knows `updatedafter`;
- every tenth poll reads one older page again, working back through history and then starting over.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from time import monotonic
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import AfterValidator, SecretStr, model_validator

from slipwatch.monitor.errors import FeedError
from slipwatch.monitor.feeds.agencies import QUERY_PATH, address_of, best_format, known_agency
from slipwatch.monitor.feeds.base import Batch, Feed, FeedSettings, Held, Pause, Scope
from slipwatch.monitor.feeds.changes import Absences, SkippedRows, succeeded
from slipwatch.monitor.feeds.fdsn_client import Answer, FdsnClient, TooMany, TooSlow
from slipwatch.monitor.feeds.service import Refused, Service, Unreadable
from slipwatch.monitor.fields import AnyCase, Seconds, WebAddress, host_of
from slipwatch.monitor.times import iso_date

_EARLIEST = -25567.0  # 1900-01-01
_HOUR = 1 / 24
_SHORTEST_DAYS = 10 / 86400
_FIRST_PAGE_DAYS = 365.0
_PAGE_EVENTS = 4000
_SLOW_TRIES = 3

_RECENT_DAYS = 30.0
_RECENT_EVENTS = 20, 2000
"""The recent past is stretched or shortened to hold this many stored events."""
_OLD_PAGE_EVENTS = 2000
_POLLS_PER_OLD_PAGE = 10
_MOST_UPDATES, _UPDATES_AGAIN_SECONDS = 2000, 86400.0
"""An outage too can make `updatedafter` give too much, so it is not given up for good."""
_MOST_SPOT_CHECKS = 10
_TOO_MANY_TO_VANISH = 3

log = logging.getLogger(__name__)


class FdsnSettings(FeedSettings):
    agency: Annotated[str, AfterValidator(known_agency)] | None = None
    url: WebAddress | None = None
    format: Annotated[Literal["text", "xml", "geojson", "json"] | None, AnyCase] = None
    timeout: Seconds = 60.0

    @model_validator(mode="after")
    def _has_address(self) -> Self:
        if not (self.agency or self.url):
            raise ValueError('give an agency, like agency = "USGS", or the url of its queries')
        return self

    @property
    def address(self) -> SecretStr:
        """A host alone, or a path that stops short of the query's, is completed."""
        url = self.url.get_secret_value() if self.url else address_of(self.agency or "")
        return SecretStr(re.sub(r"^(\w+://[^/?]+)(/fdsnws(/event(/1)?)?)?/?(?=\?|$)", rf"\1{QUERY_PATH}", url))

    @property
    def origin(self) -> str:
        return host_of(self.address)

    def open(self, pause: Pause) -> Feed:
        best = best_format(address_of(self.agency) if self.agency else self.address.get_secret_value())
        formats: list[str] = [self.format] if self.format else list(dict.fromkeys([best, "xml"]))
        return FdsnFeed(self.name, FdsnClient(Service(self.address, self.timeout, pause), formats))


class FdsnFeed(Feed):
    """The cursor holds `until`, up to which all is read; `page`, in days; and `checked`, for the older pages."""

    def __init__(self, name: str, client: FdsnClient) -> None:
        self._name, self._client, self._skipped = name, client, SkippedRows(name)
        self._polls: Counter[Scope] = Counter()
        self._read_before: set[Scope] = set()
        self._updates_from, self._knows_types = 0.0, True

    def close(self) -> None:
        self._client.service.close()

    def read(self, scope: Scope, cursor: dict[str, Any], held: Held, now: float) -> Iterator[Batch]:
        poll = _Poll(self._client, scope, held, Absences(cursor, held, scope not in self._read_before))
        for batch, answer in self._changes(poll, cursor, now):
            if self._knows_types and not answer.reading.typed:
                self._knows_types = False
                log.info('feed %s names no event types, so blasts count too. With format = "xml" it may', self._name)
            skipped = self._skipped.count_new(answer.reading.skipped)
            yield replace(batch, cursor=batch.cursor | poll.absences.cursor, skipped_rows=skipped)
        self._read_before.add(scope)

    def _changes(self, poll: "_Poll", cursor: dict[str, Any], now: float) -> Iterator[tuple[Batch, Answer]]:
        scope, held = poll.scope, poll.held
        first, present = max(scope.start, _EARLIEST), min(scope.end, now)
        fresh = "checked" not in cursor
        # `polled` starts when history does, so what is revised while that is being read is seen afterwards.
        cursor = {"until": first, "page": _FIRST_PAGE_DAYS, "polled": now} | cursor
        while (start := cursor["until"]) < present - _RECENT_DAYS:
            answer, days, next_days = poll.page(start, cursor["page"], present)
            cursor = cursor | {"until": start + days, "page": next_days}
            progress = min((start + days - first) / (present - first), 0.999)
            yield replace(poll.compare(answer, start, start + days, cursor), progress=progress), answer

        # A service that has lost its data also answers "nothing", so each period holds some known events.
        fewest, most = (held.reach_back(present, count) for count in _RECENT_EVENTS)
        recent = min(max(present - _RECENT_DAYS, most or first), fewest or first, cursor["until"] - _HOUR)
        recent, last = max(recent, first), min(scope.end, now + 1)
        cursor = {"checked": recent} | cursor | {"until": present}
        yield poll.again(recent, max(last, recent), cursor)
        if fresh or recent <= first:
            return

        updates = self._updates(scope, first, recent, cursor["polled"])
        # An update under a new id may be an event that is stored under its old one.
        doubtful = [time for time in poll.absences.earlier.values() if time < recent] + poll.lookalikes(updates)
        spots = [(time, time) for time in doubtful]
        for start, end in spots if len(spots) <= _MOST_SPOT_CHECKS else [(min(doubtful), max(doubtful))]:
            yield poll.again(held.reach_back(start, 1) or start - _HOUR, min(end + _HOUR, recent), cursor)
        cursor = cursor | {"polled": now}
        records = updates.reading.records
        yield Batch(records[scope.holds(records)], cursor, updates.reading.withdrawn), updates

        self._polls[scope] += 1
        if self._polls[scope] % _POLLS_PER_OLD_PAGE == 1:
            end = min(cursor["checked"], recent) if cursor["checked"] > first else recent
            start = held.reach_back(end, _OLD_PAGE_EVENTS) or first
            yield poll.again(start, end, cursor | {"checked": start})

    def _updates(self, scope: Scope, start: float, end: float, polled: float) -> Answer:
        """Older events that were added or revised since the last poll."""
        answer = Answer()
        if monotonic() >= self._updates_from:
            try:
                answer = self._client.query(scope, start, end, updated_after=polled - _HOUR)
                useful = len(answer.reading.records) <= _MOST_UPDATES
            except (Refused, Unreadable, TooMany, TooSlow):
                useful = False
            if not useful:
                self._updates_from = monotonic() + _UPDATES_AGAIN_SECONDS
                log.info("feed %s: updatedafter is of no use today; old revisions will be seen later", self._name)
        return answer


class _Poll:
    """One poll's queries for one scope, and what their answers mean for the store."""

    def __init__(self, client: FdsnClient, scope: Scope, held: Held, absences: Absences) -> None:
        self._client, self.scope, self.held, self.absences = client, scope, held, absences

    def page(self, start: float, usual_days: float, present: float) -> tuple[Answer, float, float]:
        """The next page of history, its days, and those of the one after. They adapt to what the service can do."""
        days, slow = usual_days, 0
        while True:
            days = min(days, present - start)
            try:
                answer = self._client.query(self.scope, start, start + days)
                if not answer.maybe_cut or days < _SHORTEST_DAYS:
                    break
            except (TooMany, TooSlow) as error:
                slow += isinstance(error, TooSlow)
                if days < _SHORTEST_DAYS or slow == _SLOW_TRIES:
                    raise
            days /= 8 if slow else 2
        in_page = answer.reading.records.time.between(start, start + days).sum()
        return answer, days, days * min(_PAGE_EVENTS / max(in_page, 1), 1.5 if days < usual_days else 3)

    def again(self, start: float, end: float, cursor: dict[str, Any]) -> tuple[Batch, Answer]:
        answer = self._whole(self.scope, start, end)
        return self.compare(answer, start, end, cursor), answer

    def _whole(self, scope: Scope, start: float, end: float) -> Answer:
        """All of a period, in halves if need be."""
        try:
            answer = self._client.query(scope, start, end)
            if not answer.maybe_cut or end - start < _SHORTEST_DAYS:
                return answer
        except TooMany:
            if end - start < _SHORTEST_DAYS:
                raise
        middle = (start + end) / 2
        return self._whole(scope, start, middle) + self._whole(scope, middle, end)

    def lookalikes(self, updates: Answer) -> list[float]:
        """The times of the stored events that some updates may be, under new ids."""
        records = updates.reading.records[self.scope.holds(updates.reading.records)]
        if records.empty:
            return []
        stored = self.held.between(records.time.min() - _HOUR, records.time.max() + _HOUR)
        others = stored[~stored.id.isin(records.id) & ~stored.id.isin(updates.reading.withdrawn)]
        return succeeded(others, records[~records.id.isin(stored.id)]).time.tolist()

    def compare(self, answer: Answer, start: float, end: float, cursor: dict[str, Any]) -> Batch:
        """A period's answer as a batch, with the deletions that it implies."""
        stored, reading = self.held.between(start, end), answer.reading
        missing = stored[~stored.id.isin(reading.ids) & ~stored.id.isin(reading.withdrawn)]
        if not reading.ids:
            if len(missing) >= _TOO_MANY_TO_VANISH:
                raise FeedError(
                    f"the service has no events from {iso_date(start)} to {iso_date(end)}, "
                    f"where it had {len(missing)}. They are kept"
                )
            missing = missing[:0]
        known = reading.records.id.isin(stored.id)
        renamed = succeeded(missing, reading.records[~known]).id
        missing = missing[~missing.id.isin(renamed)]
        # A service may ignore the box.
        found = Answer(replace(reading, records=reading.records[known | self.scope.holds(reading.records)]))
        if len(missing):
            moved, missing = self._confirm(missing, stored, answer, start, end)
            found += moved
        gone = [*renamed, *found.reading.withdrawn, *self.absences.gone(missing)]
        return Batch(found.reading.records, cursor, gone)

    def _confirm(
        self, missing: pd.DataFrame, stored: pd.DataFrame, answer: Answer, start: float, end: float
    ) -> tuple[Answer, pd.DataFrame]:
        """Ask again, more widely: for the events that have only moved, and those that are missing for sure.

        The query takes in the nearest events that are not missing. If either answer lacks what the other shows
        should be in it, one of them was cut short, and nothing is sure.
        """
        there = answer.reading.records[answer.reading.records.time.between(start, end)]
        since = there.time[there.time < missing.time.min()].max()
        until = there.time[there.time > missing.time.max()].min()
        since, until = min(missing.time.min() - _HOUR, since), max(missing.time.max() + _HOUR, until)
        again = self._whole(self.scope.loosened(degrees=2, magnitude=1), since, until)
        moved = again.only(missing.id)
        found = moved.reading.records
        overlooked = (self.scope.holds(found) & found.time.between(start, end)).any()
        lost = not there.id[there.time.between(since, until) & self.scope.holds(there)].isin(again.reading.ids).all()
        missing = missing[:0] if overlooked or lost else missing[~missing.id.isin(moved.reading.ids)]
        if len(missing) >= max(len(stored) / 2, _TOO_MANY_TO_VANISH):
            # Most of a period is gone only if the service also says so when it is asked about one event's second.
            time = missing.time.quantile(0.5, interpolation="lower")
            alone = self._client.query(self.scope, time, time)
            missing = missing[:0] if alone.strays or missing.id.isin(alone.reading.ids).any() else missing
        return moved, missing
