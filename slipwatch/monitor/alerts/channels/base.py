"""The interface that every notification channel implements, and the helpers that channels share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from slipwatch.core.types import Checkpoint
from slipwatch.monitor.alerts.alert import FIELDS
from slipwatch.monitor.http import NoReply, new_client, request
from slipwatch.monitor.settings.notify import Notify

Message = dict[str, Any]
"""A message as the JSON that a webhook receives: an alert's fields, with its change, title and link."""
DrawFigures = Callable[[], dict[str, bytes]]
"""A function that draws a message's figures and returns them as PNG files, by name."""

_MAX_REPLY_BYTES = 10_000_000
"""A receiver's reply is read only this far, so that a faulty one cannot fill the memory."""
_TIMEOUTS_PER_REQUEST = 3
"""A channel's `timeout` is its longest silence. A whole request may take this many times as long."""
_MARKUP = "<>&[]*_`~|@\\"
_FULL_WIDTH_OFFSET = 0xFEE0
"""Unicode's full-width form of an ASCII character lies this many code points after it."""
_TO_FULL_WIDTH = {ord(mark): ord(mark) + _FULL_WIDTH_OFFSET for mark in _MARKUP}


class Undelivered(Exception):
    """A message could not be delivered. The text says why, and holds no part of an address, which may be secret.

    `retry_after` is the pause that the receiver asked for, in seconds.
    """

    def __init__(self, cause: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


def summary_without_markup(message: Message) -> str:
    """Return a message's summary with marks like `<` and `@` made full-width wherever a feed supplied the text.

    Chat services would otherwise take them for markup and mentions.
    """
    if message["kind"] == "service":  # Any of it may quote a feed's error page.
        return message["summary"].translate(_TO_FULL_WIDTH)
    place = message.get("place") or ""
    return message["summary"].replace(f"({place})", f"({place.translate(_TO_FULL_WIDTH)})")


def blank_message() -> Message:
    """Return the fields of an alert's message, empty, for a message that is about no alert."""
    return dict.fromkeys(FIELDS) | {"poor_fit": None, "notices": [], "event_list": [], "escalation": False}


class Channel(ABC):
    """A way to deliver messages to the address of one `[[notify]]` section. Queueing and retries are the caller's."""

    needs_reminders = False
    """Whether the receiver forgets alerts, so that those still open must be sent again regularly with `remind`."""

    def __init__(self, name: str, settings: Notify, checkpoint: Checkpoint) -> None:
        self.name = name
        self.settings = settings
        self._checkpoint = checkpoint

    @abstractmethod
    def send(self, message: Message, figures: DrawFigures) -> None:
        """Deliver one message, or raise `Undelivered`. `figures` is called only by a channel that attaches them."""

    def remind(self, messages: Sequence[Message]) -> None:
        """Send messages again that have been delivered before. This does nothing unless the receiver forgets them."""
        return

    def _post(self, url: str, body: bytes, headers: dict[str, str]) -> None:
        """POST a JSON body, and raise `Undelivered` unless the reply has a 2xx status."""
        options: dict[str, Any] = {"content": body, "headers": {"Content-Type": "application/json"} | headers}
        total_seconds = _TIMEOUTS_PER_REQUEST * self.settings.timeout
        try:
            with new_client(self.settings.timeout) as client:
                reply = request(client, "POST", url, total_seconds, _MAX_REPLY_BYTES, self._checkpoint, **options)
        except NoReply as failure:
            raise Undelivered(str(failure)) from None
        if not 200 <= reply.status < 300:
            raise Undelivered(reply.summary, reply.retry_after)
