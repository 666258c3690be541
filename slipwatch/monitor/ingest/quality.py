"""Assessing what in a region's catalog could fake a transient: incompleteness, shifts in it, and mixed magnitudes."""

import logging
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from sqlite_utils import Database

from slipwatch.core.catalog.association import merge
from slipwatch.core.catalog.events import Catalog
from slipwatch.core.catalog.magnitudes import (
    CompletenessPeriod,
    completeness_through_time,
    estimate_mc_and_b,
    steady_periods,
    usual_events,
)
from slipwatch.core.catalog.screening import without_stray_dates
from slipwatch.core.constants import SUSTAINED_RADII
from slipwatch.core.transients.fits import finest
from slipwatch.core.transients.opening_swarm import OPENING_DAYS, OpeningSwarm, find_opening_swarm
from slipwatch.monitor.alerts.messages import km_words, place_words
from slipwatch.monitor.errors import printable
from slipwatch.monitor.feeds.conversion import CONVERTED_PREFIX
from slipwatch.monitor.formats.catalogs.magnitudes import magnitude_scale
from slipwatch.monitor.formats.catalogs.options import spell_option
from slipwatch.monitor.formats.catalogs.records import as_catalog
from slipwatch.monitor.ingest.bad_data import NOTHING_FOUND, BadRowsAndGaps, stored_id_lookup
from slipwatch.monitor.ingest.merging import load_merged_events
from slipwatch.monitor.settings.schema import Config, Region
from slipwatch.monitor.store.events import magnitude_types
from slipwatch.monitor.times import iso, iso_date, wall_clock

_MIXED_SCALES_SHARE = 0.05
"""Magnitude scales count as mixed if all but the commonest make up this share of the events."""
_NAMED_SCALE_ONE_IN = 200
"""A scale is named only if one event in this many has it. A rarer one would show as 0%."""
_MAX_SHIFTS_NAMED = 5
"""Further shifts in completeness are only counted, to keep the note short."""
_MAX_SCALE_NAME_LENGTH = 20

log = logging.getLogger(__name__)


def period_json(period: CompletenessPeriod) -> dict[str, Any]:
    """Return a period's dates, number of events, magnitude of completeness and b-value, as JSON."""
    law = period.law
    return {
        "start": iso(period.start),
        "end": iso(period.end),
        "events": law.events,
        "mc": law.min_magnitude,
        "b": round(law.b, 3),
        "b_error": round(law.b_error, 3),
    }


def period_table(periods: list[CompletenessPeriod]) -> pd.DataFrame:
    """Return a table with the `period_json` of each period as a row."""
    return pd.DataFrame(map(period_json, periods), columns=["start", "end", "events", "mc", "b", "b_error"])


