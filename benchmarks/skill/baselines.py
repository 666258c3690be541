"""Two simpler monitors, held to the same rate of false alarms on the same simulations.

"ΔAIC alone" is the running test of whole windows, with no swarm test and no rule for aftershocks. "count" is a
threshold on the number of events in a window of the finest scale.
"""

from dataclasses import dataclass

import numpy as np

from slipwatch.core.threads import map_threaded
from slipwatch.core.transients.cylinders import FEWEST_EVENTS, Cylinders
from slipwatch.core.transients.futures import Futures
from slipwatch.core.transients.ledger import Ledger
from slipwatch.core.transients.running import Windows
from slipwatch.core.types import DAYS_PER_YEAR, Floats, Integers

NAMES = "ΔAIC alone", "count"
_LEAST = {"ΔAIC alone": 4.0, "count": 6.0}
Found = list[tuple[float, tuple[float, float]]]


def _passing(name: str, ledger: Ledger, rows: Integers, least: float) -> list[tuple[float, Integers]]:
    """The score and the events of each window that reaches a score, in order of time."""
    found = []
    for scale in ledger.fits.scales if name == "ΔAIC alone" else [ledger.fits.finest]:
        cylinders = Cylinders.trailing(ledger.targets, scale, ledger.selection.box, rows)
        tested = cylinders.test(ledger.background + ledger.triggered)
        scores = tested.gain * (tested.events >= FEWEST_EVENTS) if name == "ΔAIC alone" else tested.events
        found += [(float(scores[at]), cylinders.members(at)) for at in np.flatnonzero(scores >= least).tolist()]
    return sorted(found, key=lambda window: window[1][-1])


def _ranges(name: str, windows: Windows) -> Floats:
    """The thresholds between which each window would open an episode."""
    best, ranges = np.full(len(windows.ledger.targets), -np.inf), []
    for score, members in _passing(name, windows.ledger, windows.rows, _LEAST[name]):
        ranges.append((best[members].max(), score))
        best[members] = np.maximum(best[members], score)
    return np.reshape(ranges, (-1, 2))


@dataclass(frozen=True)
class Baseline:
    name: str
    threshold: float

    def __call__(self, windows: Windows) -> Found:
        """Every window that passes, at the middle of its events."""
        events = windows.ledger.targets
        passing = _passing(self.name, windows.ledger, windows.rows, self.threshold)
        return [
            (events.time[rows[-1]], (events.latitude[rows].mean(), events.longitude[rows].mean()))
            for _, rows in passing
        ]

    def episodes(self, windows: Windows, seen: set[int]) -> Found:
        """Those that share no event with an earlier one. `seen` carries the events' keys from call to call."""
        events, found = windows.ledger.targets, []
        for _, rows in _passing(self.name, windows.ledger, windows.rows, self.threshold):
            if seen.isdisjoint(keys := events.key[rows].tolist()):
                found.append((events.time[rows[-1]], (events.latitude[rows].mean(), events.longitude[rows].mean())))
            seen.update(keys)
        return found


def calibrated(futures: Futures, per_year: float, years: int) -> list[Baseline]:
    def run(number: int) -> tuple[list[Floats], float]:
        windows, end = futures.draw(np.random.default_rng([7, number]), futures.fits.date + 2 * DAYS_PER_YEAR)
        return [_ranges(name, windows) for name in NAMES], max(end - futures.fits.date, 0) / DAYS_PER_YEAR

    runs = map_threaded(run, range(max(years // 2, 2)))
    allowed, baselines = per_year * sum(length for _, length in runs), []
    for number, name in enumerate(NAMES):
        above, up_to = np.vstack([ranges[number] for ranges, _ in runs]).T
        levels = np.unique(np.append(up_to, _LEAST[name]))
        counts = np.array([((above < level) & (level <= up_to)).sum() for level in levels])
        baselines.append(Baseline(name, np.nextafter(levels[counts > allowed].max(initial=levels[0]), np.inf)))
    return baselines
