"""The conditional intensity μ + ν at every target event, updated as events are added, revised and removed.

The updates give the same values as a fresh calculation.
"""

import math
from dataclasses import replace

import numpy as np

from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.catalog.gaps import silences
from slipwatch.core.catalog.growing import GrowingArray, GrowingCatalog
from slipwatch.core.catalog.periods import Periods, clipped, days_before, union
from slipwatch.core.etas.background import Background, share_in_box
from slipwatch.core.etas.triggering import triggered_rate
from slipwatch.core.transients.fits import Fits
from slipwatch.core.types import Floats

_SAFE_TO_SUBTRACT = 0.1
"""Share of ν. Taking more out of a sum would leave rounding errors behind, so it is summed afresh."""

# The rows of the values kept for each target. NaN marks a value that has yet to be worked out.
_TRIGGERED = 0
_BACKGROUND = 1
_SHARE_IN_BOX = 2
_ROWS = 3


class ConditionalIntensity:
    """The rates μ and ν at a selection's targets under the strict fit, in events a day and km².

    μ follows the catalog: an event joins the background estimate, with its ω, once it is older than the longest
    window. Both rates at an event therefore depend on earlier events only.

    Parameters
    ----------
    saved : ν and μ that were saved for these very sources, of shape (2, targets). NaN entries are computed.
    single : sum in single precision, which is enough for a simulation.

    Attributes
    ----------
    gaps : all the periods that were not observed. Those since the fits' date are judged by earlier events alone.
    """

    def __init__(
        self, selection: Selection, fits: Fits, sources: Catalog, saved: Floats | None = None, single: bool = False
    ) -> None:
        self.selection = selection
        self.fits = fits
        self._single = single
        self._sources = GrowingCatalog(sources)
        self._targets = GrowingCatalog(selection.targets(sources))
        self._table = GrowingArray(np.full((_ROWS, len(self.targets)), np.nan))
        if saved is not None:
            self._table.values[[_TRIGGERED, _BACKGROUND]] = saved
        self._silences: Periods = []
        self._update_gaps(fits.date)
        self._fill_triggered(0)
        self._fill_background(0)

    @classmethod
    def since(
        cls, start: float, selection: Selection, fits: Fits, sources: Catalog, single: bool = False
    ) -> "ConditionalIntensity":
        """Make the intensity of only the targets from `start` on, or from the fitted background's end if earlier."""
        start = max(selection.start, min(start, fits.strict.background.end))
        return cls(replace(selection, start=start), fits, sources, single=single)

    @property
    def sources(self) -> Catalog:
        """The events that can trigger others."""
        return self._sources.events

    @property
    def targets(self) -> Catalog:
        """The modelled events, at which μ and ν are kept."""
        return self._targets.events

    def targets_since(self, start: float) -> Catalog:
        """Return the targets, and before them any events from `start` on that only the selection's start leaves out."""
        if self.selection.start <= start:
            return self.targets
        return replace(self.selection, start=start).targets(self.sources)

    @property
    def triggered(self) -> Floats:
        """The triggered rate ν at each target, in events a day and km²."""
        return self._table.values[_TRIGGERED]

    @property
    def background(self) -> Floats:
        """The background rate μ at each target, in events a day and km²."""
        return self._table.values[_BACKGROUND]

    def omega(self, rows: slice = slice(None)) -> Floats:
        """Return ω = μ / (μ + ν), the probability of being a background event, for the targets in `rows`."""
        return self.background[rows] / (self.background[rows] + self.triggered[rows])

    def apply(self, added: Catalog, removed: Catalog) -> int:
        """Apply `added` and `removed` sources, and return the first target row affected. A revised event is in both.

        A new latest event costs one pass over its sources. An earlier change also costs one term for each
        target after it.
        """
        since = min((events.time[0] for events in (added, removed) if events), default=math.inf)
        first = self.targets.count_before(since)
        model = self.fits.strict
        kept = self._table.values[:, first:][:, ~np.isin(self.targets.key[first:], removed.key)]
        self._sources.change(added, removed)
        self._targets.change(self.selection.targets(added), removed)
        former_gaps = self.gaps
        self._update_gaps(since)

        later = self.targets[first:]
        is_kept = ~np.isin(later.key, added.key)
        lost = triggered_rate(model.parameters, removed, later[is_kept])
        corrected = kept[_TRIGGERED] + triggered_rate(model.parameters, added, later[is_kept]) - lost
        kept[_TRIGGERED] = np.where(lost > _SAFE_TO_SUBTRACT * corrected, np.nan, corrected)

        values = np.full((_ROWS, len(later)), np.nan)
        values[:, is_kept] = kept
        background_has_changed = later.time - self.fits.longest_days > max(since, model.background.end)
        values[_BACKGROUND, background_has_changed] = np.nan
        if self.gaps != former_gaps:
            values[_BACKGROUND] = np.nan
        self._table.replace_from(first, values)
        self._fill_triggered(first)
        self._fill_background(first)
        return first

    def background_since_fit(self, now: float) -> Background:
        """Return the background of the events that have joined the fitted one by `now`, in days.

        They are those after the fitted background's end that are older than the longest window.
        """
        fitted = self.fits.strict.background
        end = max(fitted.end, now - self.fits.longest_days)
        rows = slice(self.targets.count_before(fitted.end), self.targets.count_before(end))
        events = self.targets[rows]
        inside = self._table.values[_SHARE_IN_BOX, rows]
        missing = np.isnan(inside)
        if missing.any():
            inside[missing] = share_in_box(fitted.box, fitted.smoothing_km, events[missing])
        unobserved = days_before(clipped(self.gaps, fitted.end), end)
        weight = self.omega(rows)
        return replace(
            fitted, start=fitted.end, end=end, blind_days=unobserved, events=events, weight=weight, inside=inside
        )

    def background_per_day(self, now: float) -> float:
        """Return the background events a day in the whole box, as they are estimated at `now`, in days."""
        parts = self.fits.strict.background, self.background_since_fit(now)
        return float(sum(part.weight.sum() for part in parts) / sum(part.days for part in parts))

    def _update_gaps(self, since: float) -> None:
        """Recompute `gaps` from the last source before `since` on. Gaps before the fits' date stay as fitted."""
        times = self.sources.time
        first = max(self.sources.count_before(max(since, self.fits.date)) - 1, 0)
        earlier = [(begin, end) for begin, end in self._silences if first and end < times[first]]
        self._silences = earlier + silences(times[first:], self.fits.longest_silence_days)
        self.gaps: Periods = union([*self.fits.gaps, *clipped(self.selection.gaps, self.fits.date), *self._silences])

    def _fill_triggered(self, first: int) -> None:
        """Compute ν where it is NaN, from target row `first` on."""
        rows = first + np.flatnonzero(np.isnan(self.triggered[first:]))
        parameters = self.fits.strict.parameters
        self.triggered[rows] = triggered_rate(parameters, self.sources, self.targets[rows], self._single)

    def _fill_background(self, first: int) -> None:
        """Compute μ where it is NaN, from target row `first` on. ν must be complete."""
        rows = first + np.flatnonzero(np.isnan(self.background[first:]))
        if not len(rows):
            return
        fitted = self.fits.strict.background
        missing = self.targets[rows]
        until = np.maximum(missing.time - self.fits.longest_days, fitted.end)
        days = fitted.days + until - fitted.end - days_before(clipped(self.gaps, fitted.end), until)
        fitted_density = fitted.density(missing.position, single=self._single)
        self.background_since_fit(missing.time[-1])  # The shares inside the box are quicker to work out all at once.

        # μ needs the ω of events a window older, so it is filled in blocks of one window.
        begin = 0
        while begin < len(rows):
            stop = int(until.searchsorted(max(missing.time[begin], fitted.end), side="right"))
            block = slice(begin, stop)
            since_fit = self.background_since_fit(missing.time[stop - 1])
            later_density = since_fit.density(missing.position[:, block], until[block], self._single)
            self.background[rows[block]] = (fitted_density[block] + later_density) / days[block]
            begin = stop
