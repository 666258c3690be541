"""Maximum-likelihood fit of the triggering parameters together with the smoothed background.

As in Zhuang et al. 2002, the parameters are fitted for a given background, and the background is the smoothed
ω that they give. Here the two alternate at every step of the search, so that each step costs one pass over the pairs of
events. A search step has an entry for each search coordinate, and a last one for the logarithm of the background's
amplitude.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.catalog.gaps import find_gaps
from slipwatch.core.catalog.periods import Periods, days_before
from slipwatch.core.etas.background import Background, share_in_box
from slipwatch.core.etas.likelihood import (
    HIGHEST_COORDINATES,
    LOWEST_COORDINATES,
    Evaluation,
    Likelihood,
    to_coordinates,
)
from slipwatch.core.etas.parameters import NAMES, Parameters
from slipwatch.core.etas.triggering import triggered_rate
from slipwatch.core.types import Checkpoint, Floats, Mask, no_checkpoint

_BOUND_TOLERANCE = 1e-9
"""A search coordinate this near a bound is on it, but for rounding."""

Smoother = Callable[[Floats], Floats]
"""Given the ω of some events, it returns μ at each of them, in events a day and km²."""


class FitError(ArithmeticError):
    """The events do not give a usable model."""


@dataclass(frozen=True)
class Fit:
    """An ETAS model as it was fitted, with its rates at the targets.

    Attributes
    ----------
    errors : the standard error of each fitted parameter, given the shape of the background.
    background : its events are the targets, and its weights their ω.
    triggered : ν at each target, in events a day and km².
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
        """The mean ω of the targets."""
        return float(self.background.weight.mean())


@dataclass(frozen=True)
class Maximum:
    """Where a search ended. `weight` is ω at the likelihood's targets, and the rest is as in `Fit`."""

    parameters: Parameters
    errors: dict[str, float]
    weight: Floats
    triggered: Floats
    log_likelihood: float


def fewest_events(fixed: Mapping[str, float]) -> int:
    """Return how many target events a fit needs, given the parameters that are `fixed`."""
    return constants.FIT_EVENTS_FOR_BACKGROUND + constants.FIT_EVENTS_PER_PARAMETER * (len(NAMES) - len(fixed))


def _background_probability(rate: Floats, triggered: Floats) -> Floats:
    """Return ω = μ / (μ + ν) from μ and ν at each event, scaled up if it adds to less than one event."""
    weight = rate / (rate + triggered)
    return weight * max(1.0, constants.FIT_FEWEST_BACKGROUND_EVENTS / weight.sum())


def update_weights(background: Background, rate: Floats, triggered: Floats) -> Background:
    """Return the background with the weights ω = μ / (μ + ν), scaled up if they add to less than one event.

    Parameters
    ----------
    rate, triggered : μ and ν at each of the background's events, in events a day and km².
    """
    return replace(background, weight=_background_probability(rate, triggered))


def _step_limits(current: Evaluation, background_events: float) -> tuple[Floats, Floats]:
    """Return the lowest and the highest value of each entry of a search step that keep the search within its bounds."""
    lowest_amplitude = np.log(constants.FIT_FEWEST_BACKGROUND_EVENTS / background_events)
    lowest = np.append(LOWEST_COORDINATES - current.coordinates, lowest_amplitude)
    highest = np.append(HIGHEST_COORDINATES - current.coordinates, np.inf)
    return lowest, highest


def _scoring_step(gradient: Floats, information: Floats, free: Mask, limits: tuple[Floats, Floats]) -> Floats:
    """Return the Fisher scoring step in the `free` coordinates, holding any that it would push past a bound."""
    lowest, highest = limits

    def leaves_bounds(direction: Floats) -> Mask:
        return ((lowest > -_BOUND_TOLERANCE) & (direction < 0)) | ((highest < _BOUND_TOLERANCE) & (direction > 0))

    moving = free & ~leaves_bounds(gradient)
    while True:
        step = np.zeros(len(gradient))
        step[moving] = np.linalg.solve(information[np.ix_(moving, moving)], gradient[moving])
        blocked = leaves_bounds(step)
        if not blocked.any():
            return step
        moving &= ~blocked


