"""Failures that are the user's to mend. Each is shown as its message alone, with no traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class SlipwatchError(Exception):
    """Anything that slipwatch can explain."""


class InputError(SlipwatchError, ValueError):
    """A config, a catalog file or an argument is at fault."""


class StoreError(SlipwatchError):
    """The database cannot be used."""


class FeedError(SlipwatchError):
    """A feed gave no usable answer. `retry_after` is the pause that it asked for, in seconds."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Stopping(BaseException):
    """Unwinds a job when the daemon has been told to stop. It is no failure."""


def printable(text: str, most: int = 200) -> str:
    """Outside text as one short line that cannot move a cursor or forge a log entry."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text[: 4 * most]).split())
    return line if len(line) <= most else line[: most - 1] + "…"


@contextmanager
def blaming(path: Path, doing: str) -> Iterator[None]:
    """Turn the system's refusal of a file into an error that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot {doing}: {error.strerror or error}") from None
