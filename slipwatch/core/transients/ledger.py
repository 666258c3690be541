"""ν and μ at every modelled event, kept equal to a fresh calculation as events come, change and go."""

import math
from dataclasses import replace

import numpy as np

from slipwatch.core.catalog import Catalog, Selection
from slipwatch.core.etas.background import Background, share_in_box
from slipwatch.core.etas.triggering import triggered_rate
from slipwatch.core.transients.fits import Fits
from slipwatch.core.types import Floats

_SAFE_TO_SUBTRACT = 0.1
"""Taking more than this share out of a sum would leave rounding errors behind: it is summed afresh."""


class Ledger:
    """The rates at a selection's targets under the strict fit, in events a day and km².

    μ follows the catalog: an event joins the background estimate, with its ω, once it is older than the longest
    window. Both rates at an event therefore depend on earlier events only.

    Parameters
    ----------
    known : ν and μ that were saved for these very sources, of shape (2, targets). What is NaN is worked out.
    """

    def __init__(self, selection: Selection, fits: Fits, sources: Catalog, known: Floats | None = None) -> None:
        self.selection, self.fits = selection, fits
        self.sources, self.targets = sources, selection.targets(sources)
        # Rows: ν, μ, and the share of the event's smoothing kernel that lies in the box.
        self._values = np.full((3, len(self.targets)), np.nan)
        if known is not None:
            self._values[:2] = known
        self._complete()

    @classmethod
    def since(cls, start: float, selection: Selection, fits: Fits, sources: Catalog) -> "Ledger":
        """A ledger of only the targets from a time on, and of all that have yet to join the background."""
        start = max(selection.start, min(start, fits.strict.background.end))
        return cls(replace(selection, start=start), fits, sources)

    @property
    def triggered(self) -> Floats:
        return self._values[0]

    @property
    def background(self) -> Floats:
        return self._values[1]

    def omega(self, rows: slice = slice(None)) -> Floats:
        """The probability of being a background event."""
        return self.background[rows] / (self.background[rows] + self.triggered[rows])

    def apply(self, added: Catalog, removed: Catalog) -> int:
        """Take sources out and put others in; a revision is both. Returns the first target row affected.

        A new latest event costs one pass over its sources. An earlier change also costs one term for each
        target after it.
        """
        since = min((events.time[0] for events in (added, removed) if events), default=math.inf)
        first, model, old = self.targets.count_before(since), self.fits.strict, self._values
        old_rows = first + np.flatnonzero(~np.isin(self.targets.key[first:], removed.key))
        self.sources = self.sources.changed(added, removed)
        self.targets = self.targets.changed(self.selection.targets(added), removed)
        new_rows = first + np.flatnonzero(~np.isin(self.targets.key[first:], added.key))
        self._values = np.full((3, len(self.targets)), np.nan)
        self._values[:, :first], self._values[:, new_rows] = old[:, :first], old[:, old_rows]

        staying = self.targets[new_rows]
        lost = triggered_rate(model.parameters, removed, staying)
        corrected = self.triggered[new_rows] + triggered_rate(model.parameters, added, staying) - lost
        self.triggered[new_rows] = np.where(lost > _SAFE_TO_SUBTRACT * corrected, np.nan, corrected)
        self.background[self.targets.time - self.fits.longest_days > max(since, model.background.end)] = np.nan
        self._complete()
        return first

    def estimate(self, now: float) -> Background:
        """The background estimate that an event at this time would be held against."""
        fitted = self.fits.strict.background
        end = max(fitted.end, now - self.fits.longest_days)
        rows = slice(self.targets.count_before(fitted.end), self.targets.count_before(end))
        joined, inside = self.targets[rows], self._values[2, rows]
        if (missing := np.isnan(inside)).any():
            inside[missing] = share_in_box(fitted.box, fitted.smoothing_km, joined[missing])
        return replace(
            fitted,
            end=end,
            events=fitted.events.changed(joined),
            weight=np.concatenate([fitted.weight, self.omega(rows)]),
            inside=np.concatenate([fitted.inside, inside]),
        )

    def _complete(self) -> None:
        rows, fitted = np.flatnonzero(np.isnan(self.triggered)), self.fits.strict.background
        self.triggered[rows] = triggered_rate(self.fits.strict.parameters, self.sources, self.targets[rows])

        rows = np.flatnonzero(np.isnan(self.background))
        if not len(rows):
            return
        # μ needs the ω of events a window older, so it is filled in blocks of one window.
        times = self.targets.time[rows]
        until, estimate = np.maximum(times - self.fits.longest_days, fitted.end), self.estimate(times[-1])
        joined, first_joined, begin = estimate.weight[len(fitted.weight) :], self.targets.count_before(fitted.end), 0
        while begin < len(rows):
            block = slice(begin, int(until.searchsorted(max(times[begin], fitted.end), side="right")))
            self.background[rows[block]] = estimate.rate(self.targets.position[:, rows[block]], until[block])
            joined[:] = self.omega(slice(first_joined, first_joined + len(joined)))
            begin = block.stop
