"""Synthetic continuations of a region's catalog, drawn from its fitted model and put through the online tests."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.etas.aftershocks import branching_ratio
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.etas.simulation import CatalogPerturbations, PlantedTransient, Simulator
from slipwatch.core.transients.fits import Fits, Fitted
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.irregularity import measure_irregularity
from slipwatch.core.transients.online_tests import WindowScores
from slipwatch.core.types import DAYS_PER_YEAR


def _ordinary_triggering(fitted: Fitted) -> tuple[Parameters, Background]:
    """Return a fit's parameters and background, with no more triggering than `SIMULATED_MOST_SMALLEST_OFFSPRING`.

    The events that a lower K no longer triggers become background, so that their rate stays about the same.
    """
    parameters = fitted.parameters
    background = fitted.background
    smallest_offspring = branching_ratio(parameters, np.array([parameters.m0]), DAYS_PER_YEAR)
    if smallest_offspring <= constants.SIMULATED_MOST_SMALLEST_OFFSPRING:
        return parameters, background
    kept = constants.SIMULATED_MOST_SMALLEST_OFFSPRING / smallest_offspring
    weight = 1 - kept * (1 - background.weight)
    return replace(parameters, K=kept * parameters.K), replace(background, weight=weight)


class NullSimulations:
    """Draws catalogs from a region's free fit, with realistic perturbations and no gaps, and scores their windows.

    Each starts well before the fits' date, so its first windows are full and have a baseline. The real `sources` before
    that keep triggering.

    Attributes
    ----------
    events_per_day : the real catalog's rate of targets, aftershocks included.
    """

    def __init__(self, selection: Selection, sources: Catalog, fits: Fits) -> None:
        self.fits = replace(fits, gaps=[], longest_silence_days=math.inf)
        self._selection = replace(selection, end=math.inf, gaps=())
        background = fits.free.background
        self.events_per_day = len(background.events) / background.days
        affordable_days = constants.CALIBRATION_MOST_EVENTS_PER_RUN / self.events_per_day
        self._start = min(background.end, fits.date - min(constants.SUSTAINED_SIMULATED_HISTORY_DAYS, affordable_days))
        parameters, background = _ordinary_triggering(fits.free)
        perturbations = CatalogPerturbations.realistic(measure_irregularity(sources, fits))
        history = sources.between(end=self._start)
        self.simulator = Simulator(
            parameters, background, background.events.magnitude, selection.reach, history, perturbations
        )

    def draw(
        self, random: np.random.Generator, end: float, planted: Sequence[PlantedTransient] = ()
    ) -> tuple[WindowScores, float]:
        """Simulate one catalog up to `end`, in days, with any transients that are to be `planted`.

        Return the scores of its windows from the fits' date on, and its end, which is early if its cascade ran away.
        """
        most_events = (
            constants.RUNAWAY_SPARE_EVENTS
            + int(constants.RUNAWAY_FACTOR * self.events_per_day * (end - self._start))
            + constants.RUNAWAY_EVENTS_PER_PLANTED_EVENT * sum(transient.events for transient in planted)
        )
        simulated = self.simulator.run(random, self._start, end, planted, most_events)
        sources = self.simulator.history.changed(simulated.events)
        fits = self._with_resampled_background(random)
        selection = replace(self._selection, start=fits.strict.background.end)
        intensity = ConditionalIntensity(selection, fits, sources, single=True)
        return WindowScores(
            intensity, intensity.targets.rows_between(self.fits.date), history_from=self._start
        ), simulated.end

    def _with_resampled_background(self, random: np.random.Generator) -> Fits:
        """Return the fits with a strict background that is estimated anew, from as few events as the real one was.

        Real windows are compared with an estimate, and false alarms gather where that is too low. Comparing
        simulations with the very rate that made them would understate false alarms by about half.
        """
        real = self.fits.strict.background
        effective_events = real.weight.sum() ** 2 / (real.weight**2).sum()  # The effective sample size.
        days = effective_events / self.simulator.background.events_per_day
        _, latitude, longitude = self.simulator.steady(random, 0, days)
        count = len(latitude)
        if not count:
            return self.fits
        events = Catalog.of(np.full(count, real.start), latitude, longitude, np.zeros(count))
        weight = np.full(count, real.weight.sum() / count)
        resampled = Background.of(real.box, real.smoothing_km, real.start, real.end, events, weight)
        resampled = replace(resampled, even_share=real.even_share, blind_days=real.blind_days)
        return replace(self.fits, strict=replace(self.fits.strict, background=resampled))
