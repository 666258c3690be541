"""Prometheus metrics. Labels come from the config alone, so their number is bounded.

A value that is not known has no sample: it is never shown as zero.
"""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from slipwatch import __version__
from slipwatch.core.transients.running import series_name
from slipwatch.monitor.alerts.alert import Status
from slipwatch.monitor.engine.arrays.listening import ArrayState, Listener
from slipwatch.monitor.engine.keeper import Keeper, State
from slipwatch.monitor.engine.service import Service
from slipwatch.monitor.store.alerts import alert_counts
from slipwatch.monitor.store.arrays import count_detections, latest_findings
from slipwatch.monitor.store.outbox import depths
from slipwatch.monitor.store.regions import top_score
from slipwatch.monitor.times import SECONDS_PER_DAY
from slipwatch.monitor.web.slow_metrics import SLOW_HELP, Sample, slow_samples

HELP = {
    "build_info": "The running version.",
    "feed_last_success_timestamp_seconds": "When the feed was last read up to the present.",
    "feed_stale": "1 if the feed has not been read for five polls, or never.",
    "feed_backfill_ratio": "The share of the feed's history that has been read.",
    "feed_errors_total": "Polls that failed.",
    "feed_changes_total": "Events that were stored as new, revised or deleted.",
    "feed_skipped_rows_total": "Rows that could not be used.",
    "region_state": "1 for the state that the region is in.",
    "region_errors_total": "Steps of the engine that failed.",
    "events": "Modelled events in the region.",
    "last_event_timestamp_seconds": "The time of the region's latest event.",
    "model_timestamp_seconds": "The date of the model in force.",
    "refit_failed": "1 if the latest refit failed, and an older model is in force.",
    "branching_ratio": "Direct aftershocks of an average event within a year, under the model.",
    "residual_p_value": "The p-value of the model's residuals in transformed time.",
    "expected_events": "The events that the model has expected since its date.",
    "observed_events": "The events that there have been since the model's date.",
    "catalog_change": "1 while small events have jumped all over the region, and larger ones have not.",
    "background_events_per_day": "The estimated background rate of the whole region.",
    "top_score": "The best score of any window that ended within the last window's length.",
    "score_threshold": "The score that raises an alert.",
    "open_alerts": "Alerts that are open, aftershock sequences apart.",
    "open_aftershock_sequences": "Aftershock sequences that are open.",
    "alerts": "Alerts in the database by status, aftershock sequences apart.",
    "last_alert_timestamp_seconds": "When the latest alert was raised.",
    **SLOW_HELP,
    "array_state": "1 for the state that the array is in.",
    "array_errors_total": "Polls of the array that failed.",
    "array_detections": "Detections in the database.",
    "array_test_timestamp_seconds": "The end of the last hour that was tested.",
    "array_calibrated": "1 if its magnitudes are tied to a catalog's.",
    "array_scatter": "The robust scatter of its magnitudes about the catalog's.",
    "array_match_ratio": "The share of the catalog's recent events that it detected.",
    "array_min_magnitude": "The magnitude from which its corrected rate counts.",
    "array_completeness_magnitude": "The median magnitude from which events were seen in that hour.",
    "array_corrected_rate": "Events a day in that hour, the hidden ones included.",
    "array_chance_per_year": "How often chance gives what that hour's test found.",
    "station_last_sample_timestamp_seconds": "The time of the channel's latest sample.",
    "station_coverage_ratio": "The share of the channel's last settled hour that has data.",
    "station_noise_ratio": "R of the last three hours, against the day before.",
    "outbox_depth": "Messages that wait for delivery.",
    "delivery_errors_total": "Attempts at delivery that failed.",
}


def _seconds(days: float | None) -> float | None:
    return None if days is None else days * SECONDS_PER_DAY


class Metrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self.step_duration = Histogram(
            "slipwatch_step_duration_seconds",
            "How long the steps took that had events to take in, refits included.",
            ["region"],
            buckets=(0.01, 0.1, 1, 10, 100),
            registry=self.registry,
        )
        for keeper in service.keepers:
            self.step_duration.labels(keeper.region.name)

    def collect(self) -> Iterator[Metric]:
        families = {
            name: Metric(
                f"slipwatch_{name.removesuffix('_total')}", text, "counter" if name.endswith("_total") else "gauge"
            )
            for name, text in HELP.items()
        }
        for name, labels, value in self._samples():
            if value is not None:
                families[name].add_sample(f"slipwatch_{name}", labels, float(value))
        yield from families.values()

    def _samples(self) -> Iterator[Sample]:
        yield "build_info", {"version": __version__}, 1
        for poller in self._service.pollers:
            for region in poller.regions:
                labels = {"feed": poller.settings.name, "region": region.name}
                yield "feed_errors_total", labels, poller.errors[region.name]
                yield "feed_changes_total", labels, poller.changes[region.name]
                yield "feed_skipped_rows_total", labels, poller.skipped_rows[region.name]
        for keeper in self._service.keepers:
            for name, labels, value in (*self._of_region(keeper), *self._of_model(keeper)):
                yield name, {"region": keeper.region.name} | labels, value
        for job in self._service.slow_jobs:
            for name, labels, value in slow_samples(job):
                yield name, {"region": job.region.name} | labels, value
        for listener in self._service.listeners:
            for name, labels, value in self._of_array(listener):
                yield name, {"array": listener.array.name} | labels, value
            for name, labels, value in self._of_alerts(listener.array.name):
                yield name, {"region": listener.array.name} | labels, value
        with self._service.store.reading() as db:
            waiting = {courier.name: 0 for courier in self._service.couriers} | depths(db)
        for destination, depth in waiting.items():
            yield "outbox_depth", {"destination": destination}, depth
        for courier in self._service.couriers:
            yield "delivery_errors_total", {"destination": courier.name}, courier.failures

    def _of_region(self, keeper: Keeper) -> Iterator[Sample]:
        for feed in keeper.feeds():
            labels = {"feed": feed.cursor.feed}
            yield "feed_last_success_timestamp_seconds", labels, feed.cursor.succeeded_at
            yield "feed_stale", labels, feed.stale
            yield "feed_backfill_ratio", labels, feed.cursor.progress
        state, _ = keeper.state()
        for each in get_args(State):
            yield "region_state", {"state": each}, each == state
        yield "region_errors_total", {}, keeper.failures
        yield "events", {}, keeper.watch.status.events
        yield "last_event_timestamp_seconds", {}, _seconds(keeper.watch.status.last_event)
        yield from self._of_alerts(keeper.region.name)

    def _of_array(self, listener: Listener) -> Iterator[Sample]:
        state, _ = listener.state()
        for each in get_args(ArrayState):
            yield "array_state", {"state": each}, each == state
        yield "array_errors_total", {}, listener.failures
        with self._service.store.reading() as db:
            found, count = latest_findings(db, listener.array.name), count_detections(db, listener.array.name)
        for channel, heard in listener.heard.items():
            yield "station_last_sample_timestamp_seconds", {"channel": channel}, heard.last
            yield "station_coverage_ratio", {"channel": channel}, heard.coverage
        yield "array_detections", {}, count
        yield "array_test_timestamp_seconds", {}, _seconds(found.get("time"))
        if state == "deaf":
            return
        for name in (
            "calibrated",
            "scatter",
            "match_ratio",
            "min_magnitude",
            "completeness_magnitude",
            "corrected_rate",
        ):
            yield f"array_{name}", {}, found.get(name)
        for channel in listener.heard:
            yield "station_noise_ratio", {"channel": channel}, found.get("ratios", {}).get(channel)
        for test, per_year in found.get("per_year", {}).items():
            yield "array_chance_per_year", {"test": test}, per_year

    def _of_alerts(self, name: str) -> Iterator[Sample]:
        with self._service.store.reading() as db:
            rows = alert_counts(db, name)
        counts = {(status, bool(aftershocks)): count for status, aftershocks, count, _ in rows}
        yield "open_alerts", {}, counts.get(("open", False), 0)
        yield "open_aftershock_sequences", {}, counts.get(("open", True), 0)
        for status in get_args(Status):
            yield "alerts", {"status": status}, counts.get((status, False), 0)
        yield (
            "last_alert_timestamp_seconds",
            {},
            _seconds(max((time for _, after, _, time in rows if not after), default=None)),
        )

    def _of_model(self, keeper: Keeper) -> Iterator[Sample]:
        status, now = keeper.watch.status, self._service.clock()
        if not (model := status.model):
            return
        yield "model_timestamp_seconds", {}, _seconds(model.fits.date)
        yield "refit_failed", {}, bool(status.problem)
        yield "branching_ratio", {}, model.diagnosis.branching_ratio
        yield "residual_p_value", {}, model.diagnosis.p_value
        for name, count in zip(("expected_events", "observed_events"), keeper.counts or (), strict=False):
            yield name, {}, count
        yield "background_events_per_day", {}, status.background_per_day
        yield "catalog_change", {}, bool(status.catalog_change)
        for kind, threshold in model.thresholds.items():
            yield "score_threshold", {"test": kind}, threshold
        if all(feed.stale for feed in keeper.feeds()):
            return
        for kind, scale in [*(("transient", scale) for scale in model.fits.scales), ("swarm", model.fits.finest)]:
            series = series_name(kind, scale)
            with self._service.store.reading() as db:
                best = top_score(db, keeper.region.name, series, now - scale.days)
            yield "top_score", {"test": kind, "scale": series.split()[1]}, best
