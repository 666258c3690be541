"""Prometheus metrics. Labels come from the config alone, so their number is bounded.

A value that is not known has no sample: it is never shown as zero.
"""

from collections.abc import Iterator, Sequence
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString
from sqlite_utils import Database

from slipwatch import __version__
from slipwatch.monitor.alerts.alert import Status
from slipwatch.monitor.detectors.base import Detector, Sample
from slipwatch.monitor.detectors.registry import DETECTORS, alert_kinds, newest_alerts
from slipwatch.monitor.errors import StoreError
from slipwatch.monitor.service import RunningDaemon, Service
from slipwatch.monitor.store.alerts import alert_counts
from slipwatch.monitor.store.files import last_backup
from slipwatch.monitor.store.outbox import pending_counts
from slipwatch.monitor.times import SECONDS_PER_DAY

_DAEMON_HELP = {
    "build_info": "The running version.",
    "database_failing": "1 if the last write failed, or the database cannot be read, or was removed or replaced.",
    "config_reload_failed": "1 if the last reload was refused.",
    "backup_timestamp_seconds": "When the database was last backed up.",
    "stuck_jobs": "Jobs that have shown no progress for stuck_after.",
    "feed_errors_total": "Polls that failed.",
    "feed_changes_total": "Events that were stored as new, revised or deleted.",
    "feed_skipped_rows_total": "Rows that could not be used.",
    "open_alerts": "Alerts that are open, aftershock sequences apart.",
    "open_alert_chance_per_year": "How often chance gives the open alert of this kind and rank. The oldest is first.",
    "open_alert_latitude_degrees": "That alert's latitude.",
    "open_alert_longitude_degrees": "That alert's longitude.",
    "open_alert_escalation_timestamp_seconds": "When that alert last escalated, if it has.",
    "open_aftershock_sequences": "Aftershock sequences that are open.",
    "alerts": "Alerts in the database by status, aftershock sequences apart.",
    "last_alert_timestamp_seconds": "When the latest alert was raised.",
    "outbox_depth": "Messages that wait for delivery.",
    "delivery_errors_total": "Attempts at delivery that failed.",
}

_MOST_RANKS = 10
"""Open alerts of one kind and region that get samples of their own, which bounds the number of labels."""


def metric_help() -> dict[str, str]:
    """Return the help text of each gauge and counter, by its name without the prefix `slipwatch_`."""
    texts = dict(_DAEMON_HELP)
    for detector in DETECTORS:
        if detector.states:
            target_type = detector.target_type
            texts[f"{target_type}_state"] = f"1 for the state that the {target_type} is in."
            texts[f"{target_type}_errors_total"] = f"Steps of the {target_type}'s detector that failed."
        texts |= detector.metric_help
    return texts


class Metrics(Collector):
    """Collects a running daemon's metrics at each scrape. `registry` holds them, and those of the process."""

    def __init__(self, daemon: RunningDaemon) -> None:
        self._daemon = daemon
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def collect(self) -> Iterator[Metric]:
        """Give every family of metrics. If the database cannot be read, only those that do not need it have samples."""
        service = self._daemon.service
        try:
            with service.store.reading() as db:
                samples = list(_service_samples(db, service))
            database_failing = bool(service.store.problem)
        except StoreError:
            samples = []
            database_failing = True
        samples += [
            Sample("build_info", {"version": __version__}, 1),
            Sample("database_failing", {}, database_failing),
            Sample("config_reload_failed", {}, bool(self._daemon.reload_error)),
            Sample("backup_timestamp_seconds", {}, last_backup(service.store.path)),
            Sample("stuck_jobs", {}, len(service.stuck_jobs())),
        ]
        families = {name: _empty_family(name, text) for name, text in metric_help().items()}
        for name, labels, value in samples:
            if value is not None:
                families[name].add_sample(f"slipwatch_{name}", labels, float(value))
        yield from families.values()
        yield _step_durations(service.detectors)


