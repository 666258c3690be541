"""What an alert is. Times are days since 1970 on the catalog's clock."""

from dataclasses import dataclass, replace
from typing import Any, Literal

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
    """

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
    events : how many events they hold between them.
    """

    since: float
    last_window: float
    events: int
    aftershocks: bool
    strongest: Evidence

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Episode":
        return replace(cls(**state), strongest=Evidence(**state["strongest"]))


@dataclass(frozen=True)
class Alert:
    """An episode with an identity. Its id, kind, time and place are those of its opening, for good.

    Attributes
    ----------
    notified : whether it is one that people are told of, rather than part of the past.
    reason : why it is no longer open.
    reported_events : the episode's events at the last entry in its history.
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

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Alert":
        return replace(cls(**state), episode=Episode.from_state(state["episode"]))
