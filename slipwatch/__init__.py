"""Watch earthquake catalogs for faults that slip without shaking.

The names in `__all__` are the whole public interface. `slipwatch.core` and `slipwatch.monitor` are internal.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from slipwatch.monitor.errors import InputError, SlipwatchError

if TYPE_CHECKING:
    import pandas as pd

__version__ = "0.1.0"
__all__ = ["InputError", "SlipwatchError", "__version__", "read_catalog", "replay", "scan"]

_File = str | os.PathLike[str]


def _paths(files: _File | Sequence[_File] | None) -> list[Path]:
    return [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files or [])]


def _with_timestamps(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    import pandas as pd

    return table.assign(**{name: pd.to_datetime(table[name], format="ISO8601", utc=True) for name in columns})


def read_catalog(file: _File, *more: _File) -> pd.DataFrame:
    """Read catalog files as `slipwatch catalog` does: id, time (UTC), latitude, longitude, depth_km, magnitude."""
    from slipwatch.monitor.formats.files import read_files
    from slipwatch.monitor.formats.output import CATALOG_COLUMNS, with_iso_times

    return _with_timestamps(with_iso_times(read_files(_paths([file, *more])))[CATALOG_COLUMNS], "time")


def scan(config: _File, catalog: _File | Sequence[_File] | None = None) -> pd.DataFrame:
    """The transients of `slipwatch scan`, a row each. `attrs["regions"]` holds its whole JSON, the fits included.

    Parameters
    ----------
    config : a TOML file, or the name of a preset.
    catalog : one or more files to use in place of the config's feeds.
    """
    from slipwatch.monitor.engine.scanning import scan_config, transient_table
    from slipwatch.monitor.settings.loading import load_config

    regions = scan_config(load_config(os.fspath(config)), _paths(catalog))
    table = _with_timestamps(transient_table(regions), "time", "first_event", "last_event")
    table.attrs["regions"] = [region.as_json() for region in regions]
    return table


def replay(config: _File, catalog: _File | Sequence[_File] | None = None) -> pd.DataFrame:
    """The alerts of `slipwatch replay`, a row each. `attrs["regions"]` says what was watched. Arguments as `scan`."""
    from slipwatch.monitor.alerts.wording import alert_table
    from slipwatch.monitor.engine.replay import replay_config
    from slipwatch.monitor.settings.loading import load_config

    regions = replay_config(load_config(os.fspath(config)), _paths(catalog))
    alerts = sorted((alert for region in regions for alert in region.alerts), key=lambda alert: alert.time)
    table = _with_timestamps(alert_table(alerts), "time", "since", "last_window", "window_end")
    table.attrs["regions"] = [region.as_json() for region in regions]
    return table
