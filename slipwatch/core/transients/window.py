"""One window that reached its threshold, with the place, onset and expected counts that an alert reports for it."""

from dataclasses import dataclass

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog
from slipwatch.core.etas.background import smoothing_share
from slipwatch.core.geometry.outline import disc_outline
from slipwatch.core.geometry.sphere import coordinates
from slipwatch.core.geometry.vicinity import point_of
from slipwatch.core.numerics.compiled import kernel
from slipwatch.core.transients.counts import ExpectedAftershocks
from slipwatch.core.transients.cylinders import best_excess
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.types import Axes, Floats

_SMOOTHING_REACH = 15
"""Smoothing lengths. Background events farther from a disc add next to nothing to it: the kernel has fallen by e^15."""
_RINGS = 500
"""Rings around a disc in which background events are pooled, so that the cost does not grow with their number."""
_TINY_EXCESS_EVENTS = 1e-9
"""Stands for an excess of 0, which would give every event of a window no weight."""


@kernel
def _add_to_rings(place: Axes, weight: Floats, point: tuple[float, float, float], reach: float, rings: Floats) -> None:
    """Add events' weights to the narrow rings around a point that they lie in, out to `reach` km.

    The rows of `rings` are x, y, z and weight. A ring has the position of the latest event in it.
    """
    xs, ys, zs = place
    x, y, z = point
    for i in range(len(weight)):
        squared = (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2
        if squared < reach**2:
            ring = min(int(np.sqrt(squared) * (_RINGS / reach)), _RINGS - 1)
            rings[0, ring] = xs[i]
            rings[1, ring] = ys[i]
            rings[2, ring] = zs[i]
            rings[3, ring] += weight[i]


@dataclass(frozen=True)
class Window:
    """A disc and a stretch of time whose events reached the threshold of an online test.

    Attributes
    ----------
    kind : the test: "transient", "swarm" or "sustained".
    volume : of the part inside the region's box, in days × km².
    events : the window's events. It ends with the last, and is centred on it.
    rates : the baseline at each event, in events a day and km²: μ + ν for "transient", and μ for "swarm".
    mainshock : the one event whose sequence explains the score, if one does.
    passes : whether it reached the threshold. If not, it can keep an episode going and cannot start one.
    """

    kind: str
    score: float
    radius_km: float
    days: float
    volume: float
    events: Catalog
    rates: Floats
    mainshock: Catalog | None
    passes: bool = True

    @property
    def recent(self) -> Catalog:
        """The events by which it is linked to other windows."""
        return self.events

    @property
    def lull_days(self) -> float:
        """How long its episode may go without another window, if the region's scales do not allow longer."""
        return 0.0

    @property
    def time(self) -> float:
        """The window's end, which is the time of its last event, in days."""
        return float(self.events.time[-1])

    @property
    def place(self) -> tuple[float, float]:
        """The mean latitude and longitude of its events, weighted by their probabilities of being the excess."""
        excess = max(best_excess(self.rates, self.volume)[0], _TINY_EXCESS_EVENTS / self.volume)
        latitude, longitude = coordinates(self.events.position @ (excess / (excess + self.rates)))
        return float(latitude), float(longitude)

    @property
    def onset(self) -> float:
        """When the excess began, in days: the event time that maximises the likelihood ratio from then on."""
        count = len(self.events)
        area_km2 = self.volume / self.days
        firsts = np.unique(
            np.linspace(0, count - constants.WINDOW_FEWEST_EVENTS, constants.ONSET_CANDIDATES).astype(int)
        )
        # n events span n - 1 intervals, and the stretch that holds them about one more at each end.
        remaining = count - firsts
        durations = (self.time - self.events.time[firsts]) * (remaining + 1) / (remaining - 1)
        durations = np.maximum(durations, self.days / constants.ONSET_RESOLUTION)
        ratios = [
            best_excess(self.rates[first:], area_km2 * days)[1] for first, days in zip(firsts, durations, strict=True)
        ]
        return float(self.events.time[firsts[np.argmax(ratios)]])

    def expected(self, intensity: ConditionalIntensity) -> tuple[float, float]:
        """Return the numbers of background events and of aftershocks that the test's model expects in the window.

        The aftershocks are those of every earlier event, the window's own included.
        """
        fit = intensity.fits.free if self.kind == "swarm" else intensity.fits.strict
        aftershocks = ExpectedAftershocks(fit.parameters, intensity.sources, self.radius_km, self.days)
        return self._expected_background(intensity), float(aftershocks.from_all(self.events[-1:])[0, 0])

    def _expected_background(self, intensity: ConditionalIntensity) -> float:
        """Return μ, as it was estimated at the window's end, integrated over the window."""
        centre = self.events[-1:]
        fitted = intensity.fits.strict.background
        parts = fitted, intensity.background_since_fit(self.time)
        reach_km = self.radius_km + _SMOOTHING_REACH * fitted.smoothing_km
        rings = np.zeros((4, _RINGS))
        for part in parts:
            _add_to_rings(part.events.axes, part.edge_corrected_weight, point_of(centre.axes, 0), reach_km, rings)
        rings = rings[:, rings[3] > 0]
        disc = disc_outline(fitted.box, centre.latitude[0], centre.longitude[0], self.radius_km, rings[:3])
        weight_in_disc = smoothing_share(disc, fitted.smoothing_km) @ rings[3]
        smoothed = weight_in_disc * self.days / sum(part.days for part in parts)
        even = intensity.background_per_day(self.time) * self.volume / fitted.box.area_km2
        return float((1 - fitted.even_share) * smoothed + fitted.even_share * even)


@dataclass(frozen=True)
class SustainedWindow(Window):
    """A window of the sustained test. Its `rates` are all the disc's usual rate, from its own earlier events."""

    @property
    def recent(self) -> Catalog:
        return self.events.between(self.time - constants.SUSTAINED_LULL_DAYS)

    @property
    def lull_days(self) -> float:
        return float(lull_days(np.unique(np.floor(self.events.time))))

    @property
    def place(self) -> tuple[float, float]:
        """The mean latitude and longitude of its recent events."""
        return mean_place(self.recent)

    @property
    def onset(self) -> float:
        """The time of its first event, since the test has chosen the onset."""
        return float(self.events.time[0])

    def expected(self, intensity: ConditionalIntensity) -> tuple[float, float]:
        """Return the number of events at the disc's usual rate, which includes its usual aftershocks, and 0."""
        return float(self.rates[0] * self.volume), 0.0


def lull_days(active_days: Floats) -> float:
    """Return the pause, in days, that ends a swarm with these active days: as long as it has lasted, within limits.

    Its length is taken as twice the time since its median active day, which a stray earlier event does not change.
    """
    lasted = 2 * (active_days[-1] - active_days[len(active_days) // 2])
    return min(max(lasted, constants.SUSTAINED_SHORTEST_DAYS), constants.SUSTAINED_LULL_DAYS)


def mean_place(events: Catalog) -> tuple[float, float]:
    """Return the latitude and longitude of the mean of some epicentres."""
    latitude, longitude = coordinates(events.position.sum(axis=1))
    return float(latitude), float(longitude)
