"""Declusters a region by ETAS for `changes` and `trends`, and reports the values that were used."""

import logging
import math
from dataclasses import dataclass
from enum import StrEnum

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.changes.declustering import MIN_EVENTS_TO_DECLUSTER, Declustered, FixedKernel, decluster
from slipwatch.core.changes.kernel_fit import fit_shape
from slipwatch.core.changes.smoothing import NEIGHBOURS, Smoothing
from slipwatch.core.etas.fit import FitError
from slipwatch.core.etas.parameters import NAMES
from slipwatch.core.types import Checkpoint, no_checkpoint
from slipwatch.monitor.alerts.messages import significant
from slipwatch.monitor.analyses.regions import Row
from slipwatch.monitor.settings.schema import Region

LITTLE_BACKGROUND = 0.1
"""Share of the events. A declustering that leaves less is doubtful. Those of the two papers leave 34% to 59%."""
DECLUSTERING_FIELDS = ["etas", "etas_origin", "smoothing_km", "smoothing_days"]
"""The keys that a region's JSON has for the values of its declustering."""

log = logging.getLogger(__name__)


class Origin(StrEnum):
    """Where the value of an ETAS parameter comes from."""

    CONFIG = "config"
    FITTED = "fitted"
    PAPER = "paper"


_ORIGIN_WORDS = {Origin.CONFIG: "from the config", Origin.FITTED: "fitted", Origin.PAPER: "from the paper"}


@dataclass(frozen=True)
class RegionDeclustering:
    """A region's declustering by ETAS, with the `origins` of its parameters by their names."""

    declustered: Declustered
    origins: dict[str, Origin]

    def as_json(self) -> Row:
        """Return the parameters, their origins and the smoothing, under the keys of `DECLUSTERING_FIELDS`."""
        smoothing = self.declustered.smoothing
        return {
            "etas": {name: significant(value, 4) for name, value in self.declustered.parameters.named().items()},
            "etas_origin": {name: origin.value for name, origin in self.origins.items()},
            "smoothing_km": smoothing.km,
            "smoothing_days": smoothing.days if math.isfinite(smoothing.days) else None,
        }

    def text(self) -> str:
        """Return a line with the parameters, grouped by origin, and a line with the smoothing."""
        values = self.declustered.parameters.named()
        groups = []
        for origin, words in _ORIGIN_WORDS.items():
            if listed := [f"{name} {values[name]:.3g}" for name in NAMES if self.origins[name] is origin]:
                groups.append(f"{', '.join(listed)} ({words})")
        smoothing = self.declustered.smoothing
        in_space = f"the {NEIGHBOURS} nearest events" if smoothing.km is None else f"{smoothing.km:g} km"
        in_time = f" and {smoothing.days:g} days" if math.isfinite(smoothing.days) else ", and steady"
        return f"ETAS: {'; '.join(groups)}.\nIts background is smoothed over {in_space}{in_time}."


def decluster_region(
    region: Region,
    sources: Catalog,
    end: float,
    paper: FixedKernel,
    smoothing: Smoothing,
    checkpoint: Checkpoint = no_checkpoint,
) -> RegionDeclustering:
    """Decluster a region's events up to `end`, fitting each ETAS parameter that its config does not fix.

    If the kernel's shape cannot be fitted, that of the `paper` stands in, and this is logged. Raises `FitError` if the
    events cannot be declustered even so.
    """
    selection = region.selection
    try:
        shape = fit_shape(selection, sources, end, region.fixed, smoothing, checkpoint)
    except FitError as error:
        shape = {}
        if len(selection.targets(sources)) >= MIN_EVENTS_TO_DECLUSTER:
            log.warning("region %s: the paper's ETAS values are used, which may not suit it: %s", region.name, error)
    declustered = decluster(selection, sources, end, paper, {**region.fixed, **shape}, smoothing, checkpoint)
    origins = dict.fromkeys(NAMES, Origin.PAPER)
    origins |= dict.fromkeys(["K", *shape], Origin.FITTED)
    origins |= dict.fromkeys(region.fixed, Origin.CONFIG)
    return RegionDeclustering(declustered, origins)


def log_little_background(region: Region, method: str, fraction: float, keys: str) -> None:
    """Log it if a `method` of declustering leaves under `LITTLE_BACKGROUND`, with the config's `keys` to check."""
    if fraction < LITTLE_BACKGROUND:
        log.warning(
            "region %s: declustering by %s leaves only %.1f%% of the events as background, so its changes are "
            "doubtful. Unless nearly all events are aftershocks, check %s",
            region.name,
            method,
            100 * fraction,
            keys,
        )
