"""Runs the search for transients of Marsan et al. 2013 on each region and scale of a config, and reports them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import count
from typing import TYPE_CHECKING, Any

import pandas as pd

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.etas.fit import FitError
from slipwatch.core.numerics.executor import map_jobs
from slipwatch.core.transients.cylinders import Scale
from slipwatch.core.transients.scan import Scan, Transient, scan
from slipwatch.core.types import DAYS_PER_YEAR
from slipwatch.monitor.alerts.messages import place_words, significant
from slipwatch.monitor.analyses.completeness import completeness_figures, completeness_tables
from slipwatch.monitor.analyses.result import CombinedResult
from slipwatch.monitor.analyses.text import RatedRow, false_alarm_table
from slipwatch.monitor.ingest.history import History, open_history
from slipwatch.monitor.ingest.polling import ProgressReport, no_report
from slipwatch.monitor.ingest.quality import Quality
from slipwatch.monitor.settings.schema import Config, Region
from slipwatch.monitor.times import iso, iso_minute

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TransientSummary:
    """A transient as `scan` reports it, with rounded numbers and times in days. The fields are those of its JSON."""

    time: float
    latitude: float
    longitude: float
    events: int
    max_magnitude: float
    rate_ratio: float
    delta_aic: float
    false_alarms_per_year: float
    extrapolated: bool
    aftershocks: bool
    first_event: float
    last_event: float

    @classmethod
    def of(cls, transient: Transient, search: Scan) -> "TransientSummary":
        """Summarise a transient. Its false-alarm rate comes from the simulations of the search that found it."""
        return cls(
            time=float(transient.centre.time[0]),
            latitude=float(transient.centre.latitude[0]),
            longitude=float(transient.centre.longitude[0]),
            events=len(transient.events),
            max_magnitude=transient.max_magnitude,
            rate_ratio=significant(transient.rate_ratio),
            delta_aic=round(transient.delta_aic, 2),
            false_alarms_per_year=significant(search.false_alarm_curve.rate(transient.log_likelihood_ratio)),
            extrapolated=transient.log_likelihood_ratio > search.false_alarm_curve.strongest,
            aftershocks=transient.aftershocks,
            first_event=float(transient.events.time[0]),
            last_event=float(transient.events.time[-1]),
        )

    def as_json(self) -> dict[str, Any]:
        """Return the fields, with times in ISO 8601."""
        times = {"time": iso(self.time), "first_event": iso(self.first_event), "last_event": iso(self.last_event)}
        return vars(self) | times


def _summaries(search: Scan) -> list[TransientSummary]:
    return [TransientSummary.of(transient, search) for transient in search.transients]


def transients_by_chance(search: Scan) -> float:
    """Return the expected number of false transients: the mean found in null simulations as long as the catalog."""
    years = search.fit.background.days / DAYS_PER_YEAR
    return search.false_alarm_curve.per_year[0] * years


@dataclass(frozen=True)
class ScanResult:
    """The transients of one region, at each of its scales. It is an `AnalysisResult`.

    Attributes
    ----------
    targets : the region's own events.
    scans : the search at each scale that could be fitted.
    problem : why a scale is missing, if one is.
    quality : the completeness, bad rows and gaps of the region's catalog.
    """

    region: Region
    targets: Catalog
    scans: list[Scan]
    problem: str
    quality: Quality

    def as_json(self) -> dict[str, Any]:
        """Return the region's bad rows, gaps and completeness, and each scale's fit and transients."""
        return {
            "name": self.region.name,
            "events": len(self.targets),
            "problem": self.problem or None,
            **self.quality.bad_data.as_json(),
            "completeness": self.quality.as_json(),
            "scales": [_scale_json(search) for search in self.scans],
        }

    def text(self) -> str:
        """Return the region's Mc and b, and for each scale its fit and a table of its transients."""
        heading = f"{self.region.name}: {len(self.targets)} events"
        lines = [f"{heading}. {self.problem}" if self.problem else heading]
        if self.quality.whole:
            lines.append(str(self.quality.whole.law))
        for search in self.scans:
            lines += ["", _scale_text(search)]
        return "\n".join(lines)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables "transients" and "completeness"."""
        return {"transients": transient_table([self]), **completeness_tables([self.quality])}

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        """Yield each scale's map, timeline and close-ups of strong transients, and the figure of completeness."""
        from slipwatch.monitor.analyses.scan.figures import scan_figures

        for search in self.scans:
            yield from scan_figures(self.region, search)
        yield from completeness_figures([self.quality])


