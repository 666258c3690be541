"""Finds whether and when the background rate stepped around each reference point of a region, and reports it."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.catalog.periods import Periods
from slipwatch.core.changes.declustering import GARDONIO_2024_KERNEL
from slipwatch.core.changes.kernel_fit import free_shape_parameters
from slipwatch.core.changes.points import Changes, PointChange, ReferencePoints, find_changes, grid_places
from slipwatch.core.changes.smoothing import Smoothing
from slipwatch.core.etas.fit import FitError
from slipwatch.core.geometry.sphere import wrap_longitude
from slipwatch.core.slip.moment import Estimate
from slipwatch.core.types import DAYS_PER_YEAR, Floats
from slipwatch.monitor.alerts.messages import place_words, significant
from slipwatch.monitor.analyses.declustering import (
    DECLUSTERING_FIELDS,
    LITTLE_BACKGROUND,
    RegionDeclustering,
    decluster_region,
    log_little_background,
)
from slipwatch.monitor.analyses.regions import (
    RegionCatalog,
    Row,
    analyse_regions,
    estimate_json,
    estimate_text,
    region_heading,
    region_json,
    rounded_estimate,
    table_of,
)
from slipwatch.monitor.analyses.result import CombinedResult
from slipwatch.monitor.analyses.text import text_table
from slipwatch.monitor.errors import InputError
from slipwatch.monitor.ingest.polling import ProgressReport, no_report
from slipwatch.monitor.settings.schema import Config, Region
from slipwatch.monitor.settings.slow_changes import MAX_CHANGE_POINTS, ChangeSettings
from slipwatch.monitor.times import iso, iso_date

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POINT_FIELDS = [
    "latitude",
    "longitude",
    "depth_km",
    "events",
    "radius_km",
    "background_before",
    "background_after",
    "rate_ratio",
    "rate_ratio_low",
    "rate_ratio_high",
    "change_time",
    "change_time_low",
    "change_time_high",
    "change_probability",
    "aftershocks",
    "group",
]
"""The keys of a reference point's JSON, which are also the columns of changes.csv."""
_GRID_LAYER_KM = 60.0
"""With no `grid_depths_km`, a grid lies in the middle of a top layer this thick, since a region may have no bottom."""
_SMOOTHING_DAYS = DAYS_PER_YEAR
"""Days over which the background is smoothed, as in Marsan et al. 2017. Less would follow aftershock sequences too."""

log = logging.getLogger(__name__)


def points_of(region: Region) -> ReferencePoints:
    """Return a region's reference points: those that its config lists, and then those laid on a grid or on its slab."""
    settings = region.changes or ChangeSettings()
    box = region.selection.box
    top, bottom = region.depth_km or (0.0, math.inf)
    top = max(top, settings.min_depth_km)
    places = np.array(settings.points).reshape(-1, 3)
    places[:, 1] = wrap_longitude(places[:, 1])
    if settings.on_grid:
        depths = settings.grid_depths_km or [(top + min(bottom, top + _GRID_LAYER_KM)) / 2]
        places = np.vstack([places, grid_places(box, settings.spacing_km, depths)])
    elif settings.on == "slab" and region.slab:
        places = np.vstack([places, region.slab.surface().points(box, (top, bottom), settings.spacing_km)])
    if not len(places):
        raise InputError(f"region {region.name}: no part of the slab lies in its box and depths, so it has no points")
    if len(places) > 2 * MAX_CHANGE_POINTS:
        raise InputError(
            f"region {region.name}: {len(places)} points are too many. Raise spacing_km in [region.changes]"
        )
    return ReferencePoints(places, settings.nearest, settings.min_depth_km)


