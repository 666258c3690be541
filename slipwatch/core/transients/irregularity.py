"""How far a catalog departs from ETAS, measured by how much the productivity of its events varies.

Event j is event i's direct aftershock with the probability ρ_ij, which is i's share of the rate at j. Under ETAS, i's
count of aftershocks N_i = Σ_j ρ_ij has the mean Λ_i and the variance Σ_j ρ_ij². If each productivity has a random
factor of variance v, that variance gains about v Λ_i². So v is estimated from the sum over i of::

    ((N_i - Λ_i)² - Σ_j ρ_ij²) / (1 + Λ_i)²

whose denominator keeps the few largest events from deciding it.
"""

import numpy as np

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog
from slipwatch.core.catalog.periods import within
from slipwatch.core.etas.aftershocks import omori_integral
from slipwatch.core.etas.triggering import exact_rate, triggered_rate
from slipwatch.core.transients.fits import Fits


def measure_irregularity(sources: Catalog, fits: Fits) -> float:
    """Return the variance of productivity among the free fit's latest events, from 0 up to `MOST_IRREGULARITY`."""
    model = fits.free.parameters
    days = constants.IRREGULARITY_DAYS
    events = fits.free.background.events[-constants.IRREGULARITY_MOST_EVENTS :]
    rate = fits.free.background.rate(events.position, single=True) + triggered_rate(model, sources, events, single=True)
    stops = events.time.searchsorted(events.time + days)
    count = np.zeros(len(events))
    variance = np.zeros(len(events))
    for row in np.flatnonzero(stops > np.arange(len(events)) + 1):
        later = slice(row + 1, stops[row])
        probability = exact_rate(model, events[row : row + 1], events[later]) / rate[later]
        count[row] = probability.sum()
        variance[row] = probability @ probability

    expected = model.productivity(events.magnitude) * omori_integral(model, np.zeros(1), 0.0, days)
    is_fitted = ~within(fits.excluded, events.time + model.c)
    weight = np.where(is_fitted, 1 / (1 + expected) ** 2, 0.0)
    extra_variance = weight @ ((count - expected) ** 2 - variance)
    if extra_variance <= 0:
        return 0.0
    return min(
        constants.IRREGULARITY_CORRECTION * float(extra_variance / (weight @ expected**2)), constants.MOST_IRREGULARITY
    )
