"""The step that watches one region, live and in replay."""

import json
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from sqlite_utils import Database

from slipwatch.core.catalog import Catalog
from slipwatch.core.etas.fit import FitError
from slipwatch.core.transients.completeness import MEMORY_DAYS, Jumps, find_jumps
from slipwatch.core.transients.ledger import Ledger
from slipwatch.core.transients.model import Model, make_model
from slipwatch.core.transients.running import Windows
from slipwatch.core.types import Pulse, no_pulse
from slipwatch.monitor.alerts.alert import Alert, Change
from slipwatch.monitor.alerts.episodes import Linker
from slipwatch.monitor.alerts.gauging import with_slip
from slipwatch.monitor.alerts.lifecycle import Lifecycle
from slipwatch.monitor.alerts.routing import NOBODY, Destinations
from slipwatch.monitor.engine.calendar import next_refit
from slipwatch.monitor.engine.merging import Sources
from slipwatch.monitor.engine.status import Status, status_of
from slipwatch.monitor.memory import release_freed
from slipwatch.monitor.settings.schema import Region
from slipwatch.monitor.store import models, regions
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.times import iso_date, just_after

log = logging.getLogger(__name__)
Listener = Callable[[Change, Alert], None]


CATALOG_CHANGE = "catalog change"
"""The series, among the scores, of the factor on small events wherever the catalog has clearly changed."""


@dataclass(frozen=True)
class _Epoch:
    """The windows that ended while one model was in force."""

    model: Model
    windows: Windows
    jumps: Jumps

    @classmethod
    def of(cls, model: Model, ledger: Ledger, start: float, end: float) -> "_Epoch":
        rows = ledger.targets.rows_between(max(start, model.fits.date), end)
        jumps = find_jumps(ledger, rows)
        return cls(model, Windows(ledger, rows, jumps.suspected), jumps)


def settings_of(region: Region, feeds: Sequence[str]) -> str:
    """All that a region's models and scores depend on, besides its events. A default is left out."""
    apart = {"name", "feeds", "notify_aftershocks", "slab", "changes", "trends", "slip"}
    given = region.model_dump(exclude=apart, exclude_defaults=True)
    if region.slab and region.slab.within_km:
        given["slab"] = [*region.slab.identity, region.slab.within_km]
    return json.dumps(given | {"feeds": list(feeds)}, sort_keys=True)


