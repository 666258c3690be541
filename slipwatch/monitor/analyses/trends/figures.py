"""The figures of `trends`: declustered events and their trends, as in figures 4 to 8 of Marsan et al. 2017."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from slipwatch.core.catalog.periods import calendar_time
from slipwatch.core.etas.background import smooth
from slipwatch.core.geometry.areas import Box
from slipwatch.core.geometry.sphere import displace, positions
from slipwatch.core.types import DAYS_PER_YEAR, Floats
from slipwatch.monitor.analyses.trends.results import TrendFits, TrendResult, Verdict, ZoneTrend
from slipwatch.monitor.fields import slug
from slipwatch.monitor.figures.coast import framed, map_figure
from slipwatch.monitor.figures.style import EVENT, STRONG, WEAK, new_figure, ratio_bar, ratio_colours, time_axis
from slipwatch.monitor.settings.slow_changes import TrendSettings

_DOUBT_WORDS = {
    Verdict.COMPLETENESS: "a shift in completeness could explain it",
    Verdict.INCONSISTENT: "the two declusterings disagree",
}
_DOUBT_COLOURS = {Verdict.COMPLETENESS: "#e9d66b", Verdict.INCONSISTENT: "#bbbbbb"}
_DENSITY_CELLS = 80
"""Cells along each side of a map of the events' density. More would be slower, and no clearer."""
_COLOUR_SCALE_PHI = 4
"""The map's colours run from the inverse of this φ to the φ itself."""


def trend_figures(result: TrendResult) -> Iterator[tuple[str, Figure]]:
    """Yield a region's figures, each with its file stem. The map needs nodes, and the figure of zones needs zones."""
    fits = result.fits
    if not fits:
        return
    settings = result.region.trends or TrendSettings()
    stem = f"{slug(result.region.name)}-trends"
    yield f"{stem}-density", _draw_density(result, fits, settings.smoothing_km or settings.radius_km)
    yield f"{stem}-declustering", _draw_declustering(result, fits)
    if result.nodes:
        yield f"{stem}-map", _draw_phi_map(result, settings.spacing_deg)
    if result.zones:
        yield f"{stem}-zones", _draw_zones(result, fits)


def _event_weights(fits: TrendFits) -> dict[str, Floats]:
    """Return the events' weights before declustering and by each method, under the title of their panel."""
    return {
        "All events": np.ones(len(fits.by_etas.weight)),
        "Background by ETAS": fits.by_etas.weight,
        "Background by nearest neighbour": fits.by_neighbour.astype(float),
    }


def _grid_axis(coordinates: Floats, spacing: float) -> tuple[np.ndarray, Floats]:
    """Return each node's index along one axis of the grid, and the edges of the cells along it."""
    index = np.round((coordinates - coordinates.min()) / spacing).astype(int)
    return index, coordinates.min() + spacing * (np.arange(index.max() + 2) - 0.5)


