"""History through the daemon's step, on the catalog's clock."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slipwatch.core.catalog import Catalog
from slipwatch.core.types import Floats
from slipwatch.monitor.alerts.alert import Alert
from slipwatch.monitor.engine.history import History, open_history
from slipwatch.monitor.engine.polling import Report, no_report
from slipwatch.monitor.engine.watch import Status, Watch
from slipwatch.monitor.settings.schema import Config, Region
from slipwatch.monitor.store.alerts import alerts_of
from slipwatch.monitor.store.models import Refit, refits
from slipwatch.monitor.store.regions import score_series
from slipwatch.monitor.times import iso

_STEPS = 100
"""Results do not depend on how often the clock ticks. This is for the progress bar."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Replayed:
    """One region's replay. `scores` holds the times and scores of the windows of each scale."""

    region: Region
    targets: Catalog
    end: float
    status: Status
    alerts: list[Alert]
    refits: list[Refit]
    scores: list[tuple[Floats, Floats]]

    @property
    def watched_from(self) -> float | None:
        dates = [refit.date for refit in self.refits if refit.failure is None]
        return max(dates[0], self.region.alerts_from) if dates and self.region.alerts_from < self.end else None

    def as_json(self) -> dict[str, Any]:
        start = self.watched_from
        early = "the catalog ends before alerts_from" if start is None else None
        return {
            "name": self.region.name,
            "events": len(self.targets),
            "alerts": len(self.alerts),
            "watched_from": None if start is None else iso(start),
            "end": iso(self.end) if self.targets else None,
            "problem": self.status.problem or early,
            "models": [vars(refit) | {"date": iso(refit.date)} for refit in self.refits],
        }


def _replay_region(history: History, region: Region, report: Report) -> Replayed:
    watch = Watch(history.store, region, history.feeds_of(region), past_is_news=True)
    targets, end = region.selection.targets(history.sources(region)), history.end(region)
    start = min(max(targets.time[0], region.alerts_from), end) if targets else end
    ticks = np.linspace(start, end, _STEPS + 1)[1:].tolist() if targets else [0.0]
    for done, now in enumerate(ticks, 1):
        watch.step(now)
        report(f"region {region.name}: replay", done / len(ticks))
    if not watch.status.model:
        log.warning("region %s was never watched: %s", region.name, watch.status.problem)
    with history.store.reading() as db:
        alerts = [Alert.from_state(state) for state in alerts_of(db, region.name)]
        scores = [score_series(db, region.name, scale) for scale in range(len(region.scales))]
        return Replayed(region, targets, end, watch.status, alerts, refits(db, region.name), scores)


def replay_config(config: Config, catalogs: Sequence[Path], report: Report = no_report) -> list[Replayed]:
    """Replay every region, from some files or else from the config's feeds."""
    with open_history(config, catalogs, report) as history:
        return [_replay_region(history, region, report) for region in config.region]
