"""The detector of slow changes in the daemon: it tests a region for rate steps, and keeps its slow analyses current.

It follows the region's transient detector from a thread of its own, and never holds that up.
"""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from sqlite_utils import Database

from slipwatch.core.slip.cells import Cell
from slipwatch.core.slip.detection import CellTests
from slipwatch.core.transients.model import RegionModel
from slipwatch.core.types import Floats
from slipwatch.monitor.alerts.alert import Alert
from slipwatch.monitor.analyses.changes import change_result
from slipwatch.monitor.analyses.slip import CellSlip, SlipResult
from slipwatch.monitor.analyses.trends import trend_result
from slipwatch.monitor.detectors.base import Context, Detector, Drawings, Replay, ReplayInputs, Sample, is_watched_until
from slipwatch.monitor.detectors.catalog_figures import stored_catalog_drawings
from slipwatch.monitor.detectors.slow_changes.details import RateChangeDetails
from slipwatch.monitor.detectors.slow_changes.metrics import METRIC_HELP, SAMPLES_OF
from slipwatch.monitor.detectors.slow_changes.rate_tests import RateChangeTests, RateTestProgress
from slipwatch.monitor.detectors.transients.calendar import period_start
from slipwatch.monitor.detectors.transients.detector import TransientDetector
from slipwatch.monitor.detectors.transients.refits import model_settings_json
from slipwatch.monitor.detectors.transients.status import RegionStatus
from slipwatch.monitor.ingest.quality import Quality
from slipwatch.monitor.settings.schema import Config, Region
from slipwatch.monitor.settings.slow_changes import SlipSettings
from slipwatch.monitor.store.analyses import StoredAnalysis, load_analysis, save_analysis
from slipwatch.monitor.supervisor import Supervisor
from slipwatch.monitor.times import SECONDS_PER_DAY, backoff_seconds, just_after

_ANALYSES = ("changes", "slip", "trends")
"""Each is named as its section of a region is."""

_FIRST_RETRY_SECONDS = 10.0
"""Seconds before a failed analysis is first tried again. The pause then doubles."""

_LONGEST_RETRY_SECONDS = 3600.0
"""Seconds. These analyses are costly and look at years, so an hour's delay loses nothing."""


def analysis_settings(region: Region, feeds: Sequence[str], analysis: str) -> str:
    """Return a text of all that an analysis depends on besides the events. A result under another text is outdated."""
    section = region.model_dump_json(include={analysis}, exclude_defaults=True)
    slab = region.slab.identity if region.slab else []
    return " ".join([model_settings_json(region, feeds), section, *slab])


def _retry_seconds(failures: int, error: Exception) -> float:
    return backoff_seconds(failures, _FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS)


