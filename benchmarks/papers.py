"""Print each paper's headline numbers beside slipwatch's, from the real data."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import print_table, real_catalog
from slipwatch.monitor.analyses import stress
from slipwatch.monitor.analyses.gnss import velocity_changes
from slipwatch.monitor.settings.presets import preset_text
from tests.support.processes import slipwatch

DATA = real_catalog("jma-union").parents[1]
EVEN_CATALOG = "jma-m4-1960-2015"


def run(command, preset, catalog, *more, changed=()):
    """Run a command on a preset, after the text replacements in `changed`, and return its first region's JSON."""
    text = preset_text(preset)
    for old, new in changed:
        assert old in text, old
        text = text.replace(old, new)
    with TemporaryDirectory() as folder:
        config = Path(folder, "config.toml")
        config.write_text(text)
        done = slipwatch(command, config, "--catalog", real_catalog(catalog), "--json", *more)
    return json.loads(done.stdout)["regions"][0]


def print_section(title, method, rows):
    print(f"### {title}\n\n{method}\n")
    print_table(["Quantity", "Paper", "slipwatch", "Why they differ"], rows)


def with_interval(row, name, unit="", factor=1, form=".2f"):
    """Format a result's field with its 90% interval, as "value (low to high)"."""
    value, low, high = (format(factor * row[name + side + unit], form) for side in ("", "_low", "_high"))
    return f"{value} ({low} to {high})"


def foreshocks_2012():
    forced = run("forcing", "foreshocks-2012", "jma-tohoku-fault")
    smoothing = "constant" if forced["smoothing_minutes"] is None else f"{forced['smoothing_minutes']:g} minutes"
    few = "poorly constrained"
    print_section(
        "Marsan and Enescu 2012: the foreshocks of 9–11 March 2011",
        "`forcing foreshocks-2012` on `jma-tohoku-fault`, since no F-net waveforms were at hand. The paper's detector matches 82% of catalog events: compare [Ridgecrest](#waveforms).",
        [
            ("events", 979, forced["events"], "the paper counts them in waveforms"),
            ("background", "under 3%", f"{forced['background_fraction']:.0%}", ""),
            ("its smoothing, by AIC", "1,000 minutes", smoothing, ""),
            ("α", 2.36, f"{forced['alpha']:.2f}", f"{few}: this is its upper bound"),
            ("p", 0.49, f"{forced['p']:.2f}", few),
        ],
    )


def transients_2013():
    region = run("scan", "tohoku-2013", "jma-union")
    edge = "probably the [edge correction](method/etas.md#the-fit), which allows a longer tail"
    papers = {"alpha": (1.05, 0.98), "p": (0.93, 0.89), "L0": (0.81, 0.91), "gamma": (2.47, 2.31), "K": (0.019, 0.029)}
    why = {"alpha": "missing events", "p": "", "L0": edge, "gamma": "as for L0", "K": "it trades off with α"}
    labels = {"alpha": "α", "L0": "L0, km", "gamma": "γ"}
    scales = region["scales"]

    def both(value):
        return "; ".join(map(value, scales))

    rows = [
        (
            labels.get(name, name),
            "; ".join(map(str, values)),
            both(lambda scale, name=name: f"{scale['etas'][name]:.3g} ± {scale['standard_errors'][name]:.1g}"),
            why[name],
        )
        for name, values in papers.items()
    ]
    strongest = min(
        (each for each in scales[0]["transients"] if not each["aftershocks"]), key=lambda each: each["delta_aic"]
    )
    last = scales[0]["transients"][-1]

    def words(each):
        return f"{each['time'][:10]}, {each['events']} events, ρ {each['rate_ratio']:,.0f}"

    chance = both(lambda scale: f"{scale['chance_transients']:.0f}")
    rows += [
        ("background", "22%; 6.8%", both(lambda scale: f"{scale['background_fraction']:.1%}"), "missing events"),
        (
            "transients",
            "39; 19",
            both(lambda scale: str(len(scale["transients"]))),
            f"fewer events. Chance alone gives {chance}",
        ),
        ("the strongest at 20 km", "April 1995, 32 events, ρ 650", words(strongest), "the background is nearly zero"),
        ("the last at 20 km", "January 2011, 5 events, ρ 64", words(last), "missing events"),
    ]
    how = f"`scan tohoku-2013` on `jma-union`, {region['events']:,} events. Pairs are for 20 km and 80 km."
    print_section("Marsan et al. 2013: transients along the Japan Trench", how, rows)


