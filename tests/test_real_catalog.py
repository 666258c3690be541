"""The JMA catalog against Marsan et al. 2013, and against swarms and mainshocks that are known from other evidence.

Each whole-catalog run is a validation test. Its short version simulates fewer years, or scores a few months only.
"""

import json
from pathlib import Path

import pytest

import slipwatch as api
from slipwatch.core import constants
from slipwatch.monitor.detectors.transients.replay import replay_regions
from slipwatch.monitor.formats.catalogs.reading import read_catalogs
from slipwatch.monitor.settings.loading import load_config
from tests.support import tohoku
from tests.support.known import LONG_EPISODES, MAINSHOCKS, SWARMS
from tests.support.processes import slipwatch
from tests.support.worlds import day


@pytest.fixture
def jma(shared_data):
    return shared_data / "catalogs/jma-union.csv.gz"


def check_scan_against_the_paper(region):
    """The expected values are the paper's. The tolerances were set from our own result: a regression snapshot."""
    small, large = region["scales"]
    assert region["events"] == 5747  # Our copy's count, and also a regression snapshot.
    # The copy is complete until 1997, and not after.
    assert abs(day(region["completeness"]["steady_periods"][1]["start"]) - day("1998-01-01")) < 60
    for scale, alpha, p in ((small, 1.05, 0.93), (large, 0.98, 0.89)):  # Table 1
        assert scale["etas"]["alpha"] == pytest.approx(alpha, abs=0.2)
        assert scale["etas"]["p"] == pytest.approx(p, abs=0.05)
    transients = [each for each in small["transients"] if not each["aftershocks"]]
    for strength in (lambda each: -each["delta_aic"], lambda each: each["rate_ratio"]):
        strongest = max(transients, key=strength)
        assert strongest["time"].startswith("1995-04")
        assert tohoku.near(strongest, 36.8, 144.1)
        assert strongest["events"] == pytest.approx(32, abs=2)
    assert transients[-1]["time"].startswith("2011-01")
    assert tohoku.near(transients[-1], 38.19, 143.17)


@pytest.mark.validation
def test_scan_reproduces_the_paper(jma):
    (region,) = json.loads(slipwatch("scan", "tohoku-2013", "--catalog", jma, "--json").stdout)["regions"]
    check_scan_against_the_paper(region)


def test_a_scan_with_few_simulations_reproduces_the_paper(jma, monkeypatch):
    monkeypatch.setattr(constants, "SCAN_SIMULATED_YEARS", 20)
    (region,) = api.scan("tohoku-2013", jma).attrs["regions"]
    check_scan_against_the_paper(region)


@pytest.mark.validation
def test_replay_from_the_bulletin_alerts_during_the_1995_swarm_as_a_catalog_that_ends_there_does(jma, tmp_path):
    replayed, served = tohoku.replay_from_bulletin(jma, tmp_path, end="1995-07-01")
    assert served == [(f"h{year}.zip", 200) for year in (1967, *range(1983, 1996))]
    (swarm,) = [alert for alert in replayed["alerts"] if tohoku.near(alert, 36.8, 144.1)]
    assert day("1995-04-01") < day(swarm["time"]) < day("1995-04-08")
    assert swarm["notified"]
    cut = "1995-04-04T12:00Z"
    shorter = api.replay("tohoku-2013", api.read_catalog(jma).query("time < @cut"))
    earlier = [alert for alert in replayed["alerts"] if day(alert["time"]) < day(cut)]
    assert shorter.id.tolist() == [alert["id"] for alert in earlier]
    assert swarm in earlier


@pytest.mark.validation
@pytest.mark.usefixtures("quick_models")
def test_the_daemon_on_the_real_catalog_alerts_as_replay_does(jma, tmp_path, fdsn, receiver):
    period = "1994-12-01", "1995-04-20"
    _, shift, most_open = tohoku.watch_live(jma, tmp_path, fdsn, receiver, *period, parts=6, alerts_from=period[0])
    (opened,) = [each for each in receiver.messages if each["change"] == "opened" and tohoku.near(each, 36.8, 144.1)]
    assert day("1995-04-01") < day(opened["time"]) - shift < day("1995-04-08")
    assert most_open >= 1


def replay_region(name, catalog, **dates):
    """Replay a region of the skill benchmark with some of its dates changed, and return its alerts."""
    config = load_config(Path(__file__).parents[1] / "benchmarks/skill/regions.toml")
    changed = {key: day(text) for key, text in dates.items()}
    (region,) = [each.model_copy(update=changed) for each in config.region if each.name == name]
    (replayed,) = replay_regions(config.model_copy(update={"region": [region]}), read_catalogs([catalog]))
    return replayed.alerts


def check_known_episode(known, alerts):
    """A known swarm has exactly one alert that notifies. A mainshock's sequence has alerts, and none notifies."""
    notified = [alert.notified for alert in alerts if known.holds(alert.time, alert.latitude, alert.longitude)]
    assert notified, known.name
    assert notified.count(True) == (1 if known in SWARMS else 0), known.name


@pytest.mark.validation
@pytest.mark.parametrize(
    ("name", "catalog", "end"),
    [
        ("kanto-1990", "jma-1990-1997", "2030"),
        ("kanto-2021", "jma-2021-2025", "2024-06-01"),
        ("kobe", "jma-1990-1997", "1995-09-01"),
    ],
)
def test_known_swarms_notify_and_mainshock_sequences_do_not(shared_data, name, catalog, end):
    alerts = replay_region(name, shared_data / f"catalogs/{catalog}.csv.gz", end=end)
    for known in SWARMS + MAINSHOCKS:
        if known.region == name:
            check_known_episode(known, alerts)


@pytest.mark.validation
def test_the_swarm_before_the_laquila_earthquake_notifies_weeks_ahead_and_its_aftershocks_do_not(shared_data):
    alerts = replay_region("apennines", shared_data / "catalogs/horus-apennines.csv.gz", end="2009-10-04")
    swarm, sequence = (each for each in LONG_EPISODES + MAINSHOCKS if each.name.startswith("L'Aquila"))
    notices = [each for alert in alerts for each in alert.notices if each.change == "opened" or each.escalation]
    told = [each.time for each in notices if swarm.holds(each.time, each.latitude, each.longitude)]
    assert min(told) < day(sequence.start) - 14
    assert not any(sequence.holds(each.time, each.latitude, each.longitude) for each in notices)


@pytest.mark.usefixtures("quick_models")
@pytest.mark.parametrize(
    ("episode", "alerts_from", "end"),
    [("Izu 1993", "1993-01-01", "1993-06-05"), ("Kobe 1995", "1995-01-01", "1995-01-25")],
)
def test_in_a_short_replay_a_swarm_notifies_and_a_mainshock_does_not(shared_data, episode, alerts_from, end):
    (known,) = [each for each in SWARMS + MAINSHOCKS if each.name == episode]
    catalog = shared_data / "catalogs/jma-1990-1997.csv.gz"
    check_known_episode(known, replay_region(known.region, catalog, alerts_from=alerts_from, end=end))
