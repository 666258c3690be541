"""JMA's catalog as one feed, from its three sources. Each day is as the best source that has it gives it.

- The bulletin is final, and comes years late, in yearly archives.
- The daily lists are provisional, and come two days late. Each is read again after a week and after a month.
- The live lists grow through the day, and have times in whole minutes.

None has ids, so a better source's events replace those of its days as a whole, in one batch.
"""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from slipwatch.monitor.errors import FeedError
from slipwatch.monitor.feeds import jma_files as files
from slipwatch.monitor.feeds.base import Batch, Feed, Held, Pause, Scope
from slipwatch.monitor.feeds.changes import Absences, succeeded
from slipwatch.monitor.feeds.downloads import Downloads, DownloadSettings
from slipwatch.monitor.feeds.jma_files import Published, date_of, day_of, start_of
from slipwatch.monitor.feeds.service import Unreadable
from slipwatch.monitor.fields import host_of
from slipwatch.monitor.formats.records import Reading, no_records
from slipwatch.monitor.times import SECONDS_PER_DAY

_HOUR, _MINUTE = 1 / 24, 1 / 1440
_DAYS_LATE, _DAYS_OVERDUE = 2, 5
_REVISITS = 7, 30
"""The ages, in days, at which a daily list is read again."""
_YEARS_LATE = 3
_LONGEST_GAP, _GAPS_RETRIED = 7, 60
_LONGEST_SILENCE = 3 * _HOUR
"""JMA lists some 400 events a day at the least. A live list with none for this long has stalled."""
_DAYS_PER_ARCHIVE = 5
"""For the progress bar: an archive takes as long as this many daily lists."""

log = logging.getLogger(__name__)


class JmaSettings(DownloadSettings):
    @property
    def origin(self) -> str:
        return host_of(self.address(files.ARCHIVE_SITE))

    def open(self, pause: Pause) -> Feed:
        archive = self.downloads(files.ARCHIVE_SITE, pause)
        live = archive if self.url else self.downloads(files.LIVE_SITE, pause)
        return JmaFeed(self.name, archive, live, self.every / SECONDS_PER_DAY)


class JmaFeed(Feed):
    def __init__(self, name: str, archive: Downloads, live: Downloads, every_days: float) -> None:
        self.name, self.archive, self.live, self.every_days = name, archive, live, every_days
        self._read_before: set[Scope] = set()
        self._said: set[str] = set()
        self._skipped: Counter[str] = Counter()

    def close(self) -> None:
        self.archive.close()
        self.live.close()

    def read(self, scope: Scope, cursor: dict[str, Any], held: Held, now: float) -> Iterator[Batch]:
        poll = _Poll(self, scope, cursor, held, now)
        yield from poll.bulletin()
        yield from poll.daily_lists()
        yield from poll.second_looks()
        yield from poll.live_lists(Absences(cursor, held, scope not in self._read_before))
        self._read_before.add(scope)

    def say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning("feed %s: %s", self.name, message)

    def count_skipped(self, file: Published, reading: Reading) -> int:
        """The rows of a file that were not counted before. One in 25 has no magnitude, which is no news."""
        new = reading.skipped[self._skipped[file.path] :]
        self._skipped[file.path] += len(new)
        if broken := [row for row in new if not row.cause.endswith("has no magnitude")]:
            name, first = file.path.rpartition("/")[2], broken[0]
            self.say_once(f"{name}, {first.place}: skipped: {first.cause}. It has {len(broken)} broken rows")
        return len(new)


