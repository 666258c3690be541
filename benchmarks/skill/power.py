"""Planted transients in the fitted Tohoku model."""

from benchmarks.skill import baselines, tohoku
from slipwatch.core.transients.power import measure_power, notifying

TRIALS = 600


def main() -> None:
    model, futures = tohoku.fitted()
    others = baselines.calibrated(futures, 0.2, years=500)
    print(
        f"\nTransients of 20 km and 30 days caught at 0.2 false alarms a year, and the median delay ({TRIALS} trials)"
    )
    print(" " * 12 + "".join(f"{name:>20}" for name in ("slipwatch", *baselines.NAMES)))
    for events in (5, 10, 20):
        powers = measure_power(futures, [notifying(model), *others], 20, 30, events, TRIALS)
        print(
            f"  {events:2} events " + "".join(f"{each.caught:>10.1%}{each.median_delay:>8.1f} d" for each in powers),
            flush=True,
        )
    print(f"  (the count's threshold is {int(others[1].threshold) + 1} events)")
