"""The step that watches one region for transients. The daemon and `replay` both drive it."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from sqlite_utils import Database

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.model import RegionModel
from slipwatch.core.types import Checkpoint, no_checkpoint
from slipwatch.monitor.alerts.log import NOBODY, Destinations, alert_transaction
from slipwatch.monitor.detectors.transients.details import EpisodeDetails, with_details
from slipwatch.monitor.detectors.transients.episode_alerts import EpisodeAlerts, StepTimes, should_notify
from slipwatch.monitor.detectors.transients.epochs import Epoch, earliest_provisional_change, epochs_since
from slipwatch.monitor.detectors.transients.linking import EpisodeLinker
from slipwatch.monitor.detectors.transients.measuring import slip_of
from slipwatch.monitor.detectors.transients.refits import Refitter, model_settings_json, region_method_fingerprint
from slipwatch.monitor.detectors.transients.status import RegionStatus, region_status
from slipwatch.monitor.ingest.merging import MergedSources
from slipwatch.monitor.memory import release_freed
from slipwatch.monitor.settings.schema import Region
from slipwatch.monitor.store import episodes, models, regions
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.store.regions import RebuildReason
from slipwatch.monitor.times import just_after

CATALOG_CHANGE = "catalog change"
"""The name of the stored series that holds the rate factor on small events, wherever completeness clearly changed."""

ObservedUntil = Callable[[MergedSources], float]
"""Returns the time up to which a region's catalog is known to be whole, given its events."""

log = logging.getLogger(__name__)


