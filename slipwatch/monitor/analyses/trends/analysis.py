"""Declusters a region in two ways, and fits the trend of its background rate at each node and named zone."""

import logging
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.changes.declustering import (
    MARSAN_2017_KERNEL,
    MIN_EVENTS_TO_DECLUSTER,
    Declustered,
    large_event_weights,
)
from slipwatch.core.changes.nearest_neighbour import (
    MARSAN_2017_B,
    MARSAN_2017_DIMENSION,
    NeighbourRule,
    estimate_b_and_dimension,
    estimate_threshold,
    log_neighbour_distances,
)
from slipwatch.core.changes.smoothing import Smoothing
from slipwatch.core.changes.trends import Trends, counts_within, coupling_change, grid_nodes, members_within
from slipwatch.core.etas.fit import FitError
from slipwatch.core.slip.moment import Estimate
from slipwatch.core.types import DAYS_PER_YEAR, Checkpoint, Floats, no_checkpoint
from slipwatch.monitor.analyses.declustering import decluster_region, log_little_background
from slipwatch.monitor.analyses.regions import RegionCatalog, analyse_regions
from slipwatch.monitor.analyses.result import CombinedResult
from slipwatch.monitor.analyses.trends.results import NodeTrend, TrendFits, TrendResult, Verdict, ZoneTrend
from slipwatch.monitor.errors import InputError
from slipwatch.monitor.formats.output import CATALOG_COLUMNS, with_iso_times
from slipwatch.monitor.ingest.polling import ProgressReport, no_report
from slipwatch.monitor.ingest.quality import Quality
from slipwatch.monitor.settings.schema import Config, Region
from slipwatch.monitor.settings.slow_changes import TrendSettings
from slipwatch.monitor.store.events import event_records

_PAIRS_AT_ONCE = 3_000_000
"""Pairs of a node and one of its events that are fitted in one batch. It bounds the memory that a large map takes."""
_TRAINING_YEARS = 6
"""With fewer years of events before a region's start, early aftershocks pass for background and φ is too low."""

log = logging.getLogger(__name__)


def _estimates(values: Floats, lows: Floats, highs: Floats, decimals: int) -> list[Estimate]:
    rows = np.column_stack([values, lows, highs]).round(decimals)
    return [Estimate(*row) for row in rows.tolist()]


def _verdicts(trends: Trends) -> list[Verdict]:
    """Return the verdict at each place: the first of completeness, inconsistent, steady, slower and faster to apply."""
    low, high = trends.interval
    excludes_one = (low > 1) | (high < 1)
    conditions = [trends.shifted, ~trends.consistent, ~excludes_one, trends.phi < 1]
    choices = [Verdict.COMPLETENESS, Verdict.INCONSISTENT, Verdict.STEADY, Verdict.SLOWER]
    names = np.select(conditions, [choice.value for choice in choices], Verdict.FASTER.value)
    return [Verdict(name) for name in names.tolist()]


def _node_trends(latitude: Floats, longitude: Floats, trends: Trends, coupling: float | None) -> list[NodeTrend]:
    """Return a `NodeTrend` for each place that `trends` was fitted at. `coupling` is the initial one, if known."""
    low, high = trends.interval
    phi = _estimates(trends.phi, low, high, 4)
    phi_etas = trends.etas.phi.round(4)
    phi_neighbour = trends.neighbour.phi.round(4)
    consistent = trends.consistent
    shifted = trends.shifted
    events = trends.events
    coupling_changes = None
    if coupling is not None:
        # Δχ falls as φ rises, so the bounds change places.
        value, lowest, highest = (coupling_change(each, coupling) for each in (trends.phi, high, low))
        coupling_changes = _estimates(value, lowest, highest, 3)
    return [
        NodeTrend(
            latitude=float(latitude[index]),
            longitude=float(longitude[index]),
            events=int(events[index]),
            phi=phi[index],
            phi_etas=float(phi_etas[index]),
            phi_neighbour=float(phi_neighbour[index]),
            consistent=bool(consistent[index]),
            completeness_shift=bool(shifted[index]),
            trend=verdict,
            coupling_change=coupling_changes[index] if coupling_changes else None,
        )
        for index, verdict in enumerate(_verdicts(trends))
    ]


def _node_batches(region: Region, settings: TrendSettings, events: Catalog) -> list[tuple[Floats, Floats]]:
    """Return the latitudes and longitudes of the grid's nodes that have enough events, in batches of bounded size."""
    latitude, longitude = grid_nodes(region.selection.box, settings.spacing_deg)
    counts = counts_within(events, latitude, longitude, settings.radius_km)
    usable = np.flatnonzero(counts >= settings.min_events)
    batch_numbers = counts[usable].cumsum() // _PAIRS_AT_ONCE
    batches = np.split(usable, 1 + np.flatnonzero(np.diff(batch_numbers)))
    return [(latitude[batch], longitude[batch]) for batch in batches]


def _usable_zones(region: Region, settings: TrendSettings, events: Catalog) -> tuple[list[str], Floats]:
    """Return the names of the zones with enough events, and their rows of latitude, longitude and radius in km.

    The others are logged.
    """
    circles = np.array(
        [[zone.latitude, zone.longitude, zone.radius_km or settings.radius_km] for zone in settings.zones]
    ).reshape(-1, 3)
    usable = counts_within(events, *circles.T) >= MIN_EVENTS_TO_DECLUSTER
    names = []
    for zone, has_enough in zip(settings.zones, usable, strict=True):
        if has_enough:
            names.append(zone.name)
        else:
            log.warning("region %s: zone %s has under %d events", region.name, zone.name, MIN_EVENTS_TO_DECLUSTER)
    return names, circles[usable]


