"""`slip` and `replay` give one answer for one episode, on planted episodes and off Boso."""

from types import SimpleNamespace

import numpy as np
import pytest

from slipwatch.core.etas.simulation import PlantedTransient
from slipwatch.core.transients.fits import fit_date
from slipwatch.core.transients.intensity import ConditionalIntensity
from slipwatch.monitor.detectors.transients.measuring import slip_of
from tests.support import slow, worlds
from tests.support.commands import run
from tests.support.worlds import START, YEAR, day

BOSO = """
[[region]]
name = "boso"
latitude = [34.9, 35.8]
longitude = [139.9, 141.0]
depth_km = [0, 40]
min_magnitude = 2.0
alerts_from = {year}-01-01
end = {year}-12-31
scales = [{{ smoothing_km = 10, days = 20 }}, {{ smoothing_km = 20, days = 60 }}]
[[region.slip]]
name = "boso"
latitude = [35.15, 35.51]
longitude = [140.18, 140.62]
moment_rate = 2.431e16
area_km2 = 1600
"""
CALIBRATED = f"alerts_from = 2005-01-01\n{slow.CELL}moment_rate = 1e16\narea_km2 = 1000\n"


def both_answers(config, catalog, time):
    """Return the episode of `slip` and the alert with slip that hold a time, having checked that they agree."""
    (region,) = run("slip", config, "--catalog", catalog, "--json").json["regions"]
    (episode,) = [each for each in region["cells"][0]["episodes"] if day(each["start"]) <= time < day(each["end"])]
    alerts = run("replay", config, "--catalog", catalog, "--json").json["alerts"]
    (alert,) = [each for each in alerts if each["slip_m"] and day(each["since"]) <= time <= day(each["last_window"])]
    assert episode["slip_low_m"] < alert["slip_m"] < episode["slip_high_m"]
    assert alert["slip_low_m"] < episode["slip_m"] < alert["slip_high_m"]
    return episode, alert


@pytest.mark.validation
@pytest.mark.parametrize(("name", "date"), [("jma-2021-2025", "2024-02-29"), ("jma-1990-1997", "1996-05-18")])
def test_both_give_the_boso_slow_slip_the_same_size(shared_data, saved, name, date):
    episode, _ = both_answers(
        saved(BOSO.format(year=date[:4]), "boso.toml"), shared_data / f"catalogs/{name}.csv.gz", day(date)
    )
    assert episode["slip_low_m"] < 0.2  # Reverso et al. 2016 give 10 to 20 cm for a typical episode.
    assert episode["slip_high_m"] > 0.1


@pytest.mark.validation
def test_the_first_day_of_the_boso_slow_slip_of_2024_picks_it(shared_data, saved):
    config = saved(BOSO.format(year=2024) + "episodes = [{ time = 2024-02-28 }]", "boso.toml")
    (region,) = run("slip", config, "--catalog", shared_data / "catalogs/jma-2021-2025.csv.gz", "--json").json[
        "regions"
    ]
    (episode,) = [each for each in region["cells"][0]["episodes"] if each["known"]]
    assert episode["start"] < "2024-02-28" < "2024-03-03" < episode["end"]


def planted_slip(days, events):
    """Return a transient in the cell, a catalog that holds it, and its true slip in m.

    That is a × the days of ordinary background that the episode amounts to, over rigidity × area.
    """
    planted = PlantedTransient(START + 5.2 * YEAR, days, 11.5, 61.5, 20, events)
    background = worlds.simulator(120).steady(np.random.default_rng(0), 0, 1000 * YEAR)
    per_day = slow.region(slow.CELL).slip[0].box.contains(*background[1:]).sum() / 1000 / YEAR
    truth = 1e16 * (days + events / per_day) / (30e9 * 1000e6)
    return planted, slow.catalog(0, 7, world="α 2, perturbed", per_year=120, planted=[planted]), truth


@pytest.mark.validation
def test_both_recover_a_planted_slip(saved, tmp_path):
    planted, events, truth = planted_slip(8, 30)
    catalog = worlds.write_csv(tmp_path / "events.csv", worlds.records(events))
    for answer in both_answers(saved(worlds.RARE + CALIBRATED, "cell.toml"), catalog, planted.start + 4):
        assert answer["slip_low_m"] < truth < answer["slip_high_m"]


@pytest.mark.validation
def test_an_episode_of_months_is_one_episode_with_the_planted_slip(saved, tmp_path):
    planted, events, truth = planted_slip(120, 50)
    catalog = worlds.write_csv(tmp_path / "events.csv", worlds.records(events))
    for answer in both_answers(saved(worlds.RARE + CALIBRATED, "cell.toml"), catalog, planted.start + 60):
        assert answer["slip_low_m"] < truth < answer["slip_high_m"]

    region = slow.region(CALIBRATED)
    sources = region.selection.sources(events)
    fits = fit_date(region.selection, sources, START + 5 * YEAR, region.windows, {})
    end = planted.start + planted.days - 5
    alerted = SimpleNamespace(aftershocks=False, since=planted.start, last_window=end, strongest=planted)
    live, later = (
        slip_of(alerted, region, ConditionalIntensity(region.selection, fits, known))
        for known in (sources.between(end=end), sources)
    )
    assert live.low < truth < live.high
    assert later.slip == pytest.approx(live.slip, rel=1e-6)  # No look-ahead.
