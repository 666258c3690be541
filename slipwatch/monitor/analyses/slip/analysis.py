"""Fits ETAS to a region, estimates the episodes and slip of each cell that its config names, and reports them."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import pandas as pd

from slipwatch.core import constants
from slipwatch.core.catalog.gaps import find_gaps
from slipwatch.core.etas.fit import FitError, fit_etas
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.etas.triggering import triggered_rate
from slipwatch.core.transients.fits import fit_date, strict_fixed_parameters
from slipwatch.core.types import Floats
from slipwatch.monitor.analyses.regions import RegionCatalog, Row, analyse_regions, region_heading, region_json
from slipwatch.monitor.analyses.result import CombinedResult
from slipwatch.monitor.analyses.slip.cells import EPISODE_FIELDS, WINDOW_FIELDS, CellSlip
from slipwatch.monitor.fields import slug
from slipwatch.monitor.ingest.polling import ProgressReport, no_report
from slipwatch.monitor.settings.schema import Config, Region
from slipwatch.monitor.settings.slow_changes import SlipSettings
from slipwatch.monitor.times import iso_date

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FailedCell:
    """A cell that has no estimate of slip, and the reason."""

    name: str
    problem: str

    def as_json(self) -> Row:
        """Return the cell's name and problem, with no episodes or windows."""
        return {"name": self.name, "problem": self.problem, "episodes": [], "windows": []}

    def text(self) -> str:
        """Return a line that names the cell and its problem."""
        return f"cell {self.name}: {self.problem}"


@dataclass(frozen=True)
class SlipResult:
    """The episodes and slip of one region's cells. It is an `AnalysisResult`. `events` counts the region's events."""

    region: Region
    events: int
    cells: list[CellSlip | FailedCell]

    @classmethod
    def of(cls, region: Region, events: int, estimate: Callable[[SlipSettings], CellSlip]) -> "SlipResult":
        """Call `estimate` for each of a region's cells. One for which it raises `FitError` becomes a `FailedCell`."""
        cells: list[CellSlip | FailedCell] = []
        for settings in region.slip:
            try:
                cells.append(estimate(settings))
            except FitError as error:
                cells.append(FailedCell(settings.name, str(error)))
        return cls(region, events, cells)

    def as_json(self) -> Row:
        """Return the region with each of its cells."""
        return region_json(self.region, self.events) | {"cells": [cell.as_json() for cell in self.cells]}

    def text(self) -> str:
        """Return a heading for the region, and a paragraph for each cell."""
        return "\n\n".join([region_heading(self.region, self.events), *(cell.text() for cell in self.cells)])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables "episodes" and "windows", of all the region's cells."""
        regions = [self.as_json()]
        return {
            "episodes": cell_table(regions, "episodes", EPISODE_FIELDS),
            "windows": cell_table(regions, "windows", WINDOW_FIELDS),
        }

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        """Yield a figure for each cell that has an estimate."""
        from slipwatch.monitor.analyses.slip.figures import draw_cell

        for cell in self.cells:
            if isinstance(cell, CellSlip):
                yield f"{slug(self.region.name)}-{slug(cell.settings.name)}-slip", draw_cell(self.region.name, cell)


def cell_table(regions: Sequence[Row], key: str, columns: Sequence[str]) -> pd.DataFrame:
    """Return as one table the "episodes" or the "windows", as `key` says, of every cell in the JSON `regions`."""
    rows = [
        {"region": region["name"], "cell": cell["name"]} | row
        for region in regions
        for cell in region["cells"]
        for row in cell[key]
    ]
    return pd.DataFrame(rows, columns=["region", "cell", *columns])


def _fit_model(catalog: RegionCatalog, smoothing_km: float | None) -> Parameters:
    """Fit the whole record as Reverso et al. 2016 do, or with no `smoothing_km` as the region's alerts are fitted."""
    region = catalog.region
    if smoothing_km is None:
        try:
            return fit_date(
                region.selection, catalog.sources, catalog.end, region.windows, region.fixed
            ).strict.parameters
        except FitError as error:
            log.warning("region %s: its online model cannot be fitted (%s); trying a plain fit", region.name, error)
            smoothing_km = constants.SLIP_PAPER_SMOOTHING_KM
    fixed = strict_fixed_parameters(region.fixed)
    return fit_etas(region.selection, catalog.sources, catalog.end, smoothing_km, fixed, gaussian=True).parameters


def _analyse_region(catalog: RegionCatalog) -> SlipResult:
    """Estimate each cell of a region. Cells with the same smoothing length, or with none, share one ETAS fit."""
    region = catalog.region
    selection = region.selection
    targets = selection.targets(catalog.sources)

    @cache
    def fit_with(smoothing_km: float | None) -> tuple[Parameters, Floats]:
        model = _fit_model(catalog, smoothing_km)
        return model, triggered_rate(model, catalog.sources, targets)

    def estimate(settings: SlipSettings) -> CellSlip:
        model, triggered = fit_with(settings.smoothing_km)
        period = (selection.observed_from(catalog.sources), catalog.end)
        for episode in set(settings.episodes) - set(settings.known_between(*period)):
            log.warning("cell %s: its episode of %s is not within the record", settings.name, iso_date(episode.time))
        return CellSlip.of(
            settings,
            model,
            catalog.sources,
            targets,
            triggered,
            period,
            find_gaps(selection, catalog.sources, catalog.end),
            lambda tests, cell, edges: tests.null_scores(cell, edges, region.seed),
        )

    return SlipResult.of(region, len(targets), estimate)


def analyse_slip(
    config: Config, records: pd.DataFrame | None, report: ProgressReport = no_report
) -> CombinedResult[SlipResult]:
    """Estimate the episodes and slip of every cell that a config names, in `records` or else in its feeds."""
    return analyse_regions(config, records, "slip", _analyse_region, report)
