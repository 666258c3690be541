"""When the alert of an episode is opened, updated, escalated, closed or retracted, and which date each change gets.

A change that people are told of is dated when it is made. Any other gets the date on which it happened.
"""

from dataclasses import dataclass

from slipwatch.core.constants import ESCALATION_APART_DAYS, SURGE_FACTORS, UPDATE_GROWTH_FACTOR
from slipwatch.core.transients.aftershock_sequences import LARGE_MAINSHOCK
from slipwatch.monitor.alerts.log import AlertLog
from slipwatch.monitor.detectors.transients.details import Episode, EpisodeAlert, EpisodeDetails, with_details
from slipwatch.monitor.detectors.transients.linking import LinkedEpisodes, alerts_without_windows
from slipwatch.monitor.settings.schema import Region
from slipwatch.monitor.store.regions import RebuildReason
from slipwatch.monitor.times import iso_date

_WHY_NOT_FOUND_AGAIN: dict[RebuildReason, str] = {
    "events": "with the catalog's latest additions and revisions, the activity no longer passes the threshold",
    "settings": "under the region's new settings, the activity is not counted or does not pass the threshold",
    "method": "under this version's method, the activity does not pass the threshold or is part of another alert",
}


def should_notify(region: Region, alert: EpisodeAlert) -> bool:
    """Say whether people want to hear of an alert. They hear of aftershock sequences only if the config asks."""
    return region.notify_aftershocks or not alert.details.episode.aftershocks


def _has_grown(episode: Episode, reported_events: int) -> bool:
    """Say whether an episode has grown enough, since it had `reported_events`, to be worth an update."""
    if not episode.aftershocks and episode.max_magnitude >= LARGE_MAINSHOCK:
        return False
    return episode.events >= UPDATE_GROWTH_FACTOR * reported_events


def _has_escalated(episode: Episode, reported: tuple[float, ...]) -> bool:
    """Say whether an episode has an escalation besides those `reported`, which revisions may have moved."""
    if not episode.escalations or not reported:
        return bool(episode.escalations)
    latest = episode.escalations[-1]
    later_by = latest.time - reported[-1]
    if len(episode.escalations) > len(reported):
        return later_by > 0
    return later_by > ESCALATION_APART_DAYS + min(latest.days, max(SURGE_FACTORS))


def _as_reported(alert: EpisodeAlert) -> EpisodeAlert:
    """Note an alert's present size and escalations, from which news is measured, before it enters the history."""
    details = alert.details
    escalations = details.reported_escalations
    if _has_escalated(details.episode, escalations):
        escalations = tuple(escalation.time for escalation in details.episode.escalations)
    return with_details(alert, reported_events=details.episode.events, reported_escalations=escalations)


@dataclass(frozen=True)
class StepTimes:
    """The times that one transaction goes by, all in days on the catalog's clock.

    Attributes
    ----------
    now : the present.
    scored_until : how far the catalog is both observed and scored. It lags while a feed is down or silent, and while a
        step catches up. Alerts close by this time.
    news_from : how far it was known and scored when the last whole step ended. It is infinite in a backfill.
    live_since : when the backfill ended.
    """

    now: float
    scored_until: float
    news_from: float
    live_since: float


