"""Replay the real catalogs, and compare the alerts with episodes that are known from other evidence."""

from dataclasses import replace

import numpy as np

from benchmarks import print_table
from benchmarks.skill import baselines
from benchmarks.skill.regions import CONFIG, records_of
from slipwatch.core.catalog.events import Catalog
from slipwatch.core.etas.simulation import PlantedTransient
from slipwatch.core.geometry.sphere import distances, positions
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.null_simulations import NullSimulations
from slipwatch.core.transients.online_tests import WindowScores
from slipwatch.core.transients.power import Power, detection_delay, notifying_rule
from slipwatch.monitor.alerts.messages import place_words
from slipwatch.monitor.detectors.transients.replay import RegionReplay, replay_regions
from slipwatch.monitor.formats.catalogs.records import as_catalog
from slipwatch.monitor.times import iso_minute, just_after
from tests.support.known import LONG_EPISODES, MAINSHOCKS, SWARMS, Known
from tests.support.worlds import day

M9 = day("2011-03-11T05:46:18")
AMATRICE_NORCIA = Known("Amatrice–Norcia", "apennines", "2016-08-24T01:36", 365, 42.75, 13.2, 50)
"""Three mainshocks of about M6 in ten weeks, and four of M5 on one day: neither a plain sequence nor a swarm."""


def _baseline_alerts(replayed: RegionReplay, sources: Catalog) -> list[baselines.Detections]:
    """Return each baseline's alerts in a replayed region, calibrated anew with each of its models."""
    found: list[baselines.Detections] = [[] for _ in baselines.NAMES]
    seen: list[set[int]] = [set() for _ in baselines.NAMES]
    for each in replayed.models:
        fits = each.model.fits
        selection = replayed.region.selection
        intensity = ConditionalIntensity.since(fits.date, selection, fits, sources.between(end=each.end))
        windows = WindowScores(intensity, intensity.targets.rows_between(max(fits.date, replayed.region.alerts_from)))
        years = min(60, int(each.model.false_alarm_curves["swarm"].years))
        for number, baseline in enumerate(baselines.calibrated(NullSimulations(selection, sources, fits), 0.2, years)):
            found[number] += baseline.episodes(windows, seen[number])
    return found


def _first_delay(known: Known, found: baselines.Detections) -> str:
    """Return the hours from a known episode's first event to its first alert, or "missed"."""
    delays = [time - day(known.start) for time, place in found if known.holds(time, *place)]
    return f"{24 * delays[0]:.0f} h" if delays else "missed"


def _first_event(known: Known, found: baselines.Detections, targets: Catalog) -> str:
    """Return how many events a known episode had had at its first notice, or "missed"."""
    times = [time for time, place in found if known.holds(time, *place)]
    if not times:
        return "missed"
    so_far = targets.between(day(known.start), just_after(min(times)))
    return f"event {sum(map(known.holds, so_far.time, so_far.latitude, so_far.longitude))}"


def _wakings(alerts) -> baselines.Detections:
    """Return the time and place of each opening and each escalation that people would have been told of."""
    notices = [notice for alert in alerts for notice in alert.notices]
    woken = [notice for notice in notices if notice.change == "opened" or notice.escalation]
    return sorted((notice.time, (notice.latitude, notice.longitude)) for notice in woken)


def _during_amatrice_norcia(alerts) -> list[list[object]]:
    """Return a table row for each alert of that sequence's year, with the notices that would have woken somebody."""
    return [
        [iso_minute(alert.time), alert.details.explained_by() or "nothing", len(_wakings([alert]))]
        for alert in alerts
        if AMATRICE_NORCIA.holds(alert.time, alert.latitude, alert.longitude)
    ]


