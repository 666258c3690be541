"""The figure of `slip`: a cell's background rate and its slip, as in figures 1 to 4 of Reverso et al. 2016."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slipwatch.core.slip.moment import Estimate
from slipwatch.monitor.analyses.slip.cells import CM_PER_M, CellSlip
from slipwatch.monitor.figures.coast import draw_box, map_axes
from slipwatch.monitor.figures.style import EVENT, SERIES, STRONG, WEAK, new_figure, time_axis


def draw_cell(region_name: str, result: CellSlip) -> Figure:
    """Draw a cell's rate in time, the slip between its episodes, its events, and its calibration on known moments."""
    figure = new_figure(f"{region_name}: the slip gauge of cell {result.settings.name}", 14, 8)
    known_moments = result.settings.known_moments(result.cell, *result.cell.period)
    calibration = result.calibration if known_moments else None
    layout = [["rates", "map"], ["loading", "moments" if calibration else "."]]
    panels = figure.subplot_mosaic(layout, width_ratios=[5, 2])  # type: ignore[arg-type]
    _plot_rates(panels["rates"], result)
    _plot_loading(panels["loading"], result)
    _plot_map(panels["map"], result)
    if calibration:
        _plot_moments(panels["moments"], known_moments, calibration.moment_rate)
    for name in ("rates", "loading"):
        time_axis(panels[name], result.windows.edges[0], result.windows.edges[-1])
    return figure


def _plot_rates(axes: Axes, result: CellSlip) -> None:
    """Plot each window's rate ratio, with the episodes marked, over the cumulative count of all the cell's events."""
    windows = result.windows
    days = result.settings.days
    axes.stairs(windows.ratio, windows.edges, color=WEAK, label="background rate")
    peaks = [run.start + int(np.argmax(windows.ratio[run])) for run in result.episode_windows]
    axes.plot(windows.edges[peaks] + days / 2, windows.ratio[peaks], "o", color=STRONG, label="episode")
    known = windows.edges[result.listed_windows] + days / 2
    along_top = axes.get_xaxis_transform()
    if len(known):
        axes.plot(known, [1] * len(known), "v", color="black", transform=along_top, clip_on=False, label="known")
    axes.set(ylabel=f"ratio to the long-term rate, in {days:g} days", ylim=0)
    events = result.cell.events
    counts = axes.twinx()
    counts.step(events.time, np.arange(1, len(events) + 1), where="post", color=EVENT)
    counts.set(ylabel="all events", ylim=0)
    axes.legend(loc="upper left", frameon=False, ncols=3)


def _plot_loading(axes: Axes, result: CellSlip) -> None:
    """Plot the slip accumulated between episodes, and its quadratic. With no calibration the unit is ratio × days."""
    steady = result.steady
    edges = result.windows.edges
    slip = result.cumulative_slip
    total = steady.each.cumsum()
    to_unit = 1.0 if slip is None else CM_PER_M * slip[-1] / max(total[-1], 1e-300)
    axes.plot(edges[1:], to_unit * total, color=WEAK)
    share = (edges - edges[0]) / (edges[-1] - edges[0])
    low, high = steady.fit.interval[:, 0]
    label = f"quadratic: φ {steady.fit.phi[0]:.2f} ({low:.2f} to {high:.2f})"
    if steady.shifted:
        label += ". A shift in completeness could explain that"
    axes.plot(edges, to_unit * steady.fit.curve(0, share), color="black", linewidth=0.8, label=label)
    for run in result.episode_windows:
        axes.axvline(edges[run.start], color=STRONG, linewidth=0.7)
    axes.set(ylabel="ratio × days, between episodes" if slip is None else "slip between episodes (cm)")
    axes.legend(loc="upper left", framealpha=1, edgecolor="none")


def _plot_map(axes: Axes, result: CellSlip) -> None:
    """Plot the cell's events on a map, with those of each episode in a colour."""
    box = result.cell.box
    events = result.cell.events
    edges = result.windows.edges
    frame = box.widened(0.4 * (box.north - box.south))
    map_axes(axes, frame)
    draw_box(axes, box, frame)
    axes.scatter(frame.unwrap(events.longitude), events.latitude, 4, EVENT, linewidths=0)
    for index, run in enumerate(result.episode_windows):
        during = events.between(edges[run.start], edges[run.stop])
        colour = SERIES[index % len(SERIES)]
        axes.scatter(frame.unwrap(during.longitude), during.latitude, 9, colour, linewidths=0, zorder=3)
    axes.tick_params(labelsize=8)
    axes.set_title("The cell's events, and each episode's", fontsize=10)


def _plot_moments(axes: Axes, known_moments: list[tuple[Estimate, float]], moment_rate: float) -> None:
    """Plot known moments against rate ratio × days, with the calibration's line through the origin."""
    for size, moment in known_moments:
        errors = [[size.value - size.low], [size.high - size.value]]
        axes.errorbar(size.value, moment, xerr=errors, fmt="o", color=STRONG)
    axes.axline((0, 0), slope=moment_rate, color="black", linewidth=0.8)
    axes.set(xlabel="ratio × days", ylabel="known moment (N·m)")
    axes.set_title(f"a = {moment_rate:.3g} N·m a day", fontsize=10)
