"""Maximum-likelihood fit of the triggering parameters together with the smoothed background.

As in Zhuang et al. 2002, the parameters are fitted for a given background, and the background is the smoothed
ω that they give. Here the two alternate step by step, so that each step costs one pass over the pairs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from slipwatch.core.catalog import Catalog, Selection
from slipwatch.core.etas.aftershocks import total_aftershocks_and_gradient
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.blind import Periods, days_before, within
from slipwatch.core.etas.parameters import NAMES, Parameters
from slipwatch.core.etas.triggering import triggered_rate_and_gradient
from slipwatch.core.outline import box_outline
from slipwatch.core.types import Floats, Pulse, no_pulse

# A typical value, the spread of a wide normal prior around it, and the bounds. The spread is that of the
# logarithm for K, c, L0 and γ - 1. The prior moves a well-determined parameter by a small part of its standard
# error, and keeps an undetermined one (a catalog with hardly any aftershocks) from drifting for ever.
_PRIOR = {
    "K": (0.02, 5.0, 1e-9, 10.0),
    "alpha": (1.3, 2.0, 0.0, 4.0),
    "p": (1.05, 0.5, 0.3, 3.0),
    "c": (0.003, 3.0, 1e-6, 2.0),
    "L0": (0.7, 3.0, 0.005, 200.0),
    "gamma": (2.3, 1.0, 1.05, 10.0),
}
_TYPICAL, _SPREAD, _LOWEST, _HIGHEST = np.array([_PRIOR[name] for name in NAMES]).T
_LOGARITHMIC = np.isin(NAMES, ["K", "c", "L0", "gamma"])
_OFFSET = np.isin(NAMES, ["gamma"]).astype(float)

_MOST_PASSES = 300
_LONGEST_STEP = 1.0
_LIKELIHOOD_TOLERANCE = 1e-4
_WEIGHT_TOLERANCE = 1e-3
_LEAST_BACKGROUND_EVENTS = 1.0


class FitError(ArithmeticError):
    """The events do not give a usable model."""


@dataclass(frozen=True)
class Fit:
    """A fitted model.

    Attributes
    ----------
    errors : the standard error of each fitted parameter, given the shape of the background.
    background : its events are the targets, and its weights their ω.
    triggered : ν at each target.
    passes : how often the pairs of events were summed.
    """

    parameters: Parameters
    errors: dict[str, float]
    background: Background
    triggered: Floats
    log_likelihood: float
    passes: int

    @property
    def background_fraction(self) -> float:
        return float(self.background.weight.mean())


def fewest_events(fixed: Mapping[str, float]) -> int:
    """How many targets a fit needs: 25 for the background, and 15 for each free parameter."""
    return 25 + 15 * (len(NAMES) - len(fixed))


def _unbend(values: Floats) -> Floats:
    """Parameters on the scales on which the search moves."""
    return np.where(_LOGARITHMIC, np.log(np.where(_LOGARITHMIC, values - _OFFSET, 1)), values)


@dataclass(frozen=True)
class _Point:
    """One pass's results. The derivatives are by the search's coordinates; `slope` converts them."""

    coordinates: Floats
    parameters: Parameters
    slope: Floats
    rate: Floats
    rate_gradient: Floats
    total: float
    total_gradient: Floats

    @property
    def from_typical(self) -> Floats:
        return (self.coordinates - _unbend(_TYPICAL)) / _SPREAD

    def log_likelihood(self, background_rate: Floats, background_events: float) -> float:
        return float(np.log(background_rate + self.rate).sum() - self.total - background_events)

    def merit(self, background_rate: Floats, background_events: float) -> float:
        return self.log_likelihood(background_rate, background_events) - (self.from_typical**2).sum() / 2

    def score_and_information(self, background_rate: Floats, background_events: float) -> tuple[Floats, Floats]:
        """The merit's gradient and Fisher information. The last row is the background's log amplitude."""
        each = np.vstack([self.rate_gradient, background_rate]) / (background_rate + self.rate)
        score = each.sum(axis=1) - np.append(self.total_gradient + self.from_typical / _SPREAD, background_events)
        return score, np.einsum("in,jn->ij", each, each) + np.diag(np.append(_SPREAD**-2, 1e-9))


class _Likelihood:
    """The triggered part of the likelihood of a selection's targets."""

    def __init__(
        self, selection: Selection, sources: Catalog, end: float, fixed: Mapping[str, float], blind: Periods
    ) -> None:
        targets = selection.targets(sources)
        self.sources, self.targets, self._blind = sources, targets[~within(blind, targets.time)], blind
        self.period = selection.observed_from(sources), end
        self.passes = 0
        self._outline = box_outline(selection.box, sources.latitude, sources.longitude)
        self._given = {**fixed, "m0": selection.min_magnitude}

    def at(self, coordinates: Floats) -> _Point:
        self.passes += 1
        slope = np.where(_LOGARITHMIC, np.exp(coordinates), 1)
        values = np.where(_LOGARITHMIC, slope + _OFFSET, coordinates)
        model = Parameters(**dict(zip(NAMES, values.tolist(), strict=True)) | self._given)
        rate, rate_gradient = triggered_rate_and_gradient(model, self.sources, self.targets)
        total, total_gradient = total_aftershocks_and_gradient(
            model, self.sources, self._outline, *self.period, self._blind
        )
        return _Point(coordinates, model, slope, rate, rate_gradient * slope[:, None], total, total_gradient * slope)