class TransientEngine:
    """Fits a region's models, scores its events and keeps its alerts.

    What it holds in memory mirrors the store, and is read again after any failure.

    Parameters
    ----------
    feeds : the names of the region's feeds, the one with the highest priority first.
    destinations : the channels that its messages are queued for.
    replaying : treat the alerts of the past as a daemon that was running at the time would have.

    Attributes
    ----------
    status : how the region stands. It is replaced and never changed, so that other threads can read it.
    rebuilding : its results are being worked out anew, so the model that it shows may be one of the past.
    """

    def __init__(
        self,
        store: Store,
        region: Region,
        feeds: Sequence[str],
        destinations: Destinations = NOBODY,
        checkpoint: Checkpoint = no_checkpoint,
        replaying: bool = False,
    ) -> None:
        self.region = region
        self.status = RegionStatus()
        self.rebuilding = False
        self.refits = Refitter(store, region, checkpoint)
        self._store = store
        self._feeds = feeds
        self._destinations = destinations
        self._checkpoint = checkpoint
        self._replaying = replaying
        self._selection = region.selection
        self._loaded = False
        self._observed_until = -math.inf

    def step(
        self, now: float, observed_until: ObservedUntil | None = None, may_fit: bool = True, all_read: bool = True
    ) -> bool:
        """Take in what the store has gained, and score the events up to `now`. Return whether there was work to do.

        Parameters
        ----------
        observed_until : gives the time up to which the catalog is whole, `now` by default. Alerts close by this time.
        may_fit : the history is whole. If it is not, only a model that is in force and true to its events is used.
        all_read : every feed has been read once. The history of one that has not will be no news when it comes.
        """
        self._now = now
        self._all_read = all_read
        try:
            if not self._loaded:
                self._load()
            return self._step(observed_until or (lambda sources: now), may_fit)
        except BaseException:
            self._loaded = False
            raise

    @property
    def up_to_date(self) -> bool:
        """Whether it has a model, and has scored all the past."""
        return self._loaded and self._progress.live and not self._progress.rebuilt_for

    @property
    def _sources(self) -> Catalog:
        return self._merged.events

    def _load(self) -> None:
        """Read the region's state from the store, and start a rebuild if its settings or the method have changed."""
        name = self.region.name
        current = regions.RegionProgress(
            name, model_settings_json(self.region, self._feeds), region_method_fingerprint(self.region)
        )
        with self._store.writing() as db:
            stored = regions.load_progress(db, name)
            if not stored:
                regions.save_progress(db, current)
        self._progress = stored or current
        if (self._progress.settings, self._progress.method) != (current.settings, current.method):
            changed: RebuildReason = "settings" if self._progress.settings != current.settings else "method"
            log.warning("region %s: its %s changed, so it is rebuilt. Its alerts are kept", name, changed)
            self._progress = replace(self._progress, settings=current.settings, method=current.method, revision=0)
            self._start_rebuild(changed, -math.inf)
        with self._store.reading() as db:
            self._merged = MergedSources(db, self._selection, self._feeds, self._progress.revision)
        self._load_model()
        self._loaded = True

    def _load_model(self) -> None:
        """Read the latest model, if there is one, and the rates that were stored under it."""
        self.refits.load()
        self._model: RegionModel | None = None
        self._intensity: ConditionalIntensity | None = None
        if dates := self.refits.model_dates:
            scored = self._sources.between(end=self._progress.scored_until)
            with self._store.reading() as db:
                self._model = models.load_model(db, self.region.name, dates[-1])
                rates = regions.rates_table(db, self.region.name, self._selection.targets(scored).key)
            stored_rates = rates[["triggered_rate", "background_rate"]].to_numpy().T
            self._intensity = ConditionalIntensity(self._selection, self._model.fits, scored, stored_rates)
        self._observed_until = -math.inf
        self.rebuilding = bool(self._progress.rebuilt_for)
        self._publish_status()

    def _start_rebuild(self, changed: RebuildReason, models_from: float) -> None:
        """Drop the models from a date on, and all rates and scores. Events and alerts stay."""
        self.rebuilding = True
        with self._store.writing() as db:
            models.drop_refits(db, self.region.name, models_from)
            regions.drop_rates(db, self.region.name)
            self._rewind(db, -math.inf, changed)

    def _rewind(self, db: Database, time: float, changed: RebuildReason) -> None:
        """Forget the windows from a time on. Their alerts wait to be found again, until the step has caught up."""
        regions.drop_scores(db, self.region.name, time)
        episodes.rewind(db, self.region.name, time)
        self._progress = replace(self._progress, scored_until=time, rebuilt_for=self._progress.rebuilt_for or changed)
        regions.save_progress(db, self._progress)

    def _step(self, observed: ObservedUntil, may_fit: bool) -> bool:
        """Do the work of `step`: take in changes, make each refit that is due, and score up to the present."""
        if not (may_fit or self.up_to_date):
            return False
        left_out_before = self._merged.left_out
        with self._store.reading() as db:
            added, removed = self._merged.catch_up(db)
        self._progress = replace(self._progress, revision=self._merged.revision)
        left_out = self._merged.left_out
        rescore_from = earliest_provisional_change(left_out_before, left_out)
        left_out_changed = [row.key for row in left_out] != [row.key for row in left_out_before]
        busy = bool(added or removed) or left_out_changed or rescore_from < math.inf

        if self._drop_outdated_models(_earliest_time(added, removed)):
            added = removed = Catalog.of()
            rescore_from = math.inf
            if not may_fit:
                return True
        observed_until = min(observed(self._merged), self._now)

        while may_fit and (date := self.refits.due(self._sources, self._now)) is not None:
            self._score(added, removed, rescore_from, date, observed_until, caught_up=False)
            added = removed = Catalog.of()
            rescore_from = math.inf
            self._refit(date)
            release_freed()
            busy = True

        past_events = self._sources.count_before(just_after(self._now))
        until = just_after(self._sources.time[past_events - 1]) if past_events else -math.inf
        if self._intensity is not None and until > self._progress.scored_until:
            busy = True
        if busy or self.rebuilding or observed_until > self._observed_until:
            self._score(added, removed, rescore_from, until, observed_until, caught_up=True)
            self._observed_until = observed_until
        if busy:
            self._publish_status()
        self.rebuilding = False
        return busy

    def _drop_outdated_models(self, changed_from: float) -> bool:
        """Start a rebuild if the events behind the model in force have changed materially. Return whether so."""
        date = self.refits.first_outdated(self._sources, changed_from)
        if date is None:
            return False
        name = self.region.name
        if date > max(self.refits.model_dates, default=-math.inf) or not self._model:
            log.info("region %s: the events behind its failed fit have changed, so it is tried again", name)
            self.refits.forget_failures(date)
            return False
        log.warning("region %s: the events behind its model have changed, so it is rebuilt. Its alerts are kept", name)
        self._start_rebuild("events", date)
        self._load_model()
        return True

    def _score(
        self,
        added: Catalog,
        removed: Catalog,
        rescore_from: float,
        until: float,
        observed_until: float,
        caught_up: bool,
    ) -> None:
        """Apply changes to the scored past, score on up to a time, and commit all that follows from it.

        Parameters
        ----------
        rescore_from : the windows from this time on are scored again, even if no source has changed.
        caught_up : this is the step's last transaction, which reaches the present.
        """
        intensity = self._intensity
        since = math.inf
        if intensity:
            scored_until = self._progress.scored_until
            added = added.between(end=scored_until).changed(self._sources.between(scored_until, until))
            removed = removed.between(end=scored_until)
            since = min(_earliest_time(added, removed), rescore_from if rescore_from < scored_until else math.inf)
            self._progress = replace(self._progress, scored_until=max(scored_until, until))
            if since < math.inf:
                first_changed_row = intensity.apply(added, removed)
                left_out = [row for row in self._merged.left_out if row.time < self._progress.scored_until]
                epochs = list(epochs_since(since, intensity, self.refits.model_dates, self._model_of, left_out))

        progress = self._progress
        closes_by = observed_until if caught_up else min(until, observed_until)
        times = StepTimes(self._now, closes_by, progress.news_from, progress.live_since)
        in_the_past = not progress.live or bool(progress.rebuilt_for)
        upgrading = progress.rebuilt_for == "method"
        wanted = partial(should_notify, self.region)
        with alert_transaction(self._store, EpisodeDetails, self._destinations, wanted, self._replaying) as alert_log:
            alerts = EpisodeAlerts(alert_log, self.region, times, in_the_past, self._replaying, upgrading)
            if intensity and since < math.inf:
                regions.save_rates(alert_log.db, self.region.name, intensity, first_changed_row, removed.key)
                self._save_windows(alerts, intensity, since, epochs)
            alerts.close_ended()
            if caught_up:
                self._finish_step(alerts, observed_until)
            regions.save_progress(alert_log.db, self._progress)

    def _finish_step(self, alerts: EpisodeAlerts, observed_until: float) -> None:
        """End any backfill or rebuild, tell of the alerts that it left open, and note from when events are news."""
        progress = self._progress
        # Without a model, nothing says that changed events have undone an episode.
        if progress.rebuilt_for and (self._intensity or progress.rebuilt_for != "events"):
            alerts.end_not_found_again(progress.rebuilt_for)
        if self._intensity:
            alerts.announce_open()
            live_since = min(progress.live_since, self._now)
            news_from = min(progress.scored_until, observed_until)
            if not self._all_read:
                news_from = max(news_from, live_since)
            self._progress = replace(progress, live=True, live_since=live_since, news_from=news_from, rebuilt_for="")

    def _model_of(self, date: float) -> RegionModel:
        """Return the model of a date, from memory if it is the one in force."""
        if self._model and self._model.fits.date == date:
            return self._model
        self._checkpoint()
        with self._store.reading() as db:
            return models.load_model(db, self.region.name, date)

    def _save_windows(
        self, alerts: EpisodeAlerts, intensity: ConditionalIntensity, since: float, epochs: list[Epoch]
    ) -> None:
        """Store the scores from a time on, link the windows that pass into episodes, and move their alerts along."""
        db = alerts.log.db
        regions.drop_scores(db, self.region.name, since)
        linker = EpisodeLinker(db, self.region, since)
        for epoch in epochs:
            windows = epoch.windows
            scores = windows.scores | {CATALOG_CHANGE: epoch.completeness_changes.clear}
            regions.save_scores(db, self.region.name, windows.intensity.targets[windows.rows], scores)
            for window in windows.for_linking(epoch.model.thresholds):
                if window.time >= self.region.alerts_from:
                    linker.add(window, windows.intensity, epoch.model)
        linked = linker.finish()
        with_slip = [
            with_details(alert, slip=slip_of(alert.details.episode, self.region, intensity)) for alert in linked.alerts
        ]
        alerts.follow(replace(linked, alerts=with_slip))

    def _refit(self, date: float) -> None:
        """Fit the model of a date and put it in force. If that fails, the failure is stored and the old one stays."""
        attempt = self.refits.attempt(self._sources, date)
        with self._store.writing() as db:
            self.refits.save(db, attempt)
            if attempt.intensity:
                regions.save_rates(db, self.region.name, attempt.intensity, 0, Catalog.of().key)
                if date < self._progress.scored_until:  # It comes late, and an older model has stood in for it.
                    self._rewind(db, date, "events")
                self._progress = replace(self._progress, scored_until=date)
                regions.save_progress(db, self._progress)
        if attempt.model:
            self._model = attempt.model
            self._intensity = attempt.intensity
        self._publish_status()
        if not attempt.model:
            log.warning("region %s: %s", self.region.name, self.status.problem)

    def _publish_status(self) -> None:
        self.status = region_status(
            self.region,
            self._merged,
            self.refits.done,
            self._model,
            self._intensity,
            self._progress.scored_until,
            self._now,
        )


def _earliest_time(added: Catalog, removed: Catalog) -> float:
    """Return the time of the first event in either catalog, or infinity if both are empty."""
    return min((float(events.time[0]) for events in (added, removed) if events), default=math.inf)
