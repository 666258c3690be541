"""The config sections of a region's slow-change analyses: `[region.changes]`, `[region.trends]`, `[[region.slip]]`."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from slipwatch.core.etas.fit import FitError
from slipwatch.core.geometry.areas import Box
from slipwatch.core.moment_magnitude import seismic_moment_nm
from slipwatch.core.slip.cells import Cell
from slipwatch.core.slip.moment import Estimate, SlipCalibration, best_windows, fit_moment_rate, ratio_days
from slipwatch.core.types import Floats
from slipwatch.monitor.fields import (
    AnyCase,
    Depth,
    Latitude,
    Latitudes,
    Longitude,
    Longitudes,
    Name,
    Number,
    Positive,
    Section,
    TimeInDays,
    slug,
)

MAX_CHANGE_POINTS = 2000
"""The most points at which a region's rate is tested for step changes. It bounds the analysis's time and memory."""
_MAX_TREND_NODES = 500_000
"""The most nodes in a map of trends, for the same reason."""
_PA_PER_GPA = 1e9
_M2_PER_KM2 = 1e6

_Kilometres = Annotated[Number, Field(ge=0.01, le=2000)]


def first_repeated(names: Iterable[str]) -> str | None:
    """Return the first name that occurs more than once, or None if all differ."""
    return next((name for name, count in Counter(names).items() if count > 1), None)


def require_distinct_names(key: str, sections: Iterable["Zone | SlipSettings"]) -> None:
    """Raise `ValueError` if two sections under the config's `key` have the same name, ignoring case and punctuation."""
    if name := first_repeated(slug(section.name) for section in sections):
        raise ValueError(f'{key} has the name "{name}" twice')


class ChangeSettings(Section):
    """The `[region.changes]` section: where to look for a step in the background rate, after Gardonio et al. 2024."""

    points: Annotated[list[tuple[Latitude, Longitude, Depth]], Field(max_length=MAX_CHANGE_POINTS)] = []
    """Up to 2,000 points to test, each as `[latitude, longitude, depth in km]` and inside the region."""
    on: Annotated[Literal["slab", "grid"], AnyCase] | None = None
    """Lay out points on a regular `"grid"`, or on the region's `"slab"`, which needs `[region.slab]`. Without it, a
    grid is used if `points` is empty."""
    spacing_km: _Kilometres = 100.0
    """The distance between the points of the grid or the slab, from 0.01 to 2,000 km. A grid may have at most 2,000
    points."""
    grid_depths_km: Annotated[list[Depth], Field(max_length=100)] = []
    """Up to 100 depths at which the grid is laid, in km. Without any, it lies in the middle of the top 60 km of the
    depths that are used."""
    nearest: Annotated[int, Field(ge=10, le=100_000, strict=True)] = 200
    """How many of the nearest events, by hypocentral distance, belong to each point, from 10 to 100,000. They are
    counted before declustering, and then weighted by their probability of being background."""
    min_depth_km: Depth = -math.inf
    """Events shallower than this, in km, and those of unknown depth trigger but belong to no point. Without it, all
    depths are used."""
    smoothing_km: _Kilometres | None = None
    """The smoothing length of the background rate in the `changes` command, from 0.01 to 2,000 km. Without it, the
    length adapts to the density of events. The daemon uses the region's own model instead."""
    groups: Annotated[int, Field(ge=1, le=10, strict=True)] = 4
    """Into how many groups k-means sorts the points by their rate ratio, from 1 to 10."""
    false_alarms_per_year: Annotated[Number, Field(ge=0, le=1)] = 0.1
    """How many `rate_change` alerts chance alone may raise in a year, at all points together. From 0 to 1; 0 turns
    them off."""

    @property
    def on_grid(self) -> bool:
        """Whether points are laid out on a grid: if that is asked for, or if no other points are."""
        return self.on == "grid" or not (self.on or self.points)

    def check(self, box: Box, depth_km: tuple[float, float] | None) -> None:
        """Raise `ValueError` if the points do not fit the region's box and depth range, or would be too many."""
        for latitude, longitude, _ in self.points:
            if not box.contains(np.array(latitude), np.array(longitude)):
                raise ValueError(
                    f"changes has a point at latitude {latitude:g}, longitude {longitude:g}: outside the region"
                )
        if depth_km and self.min_depth_km >= depth_km[1]:
            raise ValueError("changes has a min_depth_km below all of the region's depth_km")
        grid_layers = max(len(self.grid_depths_km), 1)
        grid_points = box.area_km2 / self.spacing_km**2 * grid_layers
        if self.on_grid and grid_points > MAX_CHANGE_POINTS:
            raise ValueError(
                f"changes would have over {MAX_CHANGE_POINTS} points. Raise spacing_km in [region.changes]"
            )


