"""A change in the catalog, as when a network is upgraded: more small events everywhere, and no more large ones."""

from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div

from slipwatch.core.catalog import MAGNITUDE_TOLERANCE, Catalog
from slipwatch.core.transients.ledger import Ledger
from slipwatch.core.types import DAYS_PER_YEAR, Floats, Integers

MEMORY_DAYS = DAYS_PER_YEAR
_SMALL = 0.5 - MAGNITUDE_TOLERANCE
"""Small events are less than this above the region's least magnitude."""
_TILES, _LOCAL_TILES = 3, 4
"""The region is cut into 3 × 3 tiles. One transient can touch four, so the other five must show the jump too."""
# The gains in log-likelihood that the jump must reach: in all tiles, in the quieter five, and in the small share.
_SUSPECTED, _CLEAR = (3.0, 0.5, 1.0), (10.0, 2.5, 4.0)


@dataclass(frozen=True)
class Jumps:
    """At each of some events.

    Attributes
    ----------
    suspected : the factor on the whole region's rate where a jump is at least suspected, and else 1.
    clear : the factor on the rate of small events where a jump is beyond doubt, and else 0.
    """

    suspected: Floats
    clear: Floats


def _rise(seen: Floats, usual: Floats) -> Floats:
    return np.where(seen > usual, kl_div(seen, usual), 0.0)


def find_jumps(ledger: Ledger, rows: Integers) -> Jumps:
    """Compare the background events of the last days, the last window and the last year with those that were fitted."""
    fitted, least = ledger.fits.strict.background, ledger.selection.min_magnitude
    suspected, clear = np.ones(len(rows)), np.zeros(len(rows))
    if not len(rows):
        return Jumps(suspected, clear)

    def column(events: Catalog) -> Integers:
        """The tile of each small event, and one more column for all the others."""
        tile = np.zeros(len(events), np.int64)
        for old, new in (
            (fitted.events.latitude, events.latitude),
            (fitted.box.unwrap(fitted.events.longitude), fitted.box.unwrap(events.longitude)),
        ):
            edges = np.quantile(old, np.arange(1, _TILES) / _TILES, weights=fitted.weight, method="inverted_cdf")
            tile = _TILES * tile + edges.searchsorted(new)
        return np.where(events.magnitude < least + _SMALL, tile, _TILES**2)

    per_day = (np.bincount(column(fitted.events), fitted.weight, _TILES**2 + 1) + 0.25) / fitted.days
    times = ledger.targets.time[rows]
    recent = slice(ledger.targets.count_before(times[0] - max(MEMORY_DAYS, ledger.fits.longest_days)), rows[-1] + 1)
    events = ledger.targets[recent]
    # Whole millionths add up exactly, so a sum does not depend on where the running total began.
    counts = np.zeros((len(events) + 1, _TILES**2 + 1), np.int64)
    counts[np.arange(1, len(events) + 1), column(events)] = np.round(1e6 * ledger.omega(recent))
    counts = counts.cumsum(axis=0)

    for days in (ledger.fits.longest_days / 8, ledger.fits.longest_days / 3, ledger.fits.longest_days, MEMORY_DAYS):
        seen = (counts[rows - recent.start + 1] - counts[events.time.searchsorted(times - days, side="right")]) / 1e6
        usual = per_day * np.minimum(days, times - fitted.start)[:, None]
        quieter = np.argsort(seen[:, :-1] - usual[:, :-1], axis=1)[:, :-_LOCAL_TILES]
        small, usual_small, whole = (
            seen[:, :-1].sum(axis=1),
            usual[:, :-1].sum(axis=1),
            seen.sum(axis=1) / usual.sum(axis=1),
        )
        in_proportion = np.maximum(whole, 1e-9)
        gains = np.array(
            [
                _rise(small, usual_small),
                _rise(*(np.take_along_axis(each, quieter, axis=1).sum(axis=1) for each in (seen, usual))),
                np.where(
                    small > in_proportion * usual_small,
                    kl_div(small, in_proportion * usual_small) + kl_div(seen[:, -1], in_proportion * usual[:, -1]),
                    0,
                ),
            ]
        ).T
        suspected = np.where((gains >= _SUSPECTED).all(axis=1), np.maximum(suspected, whole), suspected)
        clear = np.where((gains >= _CLEAR).all(axis=1), np.maximum(clear, small / usual_small), clear)
    return Jumps(suspected, clear)
