"""A SeedLink server. A thread collects its packets, and polls take them from there."""

import logging
import math
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any

from pydantic import AfterValidator

from slipwatch.monitor.errors import FeedError, printable
from slipwatch.monitor.feeds.base import Pause
from slipwatch.monitor.feeds.waveforms.base import Source, SourceSettings
from slipwatch.monitor.fields import Seconds, host_and_port
from slipwatch.monitor.formats.traces import Channels, as_segments

_USUAL_PORT = 18000
_MOST_PACKETS = 200_000
"""Past this many waiting packets, the thread stops reading until a poll has taken some."""
_FIRST_WAIT_SECONDS, _LULL_SECONDS = 10.0, 0.5


def _address(text: str) -> str:
    return host_and_port(text if ":" in text else f"{text.strip()}:{_USUAL_PORT}")


class SeedLinkSettings(SourceSettings):
    address: Annotated[str, AfterValidator(_address)]
    timeout: Seconds = 120.0
    every: Seconds = 10.0

    @property
    def origin(self) -> str:
        return self.address

    def open(self, channels: Sequence[str], pause: Pause) -> Source:
        return SeedLink(self.address, self.timeout, channels, pause)


class SeedLink(Source):
    """obspy's loop ends without a word when the server falls silent, so each poll sees that it is still running.

    A new connection asks for everything from the earliest sample that is due, as far as the server still has it.
    """

    def __init__(self, address: str, timeout: float, channels: Sequence[str], pause: Pause) -> None:
        self._address, self._timeout, self._channels, self._pause = address, timeout, channels, pause
        self._waiting: Channels = {channel: [] for channel in channels}
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._thread: threading.Thread | None = None
        self._connection: Any = None
        self._newest, self._packets, self._error = -math.inf, 0, ""
        logging.getLogger("obspy.clients.seedlink").setLevel(logging.CRITICAL + 1)

    def close(self) -> None:
        self._closed.set()
        if self._connection:
            self._connection.terminate()

    def reach(self, since: Mapping[str, float], now: float) -> float:
        if not (self._thread and self._thread.is_alive()):
            self._connect(max(min(since.values()), now - 86400))
        return min(now, self._newest)

    def fetch(self, since: Mapping[str, float], end: float) -> Channels:
        with self._lock:
            for channel, start in since.items():
                self._waiting[channel] = [each for each in self._waiting[channel] if each.end > start]
            return {channel: [each for each in self._waiting[channel] if each.start < end] for channel in since}

    def _connect(self, start: float) -> None:
        """Wait for the first packets, and for a lull after those that the server had in stock."""
        before, self._error = self._packets, "it sends nothing for these channels"
        self._thread = threading.Thread(target=self._collect, args=(start,), name="seedlink", daemon=True)
        self._thread.start()
        for _ in range(math.ceil(_FIRST_WAIT_SECONDS / _LULL_SECONDS)):
            seen = self._packets
            self._thread.join(_LULL_SECONDS)
            self._pause(0)
            if not self._thread.is_alive() or before < seen == self._packets:
                break
        if self._packets == before and not self._thread.is_alive():
            raise FeedError(f"{self._address}: {self._error}")

    def _collect(self, start: float) -> None:
        from obspy import UTCDateTime
        from obspy.clients.seedlink.client.seedlinkconnection import SeedLinkConnection
        from obspy.clients.seedlink.slpacket import SLPacket

        connection = self._connection = SeedLinkConnection(timeout=self._timeout)
        try:
            connection.set_sl_address(self._address)
            connection.set_net_timeout(math.ceil(2 * self._timeout))
            for channel in self._channels:
                network, station, location, code = channel.split(".")
                connection.add_stream(network, station, f"{location}{code}.D", -1, None)
            connection.begin_time = UTCDateTime(math.floor(start))
            connection.connect()
            connection.config_link()
            connection.state.state = connection.state.SL_DATA
            while isinstance(packet := connection.collect(), SLPacket) and not self._closed.is_set():
                self._keep(packet)
                while sum(map(len, self._waiting.values())) > _MOST_PACKETS and not self._closed.wait(0.1):
                    pass
        except Exception as error:  # obspy lets all sorts through.
            self._error = printable(str(error))
        finally:
            with suppress(Exception):
                connection.close()

    def _keep(self, packet: Any) -> None:
        try:
            found = as_segments([packet.get_trace()])
        except Exception:  # A damaged packet is a gap.
            return
        with self._lock:
            for channel in found.keys() & self._waiting.keys():
                self._waiting[channel] += found[channel]
                self._newest = max(self._newest, *(each.end for each in found[channel]))
                self._packets += 1
