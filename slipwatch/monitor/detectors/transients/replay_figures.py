"""The figures of a region's replay: its scores and alerts through time, and how well its models fitted."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slipwatch.core.transients.online_tests import series_name
from slipwatch.monitor.alerts.alert import Alert
from slipwatch.monitor.detectors.transients.details import EpisodeDetails
from slipwatch.monitor.detectors.transients.panel import tests_of
from slipwatch.monitor.figures.style import AFTERSHOCKS, EVENT, SERIES, STRONG, WEAK, marker_area, new_figure, time_axis
from slipwatch.monitor.times import iso_date

if TYPE_CHECKING:
    from slipwatch.monitor.detectors.transients.replay import RegionReplay

_MOST_DATE_LABELS = 25
"""Alerts. With more than these, their dates would overlap and are left out."""

_LABELS_ACROSS = 70
"""So many upright dates fit side by side across the figure."""

_LINEAR_SCORES = 20
"""The score up to which the axis is linear, which holds every usual threshold. Above that it is logarithmic."""

_KOLMOGOROV_95 = 1.36
"""The 95% point of the Kolmogorov distribution, which bounds the scaled residuals of a true model."""


def _mark_episodes(axes: Axes, episodes: list[Alert]) -> None:
    """Mark alerts along the top of a panel, and date those that are not aftershock sequences if they are few."""
    top = axes.get_xaxis_transform()
    sequences = [alert.time for alert in episodes if alert.finding.aftershocks]
    transients = [alert.time for alert in episodes if not alert.finding.aftershocks]
    groups = (sequences, "X", AFTERSHOCKS, "aftershock sequence"), (transients, "v", STRONG, "alert")
    for times, marker, colour, label in groups:
        if times:
            heights = [1] * len(times)
            axes.scatter(times, heights, 60, colour, marker=marker, transform=top, clip_on=False, label=label, zorder=5)
    if not 0 < len(transients) <= _MOST_DATE_LABELS:
        return
    label_days = (episodes[-1].time - episodes[0].time) / _LABELS_ACROSS
    last_labelled = -math.inf
    for time in transients:
        if time - last_labelled > label_days:
            axes.text(time, 1.06, iso_date(time), transform=top, rotation=90, ha="center", fontsize=8)
            last_labelled = time


def _draw_scores(axes: Axes, replay: "RegionReplay", kind: str, label: str) -> None:
    """Draw the scores of one kind of test against its threshold, and shade the time that was not watched."""
    if models := replay.models:
        for number, (series_kind, scale) in enumerate(tests_of(models[-1].model)):
            name = series_name(series_kind, scale)
            if series_kind == kind and name in replay.scores:
                colour = SERIES[number % len(SERIES)]
                axes.scatter(*replay.scores[name], 7, colour, linewidths=0, alpha=0.7, label=name)
        thresholds = [each.model.thresholds[kind] for each in models]
        dates = [each.model.fits.date for each in models]
        axes.stairs(thresholds, [*dates, replay.end], baseline=None, color="black", label="threshold")
    unwatched_until = replay.end if replay.watched_from is None else replay.watched_from
    axes.axvspan(replay.targets.time[0], unwatched_until, color="#eeeeee", zorder=0, label="not watched yet")
    for change in replay.catalog_changes:
        axes.axvspan(change.first, change.last, color="#fbeec1", zorder=0, label="change in the catalog")
    top = 1.2 * max(axes.get_ylim()[1], _LINEAR_SCORES)
    axes.set_yscale("symlog", linthresh=_LINEAR_SCORES, linscale=2)
    ticks = [tick for tick in (0, 5, 10, 15, 20, 50, 100, 300, 1000) if tick <= top]
    axes.set_yticks(ticks, map(str, ticks))
    axes.set(ylabel=label, ylim=(0, top))


def draw_timeline(replay: "RegionReplay") -> Figure:
    """Draw a replay through time: each test's scores against its threshold, the alerts, and the magnitudes."""
    region = replay.region
    events = replay.targets
    episodes = [alert for alert in replay.alerts if isinstance(alert.details, EpisodeDetails)]
    rate_changes = [alert.time for alert in replay.alerts if alert.kind == "rate_change" and alert.notified]
    target_rate = f"{region.false_alarms_per_year:g} false alarms a year"
    figure = new_figure(f"Replay of {region.name}, M ≥ {region.min_magnitude:g}, allowing {target_rate}", 12, 9)
    transient, swarm, sustained, magnitude = figure.subplots(4, 1, sharex=True)
    _draw_scores(transient, replay, "transient", "ΔAIC test: LLR")
    _draw_scores(swarm, replay, "swarm", "swarm test: −ln P")
    _draw_scores(sustained, replay, "sustained", "sustained test: LLR")

    _mark_episodes(magnitude, episodes)
    top_edge = {"transform": magnitude.get_xaxis_transform(), "clip_on": False}
    if escalations := [notice.time for alert in episodes for notice in alert.notices if notice.escalation]:
        magnitude.plot(escalations, [1] * len(escalations), "|", ms=12, color="black", label="escalation", **top_edge)
    if rate_changes:
        magnitude.plot(rate_changes, [1] * len(rate_changes), "s", color=SERIES[1], label="rate change", **top_edge)
    sizes = marker_area(events.magnitude, region.min_magnitude, 1.5)
    magnitude.scatter(events.time, events.magnitude, sizes, EVENT, linewidths=0, alpha=0.6)
    magnitude.set_ylabel("magnitude")

    legend: dict[str, Artist] = {}
    for axes in (transient, swarm, sustained, magnitude):
        time_axis(axes, events.time[0], replay.end)
        for gap in replay.quality.bad_data.gaps:
            axes.axvspan(gap.start, gap.end, fill=False, hatch="///", color="#999999", lw=0, label="not observed")
        for alert in episodes:
            if not alert.finding.aftershocks:
                axes.axvline(alert.time, color=STRONG, linewidth=0.7, alpha=0.6, zorder=0)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_residuals(axes: Axes, replay: "RegionReplay") -> None:
    """Draw each model's cumulative residuals in transformed time, with the band that holds a true model's."""
    for period in replay.models:
        diagnosis = period.model.diagnosis
        expected = np.array(diagnosis.expected)
        observed = np.array(diagnosis.observed)
        share = expected / expected[-1]
        residual = (observed - share * observed[-1]) / np.sqrt(observed[-1])
        if period is replay.models[-1]:
            label = f"{iso_date(period.model.fits.date)}, p = {diagnosis.p_value:.2g}"
            axes.plot(share, residual, color=STRONG, linewidth=1.8, label=label)
        else:
            label = "earlier models" if period is replay.models[0] else ""
            axes.plot(share, residual, color=EVENT, linewidth=0.6, label=label)
    axes.axhspan(-_KOLMOGOROV_95, _KOLMOGOROV_95, color="#e3eef6", zorder=0, label="95% of true models stay inside")
    axes.set_xlabel("transformed time, as a share of the fitted period")
    axes.set(ylabel="(observed − expected) / √events", xlim=(0, 1))
    axes.set_title("Residuals of each model on the events that it was fitted to")
    axes.legend(frameon=False)


def draw_models(replay: "RegionReplay") -> Figure:
    """Draw how well a replay's models described the catalog: residuals, counts and branching ratios."""
    periods = replay.models
    figure = new_figure(f"Are the models of {replay.region.name} fit to watch with?", 13, 6)
    panels = figure.subplot_mosaic([["residuals", "counts"], ["residuals", "branching"]])
    counts = panels["counts"]
    branching = panels["branching"]
    _draw_residuals(panels["residuals"], replay)

    edges = [*(each.model.fits.date for each in periods), periods[-1].end]
    counts.stairs([each.observed for each in periods], edges, baseline=None, color="black", label="observed")
    counts.stairs([each.expected for each in periods], edges, baseline=None, color=WEAK, label="expected")
    counts.set(ylabel="events", ylim=(0, None), title="While each model was in force")
    counts.legend(frameon=False)
    branching.stairs([each.model.diagnosis.branching_ratio for each in periods], edges, baseline=None, color=WEAK)
    branching.set(ylabel="branching ratio in a year", ylim=(0, max(1.0, 1.1 * branching.get_ylim()[1])))
    for axes in (counts, branching):
        time_axis(axes, edges[0], edges[-1], most_ticks=8)
    return figure
