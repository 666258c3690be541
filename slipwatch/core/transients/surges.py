"""Surges: a day or a week in which a disc has several times the events of its recent level.

A surge starts no episode. Inside one that is going on, it is an escalation (see `episodes`).
"""

from dataclasses import dataclass, replace

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog
from slipwatch.core.transients.aftershock_hypothesis import NO_MAINSHOCK, allow_for_aftershocks
from slipwatch.core.transients.cylinders import Cylinders, Scale
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.types import Integers


@dataclass(frozen=True)
class Surge:
    """A disc whose last `days` held far more events than the time before, and than any mainshock explains.

    Attributes
    ----------
    recent : the disc's events in those days, and in the `SURGE_LEVEL_DAYS` before. The disc is centred on the last.
    """

    days: float
    recent: Catalog

    @property
    def time(self) -> float:
        """The time of its last event, in days."""
        return float(self.recent.time[-1])

    @property
    def events(self) -> Catalog:
        """The events of its last `days`."""
        return self.recent[self.recent.time.searchsorted(self.time - self.days, side="right") :]

    def expected(self, level_from: float) -> float:
        """Return its count at the disc's level since the time `level_from`.

        The result is infinite if that level rests on less time than the surge itself lasts.
        """
        opening = self.time - self.days
        level_from = max(level_from, opening - constants.SURGE_LEVEL_DAYS)
        if opening - level_from < self.days:
            return np.inf
        earlier = len(self.recent.between(level_from)) - len(self.events)
        return earlier * self.days / (opening - level_from)


def find_surges(intensity: ConditionalIntensity, events: Catalog, rows: Integers) -> list[Surge]:
    """Return the surges, in discs of `EPISODE_RADII`, that end at the `rows` of `events`. The earliest is first."""
    finest = intensity.fits.finest
    found = []
    for days, factor in constants.SURGE_FACTORS.items():
        whole_scale = Scale(constants.EPISODE_RADII * finest.smoothing_km, days + constants.SURGE_LEVEL_DAYS)
        whole = Cylinders.trailing(events, whole_scale, intensity.selection.box, rows)
        last = replace(whole, first=events.time.searchsorted(events.time[rows] - days, side="right"))
        counts = last.counts()
        chosen = np.flatnonzero(counts >= constants.SURGE_FEWEST_EVENTS)
        at_level = (whole[chosen].counts() - counts[chosen]) * days / constants.SURGE_LEVEL_DAYS
        chosen = chosen[counts[chosen] >= factor * at_level]
        if not len(chosen):
            continue
        # The level holds the aftershocks of an older mainshock, but not yet those of a new one.
        aftershocks = allow_for_aftershocks(intensity, whole[chosen], whole_scale.days)
        age = events.time[rows[chosen]] - intensity.sources.time[aftershocks.mainshock]
        is_new = (aftershocks.mainshock != NO_MAINSHOCK) & (age < whole_scale.days)
        explained = is_new & (counts[chosen] < factor * aftershocks.mean)
        found += [Surge(days, events[whole.members(index)]) for index in chosen[~explained]]
    return sorted(found, key=lambda surge: surge.time)
