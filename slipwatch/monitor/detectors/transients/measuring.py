"""Measuring what an alert reports: its strongest window, its events, their migration, and the slip that they imply."""

import math

import numpy as np
from sqlite_utils import Database

from slipwatch.core.catalog.periods import clipped
from slipwatch.core.etas.fit import FitError
from slipwatch.core.geometry.sphere import distances, positions
from slipwatch.core.slip.cells import Cell
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.migration import find_migration
from slipwatch.core.transients.model import RegionModel
from slipwatch.core.transients.window import Window
from slipwatch.core.types import Floats
from slipwatch.monitor.alerts.alert import AlertEvent
from slipwatch.monitor.detectors.transients.details import Episode, EpisodeAlert, Evidence, Slip, with_details
from slipwatch.monitor.errors import printable
from slipwatch.monitor.formats.catalogs.records import ORIGIN_COLUMNS, as_catalog
from slipwatch.monitor.settings.schema import Region
from slipwatch.monitor.store.episodes import latest_members
from slipwatch.monitor.store.events import event_place_name, event_records
from slipwatch.monitor.times import just_after

MOST_LISTED_EVENTS = 500
"""Events. An alert lists only its latest events, up to this number, which keeps its messages below about 100 kB."""

_MOST_EVENTS_FOR_MIGRATION = 2000
"""Events. Migration is measured again at every new window, on at most this many, which keeps a step quick."""

_MIGRATION_RADII = 1.5
"""Radii of the strongest window within which events count for migration, so that some may have moved out of it."""

_LONGEST_PLACE_NAME = 100
"""Characters. A feed's name for a place is cut to this length, to keep a message readable."""


def _position_of(latitude: float, longitude: float) -> Floats:
    """Return one place at the surface as Cartesian coordinates, in km."""
    return positions(np.array(latitude), np.array(longitude))


def evidence_of(db: Database, window: Window, intensity: ConditionalIntensity, model: RegionModel) -> Evidence:
    """Describe a window that has passed its test under a model."""
    latitude, longitude = window.place
    nearest = np.argmin(distances(window.events.position, _position_of(latitude, longitude)))
    background, aftershocks = window.expected(intensity)
    false_alarms = model.false_alarm_curves[window.kind]
    mainshock = window.mainshock
    return Evidence(
        kind=window.kind,
        time=window.time,
        latitude=latitude,
        longitude=longitude,
        place=printable(event_place_name(db, int(window.events.key[nearest])), _LONGEST_PLACE_NAME),
        radius_km=window.radius_km,
        days=window.days,
        events=len(window.events),
        max_magnitude=float(window.events.magnitude.max()),
        expected_background=background,
        expected_aftershocks=aftershocks,
        score=window.score,
        threshold=model.thresholds[window.kind],
        false_alarms_per_year=model.rate(window.kind, window.score),
        extrapolated=window.score > false_alarms.strongest,
        simulated_years=false_alarms.years,
        mainshock=[float(mainshock.time[0]), float(mainshock.magnitude[0])] if mainshock else None,
        poor_fit=model.diagnosis.fails,
    )


def with_members(db: Database, alert: EpisodeAlert) -> EpisodeAlert:
    """Bring an alert's list of events up to date, and measure the migration of those near its strongest window."""
    episode = alert.details.episode
    limit = MOST_LISTED_EVENTS if episode.aftershocks else _MOST_EVENTS_FOR_MIGRATION
    records = event_records(db, latest_members(db, alert.id, episode.since, limit)).sort_values([*ORIGIN_COLUMNS, "id"])
    latest = records[list(AlertEvent._fields)][-MOST_LISTED_EVENTS:]
    members = [AlertEvent(*row) for row in latest.itertuples(index=False)]
    if episode.aftershocks:
        return with_details(alert, members=members, migration=None)
    window = episode.strongest
    events = as_catalog(records)
    distance_km = distances(events.position, _position_of(window.latitude, window.longitude))
    migration = find_migration(events[distance_km <= _MIGRATION_RADII * window.radius_km])
    return with_details(alert, members=members, migration=migration)


def slip_of(episode: Episode, region: Region, intensity: ConditionalIntensity) -> Slip | None:
    """Estimate the slip of an episode that lies in a calibrated cell. An aftershock sequence has none.

    It is sized as `slip` sizes it, over whole windows that cover it, from the events up to its last window.
    """
    if episode.aftershocks:
        return None
    place = np.array(episode.strongest.latitude), np.array(episode.strongest.longitude)
    end = just_after(episode.last_window)
    known = slice(intensity.targets.count_before(end))
    gaps = clipped(intensity.gaps, -math.inf, end)
    for settings in region.slip:
        if not settings.box.contains(*place):
            continue
        windows = math.ceil((end - episode.since) / settings.days)
        edges = episode.since + settings.days * np.arange(windows + 1)
        start = intensity.selection.observed_from(intensity.sources)
        try:
            cell = Cell.of(settings.box, intensity.targets[known], intensity.triggered[known], start, end, gaps)
        except FitError:
            continue
        calibration = settings.calibration(cell, start, edges[0])
        if calibration and (size := settings.episode_size(cell, edges)):
            slip = calibration.slip(size)
            return Slip(settings.name, calibration.moment(size).value, slip.value, slip.low, slip.high)
    return None
