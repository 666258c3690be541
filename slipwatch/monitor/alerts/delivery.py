"""Sending the outbox to a webhook, at least once and in order for each alert."""

import json
import logging
import time
from urllib.parse import quote

from slipwatch.core.types import Pulse, no_pulse
from slipwatch.monitor.fields import host_of
from slipwatch.monitor.http import NoReply, new_client, request
from slipwatch.monitor.settings.schema import Notify
from slipwatch.monitor.store import outbox
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.times import backoff_seconds

_LONGEST_PAUSE = 60.0
_MOST_REPLY_BYTES = 10_000_000

log = logging.getLogger(__name__)


class Courier:
    """Delivers one destination's messages. It never gives one up."""

    def __init__(self, store: Store, name: str, settings: Notify, pulse: Pulse = no_pulse) -> None:
        self.name, self.failures = name, 0
        self._store, self._settings, self._pulse = store, settings, pulse
        self._client = new_client(settings.timeout)
        self._retry_at: dict[int, float] = {}

    def close(self) -> None:
        self._client.close()

    def deliver(self) -> int:
        """Try what is due, and return how many messages still wait.

        A message that fails holds back later ones about the same alert, and no others.
        """
        with self._store.reading() as db:
            messages = outbox.waiting(db, self.name)
        held_back, left = set(), 0
        for message in messages:
            self._pulse()
            due = time.monotonic() >= self._retry_at.get(message.number, 0)
            if message.alert in held_back or not due or not self._send(message):
                held_back.add(message.alert)
                left += 1
        return left

    def _send(self, message: outbox.Waiting) -> bool:
        key = quote(json.loads(message.message)["message_id"])
        headers = {"Content-Type": "application/json", "Idempotency-Key": key}
        url, seconds = self._settings.url.get_secret_value(), 3 * self._settings.timeout
        try:
            reply = request(
                self._client, "POST", url, seconds, _MOST_REPLY_BYTES, content=message.message, headers=headers
            )
            error, asked = ("" if 200 <= reply.status < 300 else reply.summary), reply.retry_after
        except NoReply as failure:
            error, asked = str(failure), 0.0
        with self._store.writing() as db:
            outbox.record_attempt(db, message.number, error, time.time())
        if not error:
            self._retry_at.pop(message.number, None)
            log.info("notify %s: delivered %s", self.name, key)
            return True
        self.failures += 1
        pause = max(asked, backoff_seconds(message.attempts + 1, 1.0, _LONGEST_PAUSE))
        self._retry_at[message.number] = time.monotonic() + pause
        log.warning("notify %s: %s: %s. Next try in %.0f s", self.name, host_of(self._settings.url), error, pause)
        return False
