"""Test `rate_change` alerts and the slip gauge on simulations whose truth is known."""

import numpy as np

from benchmarks import print_table
from slipwatch.core.numerics.threads import map_threaded
from slipwatch.monitor.times import from_iso
from tests.support import slow
from tests.support.worlds import START, YEAR

CHANGES = "[region.changes]\nspacing_km = 110\nfalse_alarms_per_year = {}\n"
STEADY_YEARS = 23
FIRST_YEAR = 3


def false_alarms(world, per_year, catalogs):
    """Return the `rate_change` alerts a year in steady catalogs, at a target false-alarm rate."""

    def count(seed):
        found = slow.rate_change_alerts(
            slow.catalog(seed, STEADY_YEARS, world=world), slow.region(CHANGES.format(per_year))
        )
        return sum(alert["notified"] for alert in found)

    years = catalogs * (STEADY_YEARS - FIRST_YEAR)
    alerts = sum(map_threaded(count, range(catalogs)))
    return f"{alerts / years:.3f}"


def step_power(ratio, catalogs):
    """Return a table row with the share of planted steps that are detected, and their median delay."""

    def delay(seed):
        found = slow.rate_change_alerts(
            slow.catalog(seed, 13, slow.step_at(10, ratio)), slow.region(CHANGES.format(0.1)), 9
        )
        right = [each for each in found if each["notified"] and (each["rate_ratio"] > 1) == (ratio > 1)]
        delays = [from_iso(alert["time"]) - START - 10 * YEAR for alert in right]
        return min((days for days in delays if days > 0), default=np.inf)

    delays = np.array(map_threaded(delay, range(catalogs)))
    return f"{ratio:.2g}", f"{np.isfinite(delays).mean():.0%}", f"{np.median(delays):.0f}"


def ratio_recovery(world, events):
    """Return the median estimate of a planted window's rate ratio, the true ratio, and its interval's coverage."""
    trials = map_threaded(lambda seed: slow.planted_ratio(seed, events, world), range(100))
    covered = np.mean([low <= truth <= high for truth, (_, low, high) in trials])
    median = np.median([ratio for _, (ratio, _, _) in trials])
    return f"{median:.0f} for {trials[0][0]:.0f}, {covered:.0%}"


def accuracy_rows():
    """Yield table rows with a column for each simulated world."""
    for per_year, catalogs in ((0.1, 25), (0.5, 8)):
        label = f"false alerts a year, target {per_year}, in {catalogs * (STEADY_YEARS - FIRST_YEAR)} years"
        yield label, *(false_alarms(world, per_year, catalogs) for world in slow.WORLDS)
    for events in (5, 20):
        label = f"rate ratio of {events} planted events: median, coverage"
        yield label, *(ratio_recovery(world, events) for world in slow.WORLDS)


def main():
    print_table(["Quantity", "No aftershocks", "α 1.4", "α 2, perturbed"], accuracy_rows())
    rows = (step_power(ratio, 40) for ratio in (1 / 3, 1 / 2, 2, 3))
    print_table(["Planted rate ratio", "Detected in 3 years", "Median delay, days"], rows)


if __name__ == "__main__":
    main()
