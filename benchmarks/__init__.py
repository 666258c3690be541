"""Measurements and long runs. Run one from the checkout with `.venv/bin/python -m benchmarks.NAME`."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def real_catalog(name: str) -> Path:
    path = Path(__file__).resolve().parents[2] / "shared" / "data" / "catalogs" / f"{name}.csv.gz"
    if not path.exists():
        sys.exit(f"this benchmark needs {path}")
    return path


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of some runs."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def measured(command: Sequence[object]) -> tuple[float, float, str]:
    """A command's seconds, its peak memory in MB, and what it printed."""
    began = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1000, said.strip()
