"""What an alert is. Times are days since 1970 on the catalog's clock."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from slipwatch.core.transients.migration import Migration

Status = Literal["open", "closed", "retracted"]
Change = Literal["opened", "updated", "closed", "retracted"]


@dataclass(frozen=True)
class Evidence:
    """One window that passed the threshold: the `days` up to `time`, within `radius_km` of its last event.

    Attributes
    ----------
    latitude, longitude : the middle of the events that the model does not explain.
    place : what the feed calls the place of the event nearest to that.
    false_alarms_per_year : how often chance gives an episode at least this strong in the region.
    extrapolated : whether that is beyond anything in the `simulated_years`.
    mainshock : the time and magnitude of the event whose sequence explains it, if one does.
    """

    kind: str
    time: float
    latitude: float
    longitude: float
    place: str
    radius_km: float
    days: float
    events: int
    max_magnitude: float
    expected_background: float
    expected_aftershocks: float
    score: float
    threshold: float
    false_alarms_per_year: float
    extrapolated: bool
    simulated_years: float
    mainshock: list[float] | None

    @property
    def expected(self) -> float:
        return self.expected_background + self.expected_aftershocks


@dataclass(frozen=True)
class Episode:
    """Windows that pass the threshold and are linked by shared events.

    Attributes
    ----------
    since : when the excess began.
    last_window : when the latest of them ends.
    events, max_magnitude : how many events they hold between them, and the largest.
    """

    since: float
    last_window: float
    events: int
    max_magnitude: float
    strongest: Evidence

    @property
    def aftershocks(self) -> bool:
        """An episode's windows are all explained by mainshocks, or none of them is."""
        return self.strongest.mainshock is not None

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Episode":
        return replace(cls(**state), strongest=Evidence(**state["strongest"]))


@dataclass(frozen=True)
class Slip:
    """What a calibrated cell's rate since the onset implies: the moment in N·m, and the slip in m with its interval."""

    cell: str
    moment: float
    slip: float
    low: float
    high: float


@dataclass(frozen=True)
class Alert:
    """An episode with an identity. Its id, kind, time and place are those of its opening, for good.

    Attributes
    ----------
    notified : whether it is one that people are told of, rather than part of the past.
    reason : why it is no longer open.
    reported_events : the episode's events at the last entry in its history.
    members : the id, time, latitude, longitude and magnitude of its events since the onset; the latest, if many.
    """

    id: str
    region: str
    kind: str
    time: float
    latitude: float
    longitude: float
    min_magnitude: float
    episode: Episode
    status: Status = "open"
    notified: bool = False
    reason: str = ""
    reported_events: int = 0
    members: list[list[Any]] = field(default_factory=list)
    migration: Migration | None = None
    slip: Slip | None = None

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Alert":
        migration = Migration(**state["migration"]) if state["migration"] else None
        slip = Slip(**state["slip"]) if state.get("slip") else None
        return replace(cls(**state), episode=Episode.from_state(state["episode"]), migration=migration, slip=slip)
