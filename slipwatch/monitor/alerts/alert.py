"""What an alert is. Every detector raises the same `Alert`, and puts what is its own into the alert's `Details`.

Times are days since 1970 on the catalog's clock.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import pandas as pd
from pydantic import TypeAdapter

from slipwatch.monitor.fields import slug
from slipwatch.monitor.times import iso, to_datetime

Status = Literal["open", "closed", "retracted"]
Change = Literal["opened", "updated", "closed", "retracted"]

FIELDS = (
    *("id", "region", "kind", "time", "latitude", "longitude", "events", "expected_events", "false_alarms_per_year"),
    *("extrapolated", "aftershocks", "notified", "status", "since", "last_window", "episode_events", "place"),
    *("max_magnitude", "window_end", "window_days", "radius_km", "mainshock_time", "mainshock_magnitude"),
    *("migration_km_per_day", "migration_error_km_per_day", "migration_azimuth", "test", "score", "threshold"),
    *("slip_cell", "moment_nm", "slip_m", "slip_low_m", "slip_high_m", "depth_km", "rate_ratio", "rate_ratio_low"),
    *("rate_ratio_high", "change_time_low", "change_time_high", "change_probability", "completeness_shift", "summary"),
)
"""The fields that every alert's JSON has, in their released order. One that does not apply to its kind is null."""


@dataclass(frozen=True)
class Finding:
    """What any detector can say of the activity behind an alert. Numbers are rounded as they are to be reported.

    Attributes
    ----------
    test : the name of the test that passed.
    since : when the activity began.
    last_window : when the test last passed.
    window_end, window_days, radius_km : the strongest window, which the other numbers describe.
    false_alarms_per_year : how often chance alone gives a result at least this strong.
    extrapolated : whether that rate lies beyond anything that was simulated or seen.
    events, expected_events : the events in that window, and how many the model expected there.
    episode_events : the events in all the windows that passed.
    aftershocks : whether an aftershock sequence explains the activity.
    place : the feed's name for the place, if it has one.
    poor_fit : whether the model behind `false_alarms_per_year` fails its residual test.
    """

    test: str
    since: float
    last_window: float
    window_end: float
    window_days: float
    radius_km: float
    false_alarms_per_year: float
    extrapolated: bool = False
    events: int = 0
    expected_events: float | None = None
    episode_events: int = 0
    max_magnitude: float | None = None
    score: float | None = None
    threshold: float | None = None
    aftershocks: bool = False
    place: str = ""
    poor_fit: bool = False


class Notice(NamedTuple):
    """One message that was sent about an alert, with the place of the activity then.

    An `escalation` is an update that should wake people, as the opening does.
    """

    time: float
    change: Change
    escalation: bool
    latitude: float
    longitude: float


class AlertEvent(NamedTuple):
    """One of the earthquakes that an alert lists, under the id that its feed gives it."""

    id: str
    time: float
    latitude: float
    longitude: float
    magnitude: float


class Details(ABC):
    """What one detector keeps about an alert, and how that is put into words.

    A subclass is a frozen dataclass. Its fields are stored under their names, so renaming one takes a migration.
    """

    detector: ClassVar[str]
    """The name of the detector. It is stored with the alert, and says which class to read the details into."""

    @abstractmethod
    def finding(self) -> Finding:
        """Return the facts that alerts of all kinds have."""

    @abstractmethod
    def title(self, alert: "Alert") -> str:
        """Say in one line what has happened, and where."""

    @abstractmethod
    def text(self, alert: "Alert") -> str:
        """Say in a few sentences what was seen and what it may mean, for somebody who has just been woken."""

    @abstractmethod
    def test_description(self) -> str:
        """Say in one sentence what it means that the test has passed."""

    def latest_place(self, alert: "Alert") -> tuple[float, float]:
        """Return the latitude and longitude of the latest activity."""
        return alert.latitude, alert.longitude

    def extra_fields(self, alert: "Alert") -> dict[str, Any]:
        """Return the fields of the alert's JSON that belong to this detector."""
        return {}

    def extra_facts(self) -> list[tuple[str, str]]:
        """Return further rows, each a label and a text, for the table that says why the alert was raised."""
        return []

    def explained_by(self) -> str:
        """Name the earthquake that explains the activity. The text is empty if none does."""
        return ""

    def short_explanation(self) -> str:
        """Say in two or three words what explains the activity, for a table. It is empty if nothing does."""
        return ""

    def listed_events(self) -> Sequence[AlertEvent]:
        """Return the earthquakes that the alert lists, the earliest first."""
        return ()


