"""Test `trends` and `changes`, with their default declustering, on simulations whose truth is known."""

import numpy as np

from benchmarks import print_table
from slipwatch.core.numerics.threads import map_threaded
from tests.support import slow

WORLDS = [*slow.WORLDS, *slow.MORE_WORLDS]
PLANTED_PHIS = (1 / 3, 1, 3)
TREND_CATALOGS = 16
STEP_CATALOGS = 50


def trend_row(world):
    """Return the median estimates of each planted φ, their intervals' coverage, and the share that is flagged."""
    medians = []
    covered = []
    flagged = []
    for index, phi in enumerate(PLANTED_PHIS):
        seeds = range(index * TREND_CATALOGS, (index + 1) * TREND_CATALOGS)
        zones = [slow.trends(slow.catalog(seed, 26, slow.growing(phi), world)).zones[0] for seed in seeds]
        by_etas = np.median([zone["phi_etas"] for zone in zones])
        by_neighbour = np.median([zone["phi_neighbour"] for zone in zones])
        medians.append(f"{by_etas:.2f}; {by_neighbour:.2f}")
        covered += [zone["phi_low"] <= phi <= zone["phi_high"] for zone in zones]
        flagged += [zone["completeness_shift"] for zone in zones]
    return world, *medians, f"{np.mean(covered):.0%}", f"{np.mean(flagged):.0%}"


def step_row(world):
    """Return how often the interval of a step's time holds the truth, and how often a steady rate seems to step."""

    def seems_to_step(seed):
        return slow.step_at_the_middle(slow.catalog(seed, 12, world=world), 12).posterior.probability > 0.9

    covered = map_threaded(lambda seed: slow.step_is_covered(seed, world), range(STEP_CATALOGS))
    false_steps = map_threaded(seems_to_step, range(STEP_CATALOGS))
    return world, f"{np.mean(covered):.0%}", f"{np.mean(false_steps):.0%}"


def main():
    print_table(["Catalog", "φ = 1/3", "φ = 1", "φ = 3", "Coverage", "Flagged"], map(trend_row, WORLDS))
    columns = ["Catalog", "Time of a doubling or halving: coverage", "Steady, with P(change) over 0.9"]
    print_table(columns, map(step_row, WORLDS))


if __name__ == "__main__":
    main()
