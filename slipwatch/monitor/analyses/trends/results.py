"""The result of `trends`: φ, the final background rate over the initial one, at a region's nodes and zones."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from slipwatch.core.changes.declustering import Declustered
from slipwatch.core.changes.nearest_neighbour import NeighbourRule
from slipwatch.core.changes.trends import Trends
from slipwatch.core.slip.moment import Estimate
from slipwatch.core.types import Floats, Mask
from slipwatch.monitor.alerts.messages import place_words, significant
from slipwatch.monitor.analyses.declustering import DECLUSTERING_FIELDS, RegionDeclustering
from slipwatch.monitor.analyses.regions import Row, estimate_json, estimate_text, region_heading, region_json, table_of
from slipwatch.monitor.analyses.text import text_table
from slipwatch.monitor.formats.output import CATALOG_COLUMNS
from slipwatch.monitor.settings.schema import Region
from slipwatch.monitor.times import iso, iso_date

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Verdict(StrEnum):
    """What the trend at a place amounts to. The last two say that it cannot be trusted, and overrule the others."""

    FASTER = "faster"
    SLOWER = "slower"
    STEADY = "steady"
    """The interval of φ holds 1."""
    INCONSISTENT = "inconsistent"
    """The two declusterings disagree."""
    COMPLETENESS = "completeness"
    """A shift in the catalog's completeness could explain the trend."""


VERDICTS = [verdict.value for verdict in Verdict]
NODE_FIELDS = [
    "latitude",
    "longitude",
    "events",
    "phi",
    "phi_low",
    "phi_high",
    "phi_etas",
    "phi_neighbour",
    "consistent",
    "completeness_shift",
    "trend",
    "coupling_change",
    "coupling_change_low",
    "coupling_change_high",
]
"""The keys of a node's JSON, which are also the columns of trends.csv."""


@dataclass(frozen=True)
class NodeTrend:
    """The trend of the background rate in a circle around one place, with rounded numbers.

    Attributes
    ----------
    events : how many events lie in the circle, before declustering.
    phi_etas, phi_neighbour : the final rate over the initial one, by each declustering.
    phi : their mean, with an interval that spans the 90% intervals of both.
    consistent : the two declusterings agree.
    completeness_shift : a shift in completeness could explain the trend.
    coupling_change : Δχ, or None if no initial coupling is given.
    """

    latitude: float
    longitude: float
    events: int
    phi: Estimate
    phi_etas: float
    phi_neighbour: float
    consistent: bool
    completeness_shift: bool
    trend: Verdict
    coupling_change: Estimate | None

    def as_json(self) -> Row:
        """Return the node under the keys of `NODE_FIELDS`."""
        values = vars(self) | estimate_json("phi", self.phi) | estimate_json("coupling_change", self.coupling_change)
        values["trend"] = self.trend.value
        return {key: values[key] for key in NODE_FIELDS}


@dataclass(frozen=True)
class ZoneTrend:
    """The trend in a circle that the config names. `node` has its centre and its trend."""

    name: str
    radius_km: float
    node: NodeTrend

    def as_json(self) -> Row:
        """Return the zone's name and radius, followed by the fields of a node."""
        return {"name": self.name, "radius_km": self.radius_km} | self.node.as_json()


@dataclass(frozen=True)
class TrendFits:
    """What a region's trends are computed from: its two declusterings, and the curves fitted in its zones.

    Attributes
    ----------
    declustering : the declustering by ETAS, with the origins of its values.
    log_distances : each event's ln η, the logarithm of its distance to its nearest neighbour.
    rule : the values in η, and its threshold.
    zones : the fits in the zones that have enough events.
    in_zones : a matrix of those zones by events, which says which events each zone holds.
    """

    declustering: RegionDeclustering
    log_distances: Floats
    rule: NeighbourRule
    zones: Trends
    in_zones: csr_array

    @property
    def by_etas(self) -> Declustered:
        """The events, each with its probability of being background by ETAS."""
        return self.declustering.declustered

    @property
    def by_neighbour(self) -> Mask:
        """Whether each event is background by the nearest-neighbour method."""
        return self.log_distances > self.rule.threshold


