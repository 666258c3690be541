"""False alarms in simulated worlds that the monitor knows only by their catalogs."""

from dataclasses import replace

import numpy as np

from slipwatch.core.constants import COMPLETENESS_MEMORY_DAYS
from slipwatch.core.numerics.threads import map_threaded
from slipwatch.core.transients.completeness_change import find_completeness_changes
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.model import make_model
from slipwatch.core.transients.online_tests import WindowScores
from tests.support.worlds import YEAR


def false_alarms(simulator, selection, scales, settings, training, worlds, years_each):
    """Notified alerts a year at each setting, and the years watched.

    Each world's history is fitted and calibrated once. It is then continued in many ways, for two years each.
    """
    date = training * YEAR
    results = []
    for world in range(worlds):
        history = simulator.run(np.random.default_rng([11, world]), 0, date).events
        model = make_model(selection, selection.sources(history), date, scales, {}, min(settings), seed=world)

        def watch(number, world=world, history=history, model=model):
            future = replace(simulator, history=history).run(
                np.random.default_rng([12, world, number]), date, date + 2 * YEAR, most_events=20_000
            )
            intensity = ConditionalIntensity.since(
                date - COMPLETENESS_MEMORY_DAYS,
                selection,
                model.fits,
                selection.sources(history.changed(future.events)),
            )
            rows = intensity.targets.rows_between(date)
            windows = WindowScores(intensity, rows, find_completeness_changes(intensity, rows).suspected)
            counts = [len(windows.notices(replace(model, per_year=each).thresholds)) for each in settings]
            return [*counts, (future.end - date) / YEAR]

        results += map_threaded(watch, range(years_each // 2))
    *counts, years = np.sum(results, axis=0)
    return np.array(counts) / years, years
