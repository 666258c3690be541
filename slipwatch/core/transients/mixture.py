"""Fitting a sum of rates of known shape to a window's events, to find what each explanation of them is worth."""

import numpy as np

from slipwatch.core import constants
from slipwatch.core.numerics.compiled import kernel, log
from slipwatch.core.transients.cylinders import solve_excess
from slipwatch.core.types import Floats


@kernel
def fit_mixture(rate: Floats, densities: Floats, penalties: Floats) -> float:
    """Fit the number of events that each component adds to `rate`, and return the penalised log-likelihood ratio.

    The components are fitted one at a time, in their order, for a few rounds.

    Parameters
    ----------
    rate : the rate at each event without any component.
    densities : the rate that one event of each component adds at each event, of shape (components, events).
    penalties : what one event of each component costs, in log-likelihood.
    """
    counts = np.zeros(len(penalties))
    total = rate.copy()
    scaled = np.empty(len(rate))
    for _ in range(constants.SEQUENCE_FIT_ROUNDS if len(penalties) > 1 else 1):
        for component in range(len(penalties)):
            density = densities[component]
            count = counts[component]
            for j in range(len(rate)):
                total[j] = max(total[j] - count * density[j], rate[j])
                scaled[j] = total[j] / density[j]
            count = solve_excess(scaled, penalties[component], count, constants.SEQUENCE_FIT_TOLERANCE)
            counts[component] = count
            for j in range(len(rate)):
                total[j] += count * density[j]
    ratio = -(counts * penalties).sum()
    for j in range(len(rate)):
        ratio += log(total[j] / rate[j])
    return ratio


@kernel
def evidence_for_first(rate: Floats, densities: Floats, penalties: Floats) -> float:
    """Return the log-likelihood ratio of the best mixture with the first component, over the best one without it.

    The arguments are those of `fit_mixture`.
    """
    with_first = fit_mixture(rate, densities, penalties)
    without_first = fit_mixture(rate, densities[1:], penalties[1:]) if len(penalties) > 1 else 0.0
    return max(with_first - without_first, 0.0)
