"""Measure how many planted transients and slow swarms are detected, and how soon, from the catalog alone."""

import numpy as np

from benchmarks import print_table
from benchmarks.skill import baselines
from benchmarks.skill.worlds import SCALES, WorldKind, world_kinds
from slipwatch.core.numerics.threads import map_threaded
from slipwatch.core.transients.null_simulations import NullSimulations
from slipwatch.core.transients.power import Power, detection_delay, notifying_rule
from tests.support.chance import World
from tests.support.worlds import YEAR

PER_YEAR = 0.2
WORLDS = 6
TRANSIENTS_EACH = 100
SWARMS_EACH = 50


def _worlds_of(kind: WorldKind) -> list[World]:
    return [World.of(kind.simulator, kind.selection, SCALES, PER_YEAR, kind.training_years, n) for n in range(WORLDS)]


def _transient_rows(worlds: list[World]) -> list[list[object]]:
    """Return a table row for each size of a transient of 20 km and 30 days, with each monitor's power."""
    delays: dict[int, list[list[float]]] = {5: [], 10: [], 20: []}
    for world in worlds:
        simulations = NullSimulations(world.selection, world.simulator.history, world.model.fits)
        rules = [notifying_rule(world.model), *baselines.calibrated(simulations, PER_YEAR, years=250)]
        for events, found in delays.items():
            for trial in range(TRANSIENTS_EACH):
                planted, windows = world.plant(trial, 20, 30, events)
                found.append([detection_delay(planted, rule(windows)) for rule in rules])
    return [
        [events, *(f"{power.caught:.1%}, {power.median_delay:.1f} days" for power in map(Power.of, np.array(found).T))]
        for events, found in delays.items()
    ]


def _swarm_row(kind: WorldKind, worlds: list[World]) -> list[object]:
    """Return the table row of swarms of 60 events in a year, within a quarter of the finest radius."""
    radius_km = SCALES[0].radius_km / 4
    trials = [(world, trial) for world in worlds for trial in range(SWARMS_EACH)]
    counts = np.array(map_threaded(lambda pair: pair[0].events_when_caught(pair[1], radius_km, YEAR, 60), trials))
    return [kind.name, *(f"{np.mean(each <= 30):.1%}, event {np.median(each):.0f}" for each in counts.T)]


def main() -> None:
    kinds = world_kinds()
    worlds = [_worlds_of(kind) for kind in kinds]
    print_table(["Planted events", "slipwatch", *baselines.NAMES], _transient_rows(worlds[0]))
    print_table(
        ["Catalog", "Counting planted events", "Counting all events in the disc"], map(_swarm_row, kinds, worlds)
    )
