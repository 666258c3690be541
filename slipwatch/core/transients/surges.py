"""Surges: a day, a week or a month in which a disc has several times the events of its recent level.

A surge starts no episode. Inside one that is going on, it is an escalation (see `episodes`).
"""

from dataclasses import dataclass, replace

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog
from slipwatch.core.catalog.periods import Periods, observed_days
from slipwatch.core.etas.incompleteness import incomplete_days
from slipwatch.core.transients.aftershock_hypothesis import NO_MAINSHOCK, allow_for_aftershocks
from slipwatch.core.transients.cylinders import Cylinders, Scale
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.types import Floats, Integers


@dataclass(frozen=True)
class Surge:
    """A disc whose last `days` held far more events than the time before, and than any mainshock explains.

    Attributes
    ----------
    recent : the disc's events in those days, and in the `SURGE_LEVEL_DAYS` before. The disc is centred on the last.
    gaps : the periods that were not observed.
    """

    days: float
    recent: Catalog
    gaps: Periods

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

        The result is infinite if that level rests on less observed time than the surge itself lasts.
        """
        opening = self.time - self.days
        level_from = max(level_from, opening - constants.SURGE_LEVEL_DAYS)
        level_days = observed_days(self.gaps, level_from, opening)
        if level_days < self.days:
            return np.inf
        earlier = len(self.recent.between(level_from)) - len(self.events)
        return earlier * self.days / level_days


def _new_aftershocks(intensity: ConditionalIntensity, whole: Cylinders, days: float) -> Floats:
    """Return the aftershocks to allow in the last `days` of cylinders that also cover the `SURGE_LEVEL_DAYS` before.

    A disc's level holds the aftershocks of an old mainshock, but not yet those of one inside its cylinder. That one is
    allowed what the swarm test allows it, and as many again in each e-fold of its age as it has had so far.
    """
    events = whole.events
    now = events.time[whole.centre]
    hypothesis = allow_for_aftershocks(intensity, whole, days + constants.SURGE_LEVEL_DAYS)
    origin_time = intensity.sources.time[hypothesis.mainshock]
    is_new = (hypothesis.mainshock != NO_MAINSHOCK) & (origin_time > now - days - constants.SURGE_LEVEL_DAYS)
    age = np.where(is_new, now - origin_time, days)
    earlier_age = np.maximum(age - days, 0)

    c = constants.SEQUENCE_OMORI_C_DAYS
    first, stop = events.time.searchsorted([now - age, now - age + earlier_age])
    so_far = replace(whole, first=first, stop=stop).counts()
    magnitude = intensity.sources.magnitude[hypothesis.mainshock]
    complete_from_age = c + incomplete_days(magnitude, intensity.selection.min_magnitude)
    e_folds_so_far = np.maximum(np.log1p(earlier_age / complete_from_age), 1)
    per_e_fold = hypothesis.mean / np.log1p(age / c) + so_far / e_folds_so_far
    return np.where(is_new, per_e_fold * np.log((age + c) / (earlier_age + c)), 0.0)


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
        aftershocks = _new_aftershocks(intensity, whole[chosen], days)
        chosen = chosen[counts[chosen] >= factor * aftershocks]
        found += [Surge(days, events[whole.members(index)], intensity.gaps) for index in chosen.tolist()]
    return sorted(found, key=lambda surge: surge.time)
