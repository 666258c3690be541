"""A region's panel on the status page: in a running daemon, from a database, or after a replay."""

from collections.abc import Container, Sequence
from dataclasses import replace

from sqlite_utils import Database

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.transients.cylinders import Scale
from slipwatch.core.transients.model import RegionModel
from slipwatch.core.transients.online_tests import series_name
from slipwatch.monitor.alerts.messages import amount
from slipwatch.monitor.detectors.base import CurrentScore, FeedStanding, Panel
from slipwatch.monitor.ingest.bad_data import BadRowsAndGaps, stored_id_lookup
from slipwatch.monitor.ingest.feed_health import FeedHealth, feed_health
from slipwatch.monitor.ingest.merging import load_merged_events
from slipwatch.monitor.settings.schema import Config, Region
from slipwatch.monitor.store.models import load_model, load_refits
from slipwatch.monitor.store.regions import top_score
from slipwatch.monitor.times import SECONDS_PER_DAY, iso, iso_date, iso_minute

_EVENTS_ON_MAP = 500
"""Events. The map shows only the latest events, up to this number, which keeps the page small."""


def tests_of(model: RegionModel) -> list[tuple[str, Scale]]:
    """List the kind and the scale of each test that runs under a model."""
    others = [kind for kind in model.false_alarm_curves if kind != "transient"]
    return [*(("transient", scale) for scale in model.fits.scales), *((kind, model.fits.finest) for kind in others)]


def current_scores(db: Database, region: str, model: RegionModel, now: float) -> list[CurrentScore]:
    """Return each test's best score among the windows that ended within a window's length before `now`."""
    return [
        CurrentScore(
            test=kind,
            scale=f"{scale.smoothing_km:g}km/{scale.days:g}d",
            score=top_score(db, region, series_name(kind, scale), now - scale.days),
            threshold=model.thresholds[kind],
        )
        for kind, scale in tests_of(model)
    ]


def shown_scores(
    db: Database, region: str, model: RegionModel | None, feeds: Sequence[FeedStanding], now: float
) -> list[CurrentScore]:
    """Return the current scores, rounded for the page. With stale feeds there are none, lest they read as calm."""
    if not model or all(feed.stale for feed in feeds):
        return []
    scores = current_scores(db, region, model, now)
    return [replace(each, score=round(each.score, 2), threshold=round(each.threshold, 2)) for each in scores]


def feed_standings(feeds: Sequence[FeedHealth], silent: Container[str] = ()) -> list[FeedStanding]:
    """Describe a region's feeds for the page. `silent` holds the names of the feeds that list nothing new."""
    standings = []
    for feed in feeds:
        cursor = feed.cursor
        last_success = None if cursor.succeeded_at is None else iso(cursor.succeeded_at / SECONDS_PER_DAY)
        backfill = round(cursor.progress, 3)
        standings.append(
            FeedStanding(cursor.feed, feed.stale, last_success, backfill, cursor.error, cursor.feed in silent)
        )
    return standings


def region_panel(
    region: Region,
    targets: Catalog,
    model: RegionModel | None,
    counts: tuple[float, int] | None = None,
    events: int | None = None,
    last_event: float | None = None,
) -> Panel:
    """Make the part of a region's panel that is the same wherever it comes from. Its state is left empty.

    Parameters
    ----------
    counts : the events expected and observed since the model's date.
    events, last_event : the number of modelled events and the latest's time, if there are more than the `targets`.
    """
    if events is None:
        events = len(targets)
        last_event = float(targets.time[-1]) if targets else None
    facts = [("Events", f"{events:,} from magnitude {region.min_magnitude:g}")]
    if last_event is not None:
        facts.append(("Latest", iso_minute(last_event)))
    if model:
        facts.append(("Model of", iso_date(model.fits.date)))
    expected = None
    observed = None
    if counts:
        expected = round(counts[0], 1)
        observed = counts[1]
        facts.append(("Since then", f"{observed} events, {amount(expected)} expected"))
    return Panel(
        name=region.name,
        type="region",
        box=region.selection.box,
        state="",
        min_magnitude=region.min_magnitude,
        events=events,
        last_event=None if last_event is None else iso(last_event),
        model_date=iso(model.fits.date) if model else None,
        expected_events=expected,
        observed_events=observed,
        latest=targets[-_EVENTS_ON_MAP:],
        facts=facts,
    )


def stored_region_panel(db: Database, config: Config, region: Region, now: float) -> Panel:
    """Make a region's panel from the database alone."""
    attempts = load_refits(db, region.name)
    dates = [refit.date for refit in attempts if not refit.failure]
    model = load_model(db, region.name, dates[-1]) if dates else None
    failure = attempts[-1].failure if attempts else None
    feeds = feed_standings(feed_health(db, config, region))
    events = load_merged_events(db, config.feeds_of(region))
    bad_data = BadRowsAndGaps.of(region.selection, events, stored_id_lookup(db), now)
    targets = region.selection.targets(region.selection.sources(bad_data.removed_from(events)))
    return replace(
        region_panel(region, targets, model),
        state="stored" if model else "untrained",
        detail=f"its latest refit failed: {failure}" if failure else "",
        tests=shown_scores(db, region.name, model, feeds, now),
        feeds=feeds,
        **bad_data.as_json(),
    )
