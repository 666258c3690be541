"""The retrospective search for transients of Marsan et al. 2013, section 4. It sees the whole catalog at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.catalog.gaps import find_gaps
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.fit import Fit, fit_etas, update_weights
from slipwatch.core.etas.residuals import diagnose
from slipwatch.core.etas.simulation import CatalogPerturbations, Simulator
from slipwatch.core.etas.triggering import triggered_rate
from slipwatch.core.numerics.executor import map_jobs
from slipwatch.core.transients.aftershock_sequences import LARGE_MAINSHOCK
from slipwatch.core.transients.cylinders import Cylinders, Scale, delta_aic
from slipwatch.core.transients.false_alarms import FalseAlarmCurve
from slipwatch.core.transients.ties import discount_ties
from slipwatch.core.types import DAYS_PER_YEAR, Checkpoint, Floats, Integers, no_checkpoint


@dataclass(frozen=True)
class Transient:
    """A transient that a scan found: cylinders with ΔAIC < 0 that share events, described by the best of them.

    Attributes
    ----------
    centre : the one event on which the best cylinder is centred.
    events : those of all the merged cylinders.
    rate_ratio : ρ = μ*/μ0 in the best cylinder.
    log_likelihood_ratio : the log-likelihood ratio of the best cylinder.
    """

    centre: Catalog
    events: Catalog
    rate_ratio: float
    log_likelihood_ratio: float

    @property
    def delta_aic(self) -> float:
        """The ΔAIC of the best cylinder. It is negative, and lower for a clearer transient."""
        return delta_aic(self.log_likelihood_ratio)

    @property
    def max_magnitude(self) -> float:
        return float(self.events.magnitude.max())

    @property
    def aftershocks(self) -> bool:
        """Whether the paper's rule classes it as aftershocks, because it holds a large event."""
        return self.max_magnitude >= LARGE_MAINSHOCK


@dataclass(frozen=True)
class Scan:
    """The result of a scan at one scale.

    Attributes
    ----------
    transients : in order of time.
    false_alarm_curve : the false detections a year that reach each log-likelihood ratio, in null simulations.
    poor_fit : whether the fit fails its residual test, which puts that curve in doubt.
    """

    scale: Scale
    fit: Fit
    transients: list[Transient]
    false_alarm_curve: FalseAlarmCurve
    poor_fit: bool


def _label_overlapping(cylinders: Cylinders, passed: Integers) -> Integers:
    """Return a label for each event, which is the same for all events of `passed` cylinders that share any.

    There must be a cylinder for every event.
    """
    members = [cylinders.members(row) for row in passed.tolist()]
    centres = np.repeat(passed, [len(rows) for rows in members])
    count = len(cylinders.events)
    links = coo_array((np.ones(len(centres), dtype=bool), (centres, np.concatenate(members))), shape=(count, count))
    return connected_components(links, directed=False)[1]


def find_transients(background: Background, triggered: Floats, scale: Scale) -> list[Transient]:
    """Test a cylinder on each of the background's events, and merge those that pass and overlap into transients.

    `triggered` is ν at each event, in events a day and km². The result is in order of time.
    """
    events = background.events
    background_rate = background.rate(events.position)
    cylinders = Cylinders.centred(events, scale, background.box, background.start, background.end)
    results = cylinders.test(triggered, shared_rate=background_rate, crowd=constants.SCAN_CROWD_EVENTS)
    passed = np.flatnonzero(results.log_likelihood_ratio > constants.AIC_PENALTY)
    if not len(passed):
        return []
    labels = _label_overlapping(cylinders, passed)
    transients = []
    for label in np.unique(labels[passed]):
        rows = passed[labels[passed] == label]
        best = rows[np.argmax(results.log_likelihood_ratio[rows])]
        rate_ratio = float(1 + results.excess[best] / background_rate[best])
        log_likelihood_ratio = float(results.log_likelihood_ratio[best])
        transients.append(Transient(events[best : best + 1], events[labels == label], rate_ratio, log_likelihood_ratio))
    return sorted(transients, key=lambda transient: transient.centre.time[0])


def _number_of_runs(background: Background, sources: Catalog) -> int:
    """Return how many copies of a scanned period to simulate: enough for the years wanted, if the cost allows."""
    wanted = constants.SCAN_SIMULATED_YEARS * DAYS_PER_YEAR / (background.end - background.start)
    targets = len(background.events)
    pairs_per_run = targets * (len(sources) + constants.SCAN_SMOOTHING_ROUNDS * targets)
    runs = np.ceil(min(wanted, constants.SCAN_MOST_PAIRS / pairs_per_run))
    return int(np.clip(runs, constants.SCAN_FEWEST_RUNS, constants.SCAN_MOST_RUNS))


def _simulate_false_alarms(
    selection: Selection, sources: Catalog, fit: Fit, scale: Scale, seed: int, checkpoint: Checkpoint
) -> FalseAlarmCurve:
    """Return a scan's false-alarm curve, by scanning synthetic copies of the period that have no transient.

    Each copy has realistic perturbations, and a background smoothed from its own events.
    """
    real = fit.background
    selection = replace(selection, gaps=())
    history = sources.between(end=real.start)
    perturbations = CatalogPerturbations.realistic()
    simulator = Simulator(fit.parameters, real, real.events.magnitude, selection.reach, history, perturbations)
    most_events = constants.RUNAWAY_SPARE_EVENTS + constants.SCAN_RUNAWAY_FACTOR * len(sources)

    def run(number: int) -> tuple[list[float], float]:
        random = np.random.default_rng([seed, number])
        simulated = simulator.run(random, real.start, real.end, most_events=most_events)
        targets = selection.targets(simulated.events)
        years = (simulated.end - real.start) / DAYS_PER_YEAR
        if not targets:
            return [], years
        triggered = triggered_rate(fit.parameters, history.changed(simulated.events), targets, single=True)
        unweighted = Background.of(
            real.box, real.smoothing_km, real.start, simulated.end, targets, np.ones(len(targets))
        )
        estimate = real
        for _ in range(constants.SCAN_SMOOTHING_ROUNDS):
            estimate = update_weights(unweighted, estimate.rate(targets.position), triggered)
        return [transient.log_likelihood_ratio for transient in find_transients(estimate, triggered, scale)], years

    ratios, years = zip(*map_jobs(run, range(_number_of_runs(real, sources)), checkpoint), strict=True)
    up_to = np.concatenate(ratios)
    above = np.full(len(up_to), -np.inf)  # A scan's transient stays one transient at every threshold that it passes.
    return FalseAlarmCurve.count(above, up_to, sum(years), constants.AIC_PENALTY)


def scan(
    selection: Selection,
    sources: Catalog,
    end: float,
    scale: Scale,
    fixed: Mapping[str, float],
    seed: int = 0,
    checkpoint: Checkpoint = no_checkpoint,
) -> Scan:
    """Fit a whole period, find its transients at one scale, and estimate their false-alarm rate by simulation.

    Parameters
    ----------
    end : the time at which the period ends, in days. None of the sources may follow it.
    fixed : the ETAS parameters that are not fitted, by name.
    seed : for the simulations.
    """
    fit = fit_etas(selection, sources, end, scale.smoothing_km, fixed, checkpoint)
    triggered = discount_ties(fit.triggered, sources, fit.background.events)
    transients = find_transients(fit.background, triggered, scale)
    curve = _simulate_false_alarms(selection, sources, fit, scale, seed, checkpoint)
    diagnosis = diagnose(fit.parameters, fit.background, selection, sources, end, find_gaps(selection, sources, end))
    return Scan(scale, fit, transients, curve, diagnosis.fails)
