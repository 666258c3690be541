"""Detection power: how many transients planted in a region's simulated catalogs are caught, and how soon."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from slipwatch.core.etas.simulation import PlantedTransient
from slipwatch.core.geometry.sphere import distances, positions
from slipwatch.core.numerics.executor import map_jobs
from slipwatch.core.transients.episodes import Detection
from slipwatch.core.transients.model import RegionModel
from slipwatch.core.transients.null_simulations import NullSimulations
from slipwatch.core.transients.online_tests import WindowScores
from slipwatch.core.types import Floats

DetectionRule = Callable[[WindowScores], list[Detection]]
"""Gives the detections in a scored catalog, in order of time."""

_GRACE_SHARE = 1 / 3
"""Share of a transient's duration. A detection this long after its end still counts, since windows still hold it."""
_CAUGHT_WITHIN_RADII = 2
"""Radii of the transient. A detection further from its centre is taken to be of something else."""
_CANDIDATE_PLACES = 30
"""Background events that are drawn, on average, to pick a transient's place from. A draw of none is negligible."""


@dataclass(frozen=True)
class Power:
    """The share of planted transients that were detected, and the median delay in days, or NaN if none was detected."""

    caught: float
    median_delay: float

    @classmethod
    def of(cls, delays: Floats) -> "Power":
        """Summarise the days until each transient was caught, in which NaN marks one that was missed."""
        caught = delays[~np.isnan(delays)]
        median_delay = float(np.median(caught)) if len(caught) else np.nan
        return cls(len(caught) / len(delays), median_delay)


def notifying_rule(model: RegionModel) -> DetectionRule:
    """Return the rule that detects the windows which pass a model's thresholds and are not aftershocks."""
    thresholds = model.thresholds

    def detect(windows: WindowScores) -> list[Detection]:
        return [(window.time, window.place) for window in windows.reaching(thresholds) if not window.mainshock]

    return detect


def detection_delay(planted: PlantedTransient, detections: list[Detection]) -> float:
    """Return the days from a planted transient's start to the first detection of it, or NaN if there is none."""
    centre = positions(np.array(planted.latitude), np.array(planted.longitude))
    longest_delay = (1 + _GRACE_SHARE) * planted.days
    for time, (latitude, longitude) in detections:
        if 0 <= time - planted.start <= longest_delay:
            apart_km = distances(positions(np.array([latitude]), np.array([longitude])), centre)[0]
            if apart_km <= _CAUGHT_WITHIN_RADII * planted.radius_km:
                return time - planted.start
    return np.nan


def measure_power(
    simulations: NullSimulations,
    rules: list[DetectionRule],
    radius_km: float,
    days: float,
    events: int,
    trials: int,
    seed: int = 0,
) -> list[Power]:
    """Plant one transient in each of `trials` simulated catalogs, and return the power of each detection rule.

    Parameters
    ----------
    radius_km, days, events : the transient's size, and its number of extra background events. It starts at the fits'
        date, at a place where a background event might fall.
    trials : the number of catalogs.
    """
    background = simulations.fits.free.background

    def trial(number: int) -> list[float]:
        random = np.random.default_rng([seed, events, number])
        _, latitude, longitude = simulations.simulator.steady(random, 0, _CANDIDATE_PLACES / background.events_per_day)
        row = random.integers(len(latitude))
        planted = PlantedTransient(simulations.fits.date, days, latitude[row], longitude[row], radius_km, events)
        windows, _ = simulations.draw(random, planted.start + (1 + _GRACE_SHARE) * days, [planted])
        return [detection_delay(planted, detect(windows)) for detect in rules]

    return [Power.of(delays) for delays in np.array(map_jobs(trial, range(trials))).T]
