"""Synthetic catalogs drawn from an ETAS model, one generation of aftershocks after another.

While they are drawn, events are the columns of an array whose rows are time, latitude, longitude and magnitude.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog
from slipwatch.core.etas.aftershocks import distance_quantile, omori_integral, omori_quantile
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.incompleteness import incomplete_days
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.geometry.areas import Box
from slipwatch.core.geometry.sphere import EARTH_RADIUS_KM, displace, wrap_longitude
from slipwatch.core.types import Floats

_TIME = 0
_MAGNITUDE = 3
_DEFAULT_MOST_EVENTS = 1_000_000
"""Events. Keeps a runaway cascade from filling the memory, where the caller sets no limit of its own."""


@dataclass(frozen=True)
class PlantedTransient:
    """A transient to add to a simulation: `events` extra background events, uniform over a disc and a period."""

    start: float
    days: float
    latitude: float
    longitude: float
    radius_km: float
    events: int


@dataclass(frozen=True)
class SimulatedCatalog:
    """Simulated events, complete up to `end`. That is earlier than asked if the cascade ran away."""

    events: Catalog
    end: float


@dataclass(frozen=True)
class CatalogPerturbations:
    """The ways in which a simulated catalog departs from ETAS, as real ones do. The defaults are none.

    Attributes
    ----------
    productivity_variance : each event's productivity is multiplied by a gamma variate of mean 1 and this variance.
    elongation : each event's aftershock zone is this many times longer than wide, along a strike of its own.
    location_error_km : the standard deviation of an epicentre, in each direction.
    incomplete : apply short-term aftershock incompleteness. The missed events still trigger.
    """

    productivity_variance: float = 0.0
    elongation: float = 1.0
    location_error_km: float = 0.0
    incomplete: bool = False

    @classmethod
    def realistic(cls, irregularity: float = 1.0) -> "CatalogPerturbations":
        """Return the perturbations to add to a fitted model, for a catalog whose productivity has this variance.

        Mislocation and missing events are not among them, since the fit's L0 and c have taken those in. It has
        taken in a slight elongation too, so that grows slowly at first.
        """
        return cls(irregularity, elongation=min(1 + irregularity**2, constants.SIMULATED_ELONGATION))


@dataclass(frozen=True)
class Simulator:
    """An ETAS model from which synthetic catalogs are drawn.

    Attributes
    ----------
    magnitudes : simulated magnitudes are resampled from these. A real catalog's own keep the cascade realistic.
    reach : events outside this box are dropped and trigger nothing, as in the catalog that was fitted.
    history : earlier events, whose aftershocks go on.
    """

    parameters: Parameters
    background: Background
    magnitudes: Floats
    reach: Box
    history: Catalog = field(default_factory=Catalog.of)
    perturbations: CatalogPerturbations = field(default_factory=CatalogPerturbations)

    def run(
        self,
        random: np.random.Generator,
        start: float,
        end: float,
        planted: Sequence[PlantedTransient] = (),
        most_events: int = _DEFAULT_MOST_EVENTS,
    ) -> SimulatedCatalog:
        """Draw the events from `start` to `end`, in days, stopping at the time when there are `most_events`."""
        history = self.history.between(end=start)
        parents = np.array([history.time, history.latitude, history.longitude, history.magnitude])
        untriggered = [self.steady(random, start, end), *(_draw_planted(random, transient) for transient in planted)]
        events = np.empty((4, 0))
        while untriggered or parents.size:
            generation = np.hstack([*untriggered, self._draw_aftershocks(random, parents, start, end, most_events)])
            untriggered = []
            time, latitude, longitude = generation
            generation = generation[:, (time >= start) & (time < end) & self.reach.contains(latitude, longitude)]
            parents = np.vstack([generation, random.choice(self.magnitudes, generation.shape[1])])
            events = np.hstack([events, parents])
            if events.shape[1] > most_events:
                end = float(np.partition(events[_TIME], most_events)[most_events])
                events = events[:, events[_TIME] < end]
                parents = parents[:, parents[_TIME] < end]
        return SimulatedCatalog(self._as_recorded(random, events, first_key=history.key.max(initial=-1) + 1), end)

    def _as_recorded(self, random: np.random.Generator, events: Floats, first_key: int) -> Catalog:
        """Return events as a catalog, mislocated and incomplete if the perturbations say so."""
        time, latitude, longitude, magnitude = events
        if error_km := self.perturbations.location_error_km:
            azimuth = np.asarray(360 * random.random(len(time)))
            latitude, longitude = displace(latitude, longitude, random.rayleigh(error_km, len(time)), azimuth)
        catalog = Catalog.of(time, latitude, longitude, magnitude, key=first_key + np.arange(len(time)))
        return _without_hidden_events(catalog, self.parameters.m0) if self.perturbations.incomplete else catalog

    def steady(self, random: np.random.Generator, start: float, end: float) -> Floats:
        """Draw background events from `start` to `end`, in days. Return rows of time, latitude and longitude."""
        background = self.background
        box = background.box
        duration_ratio = (end - start) / background.days
        copies = random.poisson((1 - background.even_share) * duration_ratio * background.weight / background.inside)
        latitude = np.repeat(background.events.latitude, copies)
        longitude = np.repeat(background.events.longitude, copies)
        distance = random.gamma(2, background.smoothing_km, copies.sum())  # The density of r is r exp(-r/ℓ).
        smoothed = np.array(displace(latitude, longitude, distance, random.uniform(0, 360, copies.sum())))

        count = random.poisson(background.even_share * duration_ratio * background.weight.sum())
        sine = random.uniform(np.sin(np.radians(box.south)), np.sin(np.radians(box.north)), count)
        even = [np.degrees(np.arcsin(sine)), wrap_longitude(random.uniform(box.west, box.east, count))]

        place = np.hstack([smoothed[:, box.contains(*smoothed)], even])
        return np.vstack([random.uniform(start, end, place.shape[1]), place])

    def _draw_aftershocks(
        self, random: np.random.Generator, parents: Floats, start: float, end: float, most_events: int
    ) -> Floats:
        """Draw the parents' direct aftershocks in a period. Return rows of time, latitude and longitude."""
        model = self.parameters
        expected = model.productivity(parents[_MAGNITUDE]) * omori_integral(model, parents[_TIME], start, end)
        if variance := self.perturbations.productivity_variance:
            expected *= random.gamma(1 / variance, variance, len(expected))
        # Of far more children than the run may hold, only the earliest are drawn: they end it anyway.
        most_children = constants.SIMULATED_CHILDREN_PER_ALLOWED_EVENT * most_events
        drawn_share = min(1.0, most_children / max(expected.sum(), 1.0))
        children = random.poisson(drawn_share * expected)
        time, latitude, longitude, magnitude = np.repeat(parents, children, axis=1)
        time_share, distance_share, turns = random.random((3, len(time)))
        distance = distance_quantile(model, magnitude, distance_share)
        elongation = self.perturbations.elongation
        if elongation != 1:
            along = np.cos(2 * np.pi * turns) * elongation**0.5
            across = np.sin(2 * np.pi * turns) / elongation**0.5
            strike_turns = np.repeat(random.random(np.count_nonzero(children)), children[children > 0])
            distance = distance * np.hypot(along, across)
            turns = strike_turns + np.arctan2(across, along) / (2 * np.pi)
        place = displace(latitude, longitude, distance, 360 * turns)
        aftershocks = np.array([omori_quantile(model, time, start, end, drawn_share * time_share), *place])
        return aftershocks[:, distance < 2 * EARTH_RADIUS_KM]


def _without_hidden_events(events: Catalog, min_magnitude: float) -> Catalog:
    """Return the events less those that short-term aftershock incompleteness would keep out of a catalog."""
    recorded = np.ones(len(events), dtype=bool)
    stops = events.time.searchsorted(events.time + incomplete_days(events.magnitude, min_magnitude))
    for row in np.flatnonzero(stops > np.arange(len(events)) + 1):
        after = slice(row + 1, stops[row])
        delay = events.time[after] - events.time[row]
        recorded[after] &= delay >= incomplete_days(events.magnitude[row], events.magnitude[after])
    return events[recorded]


def _draw_planted(random: np.random.Generator, transient: PlantedTransient) -> Floats:
    """Draw the events of a planted transient. Return rows of time, latitude and longitude."""
    time_share, area_share, turns = random.random((3, transient.events))
    place = displace(transient.latitude, transient.longitude, transient.radius_km * np.sqrt(area_share), 360 * turns)
    return np.array([transient.start + transient.days * time_share, *place])