class Zone(Section):
    """One entry of `zones` in `[region.trends]`: a named circle that gets a trend of its own. It needs 10 events."""

    name: Name
    """The zone's name, which no other zone of the region may have."""
    latitude: Latitude
    """The latitude of the zone's centre, in degrees north."""
    longitude: Longitude
    """The longitude of the zone's centre, in degrees east."""
    radius_km: _Kilometres | None = None
    """The zone's radius, from 0.01 to 2,000 km. Without it, the `radius_km` of `[region.trends]` is used."""


class TrendSettings(Section):
    """The `[region.trends]` section: a map of trends in the background rate, after Marsan et al. 2017.

    Leave six years or more between the region's `sources_from` and `start`, or early aftershocks pass for background.
    """

    spacing_deg: Annotated[Number, Field(ge=1e-4, le=30)] = 0.05
    """The distance between the map's nodes, from 0.0001 to 30 degrees. There may be at most 500,000 nodes."""
    radius_km: _Kilometres = 50.0
    """A node takes the events within this distance, from 0.01 to 2,000 km."""
    min_events: Annotated[int, Field(ge=5, strict=True)] = 50
    """A node with fewer events than this, before declustering, is left out. At least 5."""
    smoothing_km: _Kilometres | None = None
    """The smoothing length in space of the ETAS background rate, from 0.01 to 2,000 km. Without it, the length adapts
    to the density of events."""
    smoothing_days: Annotated[Number, Field(ge=1, le=36525)] = 365.25
    """The smoothing length in time of the ETAS background rate, from 1 to 36,525 days."""
    b: Annotated[Number, Field(ge=0, le=3)] | None = None
    """The b-value that weights magnitude in the nearest-neighbour distance η, from 0 to 3. Without it, it is
    estimated from the catalog, or is the paper's 0.8 if `threshold` is given."""
    dimension: Annotated[Positive, Field(le=3)] | None = None
    """The fractal dimension of the epicentres, which is the exponent of distance in η. Above 0 and at most 3.
    Without it, it is estimated from the catalog, or is the paper's 1.52 if `threshold` is given."""
    threshold: Annotated[Number, Field(ge=-100, le=100)] | None = None
    """The value of ln η, for days and km, above which an event counts as background, from −100 to 100. Without it,
    it is estimated from the catalog, and φ allows for the background events that fall below it by chance."""
    coupling: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The initial coupling χ1 of the plate interface, from 0 to 1. With it, each trend is also given as a change of
    coupling. `--coupling` overrides this key."""
    zones: Annotated[list[Zone], Field(max_length=40)] = []
    """Up to 40 named circles that get a trend of their own, each as `{ name, latitude, longitude, radius_km }`."""

    def check(self, box: Box) -> None:
        """Raise `ValueError` if two zones share a name, or if the region's box would hold too many nodes."""
        require_distinct_names("zones", self.zones)
        square_degrees = (box.north - box.south) * (box.east - box.west)
        if square_degrees > _MAX_TREND_NODES * self.spacing_deg**2:
            raise ValueError(f"trends would have over {_MAX_TREND_NODES:,} nodes. Raise spacing_deg in [region.trends]")


class KnownEpisode(Section):
    """One entry of a slip cell's `episodes`: a slow slip event that is known from other data, such as GNSS."""

    time: TimeInDays
    """The episode's date or time. It may lie anywhere in the episode, or up to the cell's `days` from its events."""
    moment: Annotated[Number, Field(ge=1e9, le=1e24)] | None = None
    """The episode's geodetic moment, from 1e9 to 1e24 N·m. Give this or `magnitude` for the episode to calibrate the
    cell's `moment_rate`."""
    magnitude: Annotated[Number, Field(ge=0, le=10)] | None = None
    """The episode's moment magnitude, from 0 to 10, in place of `moment`."""

    @model_validator(mode="after")
    def _require_at_most_one_size(self) -> Self:
        if self.moment is not None and self.magnitude is not None:
            raise ValueError("give its moment or its magnitude, not both")
        return self

    @property
    def newton_metres(self) -> float | None:
        """The episode's moment in N·m, from whichever size was given, or None if neither was."""
        return self.moment if self.magnitude is None else seismic_moment_nm(self.magnitude)


