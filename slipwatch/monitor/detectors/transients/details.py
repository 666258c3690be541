"""The details of a `transient` or `swarm` alert, and its wording. Times are days since 1970 on the catalog's clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import TypeAdapter

from slipwatch.core.transients.episodes import Course, Escalation
from slipwatch.core.transients.migration import Migration
from slipwatch.monitor.alerts.alert import Alert, AlertEvent, Details, Finding
from slipwatch.monitor.alerts.messages import (
    NOT_A_PREDICTION,
    amount,
    km_words,
    place_words,
    rarity_words,
    significant,
    when,
)
from slipwatch.monitor.times import iso, iso_minute

_COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"]
_TEST_DESCRIPTIONS = {
    "transient": "The events fit a raised background rate better than the usual rate and its aftershocks.",
    "swarm": "There were more events than the usual rate and all aftershocks should give.",
    "sustained": "The place has had events on more days than it used to, and aftershocks do not explain them.",
}


@dataclass(frozen=True)
class Evidence:
    """One window that passed the threshold: the `days` up to `time`, within `radius_km` of its last event.

    Attributes
    ----------
    kind : the test that it passed, "transient", "swarm" or "sustained".
    latitude, longitude : the middle of the events that the model does not explain.
    place : what the feed calls the place of the event nearest to that.
    false_alarms_per_year : how often chance gives an episode at least this strong in the region.
    extrapolated : whether that is beyond anything in the `simulated_years`.
    mainshock : the time and magnitude of the event whose aftershocks explain it, if any does.
    poor_fit : whether the model failed its residual test.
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
    poor_fit: bool = False

    @property
    def expected(self) -> float:
        return self.expected_background + self.expected_aftershocks


@dataclass(frozen=True)
class Episode:
    """Windows that pass the threshold and are linked by shared events.

    Attributes
    ----------
    since : when the excess began.
    last_window : when the latest window ends.
    events, max_magnitude : how many events the windows hold between them, and the largest.
    strongest : the window that chance would give most seldom.
    course : what decides how it goes on. It is None in an alert of an earlier release that was not found again.
    """

    since: float
    last_window: float
    events: int
    max_magnitude: float
    strongest: Evidence
    course: Course | None = None

    @property
    def escalations(self) -> tuple[Escalation, ...]:
        return self.course.escalations if self.course else ()

    @property
    def aftershocks(self) -> bool:
        """Whether it is an aftershock sequence. Mainshocks explain either all of an episode's windows or none."""
        return self.strongest.mainshock is not None

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Episode":
        """Rebuild an episode from the fields that were stored for it."""
        return _EPISODE_READER.validate_python(record)


_EPISODE_READER = TypeAdapter(Episode)


@dataclass(frozen=True)
class Slip:
    """What a calibrated cell's rate since the onset implies: the moment in N·m, and the slip in m with its interval."""

    cell: str
    moment: float
    slip: float
    low: float
    high: float


