"""A replay through time: the scores against the threshold, the alerts, and the catalog."""

from pathlib import Path

from matplotlib.patheffects import withStroke

from slipwatch.monitor.engine.replay import Replayed
from slipwatch.monitor.fields import slug
from slipwatch.monitor.figures.style import EVENT, SERIES, STRONG, marker_area, new_figure, save, time_axis
from slipwatch.monitor.times import iso_date

_MOST_LABELS = 25


def draw_replay(replayed: Replayed, folder: Path) -> None:
    region, events, alerts = replayed.region, replayed.targets, replayed.alerts
    if not events:
        return
    allowance = f"{region.false_alarms_per_year:g} false alarms a year"
    figure = new_figure(f"Replay of {region.name}, M ≥ {region.min_magnitude:g}, allowing {allowance}", 12, 7)
    score, magnitude = figure.subplots(2, 1, sharex=True, height_ratios=[2, 1])

    for number, (scale, (times, scores)) in enumerate(zip(region.scales, replayed.scores, strict=True)):
        label = f"windows of {scale.smoothing_km:g} km and {scale.days:g} days"
        score.scatter(times, scores, 7, SERIES[number % len(SERIES)], linewidths=0, alpha=0.7, label=label)
    if models := [(refit.date, refit.threshold) for refit in replayed.refits if refit.threshold is not None]:
        dates, thresholds = zip(*models, strict=True)
        score.stairs(thresholds, [*dates, replayed.end], baseline=None, color="black", label="threshold")
    unwatched = replayed.end if replayed.watched_from is None else replayed.watched_from
    score.axvspan(events.time[0], unwatched, color="#eeeeee", zorder=0, label="not watched yet")
    if alerts:
        peaks = [(alert.time, alert.episode.strongest.score) for alert in alerts]
        score.scatter(*zip(*peaks, strict=True), s=70, marker="v", color=STRONG, label="alert, at its best score")
        for alert, peak in list(zip(alerts, peaks, strict=True))[: _MOST_LABELS * (len(alerts) <= _MOST_LABELS)]:
            halo = [withStroke(linewidth=2.5, foreground="white")]
            score.annotate(
                iso_date(alert.time), peak, (0, 8), textcoords="offset points", ha="center", path_effects=halo
            )
    score.set(ylabel="score (gain in log-likelihood)", ylim=(0, 1.1 * score.get_ylim()[1]))
    figure.legend(loc="outside lower center", ncols=5, frameon=False)

    sizes = marker_area(events.magnitude, region.min_magnitude, 1.5)
    magnitude.scatter(events.time, events.magnitude, sizes, EVENT, linewidths=0, alpha=0.6)
    magnitude.set_ylabel("magnitude")
    for axes in (score, magnitude):
        time_axis(axes, events.time[0], replayed.end)
        for alert in alerts:
            axes.axvline(alert.time, color=STRONG, linewidth=0.7, alpha=0.6, zorder=0)
    save(figure, folder / f"{slug(region.name)}-timeline.png")
