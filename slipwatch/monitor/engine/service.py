"""The parts of a running slipwatch: a poller for each feed, a keeper for each region, and so on."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from typing import Protocol

from slipwatch.monitor.alerts.alert import Alert, Change
from slipwatch.monitor.alerts.delivery import Courier, Enclosures
from slipwatch.monitor.alerts.unwatched import close_unwatched
from slipwatch.monitor.alerts.wording import summary, title
from slipwatch.monitor.engine.arrays.listening import Listener
from slipwatch.monitor.engine.heartbeat import Heartbeat
from slipwatch.monitor.engine.keeper import Keeper
from slipwatch.monitor.engine.polling import Poller, Report
from slipwatch.monitor.engine.slow.job import ANALYSES, SlowJob
from slipwatch.monitor.engine.watch import Watch
from slipwatch.monitor.errors import InputError, SlipwatchError
from slipwatch.monitor.settings.schema import Config
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.store.outbox import depths
from slipwatch.monitor.times import Clock

TICK_SECONDS = 0.5
"""How often regions look at the clock, and couriers for new messages."""
_TIDY_SECONDS = 600.0

log = logging.getLogger(__name__)


def _log_change(change: Change, alert: Alert) -> None:
    if alert.notified:
        log.warning("alert %s %s. %s", alert.id, change, summary(alert))
    elif change == "opened":
        log.info("alert %s recorded, and nobody notified: %s", alert.id, title(alert))


@dataclass(frozen=True)
class Job:
    """Something to do every so many seconds."""

    name: str
    run: Callable[[], object]
    every: float
    heartbeat: Heartbeat


@dataclass(frozen=True)
class Service:
    """`news` is set whenever a poll has stored a change."""

    store: Store
    config: Config
    clock: Clock
    pollers: list[Poller] = field(default_factory=list)
    keepers: list[Keeper] = field(default_factory=list)
    slow_jobs: list[SlowJob] = field(default_factory=list)
    listeners: list[Listener] = field(default_factory=list)
    couriers: list[Courier] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    news: threading.Event = field(default_factory=threading.Event)

    def stuck(self) -> list[str]:
        """The jobs that have long shown no progress."""
        return [job.name for job in self.jobs if job.heartbeat.overdue_seconds > self.config.stuck_after]

    def tidy(self) -> None:
        close_unwatched(self.store, self.config, self.config.destinations, self.clock())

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
        self.tidy()
        with ThreadPoolExecutor(len(self.couriers) or 1) as pool:
            waiting = list(pool.map(Courier.deliver, self.couriers))
        for courier, left in zip(self.couriers, waiting, strict=True):
            if left:
                problems.append(f"{left} messages for {courier.name} are kept for the next run")
        if problems:
            bad_input = failures and all(isinstance(error, InputError) for error in failures)
            raise (InputError if bad_input else SlipwatchError)("; ".join(problems))


class Running(Protocol):
    """A daemon as its routes see it. A reload replaces its service, or else leaves an error."""

    service: Service
    reload_error: str


def check_runnable(config: Config) -> None:
    if config.region and not config.feeds:
        raise InputError("the config has no [[feed]], so its regions have nothing to watch")
    if not (config.region or any(array.waveforms for array in config.array)):
        raise InputError("no array of the config has [array.waveforms], so there is nothing to watch")


@contextmanager
def assemble(
    store: Store, config: Config, clock: Clock, stop: threading.Event, report: Report, enclosures: Enclosures
) -> Iterator[Service]:
    """Build the parts, none of which has run yet. Once `stop` is set, each raises `Stopping` at its next chance."""
    check_runnable(config)
    service, destinations = Service(store, config, clock), config.destinations
    with ExitStack() as opened:
        for feed in config.feeds:
            poller = Poller(store, config, feed, clock, beat := Heartbeat(stop), report, service.news.set)
            service.pollers.append(opened.enter_context(closing(poller)))
            service.jobs.append(Job(f"feed {feed.name}", poller.poll, feed.every, beat))
        for region in config.region:
            feeds, beat = config.feeds_of(region), Heartbeat(stop)
            keeper = Keeper(store, config, Watch(store, region, feeds, destinations, _log_change, beat), clock)
            service.keepers.append(keeper)
            service.jobs.append(Job(f"region {region.name}", keeper.step, TICK_SECONDS, beat))
            service.jobs.append(Job(f"review of {region.name}", keeper.review, TICK_SECONDS, Heartbeat(stop)))
            if any(getattr(region, name) for name in ANALYSES):
                service.slow_jobs.append(slow := SlowJob(store, keeper, feeds, destinations, beat := Heartbeat(stop)))
                service.jobs.append(Job(f"slow changes of {region.name}", slow.step, TICK_SECONDS, beat))
        for array in (array for array in config.array if array.waveforms):
            listener = Listener(
                store, array, config.feeds_of(array), destinations, clock, beat := Heartbeat(stop), report
            )
            service.listeners.append(opened.enter_context(closing(listener)))
            service.jobs.append(Job(f"array {array.name}", listener.poll, listener.settings.every, beat))
        for name, settings in destinations.items():
            service.couriers.append(courier := Courier(store, name, settings, enclosures, beat := Heartbeat(stop)))
            service.jobs.append(Job(f"notify {name}", courier.deliver, TICK_SECONDS, beat))
        service.jobs.append(Job("unwatched alerts", service.tidy, _TIDY_SECONDS, Heartbeat(stop)))
        with store.reading() as db:
            for name, count in depths(db).items():
                if name not in destinations:
                    log.warning("%d messages wait for %s, which the config no longer has", count, name)
        yield service
