"""The daemon with over a million events in one region: JMA's from magnitude 0.7, twice over.

Making the database takes most of the time. Give a folder, and it is kept there for the next run.
"""

import sys
from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks import real_catalog
from slipwatch.monitor.engine.watch import Watch
from slipwatch.monitor.formats.files import read_catalogs
from slipwatch.monitor.settings.loading import load_config
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.store.events import save_events
from tests.support.worlds import day

REGION = """[[region]]
name = "test"
latitude = [24, 46]
longitude = [122, 150]
min_magnitude = 0.7
alerts_from = 2025-01-01
"""
STORED_UNTIL = day("2025-03-01")


@cache
def records():
    table = read_catalogs([real_catalog("jma-2021-2025")]).query("magnitude >= 0.7")
    earlier = table.assign(id="earlier-" + table.id, time=table.time - (table.time.max() - table.time.min()) - 1e-3)
    return pd.concat([earlier, table], ignore_index=True).sort_values("time", kind="stable")


def build(folder):
    (folder / "region.toml").write_text(REGION)
    with Store(folder / "built.db", write=True, durable=False) as store:
        with store.writing() as db:
            save_events(db, "main", records()[records().time < STORED_UNTIL], [], 0)
        Watch(store, load_config(str(folder / "region.toml")).region[0], ["main"]).step(STORED_UNTIL)


if __name__ == "__main__":
    build(Path(sys.argv[1]))
