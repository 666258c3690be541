"""The commands `changes`, `trends` and `slip`, on a catalog with a known step and a known burst."""

import numpy as np
import pandas as pd
import pytest

from slipwatch.monitor.errors import InputError
from tests.support import slow, worlds
from tests.support.commands import drawn, panel, points, run
from tests.support.slow import BURST, SECTIONS, STEP_RATIO, STEP_TIME, step_and_burst
from tests.support.worlds import day, stamp, write_csv

pytestmark = pytest.mark.slow


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "x.toml").write_text(worlds.RARE + SECTIONS)
    return tmp_path / "x.toml", "--catalog", write_csv(tmp_path / "events.csv", step_and_burst())


def run_with_out(command, arguments, out, *more):
    """Return a command's `Output`, its one region's JSON, and the names of its files less the region's name."""
    done = run(command, *arguments, *more, "--json", "--out", out)
    (region,) = done.json["regions"]
    return done, region, sorted(path.name.removeprefix("test-") for path in out.iterdir())


def test_changes_finds_the_step_and_draws_it(arguments, tmp_path):
    done, region, files = run_with_out("changes", arguments, tmp_path / "out", "--at", stamp([STEP_TIME])[0])
    (point,) = region["points"]
    assert point["rate_ratio_low"] < STEP_RATIO < point["rate_ratio_high"]
    assert day(point["change_time"]) == pytest.approx(STEP_TIME, abs=60)
    assert f"{point['rate_ratio']:.2f} (" in done.result.text()
    assert set(region["etas_origin"].values()) == {"fitted"}
    assert files == ["changes-map.png", "changes-points.png", "changes-stack.png", "changes.csv", "stack.csv"]

    on_map = panel(done.figures["test-changes-map"], "Black ring")
    (dot,) = [each for each in on_map.collections if each.get_array() is not None]
    assert points(dot).T.tolist() == [[61, 11]]
    assert dot.get_array()[0] == pytest.approx(point["rate_ratio"], rel=1e-3)
    ratios, density = points(panel(done.figures["test-changes-points"], "Rate ratio at").lines[0])
    assert ratios[density.argmax()] == pytest.approx(point["rate_ratio"], abs=ratios[1])
    stack = drawn(done.figures["test-changes-stack"], "all points").get_data()
    assert stack.edges[stack.values.argmax()] == pytest.approx(STEP_TIME, abs=60)


def test_changes_with_a_whole_kernel_and_a_length_is_steady_and_says_when_little_is_left(arguments):
    kernel = "etas = { K = 50, alpha = 2, p = 1, c = 1, L0 = 9, gamma = 2 }\n"
    arguments[0].write_text(worlds.RARE + kernel + "[region.changes]\npoints = [[11, 61, 10]]\nsmoothing_km = 50\n")
    done = run("changes", *arguments)
    assert "K 50, alpha 2, p 1, c 1, L0 9, gamma 2 (from the config)" in done.stdout
    assert "smoothed over 50 km, and steady" in done.stdout
    assert "little background" in done.stdout
    assert "at 1 of 1 points declustering leaves under 10%" in done.stderr


@pytest.mark.parametrize(("at", "message"), [("2020-01-01", "not within the record"), ("soon", "must be a date")])
def test_changes_refuses_a_bad_time(arguments, at, message):
    with pytest.raises(InputError, match=message):
        run("changes", *arguments, "--at", at)


