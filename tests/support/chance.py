"""False alarms and planted transients in simulated worlds that the monitor knows only by their catalogs."""

from dataclasses import dataclass, replace

import numpy as np

from slipwatch.core.catalog.events import Selection
from slipwatch.core.catalog.periods import SECOND
from slipwatch.core.constants import COMPLETENESS_MEMORY_DAYS
from slipwatch.core.etas.simulation import PlantedTransient, Simulator
from slipwatch.core.numerics.threads import map_threaded
from slipwatch.core.transients.completeness_change import find_completeness_changes
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.model import RegionModel, make_model
from slipwatch.core.transients.online_tests import WindowScores
from slipwatch.core.transients.power import detection_delay, notifying_rule
from tests.support import plain
from tests.support.worlds import YEAR


@dataclass(frozen=True)
class World:
    """A simulated history with the model that was fitted to it. `simulator` continues that history truly."""

    number: int
    simulator: Simulator
    selection: Selection
    model: RegionModel

    @classmethod
    def of(cls, simulator, selection, scales, per_year, training, number):
        """Simulate `training` years, and fit and calibrate a model on them."""
        date = training * YEAR
        history = simulator.run(np.random.default_rng([11, number]), 0, date).events
        model = make_model(selection, selection.sources(history), date, scales, {}, per_year, seed=number)
        return cls(number, replace(simulator, history=history), selection, model)

    def watch(self, random, days, planted=()):
        """Continue the history for some days. Return the scores of that time, and the days that were simulated."""
        date = self.model.fits.date
        future = self.simulator.run(random, date, date + days, planted, most_events=20_000)
        sources = self.selection.sources(self.simulator.history.changed(future.events))
        intensity = ConditionalIntensity.since(
            date - COMPLETENESS_MEMORY_DAYS, self.selection, self.model.fits, sources
        )
        rows = intensity.targets.rows_between(date)
        return WindowScores(intensity, rows, find_completeness_changes(intensity, rows).suspected), future.end - date

    def _transient(self, trial, radius_km, days, events):
        """Return a trial's random numbers, and a transient at a place where a background event might fall."""
        random = np.random.default_rng([13, self.number, events, trial])
        _, latitude, longitude = self.simulator.steady(random, 0, YEAR)
        row = random.integers(len(latitude))
        return random, PlantedTransient(self.model.fits.date, days, latitude[row], longitude[row], radius_km, events)

    def plant(self, trial, radius_km, days, events):
        """Plant a transient, and watch it and a third as long again. Return it with the scores."""
        random, planted = self._transient(trial, radius_km, days, events)
        return planted, self.watch(random, 4 / 3 * days, [planted])[0]

    def events_when_caught(self, trial, radius_km, days, events):
        """Plant a swarm, and return its planted events and all the events in its disc at the first detection.

        Both are infinite if it is missed. A detection counts within the finest scale's radius.
        """
        random, swarm = self._transient(trial, radius_km, days, events)
        times = swarm.start + random.uniform(0, days, events)
        windows, _ = self.watch(random, days, [replace(swarm, start=time, days=0, events=1) for time in times])
        wide = replace(swarm, radius_km=self.model.fits.finest.radius_km / 2)
        caught = swarm.start + detection_delay(wide, notifying_rule(self.model)(windows)) + SECOND
        if np.isnan(caught):
            return np.inf, np.inf
        so_far = windows.intensity.targets.between(swarm.start, caught)
        in_disc = plain.chord(swarm.latitude, swarm.longitude, so_far.latitude, so_far.longitude) <= radius_km
        return (times < caught).sum(), in_disc.sum()


def false_alarms(simulator, selection, scales, settings, training, worlds, years_each):
    """Notices a year at each setting, and the years watched.

    Each world's history is fitted and calibrated once. It is then continued in many ways, for two years each.
    """
    results = []
    for number in range(worlds):
        world = World.of(simulator, selection, scales, min(settings), training, number)

        def watch(run, world=world):
            windows, days = world.watch(np.random.default_rng([12, world.number, run]), 2 * YEAR)
            counts = [len(windows.notices(replace(world.model, per_year=each).thresholds)) for each in settings]
            return [*counts, days / YEAR]

        results += map_threaded(watch, range(years_each // 2))
    *counts, years = np.sum(results, axis=0)
    return np.array(counts) / years, years