def _power_after_m9(replayed: RegionReplay, sources: Catalog) -> list[list[str]]:
    """Plant 20 events in the real catalog, 1 to 8 months after the M9, and return table rows of how many are found."""
    (model,) = [each.model for each in replayed.models if each.model.fits.date == day("2011-01-01")]
    selection = replayed.region.selection
    random = np.random.default_rng(0)
    simulator = NullSimulations(selection, sources, model.fits).simulator
    alone = replace(
        simulator,
        history=Catalog.of(),
        background=replace(simulator.background, weight=0 * simulator.background.weight),
    )
    intensity = ConditionalIntensity.since(
        model.fits.date, selection, model.fits, sources.between(end=day("2012-01-01"))
    )
    aftershock_counts = []
    delays = []
    for _ in range(120):
        planted = PlantedTransient(
            M9 + random.uniform(30, 240), 30, random.uniform(36.3, 40.7), random.uniform(140.8, 145.7), 20, 20
        )
        extra = alone.run(random, planted.start, planted.start + 40, [planted]).events
        extra = replace(extra, key=extra.key + sources.key.max() + 1)
        centre = positions(np.array(planted.latitude), np.array(planted.longitude))
        aftershock_counts.append((distances(intensity.targets.between(M9, planted.start).position, centre) < 30).sum())
        intensity.apply(extra, Catalog.of())
        rows = intensity.targets.rows_between(planted.start, planted.start + 40)
        rows = rows[distances(intensity.targets.position[:, rows], centre) < 60]
        delays.append(detection_delay(planted, notifying_rule(model)(WindowScores(intensity, rows))))
        intensity.apply(Catalog.of(), extra)
    table = []
    for low, high in ((0, 10), (10, 50), (50, 10_000)):
        chosen = np.array(delays)[(np.array(aftershock_counts) >= low) & (np.array(aftershock_counts) < high)]
        power = Power.of(chosen)
        label = f"{low} to {high - 1}" if high < 1000 else f"{low} or more"
        table.append([label, f"{power.caught:.0%} of {len(chosen)}", f"{power.median_delay:.0f}"])
    return table


def _early_2011(replayed: RegionReplay) -> str:
    """Say how strongly the slow slip before the M9 scores at its best."""
    model = next(each.model for each in replayed.models if each.model.fits.date == day("2011-01-01"))
    near = replayed.targets.between(day("2011-01-10"), day("2011-03-09"))
    near = near[distances(near.position, positions(np.array(38.2), np.array(143.2))) < 50]
    rate, time = min(
        (model.rate(name.split()[0], score), time)
        for name, (times, scores) in replayed.scores.items()
        for time, score in zip(times, scores, strict=True)
        if time in near.time
    )
    return f"The slow slip of early 2011 scores best on {iso_minute(time)}, at {rate:.2f} false alarms a year."


def _describe(alert) -> list[object]:
    """Return a table row for an alert that matches no known episode."""
    best = alert.finding
    place = place_words(alert.latitude, alert.longitude)
    return [iso_minute(alert.time)[:10], f"{alert.kind}, {place}, {best.events} events, M{best.max_magnitude:.1f}"]


def main() -> None:
    episode_rows = []
    mainshock_rows = []
    total_rows = []
    unmatched = []
    for region in CONFIG.region:
        records = records_of(region.name)
        (replayed,) = replay_regions(CONFIG.model_copy(update={"region": [region]}), records)
        sources = region.selection.sources(as_catalog(records))
        monitors = [_wakings(replayed.alerts), *_baseline_alerts(replayed, sources)]
        years = (replayed.end - (replayed.watched_from or replayed.end)) / 365.25
        total_rows.append([f"{region.name}: notices in {years:.0f} years", *map(len, monitors)])

        episodes = [known for known in SWARMS + LONG_EPISODES if known.region == region.name]
        for known in episodes:
            if known in SWARMS:
                episode_rows.append([f"{known.name}: delay", *(_first_delay(known, found) for found in monitors)])
            else:
                episode_rows.append([known.name, *(_first_event(known, found, replayed.targets) for found in monitors)])
        for known in MAINSHOCKS:
            if known.region == region.name:
                counts = [sum(known.holds(time, *place) for time, place in found) for found in monitors]
                mainshock_rows.append([f"{known.name}: notices in {known.days} days", *counts])
        for alert in replayed.alerts:
            woken = _wakings([alert])
            if woken and not any(known.holds(time, *place) for known in episodes for time, place in woken):
                unmatched.append(_describe(alert))
        if region.name == "tohoku":
            early_2011 = _early_2011(replayed)
            after_m9 = _power_after_m9(replayed, sources)
        if region.name == AMATRICE_NORCIA.region:
            amatrice_norcia = _during_amatrice_norcia(replayed.alerts)

    print_table(["Episode", "slipwatch", *baselines.NAMES], [*episode_rows, *mainshock_rows, *total_rows])
    print(early_2011, end="\n\n")
    print_table(["Aftershocks within 30 km", "Planted transients detected", "Median delay, days"], after_m9)
    print_table(["Alerts in the year after Amatrice", "Explained by", "Notices"], amatrice_norcia)
    print_table(["Raised", "Alerts that match no known episode"], sorted(unmatched))
