"""What the commands print: results on stdout, and progress on stderr."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from slipwatch.monitor.errors import blaming

_PROGRESS_LINE_SECONDS = 5.0


def progress_lines(say: Callable[[str], None]) -> Callable[[str, float], None]:
    """Progress as a line every few seconds, and one at the end."""
    last_said: dict[str, float] = {}

    def report(task: str, share: float) -> None:
        if share == 1 or time.monotonic() - last_said.setdefault(task, time.monotonic()) > _PROGRESS_LINE_SECONDS:
            last_said[task] = time.monotonic()
            say(f"{task} {'done' if share == 1 else f'{int(100 * share)}%'}")

    return report


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """Progress as bars on a terminal, and as lines anywhere else."""
    if not sys.stderr.isatty():
        yield progress_lines(lambda line: print(line, file=sys.stderr, flush=True))
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        tasks: dict[str, TaskID] = {}

        def report(task: str, share: float) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task, total=1)
            bars.update(tasks[task], completed=share)

        yield report


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Aligned columns, never wrapped or cut. A heading that starts with > is aligned to the right."""
    lines = [[heading.lstrip(">") for heading in headings], *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, headings, strict=True)
        print("  ".join(f"{cell:{'>' if head[0] == '>' else '<'}{width}}" for cell, width, head in cells).rstrip())


def make_folder(path: Path | None) -> None:
    if path:
        with blaming(path, "make the folder"):
            path.mkdir(parents=True, exist_ok=True)