class _Poll:
    """One poll for one scope.

    Its cursor holds the day up to which the `bulletin` is read, and that for the `daily` lists; the next day due for
    each of the `revisits`; the `gaps`, which are days with no daily list; when those and the bulletin were last
    `sought`; and the time up to which the catalog is `known`.
    """

    def __init__(self, feed: JmaFeed, scope: Scope, cursor: dict[str, Any], held: Held, now: float) -> None:
        self._feed, self._scope, self._held, self._now = feed, scope, held, now
        self._today, self._last = day_of(now), day_of(min(scope.end, now))
        self._first = day_of(max(scope.start, start_of(files.FIRST_DAY)))
        revisits = [self._today - age + 1 for age in _REVISITS]
        self._cursor: dict[str, Any] = {"bulletin": self._first, "daily": self._first, "revisits": revisits, "gaps": []}
        self._cursor |= cursor
        self._seeking = not 0 <= now - self._cursor.get("sought", -math.inf) < 1

    def bulletin(self) -> Iterator[Batch]:
        surely_out = min(files.PUBLISHED_UNTIL, self._today - 365 * _YEARS_LATE)
        while (day := self._cursor["bulletin"]) <= self._last:
            archive = files.archive_of(day)
            due = archive.stop <= surely_out
            if not due and not (self._seeking and archive.stop <= self._today):
                return
            # A year may come out a few months at a time, so only a copy fetched years later is trusted to be final.
            since = start_of(archive.stop + 365 * _YEARS_LATE) if due else self._now - 1
            reading = self._get(self._feed.archive, archive, since)
            if reading is None and due:
                name = archive.path.rpartition("/")[2]
                raise FeedError(f"{self._feed.archive.service.host} has no {name}. The bulletin may have moved")
            if reading is None:
                return
            reaches = day_of(reading.records.time.max()) + 1
            stop = archive.stop if due or reaches > archive.stop - _LONGEST_GAP else reaches
            if stop <= day:
                return
            self._cursor |= {"bulletin": stop, "daily": max(self._cursor["daily"], stop)}
            yield self._replacing(replace(archive, stop=stop), reading, whole=True)
            for superseded in range(max(day, surely_out - 365 * _YEARS_LATE), stop):
                self._feed.archive.forget(files.daily_list_of(superseded).path)

    def daily_lists(self) -> Iterator[Batch]:
        lacking: list[int] = []
        for day in range(self._cursor["daily"], min(self._last, self._today - _DAYS_LATE) + 1):
            file, reading = self._daily_list(day, min(self._now - _HOUR, start_of(day + _REVISITS[-1])))
            if reading is None and day > self._today - _DAYS_OVERDUE:
                return
            if reading is None:
                lacking.append(day)
                file, reading = self._stand_in(day)
            if reading is None:
                if len(lacking) > _LONGEST_GAP:
                    raise FeedError(f"JMA has no list for {date_of(lacking[0])}, nor for the {_LONGEST_GAP} days after")
                self._feed.say_once(f"JMA has no list for {date_of(day)}, so that day's earthquakes may be missing")
                continue
            self._cursor |= {"daily": day + 1, "gaps": (self._cursor["gaps"] + lacking)[-_GAPS_RETRIED:]}
            lacking = []
            yield self._replacing(file, reading)
            self._feed.live.forget(files.live_list_of(day).path)

    def second_looks(self) -> Iterator[Batch]:
        """The daily lists that may have been revised, and once a day those that were not there."""
        for number, age in enumerate(_REVISITS):
            while (day := self._cursor["revisits"][number]) <= min(self._today - age, self._cursor["daily"] - 1):
                read_before = self._cursor["bulletin"] <= day <= self._last
                file, reading = self._daily_list(day, start_of(day + age)) if read_before else (None, None)
                days = self._cursor["revisits"]
                self._cursor |= {"revisits": [*days[:number], day + 1, *days[number + 1 :]]}
                if file and reading:
                    yield self._replacing(file, reading)
        if self._seeking:
            for day in self._cursor["gaps"]:
                superseded = day < self._cursor["bulletin"]
                file, reading = (None, None) if superseded else self._daily_list(day, self._now - _HOUR)
                if superseded or reading:
                    self._cursor |= {"gaps": [each for each in self._cursor["gaps"] if each != day]}
                if file and reading:
                    yield self._replacing(file, reading)
            self._cursor |= {"sought": self._now}

    def live_lists(self, absences: Absences) -> Iterator[Batch]:
        known = start_of(self._cursor["daily"])
        for day in range(max(self._cursor["daily"], self._today - _DAYS_OVERDUE + 1), self._last + 1):
            settling = start_of(day + 1) > self._now - _HOUR or absences.earlier
            since = self._now - (self._feed.every_days / 2 if settling else 10 * _MINUTE)
            if reading := self._get(self._feed.live, file := files.live_list_of(day), since, may_be_empty=True):
                yield self._replacing(file, reading, absences=absences)
                known = max(known, reading.records.time.max())
        known += _LONGEST_SILENCE
        if known < self._now and self._last > self._today - _DAYS_OVERDUE and known < self._scope.end:
            self._feed.say_once(f"JMA lists nothing after {date_of(day_of(known - _LONGEST_SILENCE))} yet")
        else:
            known = self._now
        self._cursor |= {"known": known} | absences.cursor
        yield Batch(no_records(), self._cursor.copy(), known_until=known)

    def _daily_list(self, day: int, since: float) -> tuple[Published, Reading | None]:
        """One bad page must not block all the days after it, so it counts as a missing one."""
        file = files.daily_list_of(day)
        try:
            return file, self._get(self._feed.archive, file, since)
        except Unreadable as error:
            self._feed.say_once(str(error))
            return file, None

    def _stand_in(self, day: int) -> tuple[Published, Reading | None]:
        file = files.live_list_of(day)
        try:
            return file, self._get(self._feed.live, file, self._now - _HOUR)
        except Unreadable:
            return file, None

    def _get(self, site: Downloads, file: Published, since: float, may_be_empty: bool = False) -> Reading | None:
        start, end = start_of(file.first), start_of(file.stop)

        def fault(reading: Reading) -> str:
            times = reading.records.time
            if times.empty:
                return "" if may_be_empty else "it lists no earthquake"
            return "" if times.between(start, end).mean() > 0.5 else "it lists the earthquakes of other days"

        if (reading := site.get(file.path, since, self._now, fault)) is None:
            return None
        # Seconds that were rounded up can put an event just past its file's end, where the next file would delete it.
        records = reading.records[reading.records.time.between(start - _MINUTE, end + _MINUTE)]
        return replace(reading, records=records.assign(time=records.time.clip(start, end - 0.001 / SECONDS_PER_DAY)))

    def _replacing(
        self, file: Published, reading: Reading, whole: bool = False, absences: Absences | None = None
    ) -> Batch:
        """A file's events in place of those that are stored for its days.

        Parameters
        ----------
        whole : its checksum vouches for it. Any other may be cut short, so it deletes nothing after its last event.
        """
        records = reading.records
        stored = self._held.between(start_of(file.first), math.nextafter(start_of(file.stop), -math.inf))
        missing = stored[~stored.id.isin(records.id)]
        revised = missing if whole else succeeded(missing, records[~records.id.isin(stored.id)])
        missing = missing[~missing.id.isin(revised.id) & (missing.time <= records.time.max())]
        gone = [*revised.id, *(absences.gone(missing) if absences else missing.id)]
        batch = Batch(records[self._scope.holds(records)], self._cursor.copy(), gone)
        batch = replace(batch, skipped_rows=self._feed.count_skipped(file, reading))
        if "known" in self._cursor and self._cursor["daily"] > self._last - _LONGEST_GAP:
            return replace(batch, known_until=self._cursor["known"])
        return replace(batch, progress=min(self._effort(self._cursor["daily"]) / self._effort(self._last + 1), 0.999))

    def _effort(self, day: int) -> float:
        """Roughly the work of reading up to a day, in daily lists."""
        turn = min(max(files.PUBLISHED_UNTIL, self._first), day)
        return (turn - self._first) / 365 * _DAYS_PER_ARCHIVE + day - turn
