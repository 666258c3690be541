"""Sharing a region's one target false-alarm rate among its tests.

Each swarm test gets its share of `FALSE_ALARM_SHARES`, or less if even its lowest threshold gives fewer false alarms.
The ΔAIC test gets the rest, so none of the rate goes unspent.
"""

from collections.abc import Mapping
from itertools import product

from slipwatch.core import constants
from slipwatch.core.transients.false_alarms import FalseAlarmCurve

Curves = Mapping[str, FalseAlarmCurve]
"""Each test's false-alarm curve, by kind."""


def thresholds_for(curves: Curves, per_year: float) -> dict[str, float]:
    """Return each test's threshold, by kind, at which all together give `per_year` false alarms a year."""
    rates = {
        kind: min(share * per_year, curves[kind].per_year[0])
        for kind, share in constants.FALSE_ALARM_SHARES.items()
        if kind in curves  # A model that an earlier release stored lacks the later tests, until it is rebuilt.
    }
    rates = {"transient": per_year - sum(rates.values())} | rates
    return {kind: curves[kind].threshold(rate) for kind, rate in rates.items()}


def lowest_target(curves: Curves, kind: str, score: float) -> float:
    """Return the lowest target false-alarm rate, per year, at which a window of this kind and score would pass."""
    own = curves[kind].rate(score)
    if kind in constants.FALSE_ALARM_SHARES:
        return own / constants.FALSE_ALARM_SHARES[kind]
    # Each other test spends either a share of the target or a fixed rate, whichever is less.
    spending = [
        [(share, 0.0), (0.0, curves[other].per_year[0])] for other, share in constants.FALSE_ALARM_SHARES.items()
    ]
    return min(
        (own + sum(fixed for _, fixed in choice)) / (1 - sum(share for share, _ in choice))
        for choice in product(*spending)
    )
