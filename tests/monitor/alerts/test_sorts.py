"""Swarms, aftershock sequences and changes in the catalog are told apart."""

import numpy as np
import pandas as pd
import pytest

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.etas.simulation import PlantedTransient
from slipwatch.core.transients.completeness_change import find_completeness_changes
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.core.transients.model import make_model
from slipwatch.core.transients.online_tests import WindowScores
from slipwatch.monitor.analyses.scan import scan_config
from slipwatch.monitor.detectors.transients.replay import replay_regions
from tests.support import plain
from tests.support.engines import Rig
from tests.support.worlds import END, RARE, REGION, SLIP_START, START, config, day, records, simulator, story

pytestmark = pytest.mark.usefixtures("remembered_models")
SETTINGS = REGION.replace("1.5", "0.05") + "alerts_from = 2003-01-01\nend = 2004-01-01\n"
QUIET = records(simulator().run(np.random.default_rng(2), START, END).events)
NOW = day("2003-02-01")


def cluster(name, delays, km, largest, centre=(12.2, 60.8), stretch=1):
    """Events with b = 1 up to some magnitude, scattered around a place."""
    random = np.random.default_rng(len(delays))
    count = len(delays)
    north, east = random.normal(0, km / 111, (2, count))
    magnitude = np.minimum(np.round(2.95 - np.log10(random.random(count)), 1), largest)
    return records(Catalog.of(NOW + np.asarray(delays), centre[0] + stretch * north, centre[1] + east, magnitude), name)


def sequence(magnitude, count, km, start=0.0, **options):
    """A mainshock, and then aftershocks that decay as 1/t for 300 days."""
    delays = start + 0.003 * 1e5 ** np.random.default_rng(0).random(count)
    mainshock = cluster("main", [start], 0, 3, options.get("centre", (12.2, 60.8))).assign(magnitude=magnitude)
    return pd.concat([mainshock, cluster("after", delays, km, magnitude - 1, **options)])


def watched(store, *extra, settings=SETTINGS):
    return Rig(store, settings, replaying=True).put(pd.concat([QUIET, *extra])).step()


@pytest.mark.parametrize(
    ("magnitude", "count", "km", "stretch"), [(5.0, 120, 3, 1), (6.2, 300, 5, 3), (8.0, 2500, 15, 4)]
)
def test_a_rich_aftershock_sequence_is_recorded_and_notifies_nobody(store, magnitude, count, km, stretch):
    rig = watched(store, sequence(magnitude, count, km, stretch=stretch))
    first, *_ = alerts = rig.alerts()
    assert (first["mainshock_magnitude"], day(first["mainshock_time"])) == (magnitude, NOW)
    assert f"aftershock sequence of the M{magnitude}" in first["summary"]
    assert all(alert["aftershocks"] and not alert["notified"] for alert in alerts)
    assert rig.messages() == []


def test_an_m4_in_a_quiet_place_is_a_mainshock_too(store):
    events = pd.concat([QUIET, sequence(5.0, 120, 1)])
    rig = Rig(store, SETTINGS.replace("= 3.0", "= 2.0"), replaying=True)
    (alert,) = rig.put(events.assign(magnitude=events.magnitude - 1)).step().alerts()
    assert (alert["mainshock_magnitude"], alert["notified"]) == (4.0, False)


def test_the_same_events_with_no_mainshock_do_notify(store):
    assert watched(store, sequence(5.0, 120, 3)[1:]).changes()[0] == "opened"


def test_aftershock_sequences_notify_if_asked(store):
    (opened, *_) = watched(store, sequence(5.0, 120, 3), settings=SETTINGS + "notify_aftershocks = true").messages()
    assert opened["title"].startswith("Aftershock sequence")


def test_a_great_earthquake_beyond_the_margin_explains_its_aftershocks_inside(store):
    inside = cluster("after", 0.01 * 3e4 ** np.random.default_rng(0).random(300), 25, 5.5, (12.7, 61.5))
    mainshock = cluster("main", [0], 0, 3, (15.0, 61.5)).assign(magnitude=8.8)
    rig = watched(store, inside)
    assert "opened" in rig.changes()
    told = len(rig.messages())
    rig.put(mainshock).step()
    assert set(rig.changes()[told:]) == {"retracted"}
    assert all(alert["aftershocks"] for alert in rig.alerts() if alert["status"] != "retracted")


@pytest.mark.parametrize(("magnitude", "count"), [(6.2, 300), (7.0, 600)])
def test_an_alert_raised_before_a_mainshock_stays_and_is_not_fed_by_it(store, magnitude, count):
    rig = Rig(store, SETTINGS).put(QUIET).step(NOW)
    (before,) = rig.put(cluster("fore", np.linspace(0, 10, 20), 8, 4)).step(NOW + 10.5).alerts()
    after, *others = rig.put(sequence(magnitude, count, 8, start=11)).step(NOW + 40).alerts()
    assert (after["id"], after["status"], after["aftershocks"]) == (before["id"], "open", False)
    assert others
    assert all(alert["aftershocks"] for alert in others)
    assert rig.changes() == ["opened"]


