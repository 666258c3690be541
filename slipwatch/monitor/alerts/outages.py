"""Service notices: telling each channel once when a part of the daemon stops working, and once when it recovers.

The notices do not pass through the outbox, since the database may be what has failed. Each channel is instead brought
up to the present state of each part, and what it has been told is stored whenever that is possible.
"""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field

from slipwatch.monitor.alerts.channels.base import Message, blank_message
from slipwatch.monitor.alerts.messages import when
from slipwatch.monitor.errors import StoreError
from slipwatch.monitor.fields import slug
from slipwatch.monitor.settings.notify import Notify
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.store.outages import Outage, load_outages, save_outages
from slipwatch.monitor.times import SECONDS_PER_DAY, iso

_RELAPSE_SECONDS = SECONDS_PER_DAY
"""A part that fails again this soon after recovering has relapsed."""
_RELAPSE_FACTOR = 4
"""Each relapse multiplies the time for which a part must work to count as recovered, so a flapping one says little."""
_MAX_COUNTED_RELAPSES = 10
"""Keeps that power from overflowing. The limit below is reached sooner."""
_MAX_RECOVERY_SECONDS = 6 * 3600.0
"""However often it has relapsed, a part that works for a quarter of a day has recovered."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Condition:
    """Whether one part of the daemon is working at one moment.

    Attributes
    ----------
    subject : the part, such as "region tonga" or "the database".
    fault : what is wrong with it. It is empty if all is well, and None while the part is starting.
    regions : the regions and arrays that it affects. Empty if it affects all.
    """

    subject: str
    fault: str | None
    regions: list[str] = field(default_factory=list)


def subject_of_channel(name: str) -> str:
    """Return the `subject` under which the outages of the channel with this name are reported."""
    return f"channel {name}"


def _notice_id(outage: Outage) -> str:
    return f"service-{slug(outage.subject)}"


def _notice(outage: Outage) -> Message:
    """Return the service notice for an outage's present state: "blind" while it lasts, and else "recovered"."""
    began = outage.began / SECONDS_PER_DAY
    if outage.ended is None:
        change = "blind"
        changed_at = began
        title = f"slipwatch is blind: {outage.subject}"
        summary = f"Since {when(began)}, {outage.subject}: {outage.fault}. Until that is mended, silence is not calm."
    else:
        change = "recovered"
        changed_at = outage.ended / SECONDS_PER_DAY
        title = f"slipwatch has recovered: {outage.subject}"
        summary = f"As of {when(changed_at)}, {outage.subject} {outage.ending}. It was: {outage.fault}."
    return blank_message() | {
        "id": _notice_id(outage),
        "region": ", ".join(outage.regions),
        "kind": "service",
        "status": "open" if outage.ongoing else "closed",
        "time": iso(began),
        "summary": summary,
        "title": title,
        "message_id": f"{_notice_id(outage)}/{iso(began)}-{change}",
        "change": change,
        "changed_at": iso(changed_at),
    }