def reweigh(background: Background, rate: Floats, triggered: Floats) -> Background:
    """The background whose weights are ω = μ / (μ + ν). They add up to one event at least."""
    weight = rate / (rate + triggered)
    return replace(background, weight=weight * max(1.0, _LEAST_BACKGROUND_EVENTS / weight.sum()))


def _newton_step(score: Floats, information: Floats, free: np.ndarray, room: tuple[Floats, Floats]) -> Floats:
    """The scoring step, without the coordinates that press against a bound."""
    moving = free & ~((room[0] > -1e-9) & (score < 0)) & ~((room[1] < 1e-9) & (score > 0))
    while True:
        step = np.zeros(len(score))
        step[moving] = np.linalg.solve(information[np.ix_(moving, moving)], score[moving])
        blocked = ((room[0] > -1e-9) & (step < 0)) | ((room[1] < 1e-9) & (step > 0))
        if not blocked.any():
            return step
        moving &= ~blocked


def fit_etas(
    selection: Selection,
    sources: Catalog,
    end: float,
    smoothing_km: float,
    fixed: Mapping[str, float],
    pulse: Pulse = no_pulse,
    blind: Periods | None = None,
    gaussian: bool = False,
) -> Fit:
    """Fit the selection's targets from its start until `end`, which none of the sources may follow.

    The search always starts from the same values, so a fit depends on its events and on nothing else. Targets
    in the `blind` periods are left out.

    Raises
    ------
    FitError
        If there are too few events, or the search does not settle.
    """
    count = len(selection.targets(sources))
    if count < fewest_events(fixed):
        raise FitError(f"{count} events are too few to fit; it takes {fewest_events(fixed)}")
    likelihood = _Likelihood(selection, sources, end, fixed, blind or [])
    if likelihood.period[0] >= end:
        raise FitError("all events have the same time")
    targets = likelihood.targets
    free = np.array([name not in fixed for name in NAMES] + [True])
    point = likelihood.at(_unbend(np.array([fixed.get(name, _PRIOR[name][0]) for name in NAMES])))
    background = Background.of(
        selection.box, smoothing_km, *likelihood.period, targets, np.full(len(targets), 0.5), gaussian
    )
    background = replace(background, blind_days=days_before(blind or [], end))

    for _ in range(_MOST_PASSES):
        pulse()
        rate, events = background.rate(targets.position), float(background.weight.sum())
        score, information = point.score_and_information(rate, events)
        room = (
            np.append(_unbend(_LOWEST) - point.coordinates, np.log(_LEAST_BACKGROUND_EVENTS / events)),
            np.append(_unbend(_HIGHEST) - point.coordinates, np.inf),
        )
        step = _newton_step(score, information, free, room)
        drift = np.abs(reweigh(background, rate, point.rate).weight - background.weight).max()
        if score @ step < _LIKELIHOOD_TOLERANCE and drift < _WEIGHT_TOLERANCE:
            variance = np.zeros(len(free))
            variance[free] = np.diag(np.linalg.inv(information[np.ix_(free, free)]))
            errors = zip(NAMES, (np.sqrt(variance[:-1]) * point.slope).tolist(), strict=True)
            return Fit(
                point.parameters,
                {name: error for name, error in errors if name not in fixed},
                background,
                point.rate,
                point.log_likelihood(rate, events),
                likelihood.passes,
            )

        step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        merit = point.merit(rate, events)
        for _ in range(8):
            taken = np.where(free, np.clip(step, *room), 0)
            trial = likelihood.at(point.coordinates + taken[:-1]) if taken[:-1].any() else point
            amplitude = np.exp(taken[-1])
            # Asking for a fair part of the promised gain also turns down a step that overshoots.
            if trial.merit(amplitude * rate, amplitude * events) - merit >= 0.2 * (score @ taken) - 1e-7:
                point, rate = trial, amplitude * rate
                break
            step /= 2
        background = reweigh(background, rate, point.rate)
    raise FitError(f"the fit did not settle in {_MOST_PASSES} steps")