class SlowChangeDetector(Detector):
    """Watches one region for steps of its background rate, and reruns its analyses of changes, slip and trends.

    Attributes
    ----------
    results : the latest result of each analysis, by its name.
    test_progress : how the tests for steps stand, once they have run in this process.
    """

    details_type = RateChangeDetails
    kinds = ("rate_change",)
    target_type = "region"
    states = ()
    figure_names = ("map", "time")
    metric_help = METRIC_HELP

    def __init__(self, context: Context, region: Region) -> None:
        super().__init__(context, region, job=f"slow changes of {region.name}")
        self.region = region
        self.test_progress: RateTestProgress | None = None
        self._transients = next(
            each for each in context.detectors if isinstance(each, TransientDetector) and each.target == region.name
        )
        feeds = context.config.feeds_of(region)
        self._settings = {name: analysis_settings(region, feeds, name) for name in _ANALYSES if getattr(region, name)}
        with context.store.reading() as db:
            self.results = {name: load_analysis(db, region.name, name, each) for name, each in self._settings.items()}
        self._analysis_jobs = {
            name: Supervisor(
                f"{name} of region {region.name}", partial(self._update, name), retry_seconds=_retry_seconds
            )
            for name in self._settings
        }
        self._rate_tests = RateChangeTests(
            context.store, region, self._settings.get("changes", ""), context.destinations, self.heartbeat
        )
        self._status = RegionStatus()
        self._analysed: dict[str, RegionStatus] = {}
        self._null_gains: dict[str, tuple[RegionModel, Floats]] = {}

    @classmethod
    def targets(cls, config: Config) -> Sequence[Region]:
        return [region for region in config.region if any(getattr(region, name) for name in _ANALYSES)]

    def failing_jobs(self) -> list[Supervisor]:
        return super().failing_jobs() + [job for job in self._analysis_jobs.values() if job.error]

    def step(self, now: float) -> None:
        """Rerun each analysis that has not seen the region's latest events.

        Nothing runs while the catalog is known to lack events, since that would look like a drop of the rate.
        """
        status = self._transients.whole_status
        if not (status and status.model and status.targets):
            return
        self._status = status
        for name, job in self._analysis_jobs.items():
            if status is not self._analysed.get(name):
                job.run()

    def _update(self, name: str) -> None:
        """Run one analysis and store its result. It then rests as long as it took, and so uses at most half a core."""
        began = time.monotonic()
        status = self._status
        analyse = {"changes": self._changes, "slip": self._slip, "trends": self._trends}[name]
        if result := analyse(status):
            stored = StoredAnalysis(float(status.scored.time[-1]), result)
            with self.context.store.writing() as db:
                save_analysis(db, self.target, name, self._settings[name], stored)
            self.results[name] = stored
        self._analysed[name] = status
        self._analysis_jobs[name].postpone(time.monotonic() - began)

    def _period(self, status: RegionStatus) -> tuple[float, float]:
        """Return the start and the end of the time that has been observed and scored."""
        return self.region.selection.observed_from(status.scored), just_after(status.scored.time[-1])

    def _changes(self, status: RegionStatus) -> dict[str, Any]:
        """Make the tests for steps that are due, and return the JSON of each point's most likely step."""
        self.test_progress = self._rate_tests.step(status)
        start, end = self._period(status)
        return change_result(self.region, status.targets, status.omega, start, end, status.gaps, None).as_json()

    def _slip(self, status: RegionStatus) -> dict[str, Any]:
        """Return the JSON of each cell's slip. What chance gives in a cell is simulated once for each model."""
        model = status.model
        assert model
        parameters = model.fits.strict.parameters

        def measure(settings: SlipSettings) -> CellSlip:
            def null_gains(tests: CellTests, cell: Cell, edges: Floats) -> Floats:
                known = self._null_gains.get(settings.name)
                if not known or known[0] is not model:
                    known = model, tests.null_scores(cell, edges, self.region.seed, self.heartbeat)
                    self._null_gains[settings.name] = known
                return known[1]

            period = self._period(status)
            return CellSlip.of(
                settings, parameters, status.scored, status.targets, status.triggered, period, status.gaps, null_gains
            )

        return SlipResult.of(self.region, len(status.targets), measure).as_json()

    def _trends(self, status: RegionStatus) -> dict[str, Any] | None:
        """Return the JSON of the decade trends, or None if they have been worked out in this calendar month."""
        _, end = self._period(status)
        last = self.results["trends"]
        if last and period_start(last.time, 1) == period_start(end, 1):
            return None
        quality = Quality.of(self.region, status.scored, {})
        return trend_result(self.region, status.scored, end, quality, self.heartbeat).as_json()

    def metrics(self, db: Database, now: float) -> Iterator[Sample]:
        """Give the samples of each analysis's latest result, and of the last test for steps."""
        for name, job in self._analysis_jobs.items():
            yield Sample("analysis_errors_total", {"analysis": name}, job.failures)
            if stored := self.results[name]:
                yield Sample("analysis_timestamp_seconds", {"analysis": name}, stored.time * SECONDS_PER_DAY)
                yield from SAMPLES_OF[name](stored.result)
        if progress := self.test_progress:
            yield Sample("change_score", {}, progress.score)
            yield Sample("change_score_threshold", {}, progress.threshold)

    @classmethod
    def figures(cls, db: Database, config: Config, alert: Alert, now: float) -> Drawings:
        return stored_catalog_drawings(db, config, alert, now)

    @classmethod
    def watches(cls, config: Config, alert: Alert, now: float) -> bool:
        """Say whether the config still tests for rate changes at an open alert's place."""
        return any(
            region.name == alert.region
            and region.changes
            and region.changes.false_alarms_per_year
            and region.selection.box.contains(np.array(alert.latitude), np.array(alert.longitude))
            and is_watched_until(region.end, alert, now)
            for region in config.region
        )

    @classmethod
    def replay(cls, inputs: ReplayInputs) -> Sequence[Replay]:
        """Return nothing: its tests need the region's models, so they are part of the transient detector's replay."""
        return []