class SlipSettings(Section):
    """A `[[region.slip]]` section: a cell whose slow slip is estimated from its events, after Reverso et al. 2016."""

    name: Name
    """The cell's name, which no other cell of the region may have."""
    latitude: Latitudes
    """The cell's limits as `[south, north]`, in degrees, inside the region."""
    longitude: Longitudes
    """The cell's limits as `[west, east]`, in degrees, inside the region."""
    days: Annotated[Number, Field(ge=0.1, le=3650)] = 10.0
    """The duration of the windows in which the background rate is estimated, from 0.1 to 3,650 days."""
    smoothing_km: _Kilometres | None = None
    """Gives the `slip` command an ETAS fit of its own, with a Gaussian background of this smoothing length, from 0.01
    to 2,000 km. Without it, the command fits the region's online model, which alerts and the daemon always use."""
    as_published: Annotated[bool, Field(strict=True)] = False
    """Whether to keep to Reverso et al. 2016: test only each window's rate, keep the windows fixed, and count an
    episode in the long-term rate. That can miss episodes that raise alerts, or size them differently."""
    significance: Annotated[Number, Field(ge=0.5, le=0.9999)] = 0.999
    """A window is an episode if it is stronger than this share of simulated windows with a steady rate, from 0.5 to
    0.9999. With 0.999 and windows of 10 days, chance gives one episode in 27 years."""
    episodes: Annotated[list[KnownEpisode], Field(max_length=1000)] = []
    """Up to 1,000 known slow slip events, each with a `time` and optionally a `moment` or a `magnitude`."""
    moment_rate: Annotated[Positive, Field(le=1e24)] | None = None
    """The constant that turns the rate ratio into a moment rate, in N·m a day, above 0 and at most 1e24. Without it,
    it is fitted to the known `episodes`; if none has a size, no moment or slip is given. It holds for one cell,
    magnitude range and span of years."""
    moment_rate_error: Annotated[Number, Field(ge=0, le=1e24)] = 0.0
    """The standard error of a given `moment_rate`, from 0 to 1e24 N·m a day."""
    rigidity_gpa: Annotated[Number, Field(ge=0.1, le=1000)] = 30.0
    """The shear modulus that turns moment into slip, from 0.1 to 1,000 GPa."""
    area_km2: Annotated[Number, Field(ge=1e-3, le=1e7)] | None = None
    """The area of the patch that slips, from 0.001 to 1e7 km². Without it, the cell's area is used."""
    steady_factor: Annotated[Number, Field(ge=1e-6, le=1000)] = 1.0
    """A factor on the slip between episodes, to which the earthquake rate may respond more strongly than to an
    episode's. From 1e-6 to 1,000; at Boso it is 1/8."""

    @property
    def box(self) -> Box:
        return Box.between(self.latitude, self.longitude)

    def known_between(self, start: float, end: float) -> list[KnownEpisode]:
        """Return the listed episodes from `start` up to but not including `end`, in days."""
        return [episode for episode in self.episodes if start <= episode.time < end]

    def episode_edges(self, cell: Cell, edges: Floats) -> Floats:
        """Return the edges of an episode's windows, moved onto its events so that where they fell does not matter."""
        return edges if self.as_published else best_windows(cell, edges[0], self.days, len(edges) - 1)

    def episode_size(self, cell: Cell, edges: Floats) -> Estimate | None:
        """Return the ratio-days of the episode in the windows between `edges`, or None with no rate to compare it to.

        Alerts, `slip` and the calibration all size an episode by this. The episode is left out of the long-term rate,
        or its size would depend on how long the record is.
        """
        if self.as_published:
            return ratio_days(cell, edges)
        edges = self.episode_edges(cell, edges)
        try:
            return ratio_days(cell.apart_from(edges[0], edges[-1]), edges)
        except FitError:
            return None

    def known_moments(self, cell: Cell, start: float, end: float) -> list[tuple[Estimate, float]]:
        """Return the ratio-days and the moment, in N·m, of each listed episode from `start` to `end` that has both."""
        pairs = []
        for episode in self.known_between(start, end):
            if episode.newton_metres and (size := self.episode_size(cell, best_windows(cell, episode.time, self.days))):
                pairs.append((size, episode.newton_metres))
        return pairs

    def calibration(self, cell: Cell, start: float, end: float) -> SlipCalibration | None:
        """Return the constants that turn the cell's rate ratio into moment and slip, or None if there are none.

        The moment rate is the config's, or else it is fitted to the known episodes between `start` and `end`.
        """
        fitted = (self.moment_rate, self.moment_rate_error) if self.moment_rate else self._fit_rate(cell, start, end)
        if not fitted:
            return None
        moment_rate, error = fitted
        area_km2 = self.area_km2 or self.box.area_km2
        stiffness = self.rigidity_gpa * _PA_PER_GPA * area_km2 * _M2_PER_KM2
        return SlipCalibration(moment_rate, error, stiffness, self.steady_factor)

    def _fit_rate(self, cell: Cell, start: float, end: float) -> tuple[float, float] | None:
        """Return the moment rate and its error, in N·m a day, fitted to a period's known episodes that have a size."""
        known = self.known_moments(cell, start, end)
        return fit_moment_rate([size for size, _ in known], [moment for _, moment in known])