@dataclass(frozen=True)
class EpisodeDetails(Details):
    """What the transient detector keeps about an alert.

    Attributes
    ----------
    min_magnitude : the magnitude from which events were counted.
    reported_events : the episode's number of events at the last entry in the alert's history.
    reported_escalations : the times of the escalations that it had then.
    members : its events since the onset, or the latest of them if they are many.
    """

    detector = "transients"

    min_magnitude: float
    episode: Episode
    reported_events: int = 0
    reported_escalations: tuple[float, ...] = ()
    members: list[AlertEvent] = field(default_factory=list)
    migration: Migration | None = None
    slip: Slip | None = None

    def finding(self) -> Finding:
        """Return the episode's extent, and the numbers of its strongest window."""
        episode = self.episode
        window = episode.strongest
        return Finding(
            test=window.kind,
            since=episode.since,
            last_window=episode.last_window,
            window_end=window.time,
            window_days=window.days,
            radius_km=round(window.radius_km, 1),
            false_alarms_per_year=significant(window.false_alarms_per_year),
            extrapolated=window.extrapolated,
            events=window.events,
            expected_events=significant(window.expected),
            episode_events=episode.events,
            max_magnitude=window.max_magnitude,
            score=round(window.score, 2),
            threshold=round(window.threshold, 2),
            aftershocks=episode.aftershocks,
            place=window.place,
            poor_fit=window.poor_fit,
        )

    def latest_place(self, alert: Alert) -> tuple[float, float]:
        course = self.episode.course
        return course.place if course else (alert.latitude, alert.longitude)

    def title(self, alert: Alert) -> str:
        what = "Aftershock sequence" if self.episode.aftershocks else alert.kind.capitalize()
        return f"{what} in region {alert.region}, near {place_words(alert.latitude, alert.longitude)}"

    def text(self, alert: Alert) -> str:
        """Describe the strongest window and how rare it is, and for an open alert what it may mean."""
        window = self.episode.strongest
        where = place_words(window.latitude, window.longitude)
        if window.place:
            where += f" ({window.place})"
        sentences = [
            f"Unusual earthquake activity in region {alert.region}, near {where}, since {when(self.episode.since)}.",
            *map(_escalation_words, self.episode.escalations[-1:]),
            f"{window.events} events of magnitude {self.min_magnitude:g} or more came "
            f"within {km_words(window.radius_km)} in the {significant(window.days):g} days to {when(window.time)}, "
            f"where {_expectation_words(window)}.",
            f"The largest was M{window.max_magnitude:.1f}.",
            self._verdict(),
        ]
        if alert.status == "open":
            sentences += [*self._interpretation(), NOT_A_PREDICTION]
        return " ".join(sentences)

    def _verdict(self) -> str:
        """Say which mainshock explains the episode, or else how often chance gives one like it."""
        window = self.episode.strongest
        if window.mainshock:
            time, magnitude = window.mainshock
            return f"A rich aftershock sequence of the M{magnitude:.1f} of {when(time)} explains this."
        return f"Chance alone does this {rarity_words(self.finding(), ' in this region', window.simulated_years)}."

    def _interpretation(self) -> list[str]:
        """Say how the events migrate and what may drive them. An aftershock sequence needs no such sentences."""
        if self.episode.aftershocks:
            return []
        sentences = []
        if migration := self.migration:
            direction = _COMPASS[round(migration.azimuth / 45) % 8]
            speed = f"{significant(migration.km_per_day, 2):g} ± {significant(migration.error_km_per_day, 1):g}"
            sentences.append(f"The events move {direction} at {speed} km a day.")
        sentences.append("No mainshock explains it. Slow slip or moving fluid can do this.")
        if slip := self.slip:
            low, best, high = (amount(100 * metres) for metres in (slip.low, slip.slip, slip.high))
            sentences.append(f"If it is slow slip, cell {slip.cell} has slipped about {best} cm ({low} to {high}).")
        return sentences

    def test_description(self) -> str:
        return _TEST_DESCRIPTIONS[self.episode.strongest.kind]

    def extra_fields(self, alert: Alert) -> dict[str, Any]:
        """Return the JSON fields on the mainshock, the migration and the slip, and the place rounded to 0.001°."""
        fields: dict[str, Any] = {"latitude": round(alert.latitude, 3), "longitude": round(alert.longitude, 3)}
        if mainshock := self.episode.strongest.mainshock:
            fields["mainshock_time"] = iso(mainshock[0])
            fields["mainshock_magnitude"] = mainshock[1]
        if migration := self.migration:
            fields["migration_km_per_day"] = significant(migration.km_per_day)
            fields["migration_error_km_per_day"] = significant(migration.error_km_per_day)
            fields["migration_azimuth"] = round(migration.azimuth)
        if slip := self.slip:
            fields["slip_cell"] = slip.cell
            fields["moment_nm"] = significant(slip.moment)
            fields["slip_m"] = significant(slip.slip)
            fields["slip_low_m"] = significant(slip.low)
            fields["slip_high_m"] = significant(slip.high)
        return fields

    def extra_facts(self) -> list[tuple[str, str]]:
        """Return the page's rows on the migration and the slip, where those were measured."""
        facts = []
        if migration := self.migration:
            speed = f"{significant(migration.km_per_day):g} ± {significant(migration.error_km_per_day):g}"
            facts.append(("Migration", f"{speed} km a day, towards {round(migration.azimuth)}°"))
        if slip := self.slip:
            interval = f"{significant(slip.low):g} to {significant(slip.high):g}"
            facts.append(("If slow slip", f"{significant(slip.slip):g} m ({interval}) in cell {slip.cell}"))
        return facts

    def explained_by(self) -> str:
        """Name the mainshock of an aftershock sequence, by its magnitude and time."""
        if not self.episode.strongest.mainshock:
            return ""
        time, magnitude = self.episode.strongest.mainshock
        return f"the M{magnitude:.1f} of {iso_minute(time)}"

    def short_explanation(self) -> str:
        mainshock = self.episode.strongest.mainshock
        return f"follows an M{mainshock[1]:.1f}" if mainshock else ""

    def listed_events(self) -> Sequence[AlertEvent]:
        return self.members


def _expectation_words(window: Evidence) -> str:
    """Say how many events were expected in a window, and why."""
    if window.kind == "sustained" and not window.expected:
        return "there had been none before"
    if window.kind == "sustained":
        return f"the earlier rate there would give {amount(window.expected)}"
    return (
        f"{amount(window.expected)} were expected ({amount(window.expected_background)} at the usual rate and "
        f"{amount(window.expected_aftershocks)} as aftershocks)"
    )


def _escalation_words(escalation: Escalation) -> str:
    """Say in one sentence when, where and how an episode escalated."""
    where = place_words(escalation.latitude, escalation.longitude)
    if escalation.expected is None:
        return f"On {when(escalation.time)} it reached a new place, near {where}."
    period = "a day" if escalation.days == 1 else f"{escalation.days:g} days"
    return (
        f"On {when(escalation.time)} it surged near {where}: {escalation.events} events in {period}, "
        f"where its recent level would give {amount(escalation.expected)}."
    )


EpisodeAlert = Alert[EpisodeDetails]


def with_details(alert: EpisodeAlert, **changes: Any) -> EpisodeAlert:
    """Return a copy of an alert whose details have the fields in `changes` replaced."""
    return replace(alert, details=replace(alert.details, **changes))
