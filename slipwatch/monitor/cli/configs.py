"""`init` and `check`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slipwatch.monitor.cli.console import print_json, print_table, progress
from slipwatch.monitor.cli.options import Catalogs, ConfigName, Json
from slipwatch.monitor.errors import InputError

if TYPE_CHECKING:
    from slipwatch.monitor.settings.schema import Config, Region


def init(
    preset: Annotated[
        str, typer.Argument(metavar="[PRESET]", help="japan-usgs, tohoku-2013 or template.")
    ] = "template",
) -> None:
    """Print a commented config to start from."""
    from slipwatch.monitor.settings.presets import preset_text

    print(preset_text(preset), end="")


def check(
    config: ConfigName,
    power: Annotated[
        bool, typer.Option("--power", help="Fit the catalog, and say what each region can detect.")
    ] = False,
    catalog: Catalogs = None,
    as_json: Json = False,
) -> None:
    """Check a config, and say what it will do. Only --power reads from a service."""
    from slipwatch.monitor.fields import host_of
    from slipwatch.monitor.settings.loading import load_config

    settings = load_config(config)
    if power:
        _show_power(settings, catalog or [], as_json)
        return
    if catalog or as_json:
        raise InputError("--catalog and --json go with --power")
    lines = [f"feed {feed.name}: {feed.describe()}" for feed in settings.feeds]
    lines += [line for region in settings.region for line in _describe(settings, region)]
    lines += [f"notify {name}: {each.kind} at {host_of(each.url)}" for name, each in settings.destinations.items()]
    if not settings.feeds:
        lines.append("note: there is no [[feed]], so scan and replay need --catalog, and run has nothing to watch")
    elif not settings.notify:
        lines.append("note: there is no [[notify]], so alerts go to the log and to /metrics only")
    print(f"{config} is valid.", f"database: {settings.database}", f"http: {settings.http.listen}", *lines, sep="\n")


def _describe(config: "Config", region: "Region") -> list[str]:
    from slipwatch.monitor.alerts.wording import chance_words, place_words
    from slipwatch.monitor.times import iso_date

    box = region.selection.box
    corners = f"{place_words(box.south, box.west)} to {place_words(box.north, box.east - 360 * (box.east > 180))}"
    depths = ", {:g} to {:g} km deep".format(*region.depth_km) if region.depth_km else ""
    start, end = (iso_date(time) if math.isfinite(time) else "" for time in (region.start, region.end))
    until = f"until {end}" if end else "on"
    lines = [
        f"region {region.name}: {corners}{' across the antimeridian' * (box.east > 180)}{depths}",
        f"  magnitude {region.min_magnitude:g} and up, from {start or 'the first event'} {until}",
        "  scales: " + ", ".join(f"{scale.smoothing_km:g} km for {scale.days:g} days" for scale in region.scales),
        f"  false alarms: {chance_words(region.false_alarms_per_year)}",
    ]
    if 180 < box.east - box.west < 360:
        lines.append(f"  note: it is {box.east - box.west:g}° wide. The longitudes are read as [west, east]")
    if len(config.feeds_of(region)) > 1:
        lines.append("  note: an earthquake that is in two of its feeds counts twice. Choose with feeds = [...]")
    return lines


def _show_power(config: "Config", catalogs: list[Path], as_json: bool) -> None:
    from slipwatch.monitor.alerts.wording import chance_words
    from slipwatch.monitor.engine.sensitivity import TRIALS, power_of_config

    with progress() as report:
        regions = power_of_config(config, catalogs, report)
    if as_json:
        print_json({"regions": regions})
        return
    for settings, region in zip(config.region, regions, strict=True):
        if not (model := region["model"]):
            print(f"{region['name']}: nothing can be detected yet: {region['problem']}\n")
            continue
        print(
            f"{region['name']}: fitted on {model['events']} events; branching ratio {model['branching_ratio']:.2f}, "
            f"residual test p = {model['residual_p_value']:.2g}.\n"
            f"Transients of extra M{settings.min_magnitude:g}+ background events, {TRIALS} trials each, "
            f"with a false alarm {chance_words(settings.false_alarms_per_year)}:"
        )
        rows = [
            [
                f"{row['radius_km']:g} km",
                f"{row['days']:g} days",
                row["events"],
                f"{row['caught']:.0%}",
                "" if (delay := row["median_delay_days"]) is None else f"{delay:.1f} days",
            ]
            for row in region["power"]
        ]
        print_table([">radius", ">lasting", ">events", ">caught", ">median delay"], rows)
        print()