def test_a_transient_beside_an_aftershock_sequence_is_still_caught(store):
    slip = cluster("slip", 60 + np.linspace(0, 15, 20), 7, 4.2, (11.9, 62.3))
    (told,) = [
        alert for alert in watched(store, sequence(8.0, 2500, 15, stretch=4), slip).alerts() if alert["notified"]
    ]
    assert plain.chord(11.9, 62.3, told["latitude"], told["longitude"]) < 15


def test_a_burst_too_dense_for_delta_aic_is_a_swarm_and_one_alert(store):
    (alert,) = watched(store, cluster("burst", np.sort(np.random.default_rng(3).random(150)), 0.3, 3.9)).alerts()
    assert (alert["kind"], alert["test"], alert["notified"]) == ("swarm", "swarm", True)
    assert day(alert["time"]) - NOW < 0.3
    scores = dict(Rig(store, SETTINGS).rows("SELECT series, max(score) FROM scores GROUP BY series"))
    assert scores["swarm 15km/20d"] > 20


def test_an_alert_lists_its_events_and_their_migration(store):
    moving = cluster("slip", np.linspace(0, 12, 40), 2, 3.8)
    moving["latitude"] += 1.5 * (moving.time - NOW) / 111.19
    (alert,) = watched(store, moving).alerts()
    assert {event["id"] for event in alert["event_list"]} >= set(moving.id[1:])
    assert alert["migration_km_per_day"] == pytest.approx(1.5, abs=2.5 * alert["migration_error_km_per_day"])
    assert alert["migration_error_km_per_day"] < 0.5
    assert abs((alert["migration_azimuth"] + 180) % 360 - 180) < 15


def upgraded(seed):
    """A network that missed four in five small events until now."""
    events = simulator(400).run(np.random.default_rng(seed), START, END).events
    missed = (events.time < NOW) & (events.magnitude < 3.5) & (np.random.default_rng(seed).random(len(events)) < 0.8)
    return events[~missed]


@pytest.mark.usefixtures("quick_models")
def test_an_upgraded_network_is_reported_as_a_change_in_the_catalog(caplog):
    (replayed,) = replay_regions(config(SETTINGS), records(upgraded(1)))
    ((first, _, factor),) = replayed.catalog_changes
    assert NOW < first < NOW + 60
    assert factor == pytest.approx(5, rel=0.3)
    assert "a change in the catalog, not a transient" in caplog.text


@pytest.mark.validation
def test_an_upgraded_network_raises_few_of_the_alerts_that_it_otherwise_would():
    region = config(REGION).region[0]
    date = day("2003-01-01")
    counts = np.zeros(2)
    for seed in range(6):
        sources = region.selection.sources(upgraded(seed))
        model = make_model(region.selection, sources, date, region.windows, {}, 1.0)
        intensity = ConditionalIntensity(region.selection, model.fits, sources)
        rows = intensity.targets.rows_between(NOW, NOW + 365)
        for at, rate_factor in enumerate((find_completeness_changes(intensity, rows).suspected, None)):
            counts[at] += len(WindowScores(intensity, rows, rate_factor).notices(model.thresholds))
    assert counts[0] <= 2 * 6 < counts[1] / 2  # Six years at one false alarm a year.


@pytest.mark.usefixtures("quick_models")
def test_a_strong_transient_in_the_middle_is_no_change_in_the_catalog():
    events = (
        simulator(400)
        .run(np.random.default_rng(0), START, END, [PlantedTransient(NOW, 40, 11.5, 61.5, 30, 150)])
        .events
    )
    (replayed,) = replay_regions(config(SETTINGS), records(events))
    assert replayed.catalog_changes == []
    near = [alert for alert in replayed.alerts if plain.chord(11.5, 61.5, alert.latitude, alert.longitude) < 100]
    assert [alert.notified for alert in near] == [True]


def test_whole_minute_times_fake_no_transient_and_hide_no_true_one():
    """A magnitude 5 has five aftershocks within its own minute, in a place that is otherwise quiet."""
    quick = story()[:6].assign(
        id=list("abcdef"),
        time=day("2004-02-01T03:04") + np.array([1, 9, 17, 28, 41, 55]) / 86400,
        latitude=10.5 + np.arange(6) / 200,
        longitude=62.5,
        magnitude=[5.0, 3.4, 3.1, 3.3, 3.0, 3.2],
    )
    events = pd.concat([story(), quick], ignore_index=True)
    events = events.assign(time=np.floor(events.time * 1440) / 1440)
    settings = config(RARE + "alerts_from = 2003-01-01")
    (alert,) = replay_regions(settings, events)[0].alerts
    assert SLIP_START < alert.time < SLIP_START + 10
    assert all(each.centre.time[0] < day("2004-01-31") for each in scan_config(settings, events)[0].scans[0].transients)
