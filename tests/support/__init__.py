"""What tests and benchmarks share."""

import os
import time

import pytest


def needs(present, what):
    if not present:
        (pytest.fail if os.environ.get("SLIPWATCH_TESTS_REQUIRE_ALL") else pytest.skip)(f"needs {what}")


def wait_for(condition, what, seconds=120):
    """The condition's first true value. The limit only keeps a broken run from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value
