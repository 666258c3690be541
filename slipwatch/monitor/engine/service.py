"""The parts of a running slipwatch: a poller for each feed, a keeper for each region, and so on."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from slipwatch.monitor.alerts.alert import Alert, Change
from slipwatch.monitor.alerts.delivery import Courier
from slipwatch.monitor.alerts.wording import summary, title
from slipwatch.monitor.engine.arrays.listening import Listener
from slipwatch.monitor.engine.keeper import Keeper
from slipwatch.monitor.engine.polling import Poller, Report
from slipwatch.monitor.engine.slow.job import ANALYSES, SlowJob
from slipwatch.monitor.engine.watch import Watch
from slipwatch.monitor.errors import InputError, SlipwatchError, Stopping
from slipwatch.monitor.settings.schema import Config
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.store.outbox import depths
from slipwatch.monitor.times import Clock

log = logging.getLogger(__name__)


def _log_change(change: Change, alert: Alert) -> None:
    if alert.notified:
        log.warning("alert %s %s. %s", alert.id, change, summary(alert))
    elif change == "opened":
        log.info("alert %s recorded, and nobody notified: %s", alert.id, title(alert))


@dataclass(frozen=True)
class Service:
    store: Store
    clock: Clock
    pollers: list[Poller]
    keepers: list[Keeper]
    slow_jobs: list[SlowJob]
    listeners: list[Listener]
    couriers: list[Courier]

    def run_once(self) -> None:
        """Poll, step and deliver, once each. Every part has its turn before any failure is raised."""
        failures = [error for poller in self.pollers for error in poller.poll()]
        failures += [error for listener in self.listeners if (error := listener.poll())]
        problems = [f"{len(failures)} of the polls failed"] if failures else []
        for keeper in self.keepers:
            keeper.step()
            keeper.review()
            if keeper.failures:
                problems.append(f"region {keeper.region.name} failed")
        for job in self.slow_jobs:
            job.step(just_polled=not failures)
            problems += [f"{name} of region {job.region.name} failed" for name, count in job.failures.items() if count]
        for courier in self.couriers:
            if left := courier.deliver():
                problems.append(f"{left} messages for {courier.name} are kept for the next run")
        if problems:
            bad_input = failures and all(isinstance(error, InputError) for error in failures)
            raise (InputError if bad_input else SlipwatchError)("; ".join(problems))


@contextmanager
def open_service(config: Config, clock: Clock, stop: threading.Event, report: Report) -> Iterator[Service]:
    """Take the database and build the parts. Once `stop` is set, each raises `Stopping` at its next chance."""
    heard = [array for array in config.array if array.waveforms]
    if config.region and not config.feeds:
        raise InputError("the config has no [[feed]], so its regions have nothing to watch")
    if not (config.region or heard):
        raise InputError("no array of the config has [array.waveforms], so there is nothing to watch")

    def pause(seconds: float = 0.0) -> None:
        if stop.wait(seconds):
            raise Stopping

    with Store(config.database, write=True) as store, ExitStack() as opened:
        pollers = [
            opened.enter_context(closing(Poller(store, config, feed, clock, pause, report))) for feed in config.feeds
        ]
        couriers = [
            opened.enter_context(closing(Courier(store, name, settings, pause)))
            for name, settings in config.destinations.items()
        ]
        keepers = []
        for region in config.region:
            watch = Watch(store, region, config.feeds_of(region), list(config.destinations), _log_change, pause)
            keepers.append(Keeper(store, config, watch, clock))
        slow_jobs = [
            SlowJob(store, keeper, config.feeds_of(keeper.region), list(config.destinations), pause)
            for keeper in keepers
            if any(getattr(keeper.region, name) for name in ANALYSES)
        ]
        listeners = [
            opened.enter_context(
                closing(Listener(store, array, config.feeds_of(array), list(config.destinations), clock, pause, report))
            )
            for array in heard
        ]
        with store.reading() as db:
            for name, count in depths(db).items():
                if name not in config.destinations:
                    log.warning("%d messages wait for %s, which the config no longer has", count, name)
        yield Service(store, clock, pollers, keepers, slow_jobs, listeners, couriers)
