"""The running test's rate by chance, from simulations of the fitted model put through the same test."""

from collections.abc import Sequence

import numpy as np

from slipwatch.core.catalog import Catalog, Selection
from slipwatch.core.etas.fit import FitError
from slipwatch.core.etas.simulation import Simulator
from slipwatch.core.threads import map_threaded
from slipwatch.core.transients.chance import ChanceCurve
from slipwatch.core.transients.ledger import Ledger
from slipwatch.core.transients.model import ScaleModel
from slipwatch.core.transients.running import Windows
from slipwatch.core.types import DAYS_PER_YEAR, Floats, Pulse, no_pulse

LEAST_SCORE = 3.0
"""No threshold is lower than this gain, however many false alarms are allowed."""

_WANTED_ALERTS = 50
"""Simulate until chance should have given this many alerts, which fixes their rate to about 14%."""
_FEWEST_YEARS, _MOST_YEARS = 40, 600
_MOST_PAIRS = 5e9
"""A busy region stops early, after a few seconds' work, and leans more on the fitted tail."""
_YEARS_PER_RUN, _RUNS_AT_ONCE = 3, 6


def calibrate(
    selection: Selection,
    sources: Catalog,
    models: Sequence[ScaleModel],
    per_year: float,
    seed: int,
    pulse: Pulse = no_pulse,
) -> ChanceCurve:
    """How often the models' windows open an episode, over all scales, in years with no transient.

    Each run is three possible years after the models' date, drawn from the model with the finest smoothing. It
    starts one window early, so that its first windows are full, and the real events before that keep
    triggering. `per_year`, the rate that is wanted, sets the number of runs.
    """
    date, finest = models[0].date, min(models, key=lambda model: model.scale.smoothing_km)
    start = min(model.background.end for model in models)
    end = date + _YEARS_PER_RUN * DAYS_PER_YEAR
    history = sources.between(end=start)
    magnitudes = selection.targets(sources.between(end=date)).magnitude
    simulator = Simulator(finest.parameters, finest.background, magnitudes, selection.reach, history)
    usual = len(magnitudes) * (end - start) / (date - finest.background.start)

    def run(number: int) -> tuple[Floats, Floats, float, float]:
        random = np.random.default_rng([seed, round(date) % 2**32, number])
        drawn = simulator.run(random, start, end, most_events=int(1000 + 10 * usual))
        ledger = Ledger.for_windows(selection, models, history.changed(drawn.events))
        _, above, up_to = Windows(ledger, date, drawn.end).openings(LEAST_SCORE)
        pairs = len(ledger.targets) * len(ledger.sources) * len(models)
        return above, up_to, max(drawn.end - date, 0) / DAYS_PER_YEAR, pairs

    runs: list[tuple[Floats, Floats, float, float]] = []
    wanted = np.clip(_WANTED_ALERTS / per_year, _FEWEST_YEARS, _MOST_YEARS)
    while len(runs) * _YEARS_PER_RUN < wanted and sum(pairs for *_, pairs in runs) < _MOST_PAIRS:
        pulse()
        runs += map_threaded(run, range(len(runs), len(runs) + _RUNS_AT_ONCE))
    above, up_to, years, _ = zip(*runs, strict=True)
    if sum(years) < len(runs) / 2:
        raise FitError("the model is implausible: its simulated catalogs grow without bound")
    return ChanceCurve.count(np.concatenate(above), np.concatenate(up_to), sum(years), LEAST_SCORE)