def _neighbour_rule(settings: TrendSettings, by_etas: Declustered, seed: int) -> NeighbourRule:
    """Return the values of the nearest-neighbour declustering: the config's, and for the rest the catalog's.

    A threshold has a meaning only with its b and d. If the config gives it without them, they are the paper's.
    """
    b = MARSAN_2017_B
    dimension = MARSAN_2017_DIMENSION
    if settings.threshold is None:
        likely_background = by_etas.events[by_etas.weight > 0.5]
        b, dimension = estimate_b_and_dimension(likely_background, by_etas.parameters.m0)
    if settings.b is not None:
        b = settings.b
    if settings.dimension is not None:
        dimension = settings.dimension
    if settings.threshold is None:
        return estimate_threshold(by_etas.events, b, dimension, seed)
    return NeighbourRule(b, dimension, settings.threshold, lost=np.zeros(len(by_etas.events), bool))


def trend_result(
    region: Region, sources: Catalog, end: float, quality: Quality, checkpoint: Checkpoint = no_checkpoint
) -> TrendResult:
    """Decluster a region's events up to `end` by ETAS and by nearest neighbour, and fit its nodes and zones.

    `sources` are the triggering events. `quality` gives the catalog's highest Mc, and the events above that Mc
    distinguish a trend from a shift in completeness.
    """
    settings = region.trends or TrendSettings()
    selection = region.selection
    smoothing = Smoothing(settings.smoothing_km, settings.smoothing_days)
    try:
        declustering = decluster_region(region, sources, end, MARSAN_2017_KERNEL, smoothing, checkpoint)
    except FitError as error:
        return TrendResult(region, len(selection.targets(sources)), problem=str(error))
    by_etas = declustering.declustered
    events = by_etas.events
    rule = _neighbour_rule(settings, by_etas, region.seed)
    distances = log_neighbour_distances(sources, events, rule.b, rule.dimension)
    by_neighbour = distances > rule.threshold
    log_little_background(region, "ETAS", by_etas.background_fraction, "[region.etas] and smoothing_km")
    log_little_background(region, "nearest neighbour", float(by_neighbour.mean()), "threshold in [region.trends]")
    worst_mc = max((period.law.min_magnitude for period in quality.steady), default=-math.inf)
    large_weights = large_event_weights(selection, sources, by_etas, worst_mc)

    nodes = []
    for latitude, longitude in _node_batches(region, settings, events):
        checkpoint()
        members = members_within(events, latitude, longitude, settings.radius_km)
        node_fits = Trends.of(members, by_etas, by_neighbour, rule.lost, large_weights)
        nodes += _node_trends(latitude, longitude, node_fits, settings.coupling)

    checkpoint()
    names, circles = _usable_zones(region, settings, events)
    latitude, longitude, radius_km = circles.T
    in_zones = members_within(events, latitude, longitude, radius_km)
    zone_fits = Trends.of(in_zones, by_etas, by_neighbour, rule.lost, large_weights)
    centres = _node_trends(latitude, longitude, zone_fits, settings.coupling)
    zones = [ZoneTrend(*zone) for zone in zip(names, radius_km.tolist(), centres, strict=True)]

    problem = "" if nodes else f"no node has {settings.min_events} events within {settings.radius_km:g} km"
    fits = TrendFits(declustering, distances, rule, zone_fits, in_zones)
    return TrendResult(region, len(events), fits, nodes, zones, problem)


def _analyse_region(catalog: RegionCatalog, coupling: float | None) -> TrendResult:
    """Check a region's settings, fit its trends, and add its events as the feeds list them."""
    region = catalog.region
    settings = region.trends or TrendSettings()
    try:
        settings.check(region.selection.box)
    except ValueError as error:
        raise InputError(f"region {region.name}: {error}") from None
    if coupling is not None:
        region = region.model_copy(update={"trends": settings.model_copy(update={"coupling": coupling})})
    result = trend_result(region, catalog.sources, catalog.end, catalog.history.qualities[region.name])
    if not result.fits:
        return result
    by_etas = result.fits.by_etas
    if by_etas.start - catalog.sources.time[0] < _TRAINING_YEARS * DAYS_PER_YEAR:
        log.warning(
            "region %s: under %d years of events come before its start, so early aftershocks pass for background and "
            "φ is somewhat too low. Set start later than sources_from",
            region.name,
            _TRAINING_YEARS,
        )
    with catalog.history.store.reading() as db:
        records = event_records(db, by_etas.events.key)
    return replace(result, records=with_iso_times(records)[CATALOG_COLUMNS])


def analyse_trends(
    config: Config, records: pd.DataFrame | None, coupling: float | None = None, report: ProgressReport = no_report
) -> CombinedResult[TrendResult]:
    """Fit the trends of the background rate in a config's regions, in `records` or else in its feeds.

    `coupling` is the initial coupling χ1, from 0 to 1. If it is given, it overrules that of each region.
    """
    return analyse_regions(config, records, "trends", lambda catalog: _analyse_region(catalog, coupling), report)