def _improves_enough(
    current: Evaluation, trial: Evaluation, step: Floats, gradient: Floats, rate: Floats, events: float
) -> bool:
    """Return whether a search step raises the log posterior by enough of the increase that the gradient predicts.

    `rate` and `events` are the background's before the step. Near the maximum, rounding can hide the increase. There
    it is estimated from the gradients at the step's two ends.
    """
    amplitude = np.exp(step[-1])
    trial_background = amplitude * rate, amplitude * events
    increase = trial.log_posterior(*trial_background) - current.log_posterior(rate, events)
    wanted = constants.FIT_SUFFICIENT_INCREASE * (gradient @ step)
    if abs(increase - wanted) < constants.FIT_ROUNDING_PER_TARGET * len(rate):
        trial_gradient, _ = trial.gradient_and_information(*trial_background)
        increase = float((gradient + trial_gradient) @ step) / 2
    return bool(increase >= wanted)


def _standard_errors(current: Evaluation, information: Floats, free: Mask) -> dict[str, float]:
    """Return the standard error of each free parameter, in its own unit, from the Fisher information."""
    variance = np.zeros(len(free))
    variance[free] = np.diag(np.linalg.inv(information[np.ix_(free, free)]))
    errors = np.sqrt(variance[:-1]) * current.jacobian
    return {name: float(errors[row]) for row, name in enumerate(NAMES) if free[row]}


def _tolerance_factor(likelihood: Likelihood) -> float:
    """Return the factor by which the tolerance of a search is widened, because its likelihood is approximate."""
    if likelihood.thinned:
        return constants.FIT_THINNED_TOLERANCE_FACTOR
    return constants.FIT_SINGLE_PRECISION_TOLERANCE_FACTOR if likelihood.single else 1


def _maximise(
    likelihood: Likelihood,
    smooth: Smoother,
    first_values: Mapping[str, float],
    fixed: Mapping[str, float],
    checkpoint: Checkpoint,
) -> Maximum:
    """Alternate steps in the parameters with smoothings of ω until both converge, or raise `FitError`."""
    weight = np.full(len(likelihood.targets), constants.FIT_FIRST_BACKGROUND_PROBABILITY)
    free = np.array([name not in fixed for name in NAMES] + [True])
    current = likelihood.evaluate(to_coordinates(np.array([first_values[name] for name in NAMES])))
    extra_smoothings = constants.FIT_THINNED_SMOOTHINGS_PER_STEP if likelihood.thinned else 0
    likelihood_tolerance = _tolerance_factor(likelihood) * constants.FIT_LIKELIHOOD_TOLERANCE
    weight_tolerance = _tolerance_factor(likelihood) ** 0.5 * constants.FIT_WEIGHT_TOLERANCE
    for _ in range(constants.FIT_MOST_STEPS):
        checkpoint()
        for _ in range(extra_smoothings):
            weight = _background_probability(smooth(weight), current.rate)
        rate = smooth(weight)
        events = float(weight.sum())
        gradient, information = current.gradient_and_information(rate, events)
        limits = _step_limits(current, events)
        step = _scoring_step(gradient, information, free, limits)
        weight_change = np.abs(_background_probability(rate, current.rate) - weight).max()
        if gradient @ step < likelihood_tolerance and weight_change < weight_tolerance:
            errors = _standard_errors(current, information, free)
            log_likelihood = current.log_likelihood(rate, events)
            return Maximum(current.parameters, errors, weight, current.rate, log_likelihood)

        step *= constants.FIT_LONGEST_STEP / max(np.abs(step).max(), constants.FIT_LONGEST_STEP)
        for _ in range(constants.FIT_MOST_STEP_TRIALS):
            taken = np.where(free, np.clip(step, *limits), 0)
            trial = likelihood.evaluate(current.coordinates + taken[:-1]) if taken[:-1].any() else current
            if _improves_enough(current, trial, taken, gradient, rate, events):
                current = trial
                rate = np.exp(taken[-1]) * rate
                break
            step /= 2
        weight = _background_probability(rate, current.rate)
    raise FitError(f"the fit did not settle in {constants.FIT_MOST_STEPS} steps")


