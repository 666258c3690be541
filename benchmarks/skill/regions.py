"""The real regions of the skill benchmark, each with its catalog."""

from pathlib import Path

import pandas as pd

from benchmarks import real_catalog
from slipwatch.monitor.formats.catalogs.reading import read_catalogs
from slipwatch.monitor.settings.loading import load_config

CONFIG = load_config(Path(__file__).with_name("regions.toml"))
REGIONS = {region.name: region for region in CONFIG.region}
_CATALOGS = {
    "tohoku": "jma-union",
    "kanto-1990": "jma-1990-1997",
    "kobe": "jma-1990-1997",
    "kanto-2021": "jma-2021-2025",
    "tokara": "jma-2021-2025",
    "noto": "jma-2021-2025",
    "anza": "scedc-anza",
    "apennines": "horus-apennines",
    "flegrei": "ingv-campi-flegrei",
    "iquique": "csn-north-chile",
}


def records_of(name: str) -> pd.DataFrame:
    """Read the catalog of the region with this name."""
    return read_catalogs([real_catalog(_CATALOGS[name])])
