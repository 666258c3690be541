"""`slipwatch check --power`: how often each region would catch a transient, under a model of all its events so far."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from slipwatch.core.etas.fit import FitError
from slipwatch.core.transients.model import RegionModel, make_model
from slipwatch.core.transients.null_simulations import NullSimulations
from slipwatch.core.transients.power import measure_power, notifying_rule
from slipwatch.monitor.alerts.messages import POOR_FIT, chance_words, significant
from slipwatch.monitor.analyses.completeness import completeness_figures, completeness_tables
from slipwatch.monitor.analyses.fitness import model_json
from slipwatch.monitor.analyses.result import CombinedResult
from slipwatch.monitor.analyses.text import text_table
from slipwatch.monitor.ingest.history import History, open_history
from slipwatch.monitor.ingest.polling import ProgressReport, no_report
from slipwatch.monitor.ingest.quality import Quality
from slipwatch.monitor.settings.schema import Config, Region

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLANTED_EVENTS = (3, 5, 10, 20, 40)
"""The sizes of the planted transients, in extra background events: from seldom caught to nearly always."""
_TRIALS = 100
"""Transients planted for each size and scale. A share caught then has a standard error of 5% at most."""
_SHARE_OF_WINDOW = 0.75
"""How long a planted transient lasts, as a share of its scale's `days`, so that one window can hold all of it."""


@dataclass(frozen=True)
class PlantedPower:
    """How often, and how soon, planted transients of one kind were caught. The fields are those of its JSON.

    Attributes
    ----------
    radius_km, days, events : each transient's radius, its duration, and its number of extra background events.
    caught : the share that would have been notified.
    median_delay_days : from a transient's start to its notification. None if none was caught.
    """

    radius_km: float
    days: float
    events: int
    caught: float
    median_delay_days: float | None


@dataclass(frozen=True)
class PowerResult:
    """What one region can detect. It is an `AnalysisResult`. If it has no `model`, `problem` says why."""

    region: Region
    quality: Quality
    model: RegionModel | None
    powers: list[PlantedPower]
    problem: str | None = None

    def as_json(self) -> dict[str, Any]:
        """Return the region's model, and the power for each kind of planted transient."""
        return {
            "name": self.region.name,
            "problem": self.problem,
            "model": model_json(self.model) if self.model else None,
            "power": [asdict(power) for power in self.powers],
        }

    def text(self) -> str:
        """Return the model's diagnostics, a table of the power, and a blank line."""
        region = self.region
        if not self.model:
            return f"{region.name}: nothing can be detected yet: {self.problem}\n"
        diagnosis = self.model.diagnosis
        rows = [
            [
                f"{power.radius_km:g} km",
                f"{power.days:g} days",
                power.events,
                f"{power.caught:.0%}",
                "" if power.median_delay_days is None else f"{power.median_delay_days:.1f} days",
            ]
            for power in self.powers
        ]
        doubt = f" ({POOR_FIT})" if diagnosis.fails else ""
        table = text_table([">radius", ">lasting", ">events", ">caught", ">median delay"], rows)
        return (
            f"{region.name}: fitted on {self.model.fits.free.events} events; "
            f"branching ratio {significant(diagnosis.branching_ratio):.2f}, "
            f"residual test p = {significant(diagnosis.p_value):.2g}.\n"
            f"Transients of extra M{region.min_magnitude:g}+ background events, {_TRIALS} trials each, "
            f"with a false alarm {chance_words(region.false_alarms_per_year)}{doubt}:\n{table}\n"
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the table "completeness"."""
        return completeness_tables([self.quality])

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        """Yield the figure of the catalog's completeness."""
        return completeness_figures([self.quality])


def _measure_region(history: History, region: Region, report: ProgressReport) -> PowerResult:
    """Fit and calibrate a region's model, and plant transients of each size and scale in catalogs simulated from it."""
    selection = region.selection
    quality = history.qualities[region.name]
    task = f"region {region.name}: power"
    end = history.end(region)
    sources = selection.sources(history.events(region))
    report(task, 0)
    try:
        model = make_model(
            selection, sources, end, region.windows, region.fixed, region.false_alarms_per_year, region.seed
        )
    except FitError as error:
        return PowerResult(region, quality, None, [], str(error))
    simulations = NullSimulations(selection, sources, model.fits)
    powers = []
    for scale in region.scales:
        radius_km = scale.smoothing_km
        days = _SHARE_OF_WINDOW * scale.days
        for events in _PLANTED_EVENTS:
            (power,) = measure_power(
                simulations, [notifying_rule(model)], radius_km, days, events, _TRIALS, region.seed
            )
            delay = None if math.isnan(power.median_delay) else round(power.median_delay, 1)
            powers.append(PlantedPower(radius_km, days, events, power.caught, delay))
            report(task, len(powers) / (len(region.scales) * len(_PLANTED_EVENTS)))
    return PowerResult(region, quality, model, powers)


def analyse_power(
    config: Config, records: pd.DataFrame | None, report: ProgressReport = no_report
) -> CombinedResult[PowerResult]:
    """Measure what each region of a config can detect, with a model of `records` or else of the config's feeds."""
    with open_history(config, records, report) as history:
        for quality in history.qualities.values():
            quality.log()
        return CombinedResult({"regions": history.each_region(_measure_region, report)})
