"""Catalogs whose background changes slowly in a known way, and what slipwatch makes of them."""

from dataclasses import astuple, replace
from functools import cache
from types import SimpleNamespace

import numpy as np

from slipwatch.core.changes.declustering import GARDONIO_2024_KERNEL
from slipwatch.core.changes.points import ReferencePoints, find_changes
from slipwatch.core.changes.smoothing import Smoothing
from slipwatch.core.etas.fit import fit_etas
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.etas.residuals import Diagnosis
from slipwatch.core.etas.simulation import CatalogPerturbations, PlantedTransient, Simulator
from slipwatch.core.slip.cells import Cell
from slipwatch.core.slip.moment import ratio_between
from slipwatch.core.transients.basis import Basis
from slipwatch.core.transients.false_alarms import FalseAlarmCurve
from slipwatch.core.transients.fits import fit_date, strict_fixed_parameters
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.model import RegionModel
from slipwatch.monitor.analyses.declustering import decluster_region
from slipwatch.monitor.analyses.trends import trend_result
from slipwatch.monitor.detectors.registry import newest_alerts
from slipwatch.monitor.detectors.slow_changes.rate_tests import RateChangeTests
from slipwatch.monitor.detectors.transients.status import RegionStatus
from slipwatch.monitor.ingest.quality import Quality
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.store.models import Refit, save_refit
from tests.support import worlds
from tests.support.worlds import ROUGHNESS, START, TRUTH, YEAR

STEEP = replace(TRUTH, K=0.006, alpha=2.0)
"""ETAS with the α of 2 that the papers use."""
WORLDS = {
    "no aftershocks": (replace(TRUTH, K=1e-9), CatalogPerturbations()),
    "α 1.4": (TRUTH, CatalogPerturbations()),
    "α 2, perturbed": (STEEP, ROUGHNESS),
}
"""ETAS parameters and perturbations of the catalog, by the name that tests and benchmarks know them by."""
MORE_WORLDS = {
    "α 1.5, p 1.08": (
        Parameters(K=0.016, alpha=1.5, p=1.08, c=0.002, L0=0.5, gamma=2.4, m0=3.0),
        CatalogPerturbations(),
    ),
    "α 0.9, p 1.15": (
        Parameters(K=0.035, alpha=0.9, p=1.15, c=0.01, L0=1.5, gamma=2.0, m0=3.0),
        CatalogPerturbations(),
    ),
    "α 2.2, p 1.25, perturbed": (Parameters(K=0.004, alpha=2.2, p=1.25, c=0.02, L0=0.2, gamma=3.0, m0=3.0), ROUGHNESS),
    "α 1.2, p 0.95": (
        Parameters(K=0.017, alpha=1.2, p=0.95, c=0.001, L0=0.3, gamma=1.8, m0=3.0),
        CatalogPerturbations(),
    ),
}
"""Worlds like `WORLDS`, with kernels that lie far from the papers' and from each other, to try declustering on."""


def catalog(seed, years, factor=lambda years: 1.0, world="α 1.4", per_year=60, planted=()):
    """Simulate so many years of events from 2000 on, with a background rate that varies.

    The rate is `per_year` times `factor(years since 2000)`, which may be at most 10.
    """
    model, perturbations = (WORLDS | MORE_WORLDS)[world]

    class Varying(Simulator):
        def steady(self, random, start, end):
            drawn = super().steady(random, start, end)
            return drawn[:, 10 * random.random(drawn.shape[1]) < factor((drawn[0] - START) / YEAR)]

    tenfold = worlds.simulator(10 * per_year, model=model)
    simulator = Varying(**vars(tenfold) | {"perturbations": perturbations})
    return simulator.run(np.random.default_rng(seed), START, START + years * YEAR, planted).events


def step_at(year, ratio):
    """Return a `factor` for `catalog` that steps from 1 to `ratio` after so many years."""
    return lambda years: np.where(years < year, 1.0, ratio)


def region(more=""):
    """Return the test region, with the TOML `more` added to its section."""
    return worlds.config(worlds.RARE + more).region[0]


def rate_change_alerts(events, watched, first_year=3):
    """Run the daemon's tests for steps under yearly fits, and return their alerts as JSON, oldest first.

    The transient tests are left uncalibrated.
    """
    selection = watched.selection
    unused = FalseAlarmCurve([0.0], [1.0], 1.0, 1.0, 0.0)
    sources = selection.sources(events)
    with Store.temporary() as store:
        for date in np.arange(START + first_year * YEAR, sources.time[-1], YEAR).tolist():
            fits = fit_date(selection, sources, date, watched.windows, watched.fixed)
            diagnosis = Diagnosis(**dict.fromkeys(Diagnosis.__dataclass_fields__, 0))
            model = RegionModel(fits, {"transient": unused, "swarm": unused}, 1.0, diagnosis)
            with store.writing() as db:
                save_refit(db, watched.name, Refit(date), Basis.of(selection, sources, date, 15), model)
        intensity = ConditionalIntensity(selection, fits, sources)
        status = RegionStatus(
            model=model,
            scored=sources,
            targets=intensity.targets,
            triggered=intensity.triggered,
            gaps=intensity.gaps,
            background=intensity.background,
        )
        RateChangeTests(store, watched, "", replaying=True).step(status)
        with store.reading() as db:
            return [alert.as_json() for alert in reversed(newest_alerts(db, [watched.name]))]