class Watch:
    """One region's engine. What it holds in memory mirrors the store, and is read again after any failure.

    Parameters
    ----------
    feeds : their names, the one with the highest priority first.
    destinations : the outboxes that its messages go to.
    listener : told of each change of an alert, once that is committed.
    past_is_news : treat the alerts of a backfill as a daemon that was running at the time would have.
    """

    def __init__(
        self,
        store: Store,
        region: Region,
        feeds: Sequence[str],
        destinations: Destinations = NOBODY,
        listener: Listener = lambda change, alert: None,
        pulse: Pulse = no_pulse,
        past_is_news: bool = False,
    ) -> None:
        self.region, self.status, self.fitting = region, Status(), False
        self._store, self._feeds, self._destinations = store, feeds, destinations
        self._listener, self._pulse, self._past_is_news = listener, pulse, past_is_news
        self._selection, self._loaded = region.selection, False
        self._observed_until = -math.inf

    def step(self, now: float, observed_until: float | None = None) -> bool:
        """Take in what the store has gained, and score the events up to `now`. Returns whether there was any.

        Parameters
        ----------
        observed_until : how far the feeds vouch for the catalog, `now` by default. Alerts close by this clock.
        """
        try:
            if not self._loaded:
                self._load()
            return self._step(now, now if observed_until is None else observed_until)
        except BaseException:
            self._loaded = False
            raise

    @property
    def _sources(self) -> Catalog:
        return self._merged.events

    def _load(self) -> None:
        name, settings = self.region.name, settings_of(self.region, self._feeds)
        with self._store.writing() as db:
            progress = regions.load_progress(db, name)
            if not progress or progress.settings != settings:
                if progress:
                    log.warning("region %s: its settings changed, so it is rebuilt. Its alerts are kept", name)
                progress = regions.Progress(name, settings)
                regions.forget_results(db, name)
                regions.save_progress(db, progress)
        with self._store.reading() as db:
            self._progress, self._refits = progress, models.refits(db, name)
            self._merged = Sources(db, self._selection, self._feeds, progress.revision)
            self._model: Model | None = None
            self._ledger: Ledger | None = None
            if dates := self._model_dates():
                self._model = models.load_model(db, name, dates[-1])
                scored = self._sources.between(end=progress.scored_until)
                keys = self._selection.targets(scored).key
                known = regions.rates_table(db, name, keys)[["triggered_rate", "background_rate"]].to_numpy().T
                self._ledger = Ledger(self._selection, self._model.fits, scored, known)
        self._loaded, self._observed_until = True, -math.inf
        self._publish()

    def _step(self, now: float, observed_until: float) -> bool:
        with self._store.reading() as db:
            added, removed = self._merged.catch_up(db)
        self._progress = replace(self._progress, revision=self._merged.revision)
        busy = bool(added or removed)

        while (date := next_refit(self.region, self._sources, self._refits, now)) is not None:
            self._score(added, removed, date, observed_until, last=False)
            added = removed = Catalog.of()
            self._refit(date)
            release_freed()
            busy = True
        ripe = self._sources.count_before(just_after(now))
        until = just_after(self._sources.time[ripe - 1]) if ripe else -math.inf
        busy |= self._ledger is not None and until > self._progress.scored_until
        if busy or observed_until > self._observed_until:
            self._score(added, removed, until, observed_until, last=True)
            self._observed_until = observed_until
        if busy:
            self._publish()
        return busy

    def _score(self, added: Catalog, removed: Catalog, until: float, present: float, last: bool) -> None:
        """Apply changes to the scored past, score on up to a time, and commit all that follows from it.

        `last` says that the step has caught up with the catalog.
        """
        ledger, scored_until = self._ledger, self._progress.scored_until
        since, first, scored = math.inf, 0, []
        if ledger:
            added = added.between(end=scored_until).changed(self._sources.between(scored_until, until))
            removed = removed.between(end=scored_until)
            since = min((changes.time[0] for changes in (added, removed) if changes), default=math.inf)
            self._progress = replace(self._progress, scored_until=max(scored_until, until))
            if since < math.inf:
                first = ledger.apply(added, removed)
                scored = list(self._epochs(ledger, since))

        news_from = scored_until if self._progress.live or self._past_is_news else math.inf
        with self._transaction(present if last else min(until, present), present, news_from) as (db, lifecycle):
            if ledger and since < math.inf:
                regions.save_rates(db, self.region.name, ledger, first, removed.key)
                self._save_windows(db, lifecycle, ledger, since, scored)
            lifecycle.close_ended()
            if ledger and last and not self._progress.live:
                lifecycle.announce_open()
                self._progress = replace(self._progress, live=True)

    def _epochs(self, ledger: Ledger, since: float) -> Iterator[_Epoch]:
        """The windows from a time on, each under the model that was in force when it ended."""
        dates = self._model_dates()
        for date, following in zip(dates, [*dates[1:], math.inf], strict=True):
            if following == math.inf and self._model:
                yield _Epoch.of(self._model, ledger, since, following)
            elif following > since:
                self._pulse()
                with self._store.reading() as db:
                    model = models.load_model(db, self.region.name, date)
                past = Ledger.since(
                    date - MEMORY_DAYS, self._selection, model.fits, ledger.sources.between(end=following)
                )
                yield _Epoch.of(model, past, since, following)

    def _save_windows(
        self, db: Database, lifecycle: Lifecycle, ledger: Ledger, since: float, epochs: list[_Epoch]
    ) -> None:
        regions.drop_scores(db, self.region.name, since)
        linker = Linker(db, self.region, since)
        for epoch in epochs:
            windows, scores = epoch.windows, epoch.windows.scores | {CATALOG_CHANGE: epoch.jumps.clear}
            regions.save_scores(db, self.region.name, windows.ledger.targets[windows.rows], scores)
            for window in windows.reaching(epoch.model.thresholds):
                if window.time >= self.region.alerts_from:
                    linker.add(window, windows.ledger, epoch.model)
        relinked = linker.finish()
        gauged = [with_slip(alert, self.region, ledger) for alert in relinked.alerts]
        lifecycle.follow(replace(relinked, alerts=gauged))

    @contextmanager
    def _transaction(self, clock: float, present: float, news_from: float) -> Iterator[tuple[Database, Lifecycle]]:
        with self._store.writing() as db:
            lifecycle = Lifecycle(db, self.region, self._destinations, clock, present, news_from)
            yield db, lifecycle
            regions.save_progress(db, self._progress)
        for change, alert in lifecycle.changes:
            self._listener(change, alert)

    def _refit(self, date: float) -> None:
        region, sources = self.region, self._sources.between(end=date)
        self.fitting = True
        try:
            settings = region.windows, region.fixed, region.false_alarms_per_year, region.seed
            model = make_model(self._selection, sources, date, *settings, self._pulse)
        except (FitError, np.linalg.LinAlgError) as error:
            with self._store.writing() as db:
                models.save_failure(db, region.name, date, str(error))
            self._refits.append(models.Refit(date, str(error)))
            self._publish()
            log.warning("region %s: %s", region.name, self.status.problem)
            return
        finally:
            self.fitting = False

        self._model, self._ledger = model, Ledger(self._selection, model.fits, sources)
        self._progress = replace(self._progress, scored_until=date)
        with self._store.writing() as db:
            models.save_model(db, region.name, model)
            regions.save_rates(db, region.name, self._ledger, 0, Catalog.of().key)
            regions.save_progress(db, self._progress)
        self._refits.append(models.Refit(date))
        self._publish()
        log.info(
            "region %s: model of %s fitted on %d events; branching ratio %.2f, residual test p = %.2g",
            *(
                region.name,
                iso_date(date),
                model.fits.free.events,
                model.diagnosis.branching_ratio,
                model.diagnosis.p_value,
            ),
        )

    def _model_dates(self) -> list[float]:
        return [refit.date for refit in self._refits if refit.failure is None]

    def _publish(self) -> None:
        scored = self._model, self._ledger, self._progress.scored_until
        self.status = status_of(self.region, self._sources, self._refits, *scored)
