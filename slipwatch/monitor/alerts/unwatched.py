"""Open alerts whose region, array or test has left the config. Nothing else would ever close them."""

import logging
from dataclasses import replace

from slipwatch.monitor.alerts.alert import Alert
from slipwatch.monitor.alerts.lifecycle import record
from slipwatch.monitor.alerts.plain import Book
from slipwatch.monitor.alerts.routing import Destinations
from slipwatch.monitor.settings.schema import Config
from slipwatch.monitor.store.alerts import State, open_alerts
from slipwatch.monitor.store.database import Store

_REASON = "the config no longer watches for it"

log = logging.getLogger(__name__)


def _is_watched(config: Config, state: State) -> bool:
    regions = [each for each in config.region if each.name == state["region"]]
    if "json" not in state:
        return bool(regions)
    if state["json"]["kind"] == "rate_change":
        return any(each.changes and each.changes.false_alarms_per_year for each in regions)
    return any(each.name == state["region"] and each.waveforms for each in config.array)


def close_unwatched(store: Store, config: Config, destinations: Destinations, now: float) -> None:
    with store.reading() as db:
        states = [state for state in open_alerts(db) if not _is_watched(config, state)]
    for state in states:
        with store.writing() as db:
            if "json" in state:
                Book(db, state["region"], destinations, now, live=True).end(state, "closed", _REASON)
            else:
                record(
                    db, destinations, replace(Alert.from_state(state), status="closed", reason=_REASON), "closed", now
                )
        log.warning("alert %s is closed: %s", state["id"], _REASON)
