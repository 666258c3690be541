"""The three studies of slow changes on real catalogs (JMA and USGS), beside the papers and a trial implementation."""

import json

import pytest

from slipwatch.monitor.settings.presets import preset_text
from tests.support.processes import slipwatch


def region_of(command, config, catalog, *more):
    (region,) = json.loads(slipwatch(command, config, "--catalog", catalog, "--json", *more).stdout)["regions"]
    return region


def test_the_m9_lowers_the_deep_rate_at_34_north_and_raises_it_under_hokkaido(shared_data, saved):
    text = preset_text("deep-slab-2024").replace("= 3.5", "= 4.5").replace("0.632", "2.0")
    config = saved(text.replace("nearest = 200", "nearest = 70"), "usgs.toml")
    more = "--at", "2011-03-11T05:46:18", "--slab", shared_data / "slab2"
    south, north, *laid = region_of("changes", config, shared_data / "catalogs/usgs-m45-2000-2026.csv.gz", *more)[
        "points"
    ]
    assert (south["rate_ratio"], north["rate_ratio"]) == pytest.approx((0.23, 1.6), rel=0.15)
    assert south["rate_ratio_low"] < 0.45 < south["rate_ratio_high"] < 1
    assert north["rate_ratio_low"] < 1.27 < north["rate_ratio_high"]
    assert len(laid) > 100


def test_the_trench_has_the_papers_background_and_its_loss_of_events_is_no_slowdown(shared_data):
    region = region_of(
        "trends", "trench-2017", shared_data / "catalogs/jma-union.csv.gz", "--slab", shared_data / "slab2"
    )
    fractions = region["background_fraction_etas"], region["background_fraction_neighbour"]
    assert fractions == pytest.approx((0.34, 0.59), abs=0.04)
    slowing = [node for node in region["nodes"] if node["phi"] < 1]
    assert len(slowing) > 5000
    assert {node["trend"] for node in slowing} == {"completeness"}


def test_the_boso_slow_slip_of_may_1996_is_found_unprompted_and_the_m9_fakes_none(shared_data, saved):
    config = saved(preset_text("boso-2016").partition("episodes =")[0], "boso.toml")
    (cell,) = region_of("slip", config, shared_data / "catalogs/jma-union.csv.gz")["cells"]
    (episode,) = [each for each in cell["episodes"] if each["start"] < "1996-05-17" < each["end"]]
    assert episode["significance"] > 0.999
    assert episode["events"] == pytest.approx(10, abs=1)
    assert not [each for each in cell["episodes"] if "2011-03" < each["end"] < "2011-06"]
