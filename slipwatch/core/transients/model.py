"""The dated model that a region is watched with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from slipwatch.core.catalog import Catalog, Selection
from slipwatch.core.etas.aftershocks import branching_ratio
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.fit import FitError, fit_etas
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.transients.chance import ChanceCurve
from slipwatch.core.transients.cylinders import Scale
from slipwatch.core.types import DAYS_PER_YEAR, Pulse, no_pulse

EVEN_SHARE = 0.05
"""The part of the background that is spread evenly, so that no place is taken to be unable to have events."""

_EXPLOSIVE = 2.0


@dataclass(frozen=True)
class ScaleModel:
    """ETAS at one scale, fitted on the events before `date`.

    The background ends one window before that date, so that no window is tested against its own events.
    """

    date: float
    scale: Scale
    parameters: Parameters
    errors: dict[str, float]
    background: Background
    events: int
    background_fraction: float


@dataclass(frozen=True)
class Model:
    """All scales of one date, with the score that raises an alert. It is in force until the next."""

    date: float
    scales: Sequence[ScaleModel]
    chance: ChanceCurve
    threshold: float


def fit_scale(
    selection: Selection,
    sources: Catalog,
    date: float,
    scale: Scale,
    fixed: Mapping[str, float],
    pulse: Pulse = no_pulse,
) -> ScaleModel:
    """Fit one scale on the sources before a date.

    Raises
    ------
    FitError
        If the fit fails, or its result is implausible.
    """
    sources = sources.between(end=date)
    fit = fit_etas(selection, sources, date, scale.smoothing_km, fixed, pulse)
    whole = fit.background
    ratio = branching_ratio(fit.parameters, whole.events.magnitude, DAYS_PER_YEAR)
    if ratio > _EXPLOSIVE and fit.errors:
        raise FitError(f"the fit is implausible: an average event has {ratio:.1f} direct aftershocks in a year")
    end = date - scale.days
    settled = whole.events.count_before(end)
    if not settled or end <= whole.start:
        raise FitError(f"no event is more than {scale.days:g} days old, so the background is unknown")
    background = replace(
        whole,
        end=end,
        events=whole.events[:settled],
        weight=whole.weight[:settled],
        inside=whole.inside[:settled],
        even_share=EVEN_SHARE,
    )
    return ScaleModel(date, scale, fit.parameters, fit.errors, background, len(whole.events), fit.background_fraction)