def boso_2016():
    region = run("slip", "boso-2016", "jma-union")
    (cell,) = region["cells"]
    known = [each for each in cell["episodes"] if each["known"]]
    papers = {1996: (10, 18.3, "over 99.99%"), 2002: (29, 29.1, "99.94%"), 2007: (63, 49.9, "99.94%")}
    papers |= {2011: (22, 50.3, "over 99.99%"), 2014: (21, 18.6, "97.3%")}
    lower = "the catalog is thin from 1998, which lowers the long-term rate"
    whys = [lower, "the swarm is split between windows, and part of it is missing", *["as for 1996"] * 3]
    rows = [
        (
            year,
            f"{events}, {ratio}, {level}",
            f"{each['events']}, {with_interval(each, 'rate_ratio', form='.0f')}, {min(each['significance'], 0.9999):.2%}",
            why,
        )
        for (year, (events, ratio, level)), each, why in zip(papers.items(), known, whys, strict=True)
    ]
    peak = max(
        each["rate_ratio"] for each in cell["windows"] if each["end"] > "2011-03-11" and each["start"] < "2011-04"
    )
    hidden = "missing events from 1998 hide it"
    if cell["completeness_shift"]:
        hidden += ", and the result is flagged"
    fitted = ", ".join(f"{cell['etas'][name]:.3g}" for name in ("p", "c", "L0", "gamma", "K"))
    rows += [
        (
            "p, c, L0, γ, K",
            "1.132, 0.002, 0.099, 2.339, 0.006",
            fitted,
            "half the events, and large ones outside the box trigger too",
        ),
        (
            "ratio in March 2011",
            "the highest of all",
            f"{peak:.0f}",
            "the paper leaves out the M9, which lies outside its box",
        ),
        (
            "slip in 1996, cm",
            "about 10",
            with_interval(known[0], "slip", "_m", 100, ".0f"),
            "the paper's a, times a ratio that is too high",
        ),
        ("acceleration, mm/yr²", "1.0 to 1.1", with_interval(cell, "acceleration", "_mm_per_year2"), hidden),
    ]
    how = f"`slip boso-2016` on `jma-union`: {region['events']:,} events, where the paper has 17,439. Each year's episode has its events, rate ratio and significance."
    print_section("Reverso et al. 2016: slow slip off Boso", how, rows)


def trends_2017():
    region = run("trends", "trench-2017", "jma-union", "--slab", DATA / "slab2")
    zones = {zone["name"]: zone for zone in region["zones"]}
    counts = region["counts"]
    north = [node for node in region["nodes"] if node["latitude"] >= 38]
    marked = sum(node["completeness_shift"] for node in north) / len(north)
    boso = zones["boso"]
    rows = [
        ("events", "16,551", f"{region['events']:,}", "missing events, and Slab2 in place of Slab1.0"),
        ("background by ETAS", "34%", f"{region['background_fraction_etas']:.0%}", ""),
        ("by nearest neighbour", "59%", f"{region['background_fraction_neighbour']:.0%}", ""),
        (
            "38–42°N",
            "slows down from 1998",
            f"{marked:.0%} of the nodes are flagged; {counts['slower']} on the map are `slower`",
            "the catalog's completeness also drops in 1998",
        ),
        (
            "φ off Boso, by each declustering",
            "5.6 and 22.1",
            f"{boso['phi_etas']:.2f} and {boso['phi_neighbour']:.2f}; together {with_interval(boso, 'phi')}",
            f"only {boso['events']} events are there, and the later years are thinned",
        ),
        (
            "φ at the 1968 epicentre",
            4.14,
            with_interval(zones["tokachi-1968"], "phi"),
            "the same thinning, and another outline",
        ),
    ]
    print_section("Marsan et al. 2017: decade trends", "`trends trench-2017` on `jma-union`.", rows)


