"""`run` and `demo`."""

import logging
import os
import signal
import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from slipwatch.monitor.cli.console import log, make_folder, progress_lines, start_logging
from slipwatch.monitor.cli.options import ConfigName
from slipwatch.monitor.errors import Stopping

_GRACE_SECONDS = 5.0


def stop_on_signals() -> threading.Event:
    """An event that SIGTERM and Ctrl-C set.

    Jobs stop at their next chance. One that is stuck on a silent server is not waited for beyond a few seconds,
    which loses nothing: each step is either committed or not begun.
    """
    stop = threading.Event()
    heard, tell = os.pipe()

    def listen() -> None:
        os.read(heard, 1)
        log.info("stopping")
        stop.set()
        threading.Event().wait(_GRACE_SECONDS)
        os._exit(0)

    # The handler only writes: setting the event there could deadlock with the wait that it interrupts.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os.write(tell, b"."))
    threading.Thread(target=listen, name="signals", daemon=True).start()
    return stop


def run(
    config: ConfigName,
    once: Annotated[bool, typer.Option("--once", help="Backfill, fit, score and deliver, then exit.")] = False,
) -> None:
    """Run the daemon: poll the feeds, keep the models, raise alerts and serve metrics."""
    stop = stop_on_signals()
    start_logging(logging.INFO, timestamps=True)
    from slipwatch.monitor.daemon import running
    from slipwatch.monitor.engine.service import open_service
    from slipwatch.monitor.settings.loading import load_config
    from slipwatch.monitor.times import wall_clock

    settings = load_config(config)
    with suppress(Stopping), open_service(settings, wall_clock, stop, progress_lines(log.info)) as service:
        if once:
            service.run_once()
        else:
            with running(service, *settings.http.address, stop):
                while not stop.wait(1):
                    pass


def demo(
    keep: Annotated[bool, typer.Option("--keep", help="Keep running after the alert, until Ctrl-C.")] = False,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the figure goes.")] = Path("demo-output"),
) -> None:
    """Watch the real daemon catch a simulated slow slip event. It needs no network."""
    stop = stop_on_signals()
    start_logging(logging.ERROR)
    from slipwatch.monitor.demo.show import show

    make_folder(out)
    with suppress(Stopping):
        show(out, keep, stop)
