"""An FDSN event service as a feed.

The text format has no mark for a revised or a deleted event, so changes are found by reading periods again and
comparing them with the store. History is read once, in pages of time. After that:

- every poll reads the recent past again;
- every poll asks what was updated lately, of any age, if the service knows `updatedafter`;
- every tenth poll reads one older page again, working back through history and then starting over.
"""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from slipwatch.monitor.errors import FeedError, printable
from slipwatch.monitor.feeds.base import Batch, Feed, FeedSettings, Held, Pause, Scope
from slipwatch.monitor.feeds.fdsn_client import Answer, FdsnClient, Refused, TooMany, TooSlow
from slipwatch.monitor.fields import Seconds, WebAddress, host_of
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
_MOST_UPDATES = 2000
_TOO_MANY_TO_VANISH = 3

log = logging.getLogger(__name__)


class FdsnSettings(FeedSettings):
    url: WebAddress
    timeout: Seconds = 60.0

    @property
    def origin(self) -> str:
        return host_of(self.url)

    def open(self, pause: Pause) -> Feed:
        return FdsnFeed(self.name, FdsnClient(self.url, self.timeout, pause))


class FdsnFeed(Feed):
    """The cursor holds `until`, up to which all is read; `page`, in days; and `checked`, for the older pages."""

    def __init__(self, name: str, client: FdsnClient) -> None:
        self._name, self._client = name, client
        self._polls: Counter[Scope] = Counter()
        self._knows_updates = True
        self._reported: set[str] = set()

    def close(self) -> None:
        self._client.close()

    def read(self, scope: Scope, cursor: dict[str, Any], held: Held, now: float) -> Iterator[Batch]:
        first, present = max(scope.start, _EARLIEST), min(scope.end, now)
        fresh = "checked" not in cursor
        # `polled` starts when history does, so what is revised while that is being read is seen afterwards.
        cursor = {"until": first, "page": _FIRST_PAGE_DAYS, "polled": now} | cursor
        while cursor["until"] < present - _RECENT_DAYS:
            batch = self._page(scope, cursor, held, present)
            cursor = batch.cursor
            yield replace(batch, progress=min((cursor["until"] - first) / (present - first), 0.999))

        # A service that has lost its data also answers "nothing", so each period holds some known events.
        fewest, most = (held.reach_back(present, count) for count in _RECENT_EVENTS)
        recent = min(max(present - _RECENT_DAYS, most or first), fewest or first, cursor["until"] - _HOUR)
        recent, last = max(recent, first), min(scope.end, now + 1)
        answer = self._whole(scope, recent, max(last, recent))
        batch = self._compare(scope, held, answer, recent, last, {"checked": recent} | cursor | {"until": present})
        yield batch
        if fresh or recent <= first:
            return

        batch = self._updates(scope, batch.cursor, first, recent, now)
        yield batch
        self._polls[scope] += 1
        if self._polls[scope] % _POLLS_PER_OLD_PAGE == 1:
            end = min(cursor["checked"], recent) if cursor["checked"] > first else recent
            start = held.reach_back(end, _OLD_PAGE_EVENTS) or first
            answer = self._whole(scope, start, end)
            yield self._compare(scope, held, answer, start, end, batch.cursor | {"checked": start})

    def _page(self, scope: Scope, cursor: dict[str, Any], held: Held, present: float) -> Batch:
        """The next page of history. Its length adapts to what the service can answer."""
        start, days, slow = cursor["until"], cursor["page"], 0
        while True:
            days = min(days, present - start)
            try:
                answer = self._client.query(scope, start, start + days)
                if not answer.maybe_cut or days < _SHORTEST_DAYS:
                    break
            except (TooMany, TooSlow) as error:
                slow += isinstance(error, TooSlow)
                if days < _SHORTEST_DAYS or slow == _SLOW_TRIES:
                    raise
            days /= 8 if slow else 2
        growth = min(_PAGE_EVENTS / max(len(answer.reading.records), 1), 1.5 if days < cursor["page"] else 3)
        after = cursor | {"until": start + days, "page": days * growth}
        return self._compare(scope, held, answer, start, start + days, after)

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

    def _updates(self, scope: Scope, cursor: dict[str, Any], start: float, end: float, now: float) -> Batch:
        """Older events that were added or revised since the last poll."""
        answer = Answer.empty()
        if self._knows_updates:
            try:
                answer = self._client.query(scope, start, end, updated_after=cursor["polled"] - _HOUR)
                self._knows_updates = len(answer.reading.records) <= _MOST_UPDATES
            except (Refused, TooMany, TooSlow):
                self._knows_updates = False
            if not self._knows_updates:
                log.info("feed %s: updatedafter is of no use here; old revisions will be seen later", self._name)
        return Batch(answer.reading.records, cursor | {"polled": now})

    def _compare(
        self, scope: Scope, held: Held, answer: Answer, start: float, end: float, cursor: dict[str, Any]
    ) -> Batch:
        """A period's answer as a batch, with the deletions that it implies and a second query confirms."""
        stored = held.between(start, end)
        missing = stored[~stored.id.isin(answer.ids)]
        if not answer.ids:
            if len(stored) >= _TOO_MANY_TO_VANISH:
                raise FeedError(
                    f"the service has no events from {iso_date(start)} to {iso_date(end)}, "
                    f"where it had {len(stored)}. They are kept"
                )
            missing = missing[:0]
        if len(missing):
            # An event that was revised out of the scope, or out of the period, has moved and is not gone.
            again = self._whole(
                scope.loosened(degrees=2, magnitude=1), missing.time.min() - _HOUR, missing.time.max() + _HOUR
            )
            answer += again.only(missing.id)
        skipped = [row for row in answer.reading.skipped if (row.id or row.cause) not in self._reported]
        for row in skipped[:10]:
            log.warning("feed %s: skipped event %s: %s", self._name, printable(row.id, 80), row.cause)
        self._reported.update(row.id or row.cause for row in skipped)
        gone = missing.id[~missing.id.isin(answer.ids)].tolist()
        return Batch(answer.reading.records, cursor, gone, skipped_rows=len(skipped))
