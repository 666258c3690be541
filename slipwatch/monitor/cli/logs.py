"""The log, on stderr: for people, for journald, or as JSON."""

import json
import logging
import os
import sys
import time
from contextlib import suppress
from enum import StrEnum

log = logging.getLogger("slipwatch")

_PRIORITIES = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}


class LogFormat(StrEnum):
    auto = "auto"
    text = "text"
    journal = "journal"
    json = "json"


class _Stderr(logging.Handler):
    """Writes to whatever stderr is at the time, so that a progress bar can keep its place."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # A log on a full disk must not stop the work.
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()


class _Text(logging.Formatter):
    def formatTime(self, record: logging.LogRecord, datefmt: str | None = None) -> str:
        return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))


class _Journal(logging.Formatter):
    """journald adds the time, and takes each line's priority from its prefix."""

    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(
            f"<{_PRIORITIES.get(record.levelname, 6)}>{line}" for line in super().format(record).split("\n")
        )


class _Json(_Text):
    def format(self, record: logging.LogRecord) -> str:
        entry = {"time": self.formatTime(record), "level": record.levelname.lower(), "message": record.getMessage()}
        more = {"traceback": self.formatException(record.exc_info)} if record.exc_info else {}
        return json.dumps(entry | {"logger": record.name} | more)


def _goes_to_journal() -> bool:
    """The variable is inherited by programs whose stderr goes elsewhere, so it is compared with ours."""
    try:
        ours = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{ours.st_dev}:{ours.st_ino}"


def start_logging(level: int = logging.WARNING, form: LogFormat | None = None) -> None:
    """With no `form`, bare messages. Other libraries log their errors only: httpx, for one, would log addresses."""
    if form is LogFormat.auto:
        form = LogFormat.journal if _goes_to_journal() else LogFormat.text
    formatters = {
        None: logging.Formatter(),
        LogFormat.text: _Text("%(asctime)s %(levelname)s %(message)s"),
        LogFormat.journal: _Journal(),
        LogFormat.json: _Json(),
    }
    (handler := _Stderr()).setFormatter(formatters[form])
    logging.basicConfig(handlers=[handler], level=logging.ERROR, force=True)
    logging.captureWarnings(form is LogFormat.json)
    log.setLevel(level)


def say_fatal(message: str) -> None:
    structured = any(isinstance(handler.formatter, _Journal | _Json) for handler in logging.root.handlers)
    for line in message.split("\n"):
        if structured:
            log.critical("%s", line)
        else:
            print(f"slipwatch: {line}", file=sys.stderr)
