"""Sending the outbox to one channel: each message at least once, and those about one alert in order."""

import json
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import quote

from slipwatch.core.types import Checkpoint, no_checkpoint
from slipwatch.monitor.alerts.channels import CHANNELS
from slipwatch.monitor.alerts.channels.base import Message, Undelivered, blank_message
from slipwatch.monitor.alerts.outages import OutageTracker
from slipwatch.monitor.errors import StoreError, printable
from slipwatch.monitor.settings.notify import Notify
from slipwatch.monitor.store import outbox
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.times import backoff_seconds, iso, wall_clock

_FIRST_RETRY_SECONDS = 1.0
"""Seconds before a failed message is first tried again. The pause then doubles."""

_LONGEST_RETRY_SECONDS = 60.0
"""Seconds. A channel that returns gets its messages within a minute."""

_REMINDER_SECONDS = 60.0
"""Seconds between reminders to a channel that forgets its alerts, as Alertmanager does when it restarts."""

_ENDED_REMINDER_SECONDS = 300.0
"""Seconds for which such a channel is also reminded that an alert has ended, in case it missed that."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Enclosures:
    """What is added to a message when it is sent.

    Attributes
    ----------
    page : the status page's address.
    figures : draws the figures of the alert with an id, as PNG by name.
    """

    page: str = ""
    figures: Callable[[str], dict[str, bytes]] = field(default=lambda identity: {})


def trial_message(page: str) -> Message:
    """Make the test message of `check --notify`, with a link to the page at an address."""
    now = iso(wall_clock())
    return blank_message() | {
        "id": "test",
        "region": "test",
        "kind": "test",
        "status": "open",
        "time": now,
        "summary": "This is a test, sent by slipwatch check --notify. Nothing has happened.",
        "title": "Test of slipwatch's notifications",
        "message_id": f"test/{now}",
        "change": "test",
        "changed_at": now,
        "url": f"{page}/",
    }


class _Retry(NamedTuple):
    """How often a message has failed, and the monotonic time at which it is tried again."""

    failures: int
    due: float


class OutboxSender:
    """Delivers one channel's messages, and its service notices. It never gives one up.

    Parameters
    ----------
    queue : the name that its messages wait under, if that is not its own.

    Attributes
    ----------
    failures : how many attempts have failed since the process started.
    error : why its alerts are held up, if they are.
    """

    def __init__(
        self,
        store: Store,
        name: str,
        settings: Notify,
        enclosures: Enclosures,
        checkpoint: Checkpoint = no_checkpoint,
        queue: str = "",
        outages: OutageTracker | None = None,
    ) -> None:
        self.name = name
        self.queue = queue or name
        self.failures = 0
        self.error = ""
        self._store = store
        self._enclosures = enclosures
        self._checkpoint = checkpoint
        self._outages = outages
        self._channel = CHANNELS[settings.kind](name, settings, checkpoint)
        self._retries: dict[int, _Retry] = {}
        self._notice_retry = _Retry(0, 0.0)
        self._delivered_unrecorded: set[int] = set()
        self._images: dict[int, dict[str, bytes]] = {}
        self._remind_at = 0.0

    def deliver(self) -> int:
        """Try the messages and notices that are due, and return how many messages still wait.

        A message that fails holds back later ones about the same alert, and no others.
        """
        try:
            waiting = self._deliver_alerts()
        finally:
            self.deliver_notices()
        is_idle = not (waiting or self._delivered_unrecorded)
        if self._channel.needs_reminders and is_idle and time.monotonic() >= self._remind_at:
            self._remind()
        return waiting

    def _deliver_alerts(self) -> int:
        with self._store.reading() as db:
            messages = outbox.pending_messages(db, self.queue)
        held_back = set()
        waiting = 0
        for message in messages:
            self._checkpoint()
            retry = self._retries.get(message.number)
            is_due = not retry or time.monotonic() >= retry.due
            if message.number in self._delivered_unrecorded:
                self._record_attempt(message.number, "")
            elif message.alert in held_back or not is_due or not self._send(message):
                held_back.add(message.alert)
                waiting += 1
        if not waiting:
            self.error = ""
        return waiting

    def deliver_notices(self) -> None:
        """Send the service notices that the channel has yet to hear, until one fails."""
        if not self._outages or time.monotonic() < self._notice_retry.due:
            return
        for notice in self._outages.unsent_notices(self.name, self.queue, self._channel.settings):
            self._checkpoint()
            try:
                self._channel.send(self._linked_to_page(notice), dict)
            except (Undelivered, OSError) as error:
                self._notice_retry = self._back_off(error, self._notice_retry.failures + 1)
                return
            log.info("notify %s: delivered %s", self.name, notice["message_id"])
            self._notice_retry = _Retry(0, 0.0)
            self._outages.delivered(self.queue, notice)

    def _linked_to_page(self, notice: Message) -> Message:
        return notice | {"url": f"{self._enclosures.page}/"}

    def _linked_to_alert(self, stored: str) -> Message:
        """Parse a stored message, and add the address of its alert's page."""
        message = json.loads(stored)
        return message | {"url": f"{self._enclosures.page}/alerts/{quote(message['id'])}"}

    def _figures(self, waiting: outbox.PendingMessage) -> dict[str, bytes]:
        """Return a message's figures. They are drawn once, however often it is tried, and left out if that fails."""
        if waiting.number not in self._images:
            try:
                self._images[waiting.number] = self._enclosures.figures(waiting.alert)
            except Exception:
                log.exception("notify %s: the figures of %s failed, so it goes without", self.name, waiting.alert)
        return self._images.setdefault(waiting.number, {})

    def _send(self, waiting: outbox.PendingMessage) -> bool:
        """Make one attempt at a message, and return whether it was delivered."""
        message = self._linked_to_alert(waiting.message)
        try:
            self._channel.send(message, lambda: self._figures(waiting))
        except (Undelivered, OSError) as error:
            retry = self._retries.get(waiting.number)
            earlier_failures = retry.failures if retry else waiting.attempts
            self._retries[waiting.number] = self._back_off(error, earlier_failures + 1)
            self.error = printable(str(error))
            self._record_attempt(waiting.number, self.error)
            return False
        log.info("notify %s: delivered %s", self.name, message["message_id"])
        self._retries.pop(waiting.number, None)
        self._images.pop(waiting.number, None)
        self._record_attempt(waiting.number, "")
        return True

    def _record_attempt(self, number: int, error: str) -> None:
        """Store an attempt. A delivery that cannot be stored is remembered, or the message would go again and again."""
        if not error:
            self._delivered_unrecorded.add(number)
        try:
            with self._store.writing() as db:
                outbox.record_attempt(db, number, error, time.time())
        except StoreError:
            return
        self._delivered_unrecorded.discard(number)

    def _remind(self) -> None:
        """Send a channel that forgets the latest word on each alert and outage that still matters."""
        self._remind_at = time.monotonic() + _REMINDER_SECONDS
        with self._store.reading() as db:
            stored = outbox.messages_to_repeat(db, self.queue, time.time() - _ENDED_REMINDER_SECONDS)
        messages = [self._linked_to_alert(each) for each in stored]
        if self._outages:
            messages += map(self._linked_to_page, self._outages.ongoing_notices(self.queue))
        try:
            if messages:
                self._channel.remind(messages)
        except Undelivered as error:
            self._log_failure(error, _REMINDER_SECONDS)

    def _back_off(self, error: Exception, failures: int) -> _Retry:
        """Log a message's failure, and return when it is to be tried again."""
        asked_seconds = error.retry_after if isinstance(error, Undelivered) else 0.0
        seconds = max(asked_seconds, backoff_seconds(failures, _FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS))
        self._log_failure(error, seconds)
        return _Retry(failures, time.monotonic() + seconds)

    def _log_failure(self, error: Exception, retry_seconds: float) -> None:
        self.failures += 1
        target = self._channel.settings.target
        log.warning("notify %s: %s: %s. Next try in %.0f s", self.name, target, error, retry_seconds)
