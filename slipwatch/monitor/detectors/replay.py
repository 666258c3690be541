"""`replay`: history through every detector, and its result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from slipwatch.monitor.alerts.alert import Alert, alert_table
from slipwatch.monitor.alerts.messages import place_words
from slipwatch.monitor.analyses.text import RatedRow, false_alarm_table, format_or_blank, text_table
from slipwatch.monitor.detectors.base import Replay, ReplayInputs
from slipwatch.monitor.detectors.registry import DETECTORS
from slipwatch.monitor.ingest.polling import ProgressReport, no_report
from slipwatch.monitor.settings.schema import Config
from slipwatch.monitor.times import iso, iso_minute

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = ["region", "kind", "raised (UTC)", "place", ">events", ">expected", "largest"]


def _text_row(alert: Alert) -> RatedRow:
    """Return an alert's row in the table that `replay` prints."""
    finding = alert.finding
    cells = [
        alert.region,
        alert.kind,
        iso_minute(alert.time),
        place_words(alert.latitude, alert.longitude),
        finding.events,
        format_or_blank(finding.expected_events, ".1f"),
        "" if finding.max_magnitude is None else f"M{finding.max_magnitude:.1f}",
    ]
    explanation = alert.details.short_explanation()
    per_year = finding.false_alarms_per_year
    return RatedRow(cells, per_year, finding.extrapolated, finding.aftershocks, explanation, finding.poor_fit)


def _escalation_rows(alerts: Sequence[Alert]) -> list[list[str]]:
    """Return a row for each escalation of `alerts`, in order of time."""
    escalations = [(notice, alert) for alert in alerts for notice in alert.notices if notice.escalation]
    escalations.sort(key=lambda pair: pair[0].time)
    return [
        [alert.region, iso_minute(notice.time), place_words(notice.latitude, notice.longitude), iso_minute(alert.time)]
        for notice, alert in escalations
    ]


@dataclass(frozen=True)
class ReplayResult:
    """The replays of all of a config's regions and arrays. It is an `AnalysisResult`."""

    replays: Sequence[Replay]

    @property
    def alerts(self) -> list[Alert]:
        """All the alerts, in order of time to the millisecond."""
        return sorted((alert for replay in self.replays for alert in replay.alerts), key=lambda alert: iso(alert.time))

    def as_json(self) -> dict[str, Any]:
        regions = [entry for replay in self.replays if (entry := replay.as_json())]
        return {"alerts": [alert.as_json() for alert in self.alerts], "regions": regions}

    def text(self) -> str:
        """Return a line for each region or array, and then tables of the alerts and of their escalations."""
        lines = [replay.text() for replay in self.replays]
        if alerts := self.alerts:
            lines += ["", false_alarm_table(_HEADINGS, [_text_row(alert) for alert in alerts])]
        if escalations := _escalation_rows(alerts):
            lines += ["", text_table(["region", "escalated (UTC)", "place", "alert raised"], escalations)]
        return "\n".join(lines)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the table of alerts, and each other table with the rows of all regions."""
        parts: dict[str, list[pd.DataFrame]] = {}
        for replay in self.replays:
            for stem, table in replay.tables().items():
                parts.setdefault(stem, []).append(table)
        return {"alerts": alert_table(self.alerts)} | {stem: pd.concat(tables) for stem, tables in parts.items()}

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        for replay in self.replays:
            yield from replay.figures()


def replay_config(
    config: Config,
    records: pd.DataFrame | None = None,
    waveforms: Sequence[Path] = (),
    report: ProgressReport = no_report,
    with_drawings: bool = False,
) -> ReplayResult:
    """Run a config's history through every detector. The arguments are those of `ReplayInputs`. Nobody is notified."""
    inputs = ReplayInputs(config, records, waveforms, report, with_drawings)
    return ReplayResult([replay for detector in DETECTORS for replay in detector.replay(inputs)])
