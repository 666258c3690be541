"""Simulated catalogs whose truth is known, and configs to watch them with."""

import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.etas.simulation import CatalogPerturbations, PlantedTransient, Simulator
from slipwatch.core.geometry.areas import Box
from slipwatch.core.geometry.sphere import wrap_longitude
from slipwatch.monitor.settings.loading import parse_config
from slipwatch.monitor.settings.notify import Notify

YEAR = 365.25
TRUTH = Parameters(K=0.015, alpha=1.4, p=1.1, c=0.005, L0=0.6, gamma=2.5, m0=3.0)
ROUGHNESS = CatalogPerturbations(productivity_variance=1.0, elongation=3.0, location_error_km=0.75, incomplete=True)
BOX = Box(10.0, 13.0, 60.0, 63.0)
MAGNITUDES = np.round(2.95 - np.log10(np.linspace(0.002, 0.998, 1000)), 1)


def day(text):
    """Convert an ISO date or time to days since 1970."""
    return (pd.Timestamp(text).tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(days=1)


def stamp(days):
    """Convert times in days since 1970 to ISO texts, rounded to the millisecond."""
    return pd.to_datetime(np.round(np.asarray(days) * 86_400_000).astype("int64"), unit="ms").strftime(
        "%Y-%m-%dT%H:%M:%S.%f"
    )


def simulator(per_year=80, box=BOX, model=TRUTH, even_share=0.3, reach=None):
    """Return an ETAS simulator whose background lies along the box's diagonal, but for `even_share` of it."""
    along = np.linspace(0.15, 0.85, 30)
    longitude = wrap_longitude(box.west + along * (box.east - box.west))
    ridge = Catalog.of(along, box.south + along * (box.north - box.south), longitude, along)
    steady = Background.of(box, 20, 0, YEAR, ridge, np.full(30, per_year / 30))
    return Simulator(model, replace(steady, even_share=even_share), MAGNITUDES, reach or box.widened(1))


def records(events, prefix="ev"):
    """Return a catalog's table as a feed gives it: times to the millisecond, and places to four decimals."""
    return pd.DataFrame(
        {
            "id": [f"{prefix}{key}" for key in events.key],
            "time": np.round(events.time * 86_400_000) * 1000 / 86_400_000_000,
            "latitude": events.latitude.round(4),
            "longitude": events.longitude.round(4),
            "depth_km": 10.0,
            "magnitude": events.magnitude,
            "magnitude_type": "",
            "place": "",
            "event_type": "",
        }
    )


START = day("2000-01-01")
SLIP_START = day("2003-03-01")
END = day("2004-06-01")
SLIP = PlantedTransient(SLIP_START, 20, 12.2, 60.8, 12, 25)


@cache
def _story():
    return records(simulator().run(np.random.default_rng(5), START, END, [SLIP]).events)


def story(shift=0):
    """Return four and a half years of ordinary events and one slow slip event, `shift` days later than simulated."""
    return _story().assign(time=_story().time + shift)


def write_csv(path, table):
    path.write_text(table.assign(time=stamp(table.time)).to_csv(index=False))
    return path


REGION = """
[[region]]
name = "test"
latitude = [10, 13]
longitude = [60, 63]
min_magnitude = 3.0
false_alarms_per_year = 1.5
scales = [{ smoothing_km = 15, days = 20 }, { smoothing_km = 40, days = 50 }]
"""
RARE = REGION.replace("1.5", "0.01")
"""REGION with a threshold so high that only the planted transient raises an alert."""


def config(text=REGION, folder=Path()):
    return parse_config(text, "test.toml", folder)


HOOK = {"hook": Notify(kind="webhook", url="http://127.0.0.1:9/never-called")}
QUICK = REGION.replace("1.5", "0.1") + "etas = { K = 0.015, alpha = 1.4, p = 1.1, c = 0.005, L0 = 0.6, gamma = 2.5 }\n"
"""REGION with the true ETAS parameters fixed, for tests that are not about the model."""


def slipping_now():
    """Shift `story` so that its slow slip began 25 days ago.

    Returns the events up to now, those of them that lie in the box, and the TOML of a region that watches them.
    """
    now = time.time() / 86400
    events = story(shift=int(now - SLIP_START) - 25)
    events = events[events.time < now]
    return events, inside(events), f"{QUICK}alerts_from = {stamp([now - 40])[0][:10]}\n"


def inside(events):
    """Return the events that lie in BOX."""
    return events[events.latitude.between(10, 13) & events.longitude.between(60, 63)]


MARKUP = "<img src=x onerror=alert(1)> <!channel> @everyone [a](//b) &amp; {{7*7}}"
"""A place name with HTML, Markdown, chat and template markup in it, all of which must be escaped."""
