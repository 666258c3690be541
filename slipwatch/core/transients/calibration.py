"""False alarms a year as a function of the score threshold, for each of the online tests.

They are counted by running the tests on catalogs simulated from the fitted ETAS model, with no transient.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.etas.fit import FitError
from slipwatch.core.numerics.executor import map_jobs
from slipwatch.core.transients.budget import thresholds_for
from slipwatch.core.transients.false_alarms import FalseAlarmCurve
from slipwatch.core.transients.fits import Fits
from slipwatch.core.transients.null_simulations import NullSimulations
from slipwatch.core.transients.online_tests import WindowScores
from slipwatch.core.types import DAYS_PER_YEAR, Checkpoint, no_checkpoint


def calibrate(
    selection: Selection,
    sources: Catalog,
    fits: Fits,
    per_year: float,
    seed: int,
    checkpoint: Checkpoint = no_checkpoint,
) -> dict[str, FalseAlarmCurve]:
    """Return each test's false-alarm curve, by kind: how often it would notify, over all scales, with no transient.

    Parameters
    ----------
    sources : the real events before the fits' date, which go on triggering.
    per_year : the target false-alarm rate, which sets how many years are simulated.

    Raises
    ------
    FitError
        If the simulated cascades run away.
    """
    runs, years = _simulate(NullSimulations(selection, sources, fits), per_year, seed, checkpoint)
    curves = {kind: _curve_of_one_test(runs, kind, years) for kind in constants.LOWEST_THRESHOLDS}
    factor = _notices_per_episode(runs, curves, years)
    return {kind: replace(curve, per_year=[factor * rate for rate in curve.per_year]) for kind, curve in curves.items()}


def _years_per_run(events_per_day: float) -> float:
    """Return the length of one simulation in years, which is shorter the busier the region is."""
    events_per_year = events_per_day * DAYS_PER_YEAR
    years = float(np.clip(constants.CALIBRATION_EVENTS_PER_RUN / events_per_year, *constants.CALIBRATION_RUN_YEARS))
    return min(years, constants.CALIBRATION_MOST_EVENTS_PER_RUN / events_per_year)


def _cost_in_pairs(windows: WindowScores) -> int:
    """Return roughly how many pairs of events one simulation took, for its rates and its scores together."""
    return len(windows.intensity.targets) * len(windows.intensity.sources) + windows.work


def _simulate(
    simulations: NullSimulations, per_year: float, seed: int, checkpoint: Checkpoint
) -> tuple[list[WindowScores], float]:
    """Run as many null simulations as the target rate needs and the cost allows. Return them and their total years."""
    date = simulations.fits.date
    years_per_run = _years_per_run(simulations.events_per_day)

    def run(number: int) -> tuple[WindowScores, float]:
        random = np.random.default_rng([seed, round(date) % 2**32, number])
        return simulations.draw(random, date + years_per_run * DAYS_PER_YEAR)

    # The first few say how many can be afforded, and the rest then run all at once.
    first_runs = constants.CALIBRATION_FIRST_RUNS
    runs = map_jobs(run, range(first_runs), checkpoint)
    wanted_years = np.clip(
        constants.CALIBRATION_FALSE_ALARMS / per_year,
        constants.FEWEST_CALIBRATION_YEARS,
        constants.MOST_CALIBRATION_YEARS,
    )
    pairs_per_run = float(np.mean([_cost_in_pairs(windows) for windows, _ in runs]))
    affordable_runs = constants.CALIBRATION_MOST_PAIRS / max(pairs_per_run, 1.0)
    all_runs = first_runs * math.ceil(min(wanted_years / years_per_run, affordable_runs) / first_runs)
    runs += map_jobs(run, range(first_runs, all_runs), checkpoint)

    years = sum(max(end - date, 0) for _, end in runs) / DAYS_PER_YEAR
    if years < constants.CALIBRATION_LEAST_COMPLETED_SHARE * len(runs) * years_per_run:
        raise FitError("the model is implausible: its simulated catalogs grow without bound")
    return [windows for windows, _ in runs], years


def _curve_of_one_test(runs: Sequence[WindowScores], kind: str, years: float) -> FalseAlarmCurve:
    """Return the false-alarm curve that the test of one kind would have if it ran alone."""
    lowest = constants.LOWEST_THRESHOLDS[kind]
    starts = [windows.episode_starts(kind, lowest) for windows in runs]
    above = np.concatenate([each.above for each in starts])
    up_to = np.concatenate([each.up_to for each in starts])
    return FalseAlarmCurve.count(above, up_to, years, lowest)


def _notices_per_episode(runs: Sequence[WindowScores], curves: Mapping[str, FalseAlarmCurve], years: float) -> float:
    """Return the number of notices when all tests run together, over the sum of their episodes when each runs alone.

    An episode that several tests detect is one notice, and each escalation is one more. They are counted at thresholds
    low enough to give many.
    """
    thresholds = thresholds_for(curves, constants.CALIBRATION_OVERLAP_FALSE_ALARMS / years)
    notices = sum(len(windows.notices(thresholds)) for windows in runs)
    alone = sum(
        windows.episode_starts(kind, threshold).episodes(threshold)
        for windows in runs
        for kind, threshold in thresholds.items()
    )
    return (notices + 1) / (alone + 1)
