"""ν and μ at every modelled event, kept equal to a fresh calculation as events come, change and go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from slipwatch.core.catalog import Catalog, Selection
from slipwatch.core.etas.background import Background, smoothing_share
from slipwatch.core.etas.triggering import triggered_rate
from slipwatch.core.outline import box_outline
from slipwatch.core.transients.model import ScaleModel
from slipwatch.core.types import Floats

_SAFE_TO_SUBTRACT = 0.1
"""Taking more than this share out of a sum would leave rounding errors behind: it is summed afresh."""


@dataclass
class Rates:
    """One scale's values at each target, NaN where they are yet to be worked out.

    Attributes
    ----------
    triggered, background : ν and μ, in events a day and km².
    inside : the share of the event's smoothing kernel that lies in the box.
    """

    triggered: Floats
    background: Floats
    inside: Floats

    @classmethod
    def unknown(cls, count: int) -> "Rates":
        return cls(*np.full((3, count), np.nan))

    @property
    def total(self) -> Floats:
        return self.triggered + self.background

    def omega(self, rows: slice = slice(None)) -> Floats:
        """The probability of being a background event."""
        return self.background[rows] / (self.background[rows] + self.triggered[rows])


class Ledger:
    """The rates at a selection's targets under one model of each scale.

    μ follows the catalog: an event joins the background estimate, with its ω, once it is one window old.
    Both rates at an event therefore depend on earlier events only.

    Parameters
    ----------
    known : rates that were saved for these very sources. What is missing from them is worked out.
    """

    def __init__(
        self, selection: Selection, models: Sequence[ScaleModel], sources: Catalog, known: Sequence[Rates] | None = None
    ) -> None:
        self.selection, self.models = selection, models
        self.sources, self.targets = sources, selection.targets(sources)
        self.rates = list(known or (Rates.unknown(len(self.targets)) for _ in models))
        for model, rates in zip(self.models, self.rates, strict=True):
            self._complete(model, rates)

    @classmethod
    def for_windows(cls, selection: Selection, models: Sequence[ScaleModel], sources: Catalog) -> "Ledger":
        """A ledger of only those targets that windows after the models' date can hold."""
        earliest = min(model.background.end for model in models)
        return cls(replace(selection, start=max(selection.start, earliest)), models, sources)

    def apply(self, added: Catalog, removed: Catalog) -> int:
        """Take sources out and put others in; a revision is both. Returns the first target row affected.

        A new latest event costs one pass over its sources. An earlier change also costs one term for each
        target after it.
        """
        since = min((events.time[0] for events in (added, removed) if events), default=math.inf)
        first = self.targets.count_before(since)
        before = self.targets[first:]
        self.sources = self.sources.changed(added, removed)
        self.targets = self.targets.changed(self.selection.targets(added), removed)
        after = self.targets[first:]
        old_rows = first + np.flatnonzero(~np.isin(before.key, removed.key))
        new_rows = first + np.flatnonzero(~np.isin(after.key, added.key))
        staying = self.targets[new_rows]

        for number, model in enumerate(self.models):
            old, new = self.rates[number], Rates.unknown(len(self.targets))
            for name, values in vars(new).items():
                values[:first], values[new_rows] = getattr(old, name)[:first], getattr(old, name)[old_rows]
            lost = triggered_rate(model.parameters, removed, staying)
            corrected = new.triggered[new_rows] + triggered_rate(model.parameters, added, staying) - lost
            new.triggered[new_rows] = np.where(lost > _SAFE_TO_SUBTRACT * corrected, np.nan, corrected)
            new.background[self.targets.time - model.scale.days > max(since, model.background.end)] = np.nan
            self._complete(model, new)
            self.rates[number] = new
        return first

    def background(self, scale: int, now: float) -> Background:
        """The background estimate that an event at this time would be held against."""
        return self._background(self.models[scale], self.rates[scale], now)

    def _background(self, model: ScaleModel, rates: Rates, now: float) -> Background:
        fitted = model.background
        end = max(fitted.end, now - model.scale.days)
        rows = slice(self.targets.count_before(fitted.end), self.targets.count_before(end))
        joined = self.targets[rows]
        if not joined:
            return replace(fitted, end=end)
        inside = rates.inside[rows]
        missing = np.isnan(inside)
        outline = box_outline(fitted.box, joined.latitude[missing], joined.longitude[missing])
        inside[missing] = smoothing_share(outline, fitted.smoothing_km)
        return replace(
            fitted,
            end=end,
            events=fitted.events.changed(joined),
            weight=np.concatenate([fitted.weight, rates.omega(rows)]),
            inside=np.concatenate([fitted.inside, inside]),
        )

    def _complete(self, model: ScaleModel, rates: Rates) -> None:
        rows = np.flatnonzero(np.isnan(rates.triggered))
        rates.triggered[rows] = triggered_rate(model.parameters, self.sources, self.targets[rows])

        rows = np.flatnonzero(np.isnan(rates.background))
        if not len(rows):
            return
        # μ needs the ω of events a window older, so it is filled in blocks of one window.
        times, settled = self.targets.time[rows], model.background.end
        until, estimate = np.maximum(times - model.scale.days, settled), self._background(model, rates, times[-1])
        joined = estimate.weight[len(model.background.weight) :]
        first_joined, begin = self.targets.count_before(settled), 0
        while begin < len(rows):
            block = slice(begin, int(until.searchsorted(max(times[begin], settled), side="right")))
            rates.background[rows[block]] = estimate.rate(self.targets.position[:, rows[block]], until[block])
            joined[:] = rates.omega(slice(first_joined, first_joined + len(joined)))
            begin = block.stop