class OutageTracker:
    """Decides when each part of the daemon begins and ends an outage, and which channels have yet to be told.

    One job calls `observe`, and each channel's job asks for its own notices.

    Parameters
    ----------
    hold_seconds : an outage begins once a part has been at fault for this much longer than it has worked, and ends
        once it has worked for this long without a break, or longer after a relapse.
    """

    def __init__(self, store: Store, hold_seconds: float) -> None:
        self.hold_seconds = hold_seconds
        self._store = store
        self._lock = threading.Lock()
        self._outages: dict[str, Outage] = {}  # Each part's latest, by subject.
        self._saved: dict[str, Outage] | None = None  # A copy of what the database holds, once that has been read.
        self._net_fault_seconds: dict[str, float] = {}
        self._working_seconds: dict[str, float] = {}
        self._observed_at: float | None = None

    def observe(self, conditions: Sequence[Condition]) -> None:
        """Begin and end outages according to the present conditions of all parts, and store any change."""
        if self._saved is None:
            self._load()
        now = time.monotonic()
        elapsed = 0.0 if self._observed_at is None else now - self._observed_at
        self._observed_at = now
        with self._lock:
            for condition in conditions:
                if condition.fault:
                    self._count_fault(condition, elapsed)
                elif condition.fault is not None:
                    self._count_working(condition.subject, elapsed)
            for subject in self._outages.keys() - {condition.subject for condition in conditions}:
                self._end(self._outages[subject], "is no longer in the config")
        self.save()

    def _count_fault(self, condition: Condition, seconds: float) -> None:
        """Add `seconds` to a part's time at fault, and begin an outage if that reaches `hold_seconds`."""
        subject = condition.subject
        fault_seconds = min(self._net_fault_seconds.get(subject, 0.0) + seconds, self.hold_seconds)
        self._net_fault_seconds[subject] = fault_seconds
        self._working_seconds[subject] = 0.0
        previous = self._outages.get(subject)
        if fault_seconds < self.hold_seconds or (previous and previous.ongoing):
            return
        outage = Outage(
            subject=subject,
            fault=(condition.fault or "").rstrip("."),
            regions=condition.regions,
            began=time.time() - self.hold_seconds,
        )
        if previous and previous.ended:
            outage.told = previous.told
            if outage.began - previous.ended < _RELAPSE_SECONDS:
                outage.relapses = previous.relapses + 1
        self._outages[subject] = outage
        log.info("service notice: blind: %s", subject)

    def _count_working(self, subject: str, seconds: float) -> None:
        """Add `seconds` to the time for which a part has worked, and end its outage if that is long enough."""
        self._working_seconds[subject] = self._working_seconds.get(subject, 0.0) + seconds
        self._net_fault_seconds[subject] = max(self._net_fault_seconds.get(subject, 0.0) - seconds, 0.0)
        if outage := self._outages.get(subject):
            factor = _RELAPSE_FACTOR ** min(outage.relapses, _MAX_COUNTED_RELAPSES)
            if self._working_seconds[subject] >= min(self.hold_seconds * factor, _MAX_RECOVERY_SECONDS):
                self._end(outage, "works again")

    def _end(self, outage: Outage, ending: str) -> None:
        """End an outage unless it has already ended. `ending` completes a sentence that begins with its subject."""
        if outage.ongoing:
            outage.ended = time.time()
            outage.ending = ending
            log.info("service notice: %s %s", outage.subject, ending)

    def unsent_notices(self, name: str, queue: str, channel: Notify) -> list[Message]:
        """Return the notices that the channel with this name and queue has yet to be sent. None is about itself."""
        notices = []
        with self._lock:
            for outage in self._outages.values():
                thinks_ongoing = queue in outage.told
                is_own = outage.subject == subject_of_channel(name)
                if thinks_ongoing != outage.ongoing and channel.wants_notice(outage.regions) and not is_own:
                    notices.append(_notice(outage))
        return notices

    def ongoing_notices(self, queue: str) -> list[Message]:
        """Return the notices of the ongoing outages that a queue's channel has been told of, to remind it of them."""
        with self._lock:
            return [_notice(outage) for outage in self._outages.values() if queue in outage.told and outage.ongoing]

    def delivered(self, queue: str, message: Message) -> None:
        """Record that a notice has reached a queue's channel."""
        with self._lock:
            for outage in self._outages.values():
                if _notice_id(outage) == message["id"]:
                    others = [told for told in outage.told if told != queue]
                    outage.told = [*others, queue] if message["change"] == "blind" else others

    def save(self) -> None:
        """Store the outages if they have changed. If the database cannot be written, the next call tries again."""
        outages = self._snapshot()
        if self._saved is not None and outages != self._saved:
            with suppress(StoreError):
                with self._store.writing() as db:
                    save_outages(db, outages.values())
                self._saved = outages

    def _load(self) -> None:
        """Read the stored outages, or start with none if the database cannot be read."""
        with suppress(StoreError), self._store.reading() as db:
            self._outages = load_outages(db)
        self._saved = self._snapshot()

    def _snapshot(self) -> dict[str, Outage]:
        with self._lock:
            return deepcopy(self._outages)
