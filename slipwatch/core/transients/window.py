"""One window that passed its test, and what can be said about it."""

from dataclasses import dataclass

import numpy as np

from slipwatch.core.catalog import Catalog
from slipwatch.core.etas.background import smoothing_share
from slipwatch.core.outline import disc_outline
from slipwatch.core.sphere import coordinates, distances
from slipwatch.core.transients.counts import expected_in_windows
from slipwatch.core.transients.cylinders import FEWEST_EVENTS, best_excess
from slipwatch.core.transients.ledger import Ledger
from slipwatch.core.types import Floats

_SMOOTHING_REACH = 15
"""Background events farther from a disc than this many smoothing lengths add nothing to it."""
_MOST_PLACES = 1000


@dataclass(frozen=True)
class Window:
    """
    Attributes
    ----------
    kind : the test that it passed.
    events : those in it. The last is the one that it ends with and is centred on.
    rates : at each of them, the rate that the excess is over.
    mainshock : the one event whose sequence explains the score, if one does.
    """

    kind: str
    score: float
    radius_km: float
    days: float
    volume: float
    events: Catalog
    rates: Floats
    mainshock: Catalog | None

    @property
    def time(self) -> float:
        return float(self.events.time[-1])

    @property
    def place(self) -> tuple[float, float]:
        """The latitude and longitude of the middle of the unexplained events."""
        excess = max(best_excess(self.rates, self.volume)[0], 1e-9 / self.volume)
        latitude, longitude = coordinates(self.events.position @ (excess / (excess + self.rates)))
        return float(latitude), float(longitude)

    @property
    def onset(self) -> float:
        """When the excess began: the event from which the rest of the window gains most."""
        count, area = len(self.events), self.volume / self.days
        firsts = np.unique(np.linspace(0, count - FEWEST_EVENTS, 100).astype(int))
        # n events span n - 1 gaps, and the stretch that holds them about one more at each end.
        days = (self.time - self.events.time[firsts]) * (count - firsts + 1) / (count - firsts - 1)
        days = np.maximum(days, self.days / 100)
        gains = [best_excess(self.rates[first:], area * length)[1] for first, length in zip(firsts, days, strict=True)]
        return float(self.events.time[firsts[np.argmax(gains)]])

    def expected(self, ledger: Ledger) -> tuple[float, float]:
        """The background events and the aftershocks that the test's model expects in it.

        The aftershocks are those of every earlier event, the window's own included.
        """
        centre, field = self.events[-1:], ledger.estimate(self.time)
        apart = distances(field.events.position, centre.position[:, 0])
        near = np.flatnonzero(apart < self.radius_km + _SMOOTHING_REACH * field.smoothing_km)
        places, weight = field.events.position[:, near], (field.weight / field.inside)[near]
        if len(near) > _MOST_PLACES:  # Evenly by weight, in order of distance, some stand for all.
            order, step = np.argsort(apart[near], kind="stable"), weight.sum() / _MOST_PLACES
            places = places[:, order[weight[order].cumsum().searchsorted(step * (np.arange(_MOST_PLACES) + 0.5))]]
            weight = np.full(_MOST_PLACES, step)
        disc = disc_outline(field.box, centre.latitude[0], centre.longitude[0], self.radius_km, places)
        smoothed = (smoothing_share(disc, field.smoothing_km) * weight).sum() * self.days
        even = field.weight.sum() * self.volume / field.box.area_km2
        background = ((1 - field.even_share) * smoothed + field.even_share * even) / field.days
        model = (ledger.fits.free if self.kind == "swarm" else ledger.fits.strict).parameters
        return float(background), float(
            expected_in_windows(model, ledger.sources, centre, self.radius_km, self.days)[0, 0]
        )
