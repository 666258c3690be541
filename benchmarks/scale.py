"""Time a national catalog: the fast `sum`, the `fit`, nearest `neighbours`, and the `replay` of all Japan."""

import json
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import measured, print_table, real_catalog, seconds
from slipwatch.core.catalog.events import Selection
from slipwatch.core.changes.nearest_neighbour import log_neighbour_distances
from slipwatch.core.etas.fit import fit_etas
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.etas.triggering import exact_rate, triggered_rate
from slipwatch.core.geometry.areas import Box
from slipwatch.monitor.formats.catalogs.reading import read_catalogs
from slipwatch.monitor.formats.catalogs.records import as_catalog
from slipwatch.monitor.times import to_datetime64
from tests.support.processes import COMMAND

REGION = '[[region]]\nname = "japan"\nlatitude = [24, 46]\nlongitude = [122, 150]\nmin_magnitude = {}\n'
LOW_CUTOFF = 1.5
HIGH_CUTOFF = 3.0
"""The magnitude cutoff that leaves about a tenth as many events as `LOW_CUTOFF`."""


@cache
def japan():
    return as_catalog(read_catalogs([real_catalog("jma-2021-2025")]))


def in_own_process(name, part, min_magnitude):
    """Run `one_sum` or `one_fit` in a new process, so that its peak memory is its own, and return a table row."""
    _, megabytes, output = measured([sys.executable, "-m", "benchmarks.scale", part, str(min_magnitude)])
    count, taken, note = json.loads(output)
    return name, f"{count:,}", f"{taken:.1f}", f"{megabytes:.0f}", note


def one_sum(min_magnitude):
    """Return the events, the seconds and the errors of the fast sum. Every cutoff has the same model."""
    events = japan()[japan().magnitude >= min_magnitude]
    model = Parameters(K=0.02, alpha=1.2, p=1.0, c=0.003, L0=0.3, gamma=2.3, m0=2.1)
    triggered_rate(model, events[:50_000], events[:50_000])
    # A small catalog is summed more often, so that both sizes meet as much of the machine's noise.
    found = []
    repeats = round(2e6 / len(events))
    taken = np.mean([seconds(lambda: found.append(triggered_rate(model, events, events)), 1) for _ in range(repeats)])
    rows = np.sort(np.random.default_rng(0).choice(np.arange(100, len(events)), 10_000, replace=False))
    exact = seconds(lambda: found.append(exact_rate(model, events, events[rows])), 1) * len(events) / len(rows)
    error = np.abs(found[0][rows] / found[-1] - 1)
    errors = f"{np.quantile(error, 0.999):.1e} at 99.9%, {error.max():.1e} at most"
    return len(events), taken, f"{taken / exact:.3f} of the exact sum's time; errors {errors}"


def one_fit(min_magnitude):
    """Return the events and the seconds of a fit of all Japan, and an empty note."""
    selection = Selection(Box(24, 46, 122, 150), min_magnitude, 1.0)
    sources = selection.sources(japan())
    return len(sources), seconds(lambda: fit_etas(selection, sources, sources.time[-1] + 1, 20, {}), 1), ""


def neighbours():
    """Return a table row for the nearest-neighbour search, against a plain search and against bruces."""
    events = japan()[:100_000]
    found = log_neighbour_distances(events, events, 1.0, 1.6)
    taken = seconds(lambda: log_neighbour_distances(events, events, 1.0, 1.6))
    worst = 0.0
    for row in range(1, len(events), 50):
        before = events.between(end=events.time[row])
        apart = np.linalg.norm(before.position - events.position[:, [row]], axis=0).clip(0.1)
        plain = np.log((events.time[row] - before.time) * apart**1.6 / 10**before.magnitude).min()
        worst = max(worst, abs(found[row] - plain))
    try:
        import bruces
    except ImportError:
        sys.exit("the peer is missing: pip install '.[peers]'")
    columns = {"latitudes": events.latitude, "longitudes": events.longitude, "magnitudes": events.magnitude}
    peer = bruces.Catalog(to_datetime64(events.time), depths=np.nan_to_num(events.depth), **columns)
    peer[:100].time_space_distances()
    slow = seconds(peer.time_space_distances, 1)
    note = f"bruces takes {slow / taken:.0f} times as long; ln η within {worst:.0e} of a plain search"
    return "nearest neighbours", f"{len(events):,}", f"{taken:.2f}", "", note


def replay(min_magnitude):
    """Return a table row for a replay of all Japan as one region."""
    with TemporaryDirectory() as folder:
        config = Path(folder, "japan.toml")
        config.write_text(REGION.format(min_magnitude))
        command = [*COMMAND, "replay", config, "--catalog", real_catalog("jma-2021-2025"), "--json"]
        taken, megabytes, output = measured(command)
    result = json.loads(output)
    notified = sum(alert["notified"] for alert in result["alerts"])
    note = f"{len(result['alerts'])} alerts, of which {notified} notify"
    events = result["regions"][0]["events"]
    return f"`replay` from magnitude {min_magnitude:g}", f"{events:,}", f"{taken:.0f}", f"{megabytes:.0f}", note


PARTS = {
    "sum": lambda: [in_own_process("fast sum", "one_sum", cutoff) for cutoff in (2.1, -9)],
    "fit": lambda: [in_own_process("fit", "one_fit", cutoff) for cutoff in (HIGH_CUTOFF, LOW_CUTOFF)],
    "neighbours": lambda: [neighbours()],
    "replay": lambda: [replay(HIGH_CUTOFF), replay(LOW_CUTOFF)],
}
SUBPROCESS_PARTS = {"one_sum": one_sum, "one_fit": one_fit}

if __name__ == "__main__":
    names = sys.argv[1:] or list(PARTS)
    if names[0] in SUBPROCESS_PARTS:
        print(json.dumps(SUBPROCESS_PARTS[names[0]](float(names[1]))))
    else:
        print_table(["Task", "Events", "Seconds", "MB", "Notes"], (row for name in names for row in PARTS[name]()))