def _draw_phi_map(result: TrendResult, spacing_deg: float) -> Figure:
    """Draw two maps of φ: where the declusterings agree, and where φ differs clearly from 1. Doubts are marked."""
    frame = framed(result.region.selection.box)
    nodes = result.nodes
    figure, panels = map_figure(f"{result.region.name}: φ, the final background rate over the initial one", frame, 2)
    column, x_edges = _grid_axis(frame.unwrap(np.array([node.longitude for node in nodes])), spacing_deg)
    row, y_edges = _grid_axis(np.array([node.latitude for node in nodes]), spacing_deg)
    phi = np.array([node.phi.value for node in nodes])

    def phi_where(shown: list[bool]) -> Floats:
        grid = np.full((row.max() + 1, column.max() + 1), np.nan)
        grid[row, column] = np.where(shown, phi, np.nan)
        return grid

    shown_by_title = {
        "Where both declusterings agree": [node.consistent for node in nodes],
        "Where the 90% interval leaves out 1": [node.trend in (Verdict.FASTER, Verdict.SLOWER) for node in nodes],
    }
    for axes, (title, shown) in zip(panels, shown_by_title.items(), strict=True):
        mesh = axes.pcolormesh(x_edges, y_edges, phi_where(shown), **ratio_colours(_COLOUR_SCALE_PHI))
        for verdict, colour in _DOUBT_COLOURS.items():
            doubtful = phi_where([node.trend is verdict for node in nodes])
            axes.pcolormesh(x_edges, y_edges, doubtful, cmap=ListedColormap([colour]))
        for zone in result.zones:
            _plot_zone_outline(axes, zone, frame)
        axes.set_title(title)
    ratio_bar(panels[1], mesh, "φ", _COLOUR_SCALE_PHI)
    doubts = [Patch(color=colour, label=_DOUBT_WORDS[verdict]) for verdict, colour in _DOUBT_COLOURS.items()]
    figure.legend(handles=doubts, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _plot_zone_outline(axes: Axes, zone: ZoneTrend, frame: Box) -> None:
    """Plot a zone's circle on a map, with its name to the east of it."""
    azimuths = np.linspace(0, 360, 73)
    latitude, longitude = displace(zone.node.latitude, zone.node.longitude, zone.radius_km, azimuths)
    longitude = frame.unwrap(longitude)
    axes.plot(longitude, latitude, color="black", linewidth=0.8)
    east = len(azimuths) // 4
    axes.text(longitude[east], latitude[east], " " + zone.name, fontsize=8, va="center", parse_math=False, clip_on=True)


def _draw_density(result: TrendResult, fits: TrendFits, smoothing_km: float) -> Figure:
    """Draw maps of the smoothed rate of all events and of the background by each method, on one colour scale."""
    box = result.region.selection.box
    frame = framed(box)
    figure, panels = map_figure(f"{result.region.name}: events, smoothed over {smoothing_km:g} km", frame, 3)
    longitude, latitude = np.meshgrid(
        np.linspace(box.west, box.east, _DENSITY_CELLS), np.linspace(box.south, box.north, _DENSITY_CELLS)
    )
    places = positions(latitude.ravel(), longitude.ravel())
    to_map_unit = 100**2 * DAYS_PER_YEAR / fits.by_etas.days
    weights = _event_weights(fits)
    rates = [
        to_map_unit * smooth(fits.by_etas.events.position, weight, smoothing_km, places).reshape(longitude.shape)
        for weight in weights.values()
    ]
    highest = max(float(rates[0].max()), 1e-9)
    lowest = highest / 100
    for axes, (title, weight), rate in zip(panels, weights.items(), rates, strict=True):
        norm = LogNorm(lowest, highest)
        mesh = axes.pcolormesh(frame.unwrap(longitude), latitude, rate.clip(lowest), norm=norm, cmap="YlOrBr")
        axes.set_title(f"{title}: {weight.sum():.0f}", fontsize=10)
    figure.colorbar(mesh, cax=panels[-1].inset_axes((1.02, 0, 0.035, 1)), label="events a year in 100 × 100 km")
    return figure


def _draw_declustering(result: TrendResult, fits: TrendFits) -> Figure:
    """Draw latitude against time for all events, and for the background events by each method."""
    figure = new_figure(f"{result.region.name}: before and after declustering (for ETAS, one draw by ω)", 12, 10)
    panels = figure.subplots(3, 1, sharex=True, sharey=True)
    events = fits.by_etas.events
    draws = np.random.default_rng(0).random(result.events)
    shallow, deep = np.quantile(np.nan_to_num(events.depth), [0, 0.98])
    for axes, (title, weight) in zip(panels, _event_weights(fits).items(), strict=True):
        kept = events[draws < weight]
        dots = axes.scatter(kept.time, kept.latitude, 3, np.nan_to_num(kept.depth), linewidths=0, cmap="viridis_r")
        dots.set_clim(shallow, deep + 1)
        axes.set(title=title, ylabel="latitude")
        time_axis(axes, fits.by_etas.start, fits.by_etas.end)
    figure.colorbar(dots, ax=figure.axes, label="depth (km)", shrink=0.4)
    return figure


def _draw_zones(result: TrendResult, fits: TrendFits) -> Figure:
    """Draw a row for each zone: its cumulative events, and its background by each method with the fitted quadratic."""
    by_etas = fits.by_etas
    share = np.linspace(0, 1, 100)
    curve_times = calendar_time(by_etas.gaps, by_etas.start + share * by_etas.days)
    heading = f"{result.region.name}: cumulative events in each zone, and the fitted quadratic"
    figure = new_figure(heading, 13, 0.6 + 2.3 * len(result.zones))
    quadratics = (None, fits.zones.etas, fits.zones.neighbour)
    for index, panels in enumerate(figure.subplots(len(result.zones), 3, squeeze=False)):
        zone = result.zones[index]
        members = np.flatnonzero(fits.in_zones[[index]].toarray())
        times = [by_etas.start, *by_etas.events.time[members], by_etas.end]
        for axes, (title, weight), fit in zip(panels, _event_weights(fits).items(), quadratics, strict=True):
            axes.step(times, np.cumsum([0, *weight[members], 0]), where="post", color=WEAK if fit else EVENT)
            if fit:
                axes.plot(curve_times, fit.curve(index, share), color=STRONG, linewidth=1)
                low, high = fit.interval[:, index]
                axes.set_title(f"{title}: φ {fit.phi[index]:.2f} ({low:.2f} to {high:.2f})", fontsize=9)
            else:
                verdict = _DOUBT_WORDS.get(zone.node.trend, zone.node.trend)
                axes.set_title(f"{zone.name}: {verdict}", fontsize=10, parse_math=False)
                axes.set_ylabel("all events")
            time_axis(axes, by_etas.start, by_etas.end, 7)
    return figure