def step_at_the_middle(events, years):
    """Decluster so many years of events as `changes` does by default, and return the step at the region's middle."""
    watched = region()
    sources = watched.selection.sources(events)
    end = START + years * YEAR
    declustered = decluster_region(watched, sources, end, GARDONIO_2024_KERNEL, Smoothing(None, YEAR)).declustered
    points = ReferencePoints(np.array([[11.5, 61.5, 10.0]]), 300)
    return find_changes(points, declustered.events, declustered.weight, declustered.start, end, 1).points[0]


def step_is_covered(seed, world):
    """Plant a doubling or a halving at a random time in 12 years, and return whether its interval holds that time."""
    random = np.random.default_rng([seed, 1])
    year = random.uniform(0, 12)
    ratio = random.choice([0.5, 2.0])
    first, last = step_at_the_middle(catalog(seed, 12, step_at(year, ratio), world), 12).posterior.interval
    return first <= START + year * YEAR <= last


TRENDS = """start = 2006-01-01
[region.trends]
spacing_deg = 0.5
radius_km = 80
zones = [{ name = "middle", latitude = 11.5, longitude = 61.5, radius_km = 120 }]
"""


def growing(phi):
    """Return a `factor` for `catalog`: steady for six years, and then growing φ times in twenty, with a mean of 1."""
    return lambda years: (1 + (phi - 1) * np.maximum(years - 6, 0) / 20) * 2 / (1 + phi)


def trends(events, more=TRENDS):
    """Fit the trends of 26 years of events, and return the fields of their JSON, such as `zones` and `nodes`."""
    watched = region(more)
    sources = watched.selection.sources(events)
    result = trend_result(watched, sources, START + 26 * YEAR, Quality.of(watched, events, {}))
    return SimpleNamespace(**result.as_json())


def median_phis(world, phi, seeds, per_year=150):
    """Plant a trend in a catalog for each seed, and return the median φ of the middle zone by each declustering."""
    zones = [trends(catalog(seed, 26, growing(phi), world, per_year)).zones[0] for seed in seeds]
    return [float(np.median([zone[key] for zone in zones])) for key in ("phi_etas", "phi_neighbour")]


CELL = """[[region.slip]]
name = "cell"
latitude = [11.3, 11.7]
longitude = [61.3, 61.7]
"""


def planted_ratio(seed, events, world="α 2, perturbed"):
    """Plant about so many extra events in one window. Return its true rate ratio, and the estimate with its bounds."""
    watched = region(CELL)
    begins = START + 5 * YEAR
    end = START + 12 * YEAR
    selection = watched.selection
    box = watched.slip[0].box
    extra = int(np.random.default_rng([seed, 2]).poisson(events))
    sources = selection.sources(
        catalog(seed, 12, world=world, planted=[PlantedTransient(begins, 10, 11.5, 61.5, 21, extra)])
    )
    fit = fit_etas(selection, sources, end, 40, strict_fixed_parameters({}), gaussian=True)
    many = worlds.simulator(60).steady(np.random.default_rng(0), 0, 3000 * YEAR)
    usual = box.contains(many[1], many[2]).sum() / (3000 * YEAR)
    cell = Cell.of(box, fit.background.events, fit.triggered, START, end)
    return 1 + events / 10 / usual, astuple(ratio_between(cell, begins, begins + 10))


SECTIONS = f"""[region.changes]
points = [[11, 61, 10]]
nearest = 400
false_alarms_per_year = 0.02
[region.trends]
spacing_deg = 0.5
zones = [{{ name = "=middle", latitude = 11.5, longitude = 61.5 }}]
{CELL}moment_rate = 1e16
area_km2 = 1000
"""
"""The sections of all three slow analyses, for the events of `step_and_burst`."""
STORY_END = START + 6 * YEAR
STEP_TIME = START + 5.5 * YEAR
STEP_RATIO = 4
BURST = PlantedTransient(STORY_END - 32, 8, 11.5, 61.5, 15, 30)


@cache
def step_and_burst():
    """Return a feed's table of six years, whose background steps up at STEP_TIME and has BURST in the cell."""
    factor = step_at((STEP_TIME - START) / YEAR, STEP_RATIO)
    return worlds.records(catalog(0, 6, factor, "α 2, perturbed", planted=[BURST]))
