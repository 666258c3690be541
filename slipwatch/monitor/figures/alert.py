"""An alert's figures, made to be read on a phone."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.geometry.areas import Box
from slipwatch.core.geometry.sphere import displace
from slipwatch.core.types import Floats
from slipwatch.monitor.alerts.alert import Alert
from slipwatch.monitor.alerts.messages import km_words
from slipwatch.monitor.figures.coast import map_axes
from slipwatch.monitor.figures.style import EVENT, STRONG, WEAK, marker_area, new_figure, time_axis

Period = tuple[float, float]
"""A start and an end, in days since 1970."""

_WIDTH_INCHES = 5.2
_HEIGHT_INCHES = 5.3
"""At this size the text is legible when the figure fills the width of a phone."""

_MOST_DOTS = 5000
"""The most events of each colour that are drawn. They are the latest. More would only cover one another."""

_CROWDED_EVENTS = 1000
"""A map with this many events or more has small dots."""

_MAP_RADII = 2.5
"""The map reaches this many of the alert's radii from its centre, which shows the surroundings."""

_KM_PER_DEGREE = 111


def frame_of(alert: Alert) -> Box:
    """Return the area of an alert's map: a square around it, kept within what a map can show near a pole."""
    half_height = min(_MAP_RADII * alert.finding.radius_km / _KM_PER_DEGREE, 40)
    half_width = min(half_height / max(math.cos(math.radians(alert.latitude)), 0.1), 179)
    south = max(alert.latitude - half_height, -90)
    north = min(alert.latitude + half_height, 90)
    return Box.between((south, north), (alert.longitude - half_width, alert.longitude + half_width))


def period_of(alert: Alert, now: float) -> Period:
    """Return the period that an alert's figures show: its activity, three times as long before, up to half after."""
    finding = alert.finding
    first = min(finding.since, finding.window_end - finding.window_days)
    last = max(finding.last_window, alert.time)
    days = last - first
    return first - 3 * days, max(min(now, last + days / 2), last)


def _add_legend(figure: Figure, columns: int) -> None:
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, columnspacing=1, handletextpad=0.4)


def draw_map(alert: Alert, others: Catalog, own: Catalog) -> Figure:
    """Draw a map of an alert's own events, the other events around them, and the radius that was tested."""
    figure = new_figure("Where", _WIDTH_INCHES, _HEIGHT_INCHES)
    axes = figure.subplots()
    frame = frame_of(alert)
    map_axes(axes, frame)
    axes.locator_params(axis="x", nbins=4)
    min_magnitude = min((float(each.magnitude.min()) for each in (others, own) if each), default=0.0)
    smallest_area = 12 if len(others) + len(own) < _CROWDED_EVENTS else 2
    for events, colour, label in ((others, EVENT, "other events"), (own, STRONG, "the alert's events")):
        if shown := events[-_MOST_DOTS:]:
            area = marker_area(shown.magnitude, min_magnitude, smallest_area).clip(max=500)
            axes.scatter(frame.unwrap(shown.longitude), shown.latitude, area, colour, alpha=0.7, lw=0, zorder=3)
            axes.scatter([], [], 30, colour, label=label)
    radius_km = alert.finding.radius_km
    latitude, longitude = displace(alert.latitude, alert.longitude, radius_km, np.linspace(0, 360, 91))
    axes.plot(frame.unwrap(longitude), latitude, color=WEAK, zorder=4, label=f"{km_words(radius_km)} around")
    _add_legend(figure, 3)
    return figure


def _mark_window(axes: Axes, alert: Alert, period: Period, labelled: bool = True) -> None:
    """Shade an alert's strongest window, mark when it was raised, and set the time axis."""
    finding = alert.finding
    window = axes.axvspan(finding.window_end - finding.window_days, finding.window_end, color=STRONG, alpha=0.12, lw=0)
    raised = axes.axvline(alert.time, color=WEAK, linestyle="--")
    if labelled:
        window.set_label("the window that was tested")
        raised.set_label("alert raised")
    time_axis(axes, *period, most_ticks=6)


def _draw_cumulative_count(axes: Axes, time: Floats, period: Period, label: str) -> None:
    axes.step([period[0], *time, period[1]], [*range(len(time) + 1), len(time)], where="post", color="black")
    axes.set_ylabel(label)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def draw_events(alert: Alert, others: Catalog, own: Catalog, period: Period, expected: float | None) -> Figure:
    """Draw the cumulative count and the magnitudes of the events near an alert.

    Parameters
    ----------
    expected : the events of all sorts that were expected in its strongest window, or None if that is not known.
    """
    figure = new_figure("When", _WIDTH_INCHES, _HEIGHT_INCHES)
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    time = np.sort(np.concatenate([others.time, own.time]))
    _draw_cumulative_count(above, time, period, "events so far")
    if expected is not None:
        window = [alert.finding.window_end - alert.finding.window_days, alert.finding.window_end]
        count_before = time.searchsorted(window[0])
        counts = [count_before, count_before + expected]
        above.plot(window, counts, color="#009e73", linewidth=3, label="expected in that window")
    for events, colour in ((others[-_MOST_DOTS:], EVENT), (own[-_MOST_DOTS:], STRONG)):
        below.scatter(events.time, events.magnitude, 16, colour, linewidths=0, zorder=3)
    below.set_ylabel("magnitude")
    _mark_window(above, alert, period)
    _mark_window(below, alert, period, labelled=False)
    _add_legend(figure, 2)
    return figure


def draw_detections(alert: Alert, time: Floats, period: Period) -> Figure:
    """Draw the cumulative count of an array's detections, whose times are `time`, around an alert."""
    figure = new_figure("When", _WIDTH_INCHES, _HEIGHT_INCHES)
    axes = figure.subplots()
    _draw_cumulative_count(axes, time, period, "detections so far, of any size")
    _mark_window(axes, alert, period)
    _add_legend(figure, 2)
    return figure


def draw_noise(alert: Alert, time: Floats, factor: Floats, period: Period) -> Figure:
    """Draw an array's noise at each hourly test, as a factor on that of the day before, around an alert."""
    figure = new_figure("When", _WIDTH_INCHES, _HEIGHT_INCHES)
    axes = figure.subplots()
    axes.plot(time, factor, ".-", color="black")
    axes.set(ylabel="noise, as a multiple of the day before", ylim=(0, None))
    _mark_window(axes, alert, period)
    _add_legend(figure, 2)
    return figure


def draw_trial() -> Figure:
    """Draw the placeholder that goes with a test message."""
    figure = new_figure("Test of slipwatch's notifications", _WIDTH_INCHES, 1.5)
    figure.text(0.5, 0.4, "An alert's figures will come like this one.", ha="center")
    return figure