@dataclass(frozen=True)
class EpisodeAlerts:
    """Keeps a region's alerts in step with its episodes, inside one transaction.

    Attributes
    ----------
    in_the_past : this is a backfill or a rebuild, which finds episodes that are no news.
    replaying : this is a replay, in which every episode is news.
    upgrading : this is a rebuild under a new method, which reopens no alert for events that were known.
    """

    log: AlertLog[EpisodeDetails]
    region: Region
    times: StepTimes
    in_the_past: bool
    replaying: bool
    upgrading: bool

    def follow(self, linked: LinkedEpisodes) -> None:
        """Open, update or end the alerts whose episodes a round of linking has changed."""
        for alert in linked.alerts:
            if stored := self.log.find(alert.id):
                self._follow_known(alert, stored, linked.stages[alert.id])
            else:
                self._open_new(alert, linked.stages[alert.id])
        for alert, successor in linked.lost:
            if successor is None:
                self.log.retract(_as_reported(alert), _WHY_NOT_FOUND_AGAIN["events"], self.times.now)
            elif alert.status == "open":
                reason = f"with the latest events or method, it is part of alert {successor}"
                self.log.close(_as_reported(alert), reason, self.times.now)

    def close_ended(self) -> None:
        """Close the open alerts whose episodes can no longer grow."""
        for alert in self.log.alerts(self.region.name, "open"):
            if self._end_of(alert) <= self.times.scored_until:
                self._close(alert)

    def end_not_found_again(self, rebuilt_for: RebuildReason) -> None:
        """End the open alerts whose episodes a rebuild has not found again. Only changed events retract one."""
        end = self.log.retract if rebuilt_for == "events" else self.log.close
        for alert in alerts_without_windows(self.log.db, self.region.name):
            if alert.status == "open":
                end(_as_reported(alert), _WHY_NOT_FOUND_AGAIN[rebuilt_for], self.times.now)

    def announce_open(self) -> None:
        """Tell of each open alert that should notify and has not. One from a catalog that ended long ago is closed."""
        for alert in self.log.alerts(self.region.name, "open"):
            if alert.notified:
                continue
            if self.in_the_past and self._end_of(alert) <= self.times.now:
                reason = "the catalog stops, and does not show how the activity ended"
                self.log.close(_as_reported(alert), reason, self._end_of(alert))
            else:
                self.log.announce(_as_reported(alert), self.times.now)

    def _open_new(self, alert: EpisodeAlert, stages: list[Episode]) -> None:
        """Open a new episode's alert. If it is dated by its events, its history starts at its first window."""
        active_until = alert.details.episode.last_window if self.in_the_past else self._end_of(alert)
        is_news = self.replaying or active_until > self.times.news_from
        if not self.log.is_dated_by_data(self.log.would_notify(alert, is_news)):
            self.log.open(_as_reported(alert), self.times.now, is_news)
            return
        opened = self.log.open(_as_reported(with_details(alert, episode=stages[0])), alert.time, is_news)
        self._follow_growth(with_details(opened, episode=alert.details.episode), stages)

    def _follow_known(self, alert: EpisodeAlert, stored: EpisodeAlert, stages: list[Episode]) -> None:
        """Record what has become of an alert that was `stored` before this round of linking."""
        now = self.times.now
        if alert.status != "open" and self._has_resumed(alert, stored):
            self.log.reopen(_as_reported(alert), now, escalation=alert.notified and self._has_new_escalation(alert))
        elif alert.status == "retracted":
            self._close(alert)
        elif alert.status == "open" and self.log.is_dated_by_data(alert.notified):
            self._follow_growth(alert, stages)
        elif alert.status == "open":
            self._follow_live(alert)
        else:
            self.log.amend(_as_reported(alert) if self.in_the_past else alert, now)

    def _is_news(self, time: float) -> bool:
        """Say whether people have yet to hear of what happened at a time, which a rebuild may only have found again."""
        return not self.in_the_past or time > self.times.news_from

    def _has_new_escalation(self, alert: EpisodeAlert) -> bool:
        episode = alert.details.episode
        return _has_escalated(episode, alert.details.reported_escalations) and self._is_news(
            episode.escalations[-1].time
        )

    def _follow_live(self, alert: EpisodeAlert) -> None:
        """Tell of an open alert's escalation or growth, unless a rebuild has only found it again in the past."""
        details = alert.details
        episode = details.episode
        now = self.times.now
        if self._has_new_escalation(alert):
            self.log.escalate(_as_reported(alert), now)
        elif not self._is_news(episode.last_window):
            known_events = max(details.reported_events, episode.events)
            self.log.amend(with_details(_as_reported(alert), reported_events=known_events), now)
        elif _has_grown(episode, details.reported_events):
            self.log.update(_as_reported(alert), now)
        elif self.in_the_past:
            self.log.amend(with_details(_as_reported(alert), reported_events=details.reported_events), now)
        else:
            self.log.amend(alert, now)

    def _follow_growth(self, alert: EpisodeAlert, stages: list[Episode]) -> None:
        """Record the updates and escalations that would have been made if the windows had come one at a time."""
        latest = alert.details.episode
        for stage in stages:
            if _has_escalated(stage, alert.details.reported_escalations):
                alert = _as_reported(with_details(alert, episode=stage))
                self.log.escalate(alert, stage.last_window)
            elif _has_grown(stage, alert.details.reported_events):
                alert = _as_reported(with_details(alert, episode=stage))
                self.log.update(alert, stage.last_window)
        self.log.amend(with_details(alert, episode=latest), self.times.now)

    def _has_resumed(self, alert: EpisodeAlert, stored: EpisodeAlert) -> bool:
        """Say whether the episode of an alert that had ended is going on now, or went on in time that was missed."""
        times = self.times
        if self.upgrading and not self._is_news(alert.details.episode.last_window):
            return False
        went_on = alert.details.episode.last_window > max(stored.details.episode.last_window, times.news_from)
        return self._end_of(alert) > times.now or (went_on and self._end_of(alert) > times.live_since)

    def _close(self, alert: EpisodeAlert) -> None:
        """Close the alert of an episode that has run its course."""
        end = self._end_of(alert)
        if end > self.region.end:
            reason = f"the region is watched only until {iso_date(self.region.end)}"
        else:
            reason = f"the activity has not passed the threshold for {self._quiet_days(alert):g} days"
        time = end if self.log.is_dated_by_data(alert.notified) else self.times.now
        self.log.close(_as_reported(alert), reason, time)

    def _quiet_days(self, alert: EpisodeAlert) -> float:
        """Return how long an alert stays open after its latest window."""
        course = alert.details.episode.course
        return course.quiet_days(self.region.longest_days) if course else self.region.longest_days

    def _end_of(self, alert: EpisodeAlert) -> float:
        """Return the time from which no window can join an alert's episode."""
        return alert.details.episode.last_window + self._quiet_days(alert)
