"""The running ΔAIC test: at every event, and every scale, the window that ends with it.

Windows that pass the threshold and share an event are one episode, whatever their scales.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from slipwatch.core.catalog import Catalog
from slipwatch.core.etas.aftershocks import expected_aftershocks, omori_integral
from slipwatch.core.etas.background import smoothing_share
from slipwatch.core.outline import disc_outline
from slipwatch.core.sphere import coordinates, distances
from slipwatch.core.transients.cylinders import Cylinders, Scale, best_excess
from slipwatch.core.transients.ledger import Ledger
from slipwatch.core.types import Floats

FEWEST_EVENTS = 3
"""A window with fewer events scores nothing: one or two events in an odd place are no episode."""

_NEAR_RADII = 6
"""Sources within this many radii of a window are integrated over it. Its centre stands for it beyond."""


@dataclass(frozen=True)
class Window:
    """One tested window.

    Attributes
    ----------
    events : those in it. The last is the one that it ends with and is centred on.
    rates : μ + ν at each.
    excess : the best-fitting extra background rate, in events a day and km².
    """

    scale_number: int
    scale: Scale
    score: float
    events: Catalog
    rates: Floats
    excess: float
    volume: float

    @property
    def time(self) -> float:
        return float(self.events.time[-1])

    @property
    def place(self) -> tuple[float, float]:
        """The latitude and longitude of the middle of the unexplained events."""
        latitude, longitude = coordinates(self.events.position @ (self.excess / (self.excess + self.rates)))
        return float(latitude), float(longitude)

    @property
    def onset(self) -> float:
        """When the excess began: the event from which the rest of the window gains most."""
        count, area = len(self.events), self.volume / self.scale.days
        firsts = np.unique(np.linspace(0, count - FEWEST_EVENTS, 100).astype(int))
        # n events span n - 1 gaps, and the stretch that holds them about one more at each end.
        days = (self.time - self.events.time[firsts]) * (count - firsts + 1) / (count - firsts - 1)
        days = np.maximum(days, self.scale.days / 100)
        gains = [best_excess(self.rates[first:], area * length)[1] for first, length in zip(firsts, days, strict=True)]
        return float(self.events.time[firsts[np.argmax(gains)]])


class Windows:
    """The windows that end with each of a ledger's targets in a period.

    Attributes
    ----------
    rows : the targets' rows in the ledger.
    scores : the gain in log-likelihood, of shape (targets, scales).
    """

    def __init__(self, ledger: Ledger, start: float, end: float) -> None:
        self.ledger = ledger
        targets, box = ledger.targets, ledger.selection.box
        self.rows = np.arange(targets.count_before(start), targets.count_before(end))
        self._cylinders = [Cylinders.trailing(targets, model.scale, box, self.rows) for model in ledger.models]
        self._rates = [rates.total for rates in ledger.rates]
        self._tested = [each.test(rate) for each, rate in zip(self._cylinders, self._rates, strict=True)]
        self.scores = np.column_stack([each.gain * (each.events >= FEWEST_EVENTS) for each in self._tested])

    def reaching(self, threshold: float) -> Iterator[Window]:
        """The windows that score this much or more, in order of time and then of scale."""
        for at, number in np.argwhere(self.scores >= threshold).tolist():
            cylinders, excess = self._cylinders[number], float(self._tested[number].excess[at])
            members = cylinders.members(at)
            yield (
                Window(
                    number,
                    self.ledger.models[number].scale,
                    float(self.scores[at, number]),
                    self.ledger.targets[members],
                    self._rates[number][members],
                    excess,
                    float(cylinders.volume[at]),
                )
            )

    def openings(self, least_score: float) -> tuple[Floats, Floats, Floats]:
        """The windows that open an episode at some threshold: their time, and that range of thresholds.

        A window opens one if it passes the threshold and no earlier window that shares an event with it
        does. So the range runs from the best of those earlier scores, exclusive, to its own.
        """
        best = np.full(len(self.ledger.targets), -np.inf)
        found = []
        for at, number in np.argwhere(self.scores >= least_score).tolist():
            members, score = self._cylinders[number].members(at), self.scores[at, number]
            earlier = best[members]
            if (shadow := earlier.max()) < score:
                found.append((self.ledger.targets.time[members[-1]], shadow, score))
            best[members] = np.maximum(earlier, score)
        time, above, up_to = np.reshape(found, (-1, 3)).T
        return time, above, up_to


def expected_events(ledger: Ledger, window: Window) -> tuple[float, float]:
    """The background events and the aftershocks that the model expects in a window.

    The aftershocks are those of every earlier event, the window's own included.
    """
    model, scale, centre = ledger.models[window.scale_number].parameters, window.scale, window.events[-1:]
    disc = ledger.selection.box, float(centre.latitude[0]), float(centre.longitude[0]), scale.radius_km
    period = window.time - scale.days, window.time

    estimate = ledger.background(window.scale_number, window.time)
    near = distances(estimate.events.position, centre.position[:, 0]) < 2 * _NEAR_RADII * scale.radius_km
    share = smoothing_share(disc_outline(*disc, estimate.events[near].position), scale.smoothing_km)
    smoothed = (share * estimate.weight[near] / estimate.inside[near]).sum() * scale.days
    even = estimate.weight.sum() * window.volume / estimate.box.area_km2
    background = ((1 - estimate.even_share) * smoothed + estimate.even_share * even) / (estimate.end - estimate.start)

    sources = ledger.sources.between(end=window.time)
    distance = distances(sources.position, centre.position[:, 0])
    near = distance < _NEAR_RADII * scale.radius_km
    aftershocks = expected_aftershocks(model, sources[near], disc_outline(*disc, sources[near].position), *period).sum()
    far, length = sources[~near], model.length_km(sources.magnitude[~near])
    density = (
        (model.gamma - 1) / (2 * np.pi * length**2) * (1 + (distance[~near] / length) ** 2) ** (-(model.gamma + 1) / 2)
    )
    count = model.productivity(far.magnitude) * omori_integral(model, far.time, *period)
    return float(background), float(aftershocks + (count * density).sum() * window.volume / scale.days)