def _empty_family(name: str, text: str) -> Metric:
    """Make a gauge, or a counter if its name ends in "_total" as Prometheus asks of counters."""
    kind = "counter" if name.endswith("_total") else "gauge"
    return Metric(f"slipwatch_{name.removesuffix('_total')}", text, kind)


def _step_durations(detectors: Sequence[Detector]) -> Metric:
    text = "How long the steps took that had events to take in, refits included."
    family = HistogramMetricFamily("slipwatch_step_duration_seconds", text, labels=["region"])
    for detector in detectors:
        if durations := detector.step_durations:
            buckets = [(floatToGoString(bound), count) for bound, count in durations.counts.items()]
            family.add_metric([detector.target], buckets, durations.total_seconds)
    return family


def _service_samples(db: Database, service: Service) -> Iterator[Sample]:
    """Give the samples of a service's feeds, detectors, alerts and channels."""
    for poller in service.pollers:
        for region, supervisor in poller.supervisors.items():
            labels = {"feed": poller.settings.name, "region": region}
            yield Sample("feed_errors_total", labels, supervisor.failures)
            yield Sample("feed_changes_total", labels, poller.changes[region])
            yield Sample("feed_skipped_rows_total", labels, poller.skipped_rows[region])
    now = service.clock()
    for detector in service.detectors:
        for name, labels, value in detector.metrics(db, now):
            yield Sample(name, {detector.target_type: detector.target} | labels, value)
    for detector in service.main_detectors:
        yield from _health_samples(detector)
        yield from _alert_samples(db, detector.target)
    waiting = pending_counts(db)
    for sender in service.senders:
        yield Sample("outbox_depth", {"destination": sender.name}, waiting.get(sender.queue, 0))
        yield Sample("delivery_errors_total", {"destination": sender.name}, sender.failures)


def _health_samples(detector: Detector) -> Iterator[Sample]:
    target = {detector.target_type: detector.target}
    current = detector.health().state
    for state in detector.states:
        yield Sample(f"{detector.target_type}_state", target | {"state": state}, state == current)
    yield Sample(f"{detector.target_type}_errors_total", target, detector.supervisor.failures)


def _alert_samples(db: Database, region: str) -> Iterator[Sample]:
    """Give the counts of a region's or an array's alerts, and the place and rarity of each that is open."""
    target = {"region": region}
    open_alerts = newest_alerts(db, [region], "open")
    for kind in alert_kinds():
        notified = [alert for alert in open_alerts if alert.notified and alert.kind == kind]
        for rank, alert in enumerate(reversed(notified[:_MOST_RANKS]), 1):
            labels = target | {"kind": kind, "rank": str(rank)}
            reported = alert.as_json(with_events=False)
            yield Sample("open_alert_chance_per_year", labels, reported["false_alarms_per_year"])
            yield Sample("open_alert_latitude_degrees", labels, reported["latitude"])
            yield Sample("open_alert_longitude_degrees", labels, reported["longitude"])
            if escalations := [notice.time for notice in alert.notices if notice.escalation]:
                yield Sample("open_alert_escalation_timestamp_seconds", labels, escalations[-1] * SECONDS_PER_DAY)

    counts = alert_counts(db, region)
    alerts = {each.status: each for each in counts if not each.aftershocks}
    sequences = {each.status: each.alerts for each in counts if each.aftershocks}
    for status in get_args(Status):
        yield Sample("alerts", target | {"status": status}, alerts[status].alerts if status in alerts else 0)
    yield Sample("open_alerts", target, alerts["open"].alerts if "open" in alerts else 0)
    yield Sample("open_aftershock_sequences", target, sequences.get("open", 0))
    if alerts:
        latest = max(each.latest_time for each in alerts.values())
        yield Sample("last_alert_timestamp_seconds", target, latest * SECONDS_PER_DAY)
