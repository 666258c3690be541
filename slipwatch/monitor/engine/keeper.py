"""A region in the daemon: its engine, held back until its feeds are read, and what to say about it."""

import logging
import math
import time
from dataclasses import dataclass
from typing import Literal

from sqlite_utils import Database

from slipwatch.core.transients.model import Model
from slipwatch.monitor.engine.fitness import catalog_change_words, counts_since
from slipwatch.monitor.engine.history import stored_quality
from slipwatch.monitor.engine.polling import cursor_of
from slipwatch.monitor.engine.status import Status
from slipwatch.monitor.engine.watch import Watch
from slipwatch.monitor.errors import SlipwatchError, StoreError
from slipwatch.monitor.settings.schema import Config, Region
from slipwatch.monitor.store.cursors import Cursor
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.times import Clock, backoff_seconds

State = Literal["backfilling", "fitting", "untrained", "watching", "failing"]

STEP_BOUNDS = 0.01, 0.1, 1.0, 10.0, 100.0, math.inf
_MISSED_POLLS = 5
_LEAST_PATIENCE_SECONDS = 10.0
_RECOUNT_SECONDS = 600.0
_REMINDER_DAYS = 30.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FeedHealth:
    """A feed as one region sees it. It is stale if it has never been read in full, or not for five polls."""

    cursor: Cursor
    stale: bool


def feed_health(db: Database, config: Config, region: Region) -> list[FeedHealth]:
    found = []
    for feed in (feed for feed in config.feeds if feed.name in config.feeds_of(region)):
        cursor, patience = cursor_of(db, config, feed, region), max(_MISSED_POLLS * feed.every, _LEAST_PATIENCE_SECONDS)
        found.append(FeedHealth(cursor, abs(time.time() - (cursor.succeeded_at or 0)) > patience))
    return found


class Keeper:
    """
    Attributes
    ----------
    failures : steps that have failed since the process started.
    steps, step_seconds : of the steps that had anything to do, how many took at most so many seconds, and their sum.
    counts : the events expected and observed since the model's date.
    settled : how the region stood when its last whole step ended.
    """

    def __init__(self, store: Store, config: Config, watch: Watch, clock: Clock) -> None:
        self.watch, self.region, self.failures = watch, watch.region, 0
        self._store, self._config, self._clock = store, config, clock
        self.steps, self.step_seconds = dict.fromkeys(STEP_BOUNDS, 0), 0.0
        self._caught_up, self._error, self._said = False, "", ""
        self._failures_in_a_row, self._not_before = 0, 0.0
        self.counts: tuple[float, int] | None = None
        self._counted, self._count_again, self._count_rested = watch.status, 0.0, 0.0
        self._change_said_until = self._observed_until = -math.inf
        self.settled: Status | None = None
        self._judged: Model | None = None

    def feeds(self) -> list[FeedHealth]:
        with self._store.reading() as db:
            return feed_health(db, self._config, self.region)

    def state(self) -> tuple[State, str]:
        """The region's state, and what there is to say about it."""
        status = self.watch.status
        if self._error:
            return "failing", self._error
        if self.watch.fitting and not (self._caught_up and status.model):
            return "fitting", "fitting the models of the past"
        if not self._caught_up:
            return "backfilling", "waiting for its feeds' history"
        change = catalog_change_words(status.catalog_change) if status.catalog_change else ""
        return "watching" if status.model else "untrained", "; ".join(filter(None, [status.problem, change]))

    def step(self) -> None:
        """Step the engine if the feeds allow."""
        began = time.monotonic()
        if began < self._not_before:
            return
        try:
            busy = self._step()
        except Exception as error:
            explained = isinstance(error, SlipwatchError)
            self._error = str(error) if explained else f"its step failed with {type(error).__name__}"
            self.failures += 1
            self._failures_in_a_row += 1
            self._not_before = time.monotonic() + backoff_seconds(
                self._failures_in_a_row, 2.0, 10.0 if isinstance(error, StoreError) else 300.0
            )
            log.error("region %s: %s. It will be tried again", self.region.name, self._error, exc_info=not explained)
            return
        self._error, self._failures_in_a_row = "", 0
        if busy:
            self.step_seconds += (seconds := time.monotonic() - began)
            self.steps = {bound: count + (seconds <= bound) for bound, count in self.steps.items()}

    def _step(self) -> bool:
        cursors = [feed.cursor for feed in self.feeds()]
        read = [
            cursor.observed_until for cursor in cursors if cursor.progress == 1 and cursor.observed_until is not None
        ]
        # Half a history would be fitted as if it were whole. But a feed that is down holds back no other.
        if not read or any(cursor.progress < 1 and not cursor.failures for cursor in cursors):
            self._caught_up = False
            return False
        now = self._clock()
        busy = self.watch.step(now, min(now, max(read)))
        self._caught_up, self.settled = True, self.watch.status
        state, detail = self.state()
        if state == "untrained" and detail != self._said:
            log.warning("region %s: %s. Waiting", self.region.name, detail)
        elif state == "watching" and self._said != state:
            log.info("region %s: watching, with %d events so far", self.region.name, self.watch.status.events)
        self._observed_until = min(now, max(read))
        self._said = detail if state == "untrained" else state
        return busy

    def review(self) -> None:
        """Say what is amiss with the catalog, and count expected events. No step need wait for this."""
        status, observed_until, began = self.settled, self._observed_until, time.monotonic()
        if not status or observed_until == -math.inf:
            return
        if status.catalog_change and observed_until > self._change_said_until:
            log.warning("region %s: %s", self.region.name, catalog_change_words(status.catalog_change))
            self._change_said_until = observed_until + _REMINDER_DAYS
        if status.model and status.model is not self._judged:
            self._judged = status.model
            with self._store.reading() as db:
                stored_quality(db, self.region, status.scored).log()
        if status.model and (status is not self._counted or began > self._count_again) and began > self._count_rested:
            self.counts = counts_since(status.model, self.region, status.scored, min(observed_until, self.region.end))
            self._counted, self._count_again = status, began + _RECOUNT_SECONDS
            self._count_rested = began + 20 * (time.monotonic() - began)