def _even_trends_rows():
    from_magnitude_4 = (
        ("min_magnitude = 3.0", "min_magnitude = 4.0"),
        ("L0 = 3.162", "L0 = 10.0"),
        ("min_events = 50", "min_events = 30"),
        ("threshold = -3.5", ""),
    )
    region = run("trends", "trench-2017", EVEN_CATALOG, "--slab", DATA / "slab2", changed=from_magnitude_4)
    zones = {zone["name"]: zone for zone in region["zones"]}
    boso = zones["boso"]
    tokachi = zones["tokachi-1968"]
    sanriku = zones["sanriku"]
    return [
        ("2017: events", "16,551", f"{region['events']:,}", "from magnitude 4, not 3"),
        ("2017: background by ETAS", "34%", f"{region['background_fraction_etas']:.0%}", ""),
        ("2017: by nearest neighbour", "59%", f"{region['background_fraction_neighbour']:.0%}", ""),
        (
            "2017: φ off Boso, by each declustering",
            "5.6 and 22.1",
            f"{boso['phi_etas']:.1f} and {boso['phi_neighbour']:.1f}; together {with_interval(boso, 'phi', form='.1f')}",
            f"{boso['events']} events, so the initial rate is poorly known. 100 is φ's bound",
        ),
        (
            "2017: φ at the 1968 epicentre",
            4.14,
            with_interval(tokachi, "phi", form=".1f"),
            f"{tokachi['events']} events, and another outline",
        ),
        ("2017: off Sanriku", "slows down", f"φ {with_interval(sanriku, 'phi')}, `{sanriku['trend']}`", ""),
    ]


def _even_transients_rows():
    region = run("scan", "tohoku-2013", EVEN_CATALOG, changed=[("min_magnitude = 3.5", "min_magnitude = 4.0")])
    fine, coarse = region["scales"]
    ranked = sorted(coarse["transients"], key=lambda each: each["delta_aic"])
    in_1998 = next(each for each in ranked if each["time"].startswith("1998"))
    return [
        (
            "2013: L0 in km and γ, at 20 km",
            "0.81 at m 3.5, 2.47",
            f"{fine['etas']['L0']:.2f} at m 4, {fine['etas']['gamma']:.2f}",
            "the paper's L0 is 1.44 at m 4",
        ),
        (
            "2013: the most intense transient at 80 km",
            "off Ibaraki, June to December 1998, largest M5.3",
            f"{in_1998['latitude']:.1f}°N {in_1998['longitude']:.1f}°E, {in_1998['time'][:10]}, largest "
            f"M{in_1998['max_magnitude']:.1f}; number {ranked.index(in_1998) + 1} by ΔAIC",
            "",
        ),
    ]


def even_catalog():
    how = (
        f"`trends trench-2017` and `scan tohoku-2013` on `{EVEN_CATALOG}`, from magnitude 4. `trends` has the paper's L at that\n"
        "magnitude, 30 events a node, and the nearest-neighbour threshold estimated from the catalog."
    )
    print_section("Marsan et al. 2013 and 2017 on an even catalog", how, _even_trends_rows() + _even_transients_rows())


