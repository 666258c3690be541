"""Stretches of real catalogs, each under one model, on which `benchmarks.sensitivity` compares its trials."""

from dataclasses import dataclass, replace

import numpy as np

from slipwatch.core.catalog.events import Selection
from slipwatch.core.constants import COMPLETENESS_MEMORY_DAYS
from slipwatch.core.transients.budget import thresholds_for
from slipwatch.core.transients.calibration import calibrate
from slipwatch.core.transients.completeness_change import find_completeness_changes
from slipwatch.core.transients.fits import fit_date
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.online_tests import WindowScores

PERIODS = {
    "apennines": ("2009-01-01", "2015-01-01"),
    "iquique": ("2013-01-01", "2015-01-01"),
    "kanto-1990": ("1994-01-01", "1998-01-01"),
    "anza": ("2015-01-01", "2019-01-01"),
    "flegrei": ("2023-01-01", "2025-03-01"),
    "kobe": ("1994-01-01", "1996-01-01"),
    "tohoku": ("2008-01-01", "2011-10-01"),
}
"""The date of each region's model, and the end of the time that it watches."""
_CASES_OF_STAGE = {"fit": slice(3), "tests": slice(None), "calibration": slice(1)}
"""Fits and calibrations are costly, so they are tried on the first cases only."""
_PER_YEAR = 0.2
_SAME_NOTICE_DAYS = 0.25


@dataclass(frozen=True)
class Case:
    """A region's conditional intensity under one model, that model's thresholds, and the times of its notices."""

    name: str
    selection: Selection
    intensity: ConditionalIntensity
    thresholds: dict[str, float]
    notices: np.ndarray


def _notices(intensity: ConditionalIntensity, thresholds: dict[str, float]) -> np.ndarray:
    rows = intensity.targets.rows_between(intensity.fits.date)
    windows = WindowScores(intensity, rows, find_completeness_changes(intensity, rows).suspected)
    return np.array([time for time, _ in windows.notices(thresholds)])


def _intensity(selection, sources, date, scales) -> ConditionalIntensity:
    fits = fit_date(selection, sources, date, scales, {})
    return ConditionalIntensity.since(date - COMPLETENESS_MEMORY_DAYS, selection, fits, sources)


def _thresholds(selection, intensity: ConditionalIntensity) -> dict[str, float]:
    earlier = intensity.sources.between(end=intensity.fits.date)
    return thresholds_for(calibrate(selection, earlier, intensity.fits, _PER_YEAR, seed=0), _PER_YEAR)


def usual_cases() -> list[Case]:
    """Fit, calibrate and score every case with the constants as they are."""
    from benchmarks.skill.regions import REGIONS, records_of
    from slipwatch.monitor.formats.catalogs.records import as_catalog
    from tests.support.worlds import day

    cases = []
    for name, (date, end) in PERIODS.items():
        selection = replace(REGIONS[name].selection, end=day(end))
        sources = selection.sources(as_catalog(records_of(name)))
        intensity = _intensity(selection, sources, day(date), REGIONS[name].windows)
        thresholds = _thresholds(selection, intensity)
        cases.append(Case(name, selection, intensity, thresholds, _notices(intensity, thresholds)))
    return cases


def describe(stage: str, cases: list[Case]) -> str:
    """Say what the results of a stage's trials mean."""
    cases = cases[_CASES_OF_STAGE[stage]]
    names = ", ".join(case.name for case in cases)
    if stage == "calibration":
        return f"Change in the ΔAIC, swarm and sustained thresholds, in {names}:"
    return f"Notices gained and lost, of {sum(len(case.notices) for case in cases)} in {names}. One that moves is both:"


def _unmatched(times: np.ndarray, others: np.ndarray) -> int:
    return sum(np.abs(others - time).min(initial=np.inf) > _SAME_NOTICE_DAYS for time in times)


def difference(stage: str, cases: list[Case]) -> str:
    """Repeat one stage with the constants of this process, and say how its results differ from the usual ones."""
    cases = cases[_CASES_OF_STAGE[stage]]
    if stage == "calibration":
        (case,) = cases
        thresholds = _thresholds(case.selection, case.intensity)
        return " ".join(f"{thresholds[kind] - usual:+.1f}" for kind, usual in case.thresholds.items())
    gained = 0
    lost = 0
    for case in cases:
        intensity = case.intensity
        if stage == "fit":
            intensity = _intensity(case.selection, intensity.sources, intensity.fits.date, intensity.fits.scales)
        notices = _notices(intensity, case.thresholds)
        gained += _unmatched(notices, case.notices)
        lost += _unmatched(case.notices, notices)
    return f"+{gained} −{lost}" if gained or lost else "same"
