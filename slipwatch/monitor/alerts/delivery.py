"""Sending the outbox to one destination, at least once and in order for each alert."""

import json
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from urllib.parse import quote

from slipwatch.core.types import Pulse, no_pulse
from slipwatch.monitor.alerts.channels import CHANNELS
from slipwatch.monitor.alerts.channels.base import Message, Undelivered
from slipwatch.monitor.alerts.wording import FIELDS
from slipwatch.monitor.errors import StoreError, printable
from slipwatch.monitor.settings.notify import Notify
from slipwatch.monitor.store import outbox
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.times import backoff_seconds, iso, wall_clock

_LONGEST_PAUSE = 60.0
_REMINDER_SECONDS, _ENDED_SECONDS = 60.0, 300.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Enclosures:
    """What a message gains as it leaves.

    Attributes
    ----------
    page : the status page's address.
    figures : draws those of the alert with an id, as PNG by name.
    """

    page: str = ""
    figures: Callable[[str], dict[str, bytes]] = field(default=lambda identity: {})


def trial_message(page: str) -> Message:
    now, title = iso(wall_clock()), "Test of slipwatch's notifications"
    summary = "This is a test, sent by slipwatch check --notify. Nothing has happened."
    own = {"id": "test", "region": "test", "kind": "test", "status": "open", "time": now, "summary": summary}
    about = {"title": title, "message_id": f"test/{now}", "change": "test", "changed_at": now, "url": f"{page}/"}
    return dict.fromkeys(FIELDS) | own | {"event_list": []} | about


class Courier:
    """Delivers one destination's messages. It never gives one up."""

    def __init__(
        self, store: Store, name: str, settings: Notify, enclosures: Enclosures, pulse: Pulse = no_pulse
    ) -> None:
        self.name, self.failures = name, 0
        self._store, self._enclosures, self._pulse = store, enclosures, pulse
        self._channel = CHANNELS[settings.kind](name, settings, pulse)
        self._retries: dict[int, tuple[int, float]] = {}
        self._unrecorded: set[int] = set()
        self._drawn: dict[int, dict[str, bytes]] = {}
        self._remind_at = 0.0

    def deliver(self) -> int:
        """Try what is due, and return how many messages still wait.

        A message that fails holds back later ones about the same alert, and no others.
        """
        with self._store.reading() as db:
            messages = outbox.waiting(db, self.name)
        held_back, left = set(), 0
        for message in messages:
            self._pulse()
            due = time.monotonic() >= self._retries.get(message.number, (0, 0))[1]
            if message.number in self._unrecorded:
                self._record(message.number, "")
            elif message.alert in held_back or not due or not self._send(message):
                held_back.add(message.alert)
                left += 1
        if self._channel.forgets and not (left or self._unrecorded) and time.monotonic() >= self._remind_at:
            self._remind()
        return left

    def _whole(self, stored: str) -> Message:
        message = json.loads(stored)
        return message | {"url": f"{self._enclosures.page}/alerts/{quote(message['id'])}"}

    def _figures(self, waiting: outbox.Waiting) -> dict[str, bytes]:
        """They are drawn once, however often the message is tried."""
        if waiting.number not in self._drawn:
            try:
                self._drawn[waiting.number] = self._enclosures.figures(waiting.alert)
            except Exception:
                log.exception("notify %s: the figures of %s failed, so it goes without", self.name, waiting.alert)
        return self._drawn.setdefault(waiting.number, {})

    def _send(self, waiting: outbox.Waiting) -> bool:
        message = self._whole(waiting.message)
        try:
            self._channel.send(message, lambda: self._figures(waiting))
        except (Undelivered, OSError) as error:
            attempts = self._retries.get(waiting.number, (waiting.attempts, 0))[0] + 1
            pause = max(getattr(error, "retry_after", 0.0), backoff_seconds(attempts, 1.0, _LONGEST_PAUSE))
            self._retries[waiting.number] = attempts, time.monotonic() + pause
            self._failed(error, pause)
            self._record(waiting.number, printable(str(error)))
            return False
        log.info("notify %s: delivered %s", self.name, message["message_id"])
        self._retries.pop(waiting.number, None)
        self._drawn.pop(waiting.number, None)
        self._record(waiting.number, "")
        return True

    def _record(self, number: int, error: str) -> None:
        """With a full disk, a delivery is remembered here. Or else the message would go twice a second."""
        if not error:
            self._unrecorded.add(number)
        try:
            with self._store.writing() as db:
                outbox.record_attempt(db, number, error, time.time())
        except StoreError:
            return
        self._unrecorded.discard(number)

    def _remind(self) -> None:
        self._remind_at = time.monotonic() + _REMINDER_SECONDS
        with self._store.reading() as db:
            messages = list(map(self._whole, outbox.standing(db, self.name, time.time() - _ENDED_SECONDS)))
        try:
            if messages:
                self._channel.remind(messages)
        except Undelivered as error:
            self._failed(error, _REMINDER_SECONDS)

    def _failed(self, error: Exception, pause: float) -> None:
        self.failures += 1
        log.warning("notify %s: %s: %s. Next try in %.0f s", self.name, self._channel.settings.target, error, pause)