def find_maximum(
    likelihood: Likelihood,
    smoother_for: Callable[[Catalog], Smoother],
    fixed: Mapping[str, float],
    checkpoint: Checkpoint,
) -> Maximum:
    """Maximise a likelihood under any kind of background, or raise `FitError`.

    `smoother_for` is given the targets or a sample of them, and says how their ω is smoothed into μ.
    """
    values = {name: fixed.get(name, constants.ETAS_PRIORS[name].typical) for name in NAMES}
    if len(likelihood.targets) >= constants.ROUGH_FIT_FEWEST_TARGETS:
        rough = likelihood.rough()
        with suppress(FitError):
            values = _maximise(rough, smoother_for(rough.targets), values, fixed, checkpoint).parameters.named()
    return _maximise(likelihood, smoother_for(likelihood.targets), values, fixed, checkpoint)


def _extend_to_all_targets(thinned: Fit, likelihood: Likelihood, checkpoint: Checkpoint) -> Fit:
    """Return a fit with the parameters of a thinned one, and with ν and ω at every target."""
    sample = thinned.background
    targets = likelihood.all_targets
    triggered = triggered_rate(thinned.parameters, likelihood.sources, targets)
    inside = share_in_box(sample.box, sample.smoothing_km, targets, sample.gaussian)
    rate = sample.rate(targets.position) * len(targets) / len(sample.events)
    background = update_weights(replace(sample, events=targets, inside=inside), rate, triggered)
    for _ in range(constants.FIT_FINAL_SMOOTHINGS):
        checkpoint()
        rate = background.rate(targets.position)
        background = update_weights(background, rate, triggered)
    total = likelihood.total(thinned.parameters)[0] + background.weight.sum()
    log_likelihood = float(np.log(rate + triggered).sum() - total)
    return replace(thinned, background=background, triggered=triggered, log_likelihood=log_likelihood)


def fit_etas(
    selection: Selection,
    sources: Catalog,
    end: float,
    smoothing_km: float,
    fixed: Mapping[str, float],
    checkpoint: Checkpoint = no_checkpoint,
    excluded: Periods | None = None,
    gaussian: bool = False,
    single: bool = False,
) -> Fit:
    """Fit an ETAS model to a selection's targets, from the selection's start until `end`.

    The search starts from fixed values, or from a rough fit that does, so a fit depends on its events alone.

    Parameters
    ----------
    end : a time in days, which none of the sources may follow.
    smoothing_km : the length ℓ by which the background is smoothed.
    fixed : the parameters that are not fitted, by name.
    excluded : the periods that are left out, with their targets. By default they are the catalog's gaps.
    gaussian : smooth the background with a Gaussian kernel.
    single : sum in single precision. That is three times as fast, and stops within a tenth of a standard error.

    Raises
    ------
    FitError
        If there are too few events, or the search does not converge.
    """
    count = len(selection.targets(sources))
    if count < fewest_events(fixed):
        raise FitError(f"{count} events are too few to fit; it takes {fewest_events(fixed)}")
    if excluded is None:
        excluded = find_gaps(selection, sources, end)
    excluded_days = days_before(excluded, end)
    likelihood = Likelihood(selection, sources, end, fixed, excluded, single)
    if likelihood.start >= end:
        raise FitError("all events have the same time")

    def background_of(targets: Catalog) -> Background:
        background = Background.of(
            selection.box, smoothing_km, likelihood.start, end, targets, np.ones(len(targets)), gaussian
        )
        return replace(background, blind_days=excluded_days)

    def smoother_for(targets: Catalog) -> Smoother:
        background = background_of(targets)
        return lambda weight: replace(background, weight=weight).rate(targets.position, single)

    best = find_maximum(likelihood, smoother_for, fixed, checkpoint)
    background = replace(background_of(likelihood.targets), weight=best.weight)
    fit = Fit(best.parameters, best.errors, background, best.triggered, best.log_likelihood, likelihood.passes)
    return _extend_to_all_targets(fit, likelihood, checkpoint) if likelihood.thinned else fit
