"""An FDSN data centre's dataselect and station services."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Self

from pydantic import AfterValidator, SecretStr, model_validator

from slipwatch.core.waveforms.envelope import Segment
from slipwatch.monitor.errors import InputError
from slipwatch.monitor.feeds.agencies import known_data_centre, site_of
from slipwatch.monitor.feeds.base import Pause
from slipwatch.monitor.feeds.service import Passing, Service, Unreadable
from slipwatch.monitor.feeds.waveforms.base import Source, SourceSettings
from slipwatch.monitor.fields import Seconds, WebAddress, host_of
from slipwatch.monitor.formats.stations import Stations, parse_stations
from slipwatch.monitor.formats.traces import SMALLEST_RECORD, Channels, as_segments, is_miniseed, read_traces
from slipwatch.monitor.http import NoReply
from slipwatch.monitor.times import SECONDS_PER_DAY, iso

_SHORT_SECONDS, _MOST_FOLLOW_UPS = 60.0, 20


class DataselectSettings(SourceSettings):
    agency: Annotated[str, AfterValidator(known_data_centre)] | None = None
    url: WebAddress | None = None
    timeout: Seconds = 60.0

    @model_validator(mode="after")
    def _has_address(self) -> Self:
        if not (self.agency or self.url):
            raise ValueError('give an agency, like agency = "EARTHSCOPE", or the url of a data centre')
        return self

    @property
    def address(self) -> SecretStr:
        """Up to, and without, /fdsnws."""
        url = self.url.get_secret_value() if self.url else site_of(self.agency or "")
        return SecretStr(re.sub(r"/fdsnws[^?]*", "", url))

    @property
    def origin(self) -> str:
        return host_of(self.address)

    def open(self, channels: Sequence[str], pause: Pause) -> Source:
        return Dataselect(Service(self.address, self.timeout, pause), channels)


def _codes(channel: str) -> dict[str, str]:
    network, station, location, code = channel.split(".")
    return {"network": network, "station": station, "location": location or "--", "channel": code}


class Dataselect(Source):
    def __init__(self, service: Service, channels: Sequence[str]) -> None:
        self._service, self._channels = service, channels

    def close(self) -> None:
        self._service.close()

    def fetch(self, since: Mapping[str, float], end: float) -> Channels:
        return {channel: self._channel(channel, start, end) for channel, start in since.items()}

    def stations(self) -> Stations:
        found: Stations = {}
        for channel in self._channels:
            body = self._service.persistently(partial(self._ask, "station", _codes(channel) | {"level": "channel"}))
            source = f"the station service of {self._service.host}"
            if not body:
                raise InputError(f"{source} does not have {channel}")
            found |= parse_stations(body.decode(errors="replace"), source, [channel])
        return found

    def _channel(self, channel: str, start: float, end: float) -> list[Segment]:
        """A reply that was cut between two records looks whole, so what it lacks at its end is asked for again."""
        segments: list[Segment] = []
        for _ in range(_MOST_FOLLOW_UPS):
            times = {"starttime": math.floor(start), "endtime": math.ceil(end)}
            query = _codes(channel) | {key: iso(time / SECONDS_PER_DAY)[:19] for key, time in times.items()}
            segments += self._service.persistently(partial(self._segments, query)).get(channel, [])
            reached = max((each.end for each in segments), default=start)
            if reached < start + 2 or reached > end - _SHORT_SECONDS:
                break
            start = reached
        return segments

    def _segments(self, query: dict[str, str]) -> Channels:
        body, source = self._ask("dataselect", query), f"the reply of {self._service.host}"
        if body and (not is_miniseed(body) or len(body) % SMALLEST_RECORD):
            raise Unreadable(f"{source} is not miniSEED, or is cut short")
        try:
            return as_segments(read_traces(body, source)) if body else {}
        except InputError as error:
            raise Unreadable(str(error)) from None

    def _ask(self, name: str, query: dict[str, str]) -> bytes:
        site = self._service.url
        try:
            reply = self._service.get(
                site.copy_with(path=f"{site.path.rstrip('/')}/fdsnws/{name}/1/query").copy_merge_params(query)
            )
        except NoReply as error:
            raise Passing(f"{self._service.host}: {error}") from None
        if reply.status not in (200, 204):
            raise self._service.failure(reply, f", {name}")
        return reply.body