def _scale_json(search: Scan) -> dict[str, Any]:
    """Return the JSON of the search at one scale: its ETAS fit and its transients."""
    fit = search.fit
    return {
        **vars(search.scale),
        "start": iso(fit.background.start),
        "end": iso(fit.background.end),
        "background_fraction": significant(fit.background_fraction, 4),
        "etas": {name: significant(value, 8) for name, value in fit.parameters.named().items()},
        "standard_errors": {name: significant(error) for name, error in fit.errors.items()},
        "log_likelihood": round(fit.log_likelihood, 2),
        "simulated_years": round(search.false_alarm_curve.years),
        "poor_fit": search.poor_fit,
        "chance_transients": significant(transients_by_chance(search)),
        "transients": [summary.as_json() for summary in _summaries(search)],
    }


def _scale_text(search: Scan) -> str:
    """Return the text of the search at one scale: its ETAS fit, and a table of its transients if it has any."""
    fit = search.fit
    parameters = []
    for name, value in fit.parameters.named().items():
        error = f"± {significant(fit.errors[name]):.2g}" if name in fit.errors else "(fixed)"
        parameters.append(f"{name} {value:.3g} {error}")
    lines = [
        f"{search.scale.smoothing_km:g} km, {search.scale.days:g} days: {len(search.transients)} transients with "
        f"ΔAIC < 0, where chance alone gives {significant(transients_by_chance(search)):.0f}. "
        f"Background: {significant(fit.background_fraction, 4):.1%}",
        ", ".join(parameters),
    ]
    rows = []
    for number, transient in enumerate(_summaries(search), 1):
        cells = [
            number,
            iso_minute(transient.time),
            place_words(transient.latitude, transient.longitude),
            transient.events,
            f"M{transient.max_magnitude:.1f}",
            f"{transient.rate_ratio:.0f}",
            f"{transient.delta_aic:.1f}",
        ]
        per_year = transient.false_alarms_per_year
        rows.append(RatedRow(cells, per_year, transient.extrapolated, transient.aftershocks, poor_fit=search.poor_fit))
    if rows:
        headings = [">no.", "time (UTC)", "place", ">events", "largest", ">rate ratio", ">ΔAIC"]
        lines.append(false_alarm_table(headings, rows))
    return "\n".join(lines)


def transient_table(results: Sequence[ScanResult]) -> pd.DataFrame:
    """Return a row for each transient in `results`, with its scale and the number that it has in the figures."""
    rows = [
        {"region": result.region.name, **vars(search.scale), "number": number, **summary.as_json()}
        for result in results
        for search in result.scans
        for number, summary in enumerate(_summaries(search), 1)
    ]
    columns = ["region", "smoothing_km", "days", "number", *(field.name for field in fields(TransientSummary))]
    return pd.DataFrame(rows, columns=columns)


def _scan_region(history: History, region: Region, report: ProgressReport) -> ScanResult:
    """Search one region at each of its scales. A scale that cannot be fitted is left out, and the result says why."""
    selection = replace(region.selection, distant=False)  # The published method has no triggers beyond the margin.
    sources = selection.sources(history.events(region))
    end = history.end(region)
    quality = history.qualities[region.name]
    quality.log()
    task = f"region {region.name}: scan"
    scales_begun = count()

    def scan_or_explain(scale: Scale) -> Scan | str:
        try:
            return scan(selection, sources, end, scale, region.fixed, region.seed)
        except FitError as error:
            return str(error)

    def report_next_scale() -> None:
        report(task, next(scales_begun) / len(region.scales))

    outcomes = map_jobs(scan_or_explain, region.windows, report_next_scale, large=True)
    scans = [outcome for outcome in outcomes if isinstance(outcome, Scan)]
    problem = next((outcome for outcome in outcomes if isinstance(outcome, str)), "")
    report(task, 1.0)
    if problem:
        log.warning("region %s: %s", region.name, problem)
    return ScanResult(region, selection.targets(sources), scans, problem, quality)


def scan_config(
    config: Config, records: pd.DataFrame | None, report: ProgressReport = no_report
) -> CombinedResult[ScanResult]:
    """Search every region of a config for transients, in `records` or else in the config's feeds."""
    with open_history(config, records, report) as history:
        return CombinedResult({"regions": history.each_region(_scan_region, report)})
