"""The figures of `scan` at one scale: a map, a timeline, and a close-up of each strong transient."""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from slipwatch.core.etas.background import Background
from slipwatch.core.geometry.areas import Box
from slipwatch.core.geometry.sphere import positions
from slipwatch.core.transients.scan import Scan, Transient
from slipwatch.core.types import DAYS_PER_YEAR, Floats
from slipwatch.monitor.alerts.messages import POOR_FIT, chance_words, place_words
from slipwatch.monitor.analyses.scan.analysis import transients_by_chance
from slipwatch.monitor.fields import slug
from slipwatch.monitor.figures.closeup import closeup
from slipwatch.monitor.figures.coast import draw_box, framed, map_figure
from slipwatch.monitor.figures.style import AFTERSHOCKS, EVENT, STRONG, WEAK, marker_area, new_figure, time_axis
from slipwatch.monitor.settings.schema import Region
from slipwatch.monitor.times import iso_date

_INTENSE_RATE_RATIO = 50
"""The rate ratio above which Marsan et al. 2013 call a transient intense."""
_MOST_STRONG = 24
"""The most transients of a scale that count as strong. Each costs a figure, and a number on the map."""
_MAP_CELLS = 120
"""Cells along each side of the map of the background rate. More would be slower, and no clearer."""


def scan_figures(region: Region, search: Scan) -> Iterator[tuple[str, Figure]]:
    """Yield the map, the timeline and the close-ups of the search at one scale, each with its file stem."""
    stem = f"{slug(region.name)}-{search.scale.smoothing_km:g}km-{search.scale.days:g}d"
    strong = _strong_transients(search, region.false_alarms_per_year)
    yield f"{stem}-map", _draw_map(region, search, strong)
    yield f"{stem}-timeline", _draw_timeline(region, search, strong)
    for number, transient in strong.items():
        yield f"{stem}-transient-{number:02d}", _draw_closeup(region, search, number, transient)


def _strong_transients(search: Scan, false_alarms_per_year: float) -> dict[int, Transient]:
    """Return the transients that the figures single out, strongest first, by their number in the table.

    They are no aftershock sequences, and are either rare enough for an alert, or intense and in the stronger half.
    """
    ranked = sorted(enumerate(search.transients, 1), key=lambda numbered: -numbered[1].log_likelihood_ratio)
    ranked = [(number, transient) for number, transient in ranked if not transient.aftershocks]
    strong = {}
    for rank, (number, transient) in enumerate(ranked[:_MOST_STRONG]):
        rare = search.false_alarm_curve.rate(transient.log_likelihood_ratio) <= false_alarms_per_year
        intense = transient.rate_ratio > _INTENSE_RATE_RATIO and rank <= len(ranked) / 2
        if rare or intense:
            strong[number] = transient
    return strong


def _title(region: Region, search: Scan) -> str:
    scale = search.scale
    return f"{region.name}, M ≥ {region.min_magnitude:g}, {scale.smoothing_km:g} km and {scale.days:g} days"


def _plot_transients(
    axes: Axes,
    search: Scan,
    strong: dict[int, Transient],
    position: Callable[[Transient], tuple[float, float]],
    numbered: bool = True,
) -> None:
    """Mark each transient at its `position`, as strong, as an aftershock sequence, or as neither."""
    rest = [transient for number, transient in enumerate(search.transients, 1) if number not in strong]
    for label, transients, colour, marker, size in (
        ("strong", list(strong.values()), STRONG, "o", 60),
        ("other, with ΔAIC < 0", [each for each in rest if not each.aftershocks], WEAK, "o", 26),
        ("aftershocks of M ≥ 6", [each for each in rest if each.aftershocks], AFTERSHOCKS, "X", 70),
    ):
        if transients:
            x, y = zip(*map(position, transients), strict=True)
            axes.scatter(x, y, size, colour, marker=marker, edgecolors="black", linewidths=0.6, label=label, zorder=4)
    if numbered and strong:
        _write_numbers(axes, list(strong), np.array([position(transient) for transient in strong.values()]))


def _write_numbers(axes: Axes, numbers: list[int], points: Floats) -> None:
    """Write a number beside each point, on the side that faces away from the nearest other point."""
    halo = [withStroke(linewidth=2.5, foreground="white")]
    scaled = points / (np.ptp(points, axis=0) + 1e-9)
    for number, point, here in zip(numbers, points, scaled, strict=True):
        by_distance = np.argsort(np.hypot(*(scaled - here).T))
        neighbour = by_distance[min(1, len(points) - 1)]  # The first is the point itself.
        side = np.where(here < scaled[neighbour], -1, 1)
        label = axes.annotate(str(number), tuple(point), tuple(4 * side), textcoords="offset points", zorder=5)
        label.set(path_effects=halo, ha="left" if side[0] > 0 else "right", va="bottom" if side[1] > 0 else "top")


