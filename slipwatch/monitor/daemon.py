"""The daemon: the service's parts as scheduled jobs, behind an HTTP server."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from slipwatch import __version__
from slipwatch.monitor.engine.keeper import Keeper
from slipwatch.monitor.engine.service import Service
from slipwatch.monitor.errors import SlipwatchError, Stopping
from slipwatch.monitor.web.metrics import Metrics
from slipwatch.monitor.web.routes import build_app
from slipwatch.monitor.web.server import serving

_TICK_SECONDS = 0.5
"""How often regions look for new events, and couriers for new messages."""
_SILENT_SECONDS = 60.0

log = logging.getLogger(__name__)


def _guarded(name: str, job: Callable[[], object]) -> None:
    with suppress(Stopping):
        try:
            job()
        except SlipwatchError as error:
            log.error("%s: %s", name, error)


@contextmanager
def running(service: Service, host: str, port: int, stop: threading.Event) -> Iterator[str]:
    """Run the service's jobs and serve its routes, at the address that is given, until the block ends."""
    metrics, last_tick = Metrics(service), time.monotonic()

    def step(keeper: Keeper) -> None:
        if (seconds := keeper.step()) is not None:
            metrics.step_duration.labels(keeper.region.name).observe(seconds)

    def tick() -> None:
        nonlocal last_tick
        last_tick = time.monotonic()

    jobs: list[tuple[str, Callable[[], object], float]] = [
        *((f"feed {each.settings.name}", each.poll, each.settings.every) for each in service.pollers),
        *((f"region {each.region.name}", partial(step, each), _TICK_SECONDS) for each in service.keepers),
        *((f"review of {each.region.name}", each.review, _TICK_SECONDS) for each in service.keepers),
        *((f"slow changes of {each.region.name}", each.step, _TICK_SECONDS) for each in service.slow_jobs),
        *((f"array {each.array.name}", each.poll, each.settings.every) for each in service.listeners),
        *((f"notify {each.name}", each.deliver, _TICK_SECONDS) for each in service.couriers),
        ("scheduler", tick, 5.0),
    ]
    # A thread for each job, so that none ever waits for another.
    scheduler = BackgroundScheduler(
        executors={"default": ThreadPoolExecutor(len(jobs))}, job_defaults={"misfire_grace_time": None}, timezone=UTC
    )
    for name, job, seconds in jobs:
        scheduler.add_job(
            _guarded, "interval", (name, job), name=name, seconds=seconds, next_run_time=datetime.now(UTC)
        )

    app = build_app(service, metrics, lambda: time.monotonic() - last_tick < _SILENT_SECONDS)
    with serving(app, host, port) as address:
        log.info("slipwatch %s on %s, with its database in %s", __version__, address, service.store.path)
        scheduler.start()
        try:
            yield address
        finally:
            stop.set()
            scheduler.shutdown()