def test_trends_gives_each_node_and_event_and_draws_them(arguments, tmp_path):
    done, region, files = run_with_out("trends", arguments, tmp_path / "out", "--coupling", 0.75)
    assert region["nodes"]
    for node in region["nodes"]:
        one = node["phi_etas"]
        other = node["phi_neighbour"]
        assert node["consistent"] == (min(one, other) > 1 or max(one, other) < 1 or abs(one - other) < 0.3)
        assert (node["phi"], node["coupling_change"]) == pytest.approx(
            ((one + other) / 2, (1 - node["phi"]) / 4), abs=1e-3
        )
    listed = pd.read_csv(tmp_path / "out/declustered.csv")
    assert set(listed.id) == set(worlds.inside(step_and_burst()).id)
    assert listed.background_probability.mean() == pytest.approx(region["background_fraction_etas"], abs=1e-3)
    assert ",'=middle," in (tmp_path / "out/zones.csv").read_text()
    assert "=middle" in done.result.text()
    assert sum(name.endswith(".png") for name in files) == 4

    agreeing = panel(done.figures["test-trends-map"], "Where both")
    mesh = next(each for each in agreeing.collections if each.get_array() is not None)
    corners = mesh.get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    shown = ~np.ma.getmaskarray(mesh.get_array())
    cells = np.column_stack([centres[shown], mesh.get_array()[shown]])
    nodes = [[node["longitude"], node["latitude"], node["phi"]] for node in region["nodes"] if node["consistent"]]
    np.testing.assert_allclose(sorted(cells.tolist()), sorted(nodes))
    assert panel(done.figures["test-trends-density"], f"All events: {len(listed)}")
    background = panel(done.figures["test-trends-declustering"], "Background by nearest")
    latitudes = listed.latitude[listed.background_by_neighbour].tolist()
    assert points(background.collections[0])[1].tolist() == pytest.approx(latitudes)
    (zone,) = region["zones"]
    assert points(panel(done.figures["test-trends-zones"], "=middle").lines[0])[1, -1] == zone["events"]


def test_slip_sizes_a_known_episode_and_draws_it(arguments, tmp_path):
    known = f"episodes = [{{ time = {stamp([BURST.start])[0][:10]}, moment = 1e18 }}]"
    arguments[0].write_text(worlds.RARE + SECTIONS.replace("moment_rate = 1e16", known))
    done, region, files = run_with_out("slip", arguments, tmp_path / "out")
    (cell,) = region["cells"]
    (episode,) = [each for each in cell["episodes"] if each["known"]]
    assert episode["significance"] > 0.999
    assert (episode["moment_nm"], episode["slip_m"]) == pytest.approx((1e18, 1e18 / 30e9 / 1000e6), rel=0.3)
    assert episode["start"][:10] in done.result.text()
    assert files == ["cell-slip.png", "episodes.csv", "windows.csv"]

    figure = done.figures["test-cell-slip"]
    rates = drawn(figure, "background rate").get_data()
    assert rates.values == pytest.approx([window["rate_ratio"] for window in cell["windows"]], abs=1e-3)
    times, ratios = points(drawn(figure, "episode"))
    assert times[ratios.argmax()] == pytest.approx(BURST.start + BURST.days / 2, abs=10)
    assert points(panel(figure, "known moment").lines[0])[1].tolist() == [1e18]
    gathered_cm = points(panel(figure, "slip between episodes").lines[0])[1, -1]
    assert gathered_cm == pytest.approx(100 * cell["windows"][-1]["cumulative_slip_m"], abs=1e-3)


@pytest.mark.parametrize("command", ["changes", "trends", "slip"])
@pytest.mark.parametrize("rows", [0, 12])
def test_next_to_no_events_are_no_crash(arguments, tmp_path, command, rows):
    inside = step_and_burst()[:rows].assign(latitude=11.5, longitude=61.5)
    outside = step_and_burst()[:1].assign(latitude=-50.0)
    write_csv(arguments[2], inside if rows else outside)
    done, region, _ = run_with_out(command, arguments, tmp_path / "out")
    assert region["events"] == rows
    assert done.result.text().startswith(f"test: {rows} events")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[region.changes]\npoints = [11, 61, 10]", "line 10.*list of points"),
        ("[region.changes]\npoints = [[61, 11, 10]]", "outside the region"),
        ("[region.changes]\nneerest = 3", "nearest valid key is nearest"),
        ("nearest = 3", r"belongs in \[region.changes\]"),
        ('[region.changes]\non = "slab"', r"must be a \[region.slab\]"),
        ("[region.changes]\nspacing_km = 1", "Raise spacing_km"),
        ("[region.trends]\nspacing_deg = 0.001", "Raise spacing_deg"),
        ('[region.slip]\nname = "x"', "double brackets"),
        (slow.CELL.replace("11.7", "14"), "within the region"),
        (slow.CELL * 2, "twice"),
        ('[region.slab]\nmodels = ["kur"]', "does nothing"),
        ("[region.slab]\nwithin_km = 20", "needs files"),
    ],
)
def test_mistakes_in_their_sections_are_explained(text, words):
    with pytest.raises(InputError, match=words):
        slow.region(text)