def _stress_rows():
    model = stress.load_model([DATA / "stress/tohoku_ucsb.txt"])
    rows = []
    for name, plane, sign in (
        ("44°N", "44.25,140.8,204,250,26.7", "positive"),
        ("34°N", "34.70,138.4,181,161,39", "negative"),
    ):
        near = [",".join([*plane.split(",")[:2], "400"])]
        receivers = stress.load_receivers(
            model, [plane], [], [DATA / "stress/gcmt-japan-2005-2016.ndk"], near, "150,700"
        )
        done = stress.resolve(model, receivers)
        own = done.iloc[0]
        events = done[done.plane > 0]
        on_slab = events.assign(**{key: own[key] for key in ("latitude", "longitude", "depth_km", "strike", "dip")})
        first, last = (round(own.best_rake + side * own.loaded_within_deg) for side in (-1, 1))
        on_receiver = stress.signs(stress.resolve(model, on_slab))
        on_own = stress.signs(done)
        rows += [
            (
                f"stress at {name}, for the usual rakes",
                sign,
                f"positive for rakes {first}° to {last}°: {on_receiver['positive_plane_1']} and "
                f"{on_receiver['positive_plane_2']} of {on_receiver['events']}",
                "the paper's usual rakes are F-net's",
            ),
            (
                f"stress near {name}, on each event's planes",
                f"mostly {sign}",
                f"positive for {on_own['positive_plane_1']} and {on_own['positive_plane_2']} of {on_own['events']}",
                "few mechanisms, from another source",
            ),
        ]
    return rows


def _gnss_rows():
    periods = {"before": ("2008-01-01", "2011-03-08"), "after": ("2011-03-13", "2013-03-10")}
    table = velocity_changes([DATA / "gnss"], stations=DATA / "gnss/stations.csv", seasonal=False, **periods).table()

    def change(station):
        row = table.set_index("station").loc[station]
        sides = (
            f"{row[f'change_{side}_mm_yr']:+.0f} ± {row[f'change_{side}_error_mm_yr']:.0f} {side}"
            for side in ("east", "north")
        )
        return f"{station}: {', '.join(sides)}"

    return [
        ("GNSS in Hokkaido, mm/yr", "landward", change("J861"), ""),
        ("GNSS in north-east Honshu", "trenchward", change("J550"), ""),
    ]


def deep_slab_2024():
    for_usgs = ("min_magnitude = 3.5", "min_magnitude = 4.5"), ("nearest = 200", "nearest = 70"), ("0.632", "2.0")
    more = "--at", "2011-03-11T05:46:18", "--slab", DATA / "slab2"
    region = run("changes", "deep-slab-2024", "usgs-m45-2000-2026", *more, changed=for_usgs)
    south, north = region["points"][:2]
    rows = [
        ("rate ratio at 34°N, 280 km", 0.45, with_interval(south, "rate_ratio"), "a third of the events"),
        ("rate ratio at 45°N, 200 km", 1.27, with_interval(north, "rate_ratio"), "the same"),
        (
            "probability of any step there",
            "not given",
            f"{south['change_probability']:.2f} and {north['change_probability']:.2f}",
            "too few events",
        ),
        (
            "peak of the stack",
            "2011-03-11",
            region["stack_peak"][:10],
            "sparse points under the Sea of Japan dominate; many are flagged as aftershocks",
        ),
        (
            "background, all depths",
            "43%",
            f"{region['background_fraction']:.0%}",
            "from magnitude 4.5 the M9's sequence is more of the whole",
        ),
    ]
    how = (
        "`changes deep-slab-2024` at the M9, on `usgs-m45-2000-2026` from magnitude 4.5 with the 70 nearest events. The paper's\n"
        "numbers are from JMA's catalog. `stress` uses the UCSB slip model, not the paper's one rectangle, and Global CMT\n"
        "mechanisms of 2005–2016 below 150 km and within 400 km, counted by first and second nodal plane. **The paper's signs are\n"
        "reproduced only in part.** `gnss` has 18 GEONET stations, not 1,439."
    )
    print_section("Gardonio et al. 2024: the deep slab after the M9", how, rows + _stress_rows() + _gnss_rows())


if __name__ == "__main__":
    foreshocks_2012()
    transients_2013()
    boso_2016()
    trends_2017()
    even_catalog()
    deep_slab_2024()
