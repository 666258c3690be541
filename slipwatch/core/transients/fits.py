"""A region's two ETAS fits of one date, the free and the strict, made so that no sequence or transient biases them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.catalog.gaps import find_gaps, longest_silence, rate_beside
from slipwatch.core.catalog.periods import Periods, days_before, union
from slipwatch.core.etas.aftershocks import branching_ratio
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.fit import Fit, FitError, fit_etas, update_weights
from slipwatch.core.etas.incompleteness import incomplete_periods
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.transients.cylinders import Cylinders, Scale
from slipwatch.core.types import DAYS_PER_YEAR, Checkpoint, no_checkpoint


@dataclass(frozen=True)
class Fitted:
    """One ETAS fit as the online tests use it.

    Attributes
    ----------
    errors : the standard error of each fitted parameter.
    background : without past transients. Its period ends `Fits.longest_days` before the fit's date, so that no window
        is compared with its own events.
    events, background_fraction : the number of targets that were fitted, and their mean ω.
    """

    parameters: Parameters
    errors: dict[str, float]
    background: Background
    events: int
    background_fraction: float


@dataclass(frozen=True)
class Fits:
    """A region's free and strict ETAS fits of one date. Both are smoothed at the finest scale, and serve every scale.

    Attributes
    ----------
    date : in days. Only earlier events were used.
    free : the best description of the catalog. The swarm test and the simulations use it.
    strict : the ΔAIC test's, with α = 2 as in Reverso et al. 2016. A free α falls below 1, and small events then
        explain each other so well that a transient hides. If the user fixes α or K, it is the same as `free`.
    excluded : the periods that both fits exclude, the catalog's `gaps` among them.
    longest_silence_days : after `date`, a longer time without any triggering event is a gap.
    """

    date: float
    scales: Sequence[Scale]
    free: Fitted
    strict: Fitted
    excluded: Periods
    gaps: Periods = field(default_factory=list)
    longest_silence_days: float = math.inf

    @property
    def finest(self) -> Scale:
        """The scale with the shortest smoothing length."""
        return finest(self.scales)

    @property
    def longest_days(self) -> float:
        """The length of the longest window of any scale."""
        return max(scale.days for scale in self.scales)


def strict_fixed_parameters(fixed: Mapping[str, float]) -> Mapping[str, float]:
    """Return the parameters that the strict fit fixes: the user's, and α too unless the user fixes α or K."""
    if "alpha" in fixed or "K" in fixed:
        return fixed
    return {**fixed, "alpha": constants.STRICT_ALPHA}


def finest(scales: Sequence[Scale]) -> Scale:
    """Return the scale with the shortest smoothing length, and of several such the one with the fewest days."""
    return min(scales, key=lambda scale: (scale.smoothing_km, scale.days))


def _without_transients(fit: Fit, scales: Sequence[Scale]) -> Background:
    """Return a fit's background less the excess of its clear transients, which would mask later ones there."""
    background = fit.background
    events = background.events
    background_rate = background.rate(events.position, single=True)
    excess = np.zeros(len(events))
    for scale in scales:
        cylinders = Cylinders.centred(events, scale, background.box, background.start, background.end)
        results = cylinders.test(background_rate + fit.triggered)
        strong = results.log_likelihood_ratio > constants.PAST_TRANSIENT_LLR
        for row in np.flatnonzero(strong & (results.events >= constants.WINDOW_FEWEST_EVENTS)).tolist():
            members = cylinders.members(row)
            excess[members] = np.maximum(excess[members], results.excess[row])
    if not excess.any():
        return background
    return update_weights(background, background_rate, fit.triggered + excess)


def _prepare_for_online_tests(fit: Fit, scales: Sequence[Scale], excluded: Periods) -> Fitted:
    """Take past transients and the last window's events out of a fit's background, and spread a part of it evenly."""
    whole = _without_transients(fit, scales)
    longest_days = max(scale.days for scale in scales)
    end = whole.end - longest_days
    rows = slice(whole.events.count_before(end))
    background = replace(
        whole,
        end=end,
        events=whole.events[rows],
        weight=whole.weight[rows],
        inside=whole.inside[rows],
        even_share=constants.EVEN_BACKGROUND_SHARE,
        blind_days=days_before(excluded, end),
    )
    if not background.events or background.days <= 0:
        raise FitError(f"no event is more than {longest_days:g} days old, so the background is unknown")
    return Fitted(fit.parameters, fit.errors, background, len(whole.events), fit.background_fraction)


def fit_date(
    selection: Selection,
    sources: Catalog,
    date: float,
    scales: Sequence[Scale],
    fixed: Mapping[str, float],
    checkpoint: Checkpoint = no_checkpoint,
) -> Fits:
    """Make the free ETAS fit and the strict one, which fixes α, to the `sources` before `date`.

    Parameters
    ----------
    date : in days.
    scales : the scales at which the region is watched.
    fixed : the ETAS parameters that the user fixes, by name.

    Raises
    ------
    FitError
        If a fit fails, or its result is implausible.
    """
    sources = sources.between(end=date)
    gaps = find_gaps(selection, sources, date)
    excluded = union([*gaps, *incomplete_periods(selection, sources, date, gaps)])

    def fit_with(given: Mapping[str, float]) -> Fitted:
        fit = fit_etas(selection, sources, date, finest(scales).smoothing_km, given, checkpoint, excluded, single=True)
        return _prepare_for_online_tests(fit, scales, excluded)

    free = fit_with(fixed)
    ratio = branching_ratio(free.parameters, free.background.events.magnitude, DAYS_PER_YEAR)
    if ratio > constants.MOST_BRANCHING_RATIO and free.errors:  # With no errors, the user has fixed every parameter.
        raise FitError(f"the fit is implausible: an average event has {ratio:.1f} direct aftershocks in a year")
    strict = free if strict_fixed_parameters(fixed) == fixed else fit_with(strict_fixed_parameters(fixed))
    longest_silence_days = longest_silence(rate_beside(sources.time[::-1], gaps))
    return Fits(date, list(scales), free, strict, excluded, gaps, longest_silence_days)
