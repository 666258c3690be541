"""A region's feeds as one catalog, in which each earthquake counts once."""

from collections.abc import Sequence

import numpy as np
from sqlite_utils import Database

from slipwatch.core.association import merge
from slipwatch.core.catalog import Catalog, Selection
from slipwatch.monitor.store.events import Listed, changes_after, latest_revision, listed_at


def counted(feeds: Sequence[Listed]) -> Catalog:
    """The first feed that lists an earthquake decides its origin, its magnitude, and whether it is one at all."""
    events = merge([feed.events for feed in feeds])
    return events[~np.isin(events.key, np.concatenate([feed.left_out for feed in feeds]))]


def merged_now(db: Database, feeds: Sequence[str]) -> Catalog:
    return counted([listed_at(db, feed, latest_revision(db)) for feed in feeds])


class Sources:
    """A selection's sources as they stood at a revision. They follow from the feeds' events alone, in any order."""

    def __init__(self, db: Database, selection: Selection, feeds: Sequence[str], revision: int) -> None:
        self._selection, self._names, self.revision = selection, feeds, revision
        listed = [listed_at(db, feed, revision) for feed in feeds]
        self.events = selection.sources(counted(listed))
        self._feeds = listed if len(feeds) > 1 else []

    def catch_up(self, db: Database) -> tuple[Catalog, Catalog]:
        """Take in what the store has gained. Returns the sources that came and went: a revised one is in both."""
        changes = [changes_after(db, feed, self.revision) for feed in self._names]
        changed, before = np.concatenate([keys for keys, _ in changes]), self.events
        self.revision = latest_revision(db)
        if not len(changed):
            return Catalog.of(), Catalog.of()
        if not self._feeds:
            added, removed = self._selection.sources(counted([changes[0][1]])), before[np.isin(before.key, changed)]
        else:
            self._feeds = [feed.changed(*change) for feed, change in zip(self._feeds, changes, strict=True)]
            after = self._selection.sources(counted(self._feeds))
            same = np.setdiff1d(np.intersect1d(before.key, after.key), changed)
            added, removed = after[~np.isin(after.key, same)], before[~np.isin(before.key, same)]
        self.events = before.changed(added, removed)
        return added, removed
