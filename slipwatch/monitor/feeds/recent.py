"""Lists of recent earthquakes as feeds: USGS's GeoJSON summaries, and JMA's reports on felt earthquakes.

Such a list has no history, and forgets its oldest events. They stay in the store.
"""

import logging
import re
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import AfterValidator

from slipwatch.monitor.errors import FeedError
from slipwatch.monitor.feeds.base import Batch, Feed, Held, Pause, Scope
from slipwatch.monitor.feeds.changes import Absences, SkippedRows, succeeded
from slipwatch.monitor.feeds.downloads import Downloads, DownloadSettings
from slipwatch.monitor.feeds.jma_files import LIVE_SITE
from slipwatch.monitor.fields import AnyCase, host_of
from slipwatch.monitor.times import SECONDS_PER_DAY, iso_minute

_USGS_SITE = "https://earthquake.usgs.gov"
_HOUR = 1 / 24

log = logging.getLogger(__name__)


def _summary(name: str) -> str:
    if not re.fullmatch(r"(significant|4\.5|2\.5|1\.0|all)_(hour|day|week|month)", name):
        raise ValueError(
            'must be significant, 4.5, 2.5, 1.0 or all, then _hour, _day, _week or _month, like "2.5_week"'
        )
    return name


class UsgsSummarySettings(DownloadSettings):
    summary: Annotated[str, AnyCase, AfterValidator(_summary)] = "2.5_week"

    @property
    def origin(self) -> str:
        return f"{host_of(self.address(_USGS_SITE))}, {self.summary}"

    def open(self, pause: Pause) -> Feed:
        path = f"/earthquakes/feed/v1.0/summary/{self.summary}.geojson"
        return RecentFeed(self, self.downloads(_USGS_SITE, pause), path)


class JmaFeltSettings(DownloadSettings):
    @property
    def origin(self) -> str:
        return host_of(self.address(LIVE_SITE))

    def open(self, pause: Pause) -> Feed:
        return RecentFeed(self, self.downloads(LIVE_SITE, pause), "/bosai/quake/data/list.json")


class RecentFeed(Feed):
    """The cursor holds when it was last `polled`."""

    def __init__(self, settings: DownloadSettings, site: Downloads, path: str) -> None:
        self._settings, self._site, self._path = settings, site, path
        self._skipped = SkippedRows(settings.name)
        self._read_before: set[Scope] = set()

    def close(self) -> None:
        self._site.close()

    def read(self, scope: Scope, cursor: dict[str, Any], held: Held, now: float) -> Iterator[Batch]:
        reading = self._site.get(self._path, now - self._settings.every / 2 / SECONDS_PER_DAY, now, lambda _: "")
        if reading is None:
            raise FeedError(f"{self._settings.origin}: HTTP 404 Not Found")
        records, absences = reading.records, Absences(cursor, held, scope not in self._read_before)
        oldest, newest = (records.time.min(), records.time.max()) if len(records) else (now, now)
        if cursor.get("polled", now) < min(oldest, now - _HOUR):
            since, until = iso_minute(cursor["polled"]), iso_minute(oldest)
            log.warning("feed %s: it may have forgotten events from %s to %s", self._settings.name, since, until)
        stored = held.between(oldest - _HOUR, now + 1)
        known, missing = records.id.isin(stored.id), stored[~stored.id.isin(reading.ids)]
        renamed = succeeded(missing, records[~known]).id
        # Only between its first and its last event does a list show that it was not cut short.
        missing = missing[~missing.id.isin(renamed) & missing.time.between(oldest, newest, inclusive="neither")]
        gone = [*renamed, *reading.withdrawn, *absences.gone(missing)]
        self._read_before.add(scope)
        after, skipped = {"polled": now} | absences.cursor, self._skipped.count_new(reading.skipped)
        yield Batch(records[known | scope.holds(records)], after, gone, skipped_rows=skipped)