def _add_legend(figure: Figure, axes: Axes, search: Scan) -> None:
    """Put the legend of the transients that are marked on `axes` below the figure, if there are any."""
    if search.transients:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)


def _plot_background(axes: Axes, background: Background, frame: Box) -> None:
    """Colour a map by the background rate, on a logarithmic scale that spans one to three decades."""
    box = background.box
    longitude = np.linspace(box.west, box.east, _MAP_CELLS + 1)
    latitude = np.linspace(box.south, box.north, _MAP_CELLS + 1)
    east, north = np.meshgrid((longitude[1:] + longitude[:-1]) / 2, (latitude[1:] + latitude[:-1]) / 2)
    rate = background.rate(positions(north.ravel(), east.ravel())).reshape(east.shape) * DAYS_PER_YEAR * 100**2
    highest = max(float(rate.max()), 1e-9)
    lowest = float(np.clip(rate.min(), highest / 1000, highest / 10))
    norm = LogNorm(lowest, highest)
    mesh = axes.pcolormesh(frame.unwrap(longitude), latitude, rate.clip(lowest), norm=norm, cmap="YlOrBr")
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.035, 1)), label="events a year in 100 × 100 km")
    axes.set_title("Background rate")


def _draw_map(region: Region, search: Scan, strong: dict[int, Transient]) -> Figure:
    """Draw maps of the background rate and of the transients, as in figures 1 and 3 of Marsan et al. 2013."""
    background = search.fit.background
    frame = framed(background.box)
    events = background.events
    figure, (left, right) = map_figure(_title(region, search), frame, 2)
    for axes in (left, right):
        draw_box(axes, background.box, frame)
    _plot_background(left, background, frame)

    sizes = marker_area(events.magnitude, region.min_magnitude, 1.5)
    right.scatter(frame.unwrap(events.longitude), events.latitude, sizes, EVENT, alpha=0.45, linewidths=0)
    for transient in strong.values():
        right.scatter(frame.unwrap(transient.events.longitude), transient.events.latitude, 6, STRONG, linewidths=0)
    _plot_transients(right, search, strong, lambda t: (frame.unwrap(t.centre.longitude)[0], t.centre.latitude[0]))
    right.set_title(f"{len(events)} events and {len(search.transients)} transients")
    _add_legend(figure, right, search)
    return figure


def _draw_timeline(region: Region, search: Scan, strong: dict[int, Transient]) -> Figure:
    """Draw the transients' rate ratio, count and magnitude in time, as in figures 2 and 4 of Marsan et al. 2013."""
    figure = new_figure(_title(region, search), 11, 9)
    events = search.fit.background.events
    start = search.fit.background.start
    end = search.fit.background.end
    top, middle, bottom = figure.subplots(3, 1, sharex=True, height_ratios=[3, 2, 2])

    _plot_transients(top, search, strong, lambda each: (each.centre.time[0], each.rate_ratio))
    ratios = [transient.rate_ratio for transient in search.transients] or [2.0, 50.0]
    top.set(ylim=(min(ratios) / 2, 2 * max(ratios)), yscale="log", ylabel="background rate, times the usual")
    _add_legend(figure, top, search)

    times = [start, *(transient.centre.time[0] for transient in search.transients), end]
    counts = np.minimum(np.arange(len(times)), len(search.transients))
    middle.step(times, counts, where="post", color=WEAK, label="found")
    middle.plot([start, end], [0, transients_by_chance(search)], "k--", linewidth=1, label="expected by chance alone")
    middle.set(ylabel="transients so far", ylim=(0, None))
    middle.legend(loc="upper left", frameon=False)

    sizes = marker_area(events.magnitude, region.min_magnitude, 1.5)
    bottom.scatter(events.time, events.magnitude, sizes, EVENT, linewidths=0, alpha=0.6)
    _plot_transients(bottom, search, strong, lambda each: (each.centre.time[0], each.max_magnitude), numbered=False)
    bottom.set_ylabel("magnitude, and each\ntransient's largest")
    for axes in (top, middle, bottom):
        time_axis(axes, start, end)
    return figure


def _draw_closeup(region: Region, search: Scan, number: int, transient: Transient) -> Figure:
    """Draw one transient's events among those around it, under a title that gives its strength."""
    centre = transient.centre
    background = search.fit.background
    per_year = search.false_alarm_curve.rate(transient.log_likelihood_ratio)
    doubt = f"\n({POOR_FIT})" if search.poor_fit else ""
    title = (
        f"Transient {number} of {_title(region, search)}: {iso_date(centre.time[0])} at "
        f"{place_words(centre.latitude[0], centre.longitude[0])}\n"
        f"{len(transient.events)} events, {transient.rate_ratio:.0f} times the usual background rate, "
        f"ΔAIC {transient.delta_aic:.1f}; by chance {chance_words(per_year)}{doubt}"
    )
    return closeup(title, background.box, background.events, transient.events, search.scale.radius_km, background.end)