@dataclass(frozen=True)
class TrendResult:
    """The trends of the background rate in one region. It is an `AnalysisResult`.

    Attributes
    ----------
    events : how many events the region has.
    fits : None if the region could not be declustered.
    problem : why there are no nodes, if there are none.
    records : the region's events as their feeds list them, for declustered.csv.
    """

    region: Region
    events: int
    fits: TrendFits | None = None
    nodes: list[NodeTrend] = field(default_factory=list)
    zones: list[ZoneTrend] = field(default_factory=list)
    problem: str = ""
    records: pd.DataFrame | None = None

    def nodes_with(self, verdict: Verdict) -> list[NodeTrend]:
        """Return the nodes whose trend has this verdict."""
        return [node for node in self.nodes if node.trend is verdict]

    def as_json(self) -> Row:
        """Return the region's shares of background events, the count of each verdict, and its zones and nodes."""
        fits = self.fits
        return region_json(self.region, self.events, self.problem) | {
            "start": iso(fits.by_etas.start) if fits else None,
            "end": iso(fits.by_etas.end) if fits else None,
            "background_fraction_etas": significant(fits.by_etas.background_fraction, 4) if fits else None,
            "background_fraction_neighbour": significant(fits.by_neighbour.mean(), 4) if fits else None,
            "K": significant(fits.by_etas.parameters.K, 4) if fits else None,
            **(fits.declustering.as_json() if fits else dict.fromkeys(DECLUSTERING_FIELDS)),
            "threshold": significant(fits.rule.threshold, 4) if fits else None,
            "b": significant(fits.rule.b, 4) if fits else None,
            "dimension": significant(fits.rule.dimension, 4) if fits else None,
            "counts": {verdict.value: len(self.nodes_with(verdict)) for verdict in Verdict},
            "zones": [zone.as_json() for zone in self.zones],
            "nodes": [node.as_json() for node in self.nodes],
        }

    def text(self) -> str:
        """Return how many nodes have each verdict, and a table of the zones and of the fastest and slowest node."""
        lines = [region_heading(self.region, self.events, self.problem)]
        if self.fits:
            lines += self._overview(self.fits)
        places = [(zone.name, zone.node) for zone in self.zones]
        if faster := self.nodes_with(Verdict.FASTER):
            places.append(("fastest node", max(faster, key=lambda node: node.phi.value)))
        if slower := self.nodes_with(Verdict.SLOWER):
            places.append(("slowest node", min(slower, key=lambda node: node.phi.value)))
        if places:
            lines += ["", _places_table(places)]
        return "\n".join(lines)

    def _overview(self, fits: TrendFits) -> list[str]:
        """Return the lines that give the shares of background, the ETAS values, and the nodes with each verdict."""
        counts = {verdict: len(self.nodes_with(verdict)) for verdict in Verdict}
        by_etas = significant(fits.by_etas.background_fraction, 4)
        by_neighbour = significant(fits.by_neighbour.mean(), 4)
        return [
            f"{iso_date(fits.by_etas.start)} to {iso_date(fits.by_etas.end)}. Background: {by_etas:.0%} by ETAS, "
            f"{by_neighbour:.0%} by nearest neighbour (ln η > {significant(fits.rule.threshold, 4):.3g}, "
            f"with b {fits.rule.b:.3g} and dimension {fits.rule.dimension:.3g}).",
            fits.declustering.text(),
            f"Of {len(self.nodes)} nodes, {counts[Verdict.FASTER]} speed up, {counts[Verdict.SLOWER]} slow down, and "
            f"{counts[Verdict.STEADY]} may be steady. "
            f"At {counts[Verdict.INCONSISTENT]} the two declusterings disagree.",
            f"At {counts[Verdict.COMPLETENESS]} a shift in completeness could explain the trend.",
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return three tables: "trends" (a row per node), "zones" (a row per zone), "declustered" (a row per event)."""
        regions = [self.as_json()]
        return {
            "trends": table_of(regions, "nodes", NODE_FIELDS),
            "zones": table_of(regions, "zones", ["name", "radius_km", *NODE_FIELDS]),
            "declustered": self._declustered_table(),
        }

    def _declustered_table(self) -> pd.DataFrame:
        """Return the region's events with the result of each declustering. Without `records` it is empty."""
        if not self.fits or self.records is None:
            added = ["region", "background_probability", "log_neighbour_distance", "background_by_neighbour"]
            return pd.DataFrame(columns=[*CATALOG_COLUMNS, *added])
        return self.records.assign(
            region=self.region.name,
            background_probability=self.fits.by_etas.weight.round(6),
            log_neighbour_distance=np.nan_to_num(self.fits.log_distances, posinf=np.nan).round(4),
            background_by_neighbour=self.fits.by_neighbour,
        )

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        """Yield the events' density and their declustering, the map of φ, and the fits in the zones."""
        from slipwatch.monitor.analyses.trends.figures import trend_figures

        return trend_figures(self)


def _places_table(places: list[tuple[str, NodeTrend]]) -> str:
    """Return a text table of the trends at the named `places`."""
    rows = [
        [
            name,
            place_words(node.latitude, node.longitude),
            node.events,
            f"{node.phi_etas:.2f}",
            f"{node.phi_neighbour:.2f}",
            estimate_text(node.phi),
            node.trend,
            estimate_text(node.coupling_change),
        ]
        for name, node in places
    ]
    coupling = "Δχ" if any(node.coupling_change for _, node in places) else " "
    return text_table(["zone", "place", ">events", ">φ ETAS", ">φ neighbour", "φ (90%)", "trend", coupling], rows)
