"""The three studies of slow changes on real catalogs (JMA and USGS), beside the papers and a trial implementation."""

import pytest

from slipwatch.monitor.settings.presets import preset_text
from tests.support.commands import run


def region_of(command, config, catalog, *more):
    """Run a command on a catalog, and return the JSON of the config's one region."""
    (region,) = run(command, config, "--catalog", catalog, "--json", *more).json["regions"]
    return region


@pytest.mark.validation
def test_the_m9_lowers_the_deep_rate_at_34_north_and_raises_it_under_hokkaido(shared_data, saved):
    text = preset_text("deep-slab-2024").replace("= 3.5", "= 4.5").replace("0.632", "2.0")
    config = saved(text.replace("nearest = 200", "nearest = 70"), "usgs.toml")
    more = "--at", "2011-03-11T05:46:18", "--slab", shared_data / "slab2"
    region = region_of("changes", config, shared_data / "catalogs/usgs-m45-2000-2026.csv.gz", *more)
    south, north, *laid = region["points"]
    # 0.23 and 1.6 are the trial implementation's ratios on this catalog. 0.45 and 1.27 are the paper's, on JMA's.
    assert (south["rate_ratio"], north["rate_ratio"]) == pytest.approx((0.23, 1.6), rel=0.15)
    assert south["rate_ratio_low"] < 0.45 < south["rate_ratio_high"] < 1
    assert north["rate_ratio_low"] < 1.27 < north["rate_ratio_high"]
    assert len(laid) > 100


@pytest.mark.validation
def test_the_trench_has_the_papers_background_and_its_loss_of_events_is_no_slowdown(shared_data):
    region = region_of(
        "trends", "trench-2017", shared_data / "catalogs/jma-union.csv.gz", "--slab", shared_data / "slab2"
    )
    fractions = region["background_fraction_etas"], region["background_fraction_neighbour"]
    assert fractions == pytest.approx((0.34, 0.59), abs=0.04)  # The paper's.
    slowing = [node for node in region["nodes"] if node["phi"] < 1]
    assert len(slowing) > 5000  # A regression snapshot.
    assert {node["trend"] for node in slowing} == {"completeness"}


@pytest.mark.validation
def test_the_boso_slow_slip_of_may_1996_is_found_unprompted_and_the_m9_fakes_none(shared_data, saved):
    config = saved(preset_text("boso-2016").partition("episodes =")[0], "boso.toml")
    (cell,) = region_of("slip", config, shared_data / "catalogs/jma-union.csv.gz")["cells"]
    (episode,) = [each for each in cell["episodes"] if each["start"] < "1996-05-17" < each["end"]]
    assert episode["significance"] > 0.999
    assert episode["events"] == pytest.approx(10, abs=1)
    assert not [each for each in cell["episodes"] if "2011-03" < each["end"] < "2011-06"]


def test_the_boso_slow_slip_of_may_1996_is_found_unprompted_in_eight_years(shared_data, saved):
    text = preset_text("boso-2016").partition("episodes =")[0].replace("end = 2014-06-13", "end = 1998-01-01")
    (cell,) = region_of("slip", saved(text, "boso.toml"), shared_data / "catalogs/jma-1990-1997.csv.gz")["cells"]
    (episode,) = [each for each in cell["episodes"] if each["start"] < "1996-05-17" < each["end"]]
    assert episode["significance"] > 0.999


ANZA = """
[[region]]
name = "anza"
latitude = [33.2, 33.8]
longitude = [-117.0, -116.3]
min_magnitude = 1.5
margin_deg = 0.1
start = 2002-01-01
end = 2019-08-20
[region.changes]
points = [[33.49, -116.80, 5], [33.49, -116.80, 10]]
"""


@pytest.mark.validation
def test_the_cahuilla_swarm_of_2016_is_a_rise_with_the_default_settings(shared_data, saved):
    """The catalog is the Southern California Seismic Network's."""
    region = region_of("changes", saved(ANZA, "anza.toml"), shared_data / "catalogs/scedc-anza.csv.gz")
    for point in region["points"]:
        assert point["change_probability"] > 0.99
        assert "2016" < point["change_time"] < "2018"
        assert point["rate_ratio_low"] > 1