@dataclass(frozen=True)
class PointSummary:
    """The step change of the background rate at one reference point, as `changes` reports it, with rounded numbers.

    Attributes
    ----------
    events, radius_km : how many nearest events the point has, and the distance of the farthest.
    background_before, background_after : the sum of those events' background probabilities on each side of the step.
    rate_ratio : the rate after the step over that before, with its 90% interval.
    change_time : the median time of the step, if there was one, with its 90% interval, in days.
    change_probability : the probability that the rate stepped at all.
    aftershocks : the step falls among aftershocks, so the ratio says more of the declustering than of the background.
    group : its k-means group by rate ratio. Group 1 has the lowest.
    """

    latitude: float
    longitude: float
    depth_km: float
    events: int
    radius_km: float
    background_before: float
    background_after: float
    rate_ratio: Estimate
    change_time: Estimate
    change_probability: float
    aftershocks: bool
    group: int

    @classmethod
    def of(cls, point: PointChange, group: int) -> "PointSummary":
        """Summarise the posterior of a point's step, and the rate ratio across it."""
        latitude, longitude, depth_km = point.place.tolist()
        return cls(
            latitude=latitude,
            longitude=longitude,
            depth_km=depth_km,
            events=len(point.events),
            radius_km=round(point.radius_km, 1),
            background_before=round(point.ratio.before, 2),
            background_after=round(point.ratio.after, 2),
            rate_ratio=rounded_estimate(Estimate(point.ratio.mode, *point.ratio.interval)),
            change_time=Estimate(point.posterior.median, *point.posterior.interval),
            change_probability=significant(point.posterior.probability, 4),
            aftershocks=point.among_aftershocks(point.moment),
            group=group,
        )

    @property
    def has_little_background(self) -> bool:
        """Whether declustering leaves so few of the point's events that a step would hardly show."""
        return self.background_before + self.background_after < LITTLE_BACKGROUND * self.events

    def as_json(self) -> Row:
        """Return the point under the keys of `POINT_FIELDS`, with times in ISO 8601."""
        times = {key: iso(time) for key, time in estimate_json("change_time", self.change_time).items()}
        values = vars(self) | estimate_json("rate_ratio", self.rate_ratio) | times
        return {key: values[key] for key in POINT_FIELDS}


@dataclass(frozen=True)
class ChangeResult:
    """The step changes of the background rate at one region's reference points. It is an `AnalysisResult`.

    Attributes
    ----------
    events : how many events the region has.
    changes : what was found at the points, or None if `problem` says why nothing was.
    at : the time, in days, at which each rate ratio is taken. If it is None, each point's own time of change is.
    velocities : changes of GNSS velocity to draw on the map, in the columns of velocities.csv.
    declustering : the values that the events were declustered with. It is None if the watching model's were used.
    """

    region: Region
    events: int
    changes: Changes | None = None
    background_fraction: float = 0.0
    at: float | None = None
    problem: str = ""
    velocities: pd.DataFrame | None = None
    declustering: RegionDeclustering | None = None

    @cached_property
    def points(self) -> list[PointSummary]:
        """The summary of each reference point."""
        if not self.changes:
            return []
        groups = self.changes.groups.tolist()
        return [PointSummary.of(point, group) for point, group in zip(self.changes.points, groups, strict=True)]

    def as_json(self) -> Row:
        """Return the region's points, their groups, and the share of points that step in each bin of time."""
        changes = self.changes
        return region_json(self.region, self.events, self.problem) | {
            "start": iso(changes.edges[0]) if changes else None,
            "end": iso(changes.edges[-1]) if changes else None,
            "background_fraction": significant(self.background_fraction, 4) if changes else None,
            **(self.declustering.as_json() if self.declustering else dict.fromkeys(DECLUSTERING_FIELDS)),
            "stack_peak": iso(changes.peak) if changes else None,
            "at": None if self.at is None else iso(self.at),
            "points": [point.as_json() for point in self.points],
            "groups": _groups_json(changes) if changes else [],
            "stack": _stack_json(changes) if changes else [],
        }

    def text(self) -> str:
        """Return the region's period and share of background events, and a table of its points."""
        heading = region_heading(self.region, self.events, self.problem)
        if not self.changes:
            return heading
        overview = (
            f"{iso_date(self.changes.edges[0])} to {iso_date(self.changes.edges[-1])}, "
            f"{significant(self.background_fraction, 4):.0%} background. "
            f"The stack of all points peaks at {iso_date(self.changes.peak)}. Intervals hold 90%."
        )
        if self.declustering:
            overview += "\n" + self.declustering.text()
        ratio = "rate ratio then" if self.at is None else f"rate ratio at {iso_date(self.at)}"
        headings = ["point", ">depth", ">radius", ">P(change)", "time, if so", ratio, ">group", " "]
        return "\n".join([heading, overview, "", text_table(headings, list(map(_point_cells, self.points)))])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return two tables: "changes" (the points) and "stack" (the share of points that step in each bin of time)."""
        regions = [self.as_json()]
        return {
            "changes": table_of(regions, "points", POINT_FIELDS),
            "stack": table_of(regions, "stack", ["start", "end", "share"]),
        }

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        """Yield the map of rate ratios, the details of a few points, and the stack of all points' times of change."""
        from slipwatch.monitor.analyses.changes.figures import change_figures

        return change_figures(self)


def _groups_json(changes: Changes) -> list[Row]:
    """Return the size and the mean rate ratio of each k-means group of points."""
    ratios = np.array([ratio.mode for ratio in changes.common])
    groups = []
    for group in np.unique(changes.groups).tolist():
        members = ratios[changes.groups == group]
        groups.append({"group": group, "points": len(members), "rate_ratio": significant(float(members.mean()))})
    return groups


