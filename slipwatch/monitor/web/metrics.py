"""Prometheus metrics. Labels come from the config alone, so their number is bounded.

A value that is not known has no sample: it is never shown as zero.
"""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from slipwatch import __version__
from slipwatch.monitor.alerts.alert import Status
from slipwatch.monitor.engine.keeper import Keeper, State
from slipwatch.monitor.engine.service import Service
from slipwatch.monitor.store.alerts import alert_counts
from slipwatch.monitor.store.outbox import depths
from slipwatch.monitor.store.regions import top_scores
from slipwatch.monitor.times import SECONDS_PER_DAY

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
    "background_events_per_day": "The estimated background rate of the whole region.",
    "top_score": "The best score of any window that ended within the last window's length.",
    "score_threshold": "The score that raises an alert.",
    "open_alerts": "Alerts that are open.",
    "alerts": "Alerts in the database, by status.",
    "last_alert_timestamp_seconds": "When the latest alert was raised.",
    "outbox_depth": "Messages that wait for delivery.",
    "delivery_errors_total": "Attempts at delivery that failed.",
}
_Sample = tuple[str, dict[str, str], float | None]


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

    def _samples(self) -> Iterator[_Sample]:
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
        with self._service.store.reading() as db:
            waiting = {courier.name: 0 for courier in self._service.couriers} | depths(db)
        for destination, depth in waiting.items():
            yield "outbox_depth", {"destination": destination}, depth
        for courier in self._service.couriers:
            yield "delivery_errors_total", {"destination": courier.name}, courier.failures

    def _of_region(self, keeper: Keeper) -> Iterator[_Sample]:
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
        with self._service.store.reading() as db:
            counts, latest = alert_counts(db, keeper.region.name)
        yield "open_alerts", {}, counts.get("open", 0)
        for status in get_args(Status):
            yield "alerts", {"status": status}, counts.get(status, 0)
        yield "last_alert_timestamp_seconds", {}, _seconds(latest)

    def _of_model(self, keeper: Keeper) -> Iterator[_Sample]:
        status, scales, now = keeper.watch.status, keeper.region.windows, self._service.clock()
        if not status.model:
            return
        yield "model_timestamp_seconds", {}, _seconds(status.model.date)
        yield "refit_failed", {}, bool(status.problem)
        yield "score_threshold", {}, status.model.threshold
        with self._service.store.reading() as db:
            best = top_scores(db, keeper.region.name, [now - scale.days for scale in scales])
        observed = not all(feed.stale for feed in keeper.feeds())
        for scale, score, background in zip(scales, best, status.background_per_day, strict=True):
            labels = {"scale": f"{scale.smoothing_km:g}km/{scale.days:g}d"}
            yield "background_events_per_day", labels, background
            yield "top_score", labels, score if observed else None
