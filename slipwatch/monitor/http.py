"""Outgoing requests: bounded in time and size, and with no address in any error."""

import time
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from slipwatch import __version__
from slipwatch.core.types import Pulse, no_pulse
from slipwatch.monitor.errors import printable

_LONGEST_RETRY_AFTER = 6 * 3600.0


class NoReply(Exception):
    """A request got no whole reply. `too_much` is set if asking for less might help."""

    def __init__(self, message: str, too_much: bool = False) -> None:
        super().__init__(message)
        self.too_much = too_much


@dataclass(frozen=True)
class Reply:
    """A whole reply. `retry_after` is the pause that the server asked for, in seconds."""

    status: int
    body: bytes
    retry_after: float

    @property
    def summary(self) -> str:
        return f"HTTP {self.status} {httpx.codes.get_reason_phrase(self.status)}".strip()


def new_client(timeout: float, follow_redirects: bool) -> httpx.Client:
    headers = {"User-Agent": f"slipwatch/{__version__}"}
    return httpx.Client(timeout=timeout, headers=headers, follow_redirects=follow_redirects)


def _retry_after(header: str) -> float:
    try:
        seconds = int(header) if header.isdigit() else parsedate_to_datetime(header).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), _LONGEST_RETRY_AFTER)


def request(
    client: httpx.Client,
    method: str,
    url: str,
    most_seconds: float,
    most_bytes: int,
    pulse: Pulse = no_pulse,
    **options: Any,
) -> Reply:
    """Make one request. The client's timeout bounds each silence, and `most_seconds` a reply that trickles.

    Raises
    ------
    NoReply
    """
    deadline, body = time.monotonic() + most_seconds, bytearray()
    try:
        with client.stream(method, url, **options) as response:
            for chunk in response.iter_bytes():
                pulse()
                body += chunk
                if len(body) > most_bytes:
                    raise NoReply(f"the reply is larger than {most_bytes / 1e6:g} MB", too_much=True)
                if time.monotonic() > deadline:
                    raise NoReply(f"the reply took longer than {most_seconds:g} s", too_much=True)
            return Reply(response.status_code, bytes(body), _retry_after(response.headers.get("Retry-After", "")))
    except httpx.TimeoutException as error:
        raise NoReply("no answer in time", too_much=isinstance(error, httpx.ReadTimeout)) from None
    except httpx.ConnectError as error:
        raise NoReply(f"cannot connect: {printable(str(error))}") from None
    except (httpx.NetworkError, httpx.RemoteProtocolError):
        raise NoReply("the connection broke before the reply was whole") from None
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise NoReply(f"the request failed ({type(error).__name__})") from None