def _stack_json(changes: Changes) -> list[Row]:
    """Return each bin of time with the share of the points that step within it."""
    bins = pairwise(map(iso, changes.edges))
    return [
        {"start": start, "end": end, "share": significant(share)}
        for (start, end), share in zip(bins, changes.stack.tolist(), strict=True)
    ]


def _point_cells(point: PointSummary) -> list[object]:
    """Return a point's row of the text table."""
    time = point.change_time
    doubts = {"among aftershocks": point.aftershocks, "little background": point.has_little_background}
    return [
        place_words(point.latitude, point.longitude),
        f"{point.depth_km:.0f} km",
        f"{point.radius_km:.0f} km",
        f"{point.change_probability:.2f}",
        f"{iso_date(time.value)} ({iso_date(time.low)} to {iso_date(time.high)})",
        estimate_text(point.rate_ratio),
        point.group,
        ", ".join(words for words, applies in doubts.items() if applies),
    ]


def change_result(
    region: Region, events: Catalog, weight: Floats, start: float, end: float, gaps: Periods, at: float | None
) -> ChangeResult:
    """Find the step changes of the background rate at a region's reference points, in declustered events.

    `weight` is each event's background probability. The record runs from `start` to `end`, less the `gaps`. Rate ratios
    are taken at the time `at`, or else at each point's own time of change.
    """
    settings = region.changes or ChangeSettings()
    changes = find_changes(points_of(region), events, weight, start, end, settings.groups, at, gaps)
    if not changes:
        problem = f"no event is known to be {settings.min_depth_km:g} km deep or more"
        return ChangeResult(region, len(events), problem=problem)
    return ChangeResult(region, len(events), changes, float(weight.mean()), at)


def _smoothing(region: Region, settings: ChangeSettings) -> Smoothing:
    """Return the background's smoothing. It is steady, as in Gardonio et al. 2024, if the config leaves only K to fit.

    Otherwise it varies in time, so that the fit does not take a step for triggering.
    """
    if settings.smoothing_km and not free_shape_parameters(region.fixed):
        return Smoothing(settings.smoothing_km)
    return Smoothing(settings.smoothing_km, _SMOOTHING_DAYS)


def _log_doubts(result: ChangeResult, settings: ChangeSettings) -> None:
    """Log it if the points have too few events, or if declustering leaves little of the region's or of a point's."""
    name = result.region.name
    usable = result.points[0].events
    if usable < settings.nearest:
        log.warning("region %s: only %d events can be used, so every point has the same ones", name, usable)
    log_little_background(result.region, "ETAS", result.background_fraction, "[region.etas] and smoothing_km")
    if emptied := sum(point.has_little_background for point in result.points):
        log.warning(
            "region %s: at %d of %d points declustering leaves under %.0f%% of the events, so a step may be missed",
            name,
            emptied,
            len(result.points),
            100 * LITTLE_BACKGROUND,
        )


def _decluster_and_find(catalog: RegionCatalog, at: float | None) -> ChangeResult:
    """Decluster a region's whole record, and find the steps at its reference points."""
    region = catalog.region
    selection = region.selection
    settings = region.changes or ChangeSettings()
    try:
        settings.check(selection.box, region.depth_km)
    except ValueError as error:
        raise InputError(f"region {region.name}: {error}") from None
    start = selection.observed_from(catalog.sources) if catalog.sources else -math.inf
    if at is not None and catalog.sources and not start < at < catalog.end:
        span = f"{iso_date(start)} to {iso_date(catalog.end)}"
        raise InputError(f"--at {iso_date(at)} is not within the record of region {region.name}, {span}")
    try:
        declustering = decluster_region(
            region, catalog.sources, catalog.end, GARDONIO_2024_KERNEL, _smoothing(region, settings)
        )
    except FitError as error:
        return ChangeResult(region, len(selection.targets(catalog.sources)), problem=str(error))
    declustered = declustering.declustered
    result = change_result(region, declustered.events, declustered.weight, start, catalog.end, declustered.gaps, at)
    if result.changes:
        _log_doubts(result, settings)
    return replace(result, declustering=declustering)


def analyse_changes(
    config: Config,
    records: pd.DataFrame | None,
    at: float | None = None,
    velocities: pd.DataFrame | None = None,
    report: ProgressReport = no_report,
) -> CombinedResult[ChangeResult]:
    """Find step changes of the background rate in a config's regions, in `records` or else in its feeds.

    `at` and `velocities` are as in `ChangeResult`.
    """

    def analyse(catalog: RegionCatalog) -> ChangeResult:
        return replace(_decluster_and_find(catalog, at), velocities=velocities)

    return analyse_regions(config, records, "changes", analyse, report)
