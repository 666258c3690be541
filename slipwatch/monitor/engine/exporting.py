"""The database as tables."""

import logging

import pandas as pd

from slipwatch.monitor.alerts.alert import Alert
from slipwatch.monitor.alerts.wording import alert_table
from slipwatch.monitor.engine.merging import Sources
from slipwatch.monitor.engine.watch import settings_of
from slipwatch.monitor.formats.output import CATALOG_COLUMNS, with_iso_times
from slipwatch.monitor.settings.schema import Config
from slipwatch.monitor.store import events, regions
from slipwatch.monitor.store.alerts import alerts_of
from slipwatch.monitor.store.database import Store

_RATES = ["triggered_rate", "background_probability"]

log = logging.getLogger(__name__)


def export_events(store: Store, config: Config) -> pd.DataFrame:
    """Each region's events from its start on, with their rates under its latest ΔAIC model.

    While the engine has yet to catch up with a revision, the rates that this would change are left blank.
    """
    tables = []
    with store.reading() as db:
        for region in config.region:
            feeds, selection = config.feeds_of(region), region.selection
            progress = regions.load_progress(db, region.name)
            current = progress and progress.settings == settings_of(region, feeds)
            sources = Sources(db, selection, feeds, progress.revision if progress and current else 0)
            pending = min(changes.time.min(initial=float("inf")) for changes in sources.catch_up(db))
            targets = selection.targets(sources.events)
            rates = regions.rates_table(db, region.name, targets.key)[_RATES]
            rates.loc[targets.time >= pending] = float("nan")
            if blank := int(rates.triggered_rate.isna().sum()):
                log.warning("region %s: %d of %d events have no rates yet", region.name, blank, len(targets))
            records = with_iso_times(events.event_records(db, targets.key))[CATALOG_COLUMNS]
            tables.append(records.assign(region=region.name).join(rates))
    return pd.concat(tables, ignore_index=True)


def export_alerts(store: Store, config: Config) -> pd.DataFrame:
    with store.reading() as db:
        return alert_table(
            [Alert.from_state(state) for region in config.region for state in alerts_of(db, region.name)]
        )
