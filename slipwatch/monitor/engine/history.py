"""A whole catalog for the commands that look back: from files, or else from the config's feeds."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slipwatch.core.catalog import Catalog
from slipwatch.monitor.engine.polling import Poller, Report
from slipwatch.monitor.errors import InputError
from slipwatch.monitor.feeds.base import Scope
from slipwatch.monitor.formats.files import read_files
from slipwatch.monitor.settings.schema import Config, Region
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.store.events import catalog_at, latest_revision, latest_time, save_events
from slipwatch.monitor.times import just_after, wall_clock

_FILES = "files"


@dataclass(frozen=True)
class History:
    """A fresh database that holds the events. `last_time` is the latest of any, in or out of the regions."""

    store: Store
    config: Config
    from_files: bool
    last_time: float

    def feeds_of(self, region: Region) -> list[str]:
        return [_FILES] if self.from_files else self.config.feeds_of(region)

    def events(self, region: Region) -> Catalog:
        """All that the region's feeds hold."""
        with self.store.reading() as db:
            return catalog_at(db, self.feeds_of(region), latest_revision(db))

    def end(self, region: Region) -> float:
        """Where the region's record ends. Time after the catalog's last event was not observed."""
        return min(region.end, just_after(self.last_time))


def _load_files(store: Store, config: Config, paths: Sequence[Path]) -> float:
    records = read_files(paths)
    wanted = np.any([Scope.of(region.selection).holds(records) for region in config.region], axis=0)
    with store.writing() as db:
        save_events(db, _FILES, records[wanted], [], wall_clock())
    return float(records.time.to_numpy().max(initial=-np.inf))


def _load_feeds(store: Store, config: Config, report: Report) -> float:
    if not config.feeds:
        raise InputError("the config has no [[feed]]. Give the catalog with --catalog FILE")
    for feed in config.feeds:
        with closing(Poller(store, feed, config.regions_of(feed), wall_clock, time.sleep, report)) as poller:
            for error in poller.poll(quietly=True):
                raise type(error)(f"feed {feed.name}: {error}")
    with store.reading() as db:
        return latest_time(db)


@contextmanager
def open_history(config: Config, paths: Sequence[Path], report: Report) -> Iterator[History]:
    with Store.temporary() as store:
        last_time = _load_files(store, config, paths) if paths else _load_feeds(store, config, report)
        yield History(store, config, bool(paths), last_time)