DetailsType = TypeVar("DetailsType", bound=Details)


@dataclass(frozen=True)
class Alert(Generic[DetailsType]):
    """Activity that a detector found too strong for chance. Its id, kind, time and place never change.

    Attributes
    ----------
    region : the name of the region or the array that it was raised in.
    time : when it was raised.
    notified : whether people are told of it. One that is found in the past is only recorded.
    reason : why it was closed or retracted.
    notices : the messages that were sent about it, or in a replay would have been. `AlertLog` keeps them.
    """

    id: str
    region: str
    kind: str
    time: float
    latitude: float
    longitude: float
    details: DetailsType
    status: Status = "open"
    notified: bool = False
    reason: str = ""
    notices: tuple[Notice, ...] = ()

    @property
    def finding(self) -> Finding:
        return self.details.finding()

    @property
    def title(self) -> str:
        return self.details.title(self)

    @property
    def summary(self) -> str:
        """The text of its messages, which says first if it is no longer open."""
        text = self.details.text(self)
        if self.status == "open":
            return text
        return f"This alert is {self.status}: {self.reason}. It reported: {text}"

    def as_json(self, with_events: bool = True) -> dict[str, Any]:
        """Return the alert as webhooks, the API, `replay` and `export` give it."""
        finding = self.finding
        fields: dict[str, Any] = dict.fromkeys(FIELDS)
        fields |= vars(finding)
        fields |= {
            "id": self.id,
            "region": self.region,
            "kind": self.kind,
            "time": iso(self.time),
            "latitude": self.latitude,
            "longitude": self.longitude,
            "notified": self.notified,
            "status": self.status,
            "since": iso(finding.since),
            "last_window": iso(finding.last_window),
            "window_end": iso(finding.window_end),
            "summary": self.summary,
        }
        fields |= self.details.extra_fields(self)
        fields["notices"] = [each._asdict() | {"time": iso(each.time)} for each in self.notices]
        if with_events:
            fields["event_list"] = [each._asdict() | {"time": iso(each.time)} for each in self.details.listed_events()]
        return fields

    def as_record(self) -> dict[str, Any]:
        """Return the alert as the database keeps it. `alert_from_record` reads that back."""
        return asdict(self)


class HistoryEntry(NamedTuple):
    """One change in an alert's life, with the alert as it then stood."""

    change: Change
    time: float
    alert: Alert

    @property
    def is_escalation(self) -> bool:
        """Whether people were told of this change as an escalation."""
        return self.change == "updated" and any(notice.escalation for notice in self.alert.notices[-1:])


@cache
def _reader_of(details_type: type) -> TypeAdapter:
    return TypeAdapter(details_type)


def alert_from_record(record: dict[str, Any], details_type: type[DetailsType]) -> Alert[DetailsType]:
    """Rebuild an alert from what `Alert.as_record` gave."""
    details = _reader_of(details_type).validate_python(record["details"])
    notices = tuple(Notice(*notice) for notice in record.get("notices", ()))
    return replace(Alert(**record), details=details, notices=notices)


def alert_id(region: str, time: float, suffix: str = "") -> str:
    """Make an alert's id from its region and the time at which it is raised, so that every run gives the same id."""
    return f"{slug(region)}-{to_datetime(time):%Y%m%dT%H%M%S}Z{suffix}"


def alert_table(alerts: Iterable[Alert]) -> pd.DataFrame:
    """Return a table with a row for each alert, and a column for each field of their JSON but the lists."""
    rows = [alert.as_json(with_events=False) for alert in alerts]
    columns = dict.fromkeys([*FIELDS, *(name for row in rows for name in row if name != "notices")])
    return pd.DataFrame(rows, columns=list(columns))