@dataclass(frozen=True)
class Quality:
    """An assessment of a region's catalog: its completeness through time, its magnitude scales and its bad data.

    Attributes
    ----------
    events : how many modelled events the region has.
    usual : the events from which completeness is estimated, including those below `min_magnitude`.
    whole : Mc and b over all of the region's time, or None if the events are too few.
    steady : Mc and b in each period between shifts of completeness.
    scales : how many of the region's events have their magnitude on each scale, the commonest first.
    bad_data : its bad rows and gaps, if they were looked for.
    opening_swarm : the swarm that it seems to begin inside, if any.
    """

    region: Region
    events: int
    usual: Catalog
    whole: CompletenessPeriod | None
    steady: list[CompletenessPeriod]
    scales: dict[str, int]
    bad_data: BadRowsAndGaps
    opening_swarm: OpeningSwarm | None

    @classmethod
    def of(
        cls,
        region: Region,
        events: Catalog,
        magnitude_types: Mapping[str, int],
        bad_data: BadRowsAndGaps = NOTHING_FOUND,
    ) -> "Quality":
        """Assess a region's catalog.

        Parameters
        ----------
        events : may include events outside the region. Those below its `min_magnitude` improve the estimate of Mc.
        magnitude_types : how many of the region's modelled events have each type of magnitude.
        """
        in_region = without_stray_dates(region.selection.of_any_magnitude(events), math.inf)
        usual = usual_events(in_region)
        smallest_disc_km = SUSTAINED_RADII[0] * finest(region.windows).smoothing_km
        scales = Counter[str]()
        for name, count in magnitude_types.items():
            if name and not name.startswith(CONVERTED_PREFIX):
                scales[printable(magnitude_scale(name), _MAX_SCALE_NAME_LENGTH)] += count
        return cls(
            region=region,
            events=sum(magnitude_types.values()),
            usual=usual,
            whole=estimate_mc_and_b(usual, region.min_magnitude),
            steady=steady_periods(usual, region.min_magnitude),
            scales=dict(scales.most_common()),
            bad_data=bad_data,
            opening_swarm=find_opening_swarm(in_region.at_least(region.min_magnitude), smallest_disc_km),
        )

    @property
    def windows(self) -> list[CompletenessPeriod]:
        """Mc and b in successive windows of time."""
        return completeness_through_time(self.usual, self.region.min_magnitude)

    @property
    def notes(self) -> list[str]:
        """Sentences that tell the user what is wrong with the catalog, and what to do about it."""
        completeness = self._shifts_note() if len(self.steady) > 1 else self._incompleteness_note()
        notes = [completeness, self._mixed_scales_note(), self._opening_swarm_note()]
        return [note for note in notes if note] + self.bad_data.notes

    def _opening_swarm_note(self) -> str:
        """Return the note that the catalog seems to begin inside a swarm, or "" if it does not."""
        swarm = self.opening_swarm
        if not swarm:
            return ""
        return (
            f"the baseline near {place_words(swarm.latitude, swarm.longitude)} is doubtful: the catalog may begin "
            f"inside a swarm, with events within {km_words(swarm.radius_km)} on {swarm.active_days} of its first "
            f"{OPENING_DAYS} days. That rate is taken as usual there. Add earlier years, unless it is always so busy"
        )

    def _incompleteness_note(self) -> str:
        """Return the note that `min_magnitude` is below the magnitude of completeness, or "" if it is not."""
        if not (self.whole and self.whole.missing):
            return ""
        mc = self.whole.law.min_magnitude
        missing = min(self.whole.missing, 0.99)  # So that it is never printed as 100%.
        return (
            f"min_magnitude {self.region.min_magnitude:g} is below the catalog's completeness, Mc {mc:g}: "
            f"about {missing:.0%} of the events seem to be missing. A change in how many "
            f"are would look like a transient. Raise min_magnitude to {mc:g}"
        )

    def _shifts_note(self) -> str:
        """Return the note that lists the shifts in completeness, for a catalog that has some."""
        min_magnitude = self.region.min_magnitude
        shifts = [
            f"from Mc {before.law.min_magnitude:g} to {after.law.min_magnitude:g} near {iso_date(after.start)}"
            for before, after in pairwise(self.steady)
        ]
        listed = ", ".join(shifts[:_MAX_SHIFTS_NAMED])
        if len(shifts) > _MAX_SHIFTS_NAMED:
            listed += f", and {len(shifts) - _MAX_SHIFTS_NAMED} times more"
        highest_mc = max(period.law.min_magnitude for period in self.steady)
        advice = f"Raise min_magnitude to {highest_mc:g}"
        latest = self.steady[-1]
        if latest.law.min_magnitude <= min_magnitude:
            advice += f", or move start to {iso_date(latest.start)}"
        return (
            f"the catalog's completeness shifts {listed}. min_magnitude {min_magnitude:g} "
            f"is below it at times, and a shift can look like a transient. {advice}"
        )

    def _mixed_scales_note(self) -> str:
        """Return the note that the magnitudes are on several scales, or "" if nearly all are on one."""
        total = sum(self.scales.values())
        if not total or max(self.scales.values()) > (1 - _MIXED_SCALES_SHARE) * total:
            return ""
        shares = [
            f"{name} {count / total:.0%}" for name, count in self.scales.items() if count >= total / _NAMED_SCALE_ONE_IN
        ]
        return (
            f"its magnitudes are on mixed scales: {', '.join(shares)}. "
            "If the mixture changes, so does the rate. A feed's convert can bring them to one"
        )

    def log(self) -> None:
        """Write each of the `notes` to the log."""
        for note in self.notes:
            log.warning("region %s: %s", self.region.name, note)

    def as_json(self) -> dict[str, Any]:
        """Return the assessment as JSON. The fields of the whole period are null if the events are too few."""
        whole = period_json(self.whole) if self.whole else dict.fromkeys(period_table([]))
        return whole | {
            "missing": round(self.whole.missing, 3) if self.whole else None,
            "steady_periods": list(map(period_json, self.steady)),
            "windows": list(map(period_json, self.windows)),
            "magnitude_scales": self.scales,
            "notes": self.notes,
        }


def stored_quality(db: Database, region: Region, events: Catalog, bad_data: BadRowsAndGaps = NOTHING_FOUND) -> Quality:
    """Assess a region's catalog from stored `events`, from which any bad rows have already been removed."""
    targets = region.selection.targets(region.selection.sources(events))
    return Quality.of(region, events, magnitude_types(db, targets.key), bad_data)


def quality_of_feeds(db: Database, config: Config, region: Region) -> Quality:
    """Assess a region's catalog, with its bad rows and gaps, from all that is stored of its feeds."""
    events = load_merged_events(db, config.feeds_of(region))
    bad_data = BadRowsAndGaps.of(region.selection, events, stored_id_lookup(db), wall_clock())
    return stored_quality(db, region, bad_data.removed_from(events), bad_data)


def quality_of_tables(region: Region, tables: list[pd.DataFrame]) -> Quality:
    """Assess a region's catalog, with its bad rows and gaps, from tables of event records in order of priority."""
    records = pd.concat(tables, ignore_index=True)
    catalogs = []
    first_row = 0
    for table in tables:  # An event's key is its row in `records`.
        catalogs.append(as_catalog(table, first_row + np.arange(len(table))))
        first_row += len(table)
    events = merge(catalogs)
    is_earthquake = (records.event_type == "").to_numpy()
    events = events[is_earthquake[events.key]]
    selection = region.selection
    bad_data = BadRowsAndGaps.of(selection, events, lambda keys: records.id.iloc[keys].tolist(), wall_clock())
    events = bad_data.removed_from(events)
    targets = selection.targets(selection.sources(events))
    if not targets:
        _log_if_coordinates_seem_swapped(region, records, events)
    return Quality.of(region, events, records.magnitude_type.iloc[targets.key].value_counts().to_dict(), bad_data)


def _log_if_coordinates_seem_swapped(region: Region, records: pd.DataFrame, events: Catalog) -> None:
    """Tell the user if no event lies in a region's box, but some would with latitude and longitude exchanged."""
    box = region.selection.box
    inside_if_swapped = box.contains(records.longitude.to_numpy(), records.latitude.to_numpy())
    if inside_if_swapped.any() and not box.contains(events.latitude, events.longitude).any():
        log.warning(
            "region %s: no event lies in it, but %d would if latitude and longitude were swapped. If they are, give %s",
            region.name,
            inside_if_swapped.sum(),
            spell_option("swap_lat_lon"),
        )
