"""The config's sections and keys. `docs/config.md` describes each."""

import math
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias, Union

from pydantic import AfterValidator, Discriminator, Field, Tag, field_validator, model_validator

from slipwatch.core.catalog import Selection
from slipwatch.core.sphere import Box
from slipwatch.core.transients.cylinders import Scale
from slipwatch.monitor.feeds import KINDS
from slipwatch.monitor.feeds.base import FeedSettings, Scope
from slipwatch.monitor.fields import (
    AnyCase,
    FilePath,
    Moment,
    Name,
    Number,
    Positive,
    Seconds,
    Section,
    WebAddress,
    any_case,
    nearest,
    slug,
)


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("must be two different numbers, the smaller first")
    return pair


def _different(pair: tuple[float, float]) -> tuple[float, float]:
    box = Box.between((0, 1), pair)
    if box.east <= box.west:
        raise ValueError("must be two different meridians, [west, east]. All of them are [-180, 180]")
    return pair


_Latitude = Annotated[Number, Field(ge=-90, le=90)]
_Longitude = Annotated[Number, Field(ge=-360, le=360)]
_Depth = Annotated[Number, Field(ge=-15, le=1000)]


class Http(Section):
    listen: str = "127.0.0.1:9470"

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        host, _, port = listen.strip().rpartition(":")
        if not (host and port.isascii() and port.isdigit() and int(port) < 65536):
            raise ValueError('must be an address and a port, like "127.0.0.1:9470"')
        return listen.strip()

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)


class ScaleSettings(Section):
    smoothing_km: Annotated[Number, Field(ge=0.01, le=2000)]
    days: Annotated[Number, Field(ge=0.01, le=3650)]


class Etas(Section):
    K: Annotated[Positive, Field(le=100)] | None = None
    alpha: Annotated[Number, Field(ge=0, le=5)] | None = None
    p: Annotated[Positive, Field(le=5)] | None = None
    c: Annotated[Number, Field(ge=1e-9, le=100)] | None = None
    L0: Annotated[Number, Field(ge=1e-6, le=1000)] | None = None
    gamma: Annotated[Number, Field(gt=1, le=20)] | None = None


class Region(Section):
    name: Name
    latitude: Annotated[tuple[_Latitude, _Latitude], AfterValidator(_ascending)]
    longitude: Annotated[tuple[_Longitude, _Longitude], AfterValidator(_different)]
    min_magnitude: Annotated[Number, Field(ge=-6, le=9)]
    depth_km: Annotated[tuple[_Depth, _Depth], AfterValidator(_ascending)] | None = None
    margin_deg: Annotated[Number, Field(ge=0, le=90)] = 1.0
    sources_from: Moment = -math.inf
    start: Moment = -math.inf
    alerts_from: Moment = -math.inf
    end: Moment = math.inf
    false_alarms_per_year: Annotated[Positive, Field(le=365)] = 0.2
    scales: Annotated[list[ScaleSettings], Field(min_length=1, max_length=10)] = [
        ScaleSettings(smoothing_km=20, days=40),
        ScaleSettings(smoothing_km=80, days=100),
    ]
    etas: Etas = Etas()
    notify_aftershocks: Annotated[bool, Field(strict=True)] = False
    refit: Annotated[Literal["yearly", "quarterly", "monthly"], AnyCase] = "yearly"
    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    feeds: Annotated[list[Name], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for earlier, later in (("sources_from", "start"), ("start", "alerts_from")):
            if -math.inf < getattr(self, later) < getattr(self, earlier):
                raise ValueError(f"{later} is before {earlier}")
        for key in ("sources_from", "start", "alerts_from"):
            if self.end <= getattr(self, key):
                raise ValueError(f"end must be after {key}")
        if len(set(self.windows)) < len(self.scales):
            raise ValueError("scales lists the same scale twice")
        return self

    @property
    def selection(self) -> Selection:
        box, depth = Box.between(self.latitude, self.longitude), self.depth_km or (-math.inf, math.inf)
        return Selection(
            box, self.min_magnitude, self.margin_deg, depth, self.sources_from, self.start, self.end, distant=True
        )

    @property
    def windows(self) -> list[Scale]:
        return [Scale(scale.smoothing_km, scale.days) for scale in self.scales]

    @property
    def longest_days(self) -> float:
        return max(scale.days for scale in self.scales)

    @property
    def fixed(self) -> dict[str, float]:
        return self.etas.model_dump(exclude_none=True)


class Notify(Section):
    kind: Annotated[Literal["webhook"], AnyCase]
    url: WebAddress
    name: Name | None = None
    timeout: Seconds = 10.0


def _kind_of(feed: Any) -> Any:
    return any_case(feed.get("kind") if isinstance(feed, dict) else getattr(feed, "kind", None))


_TAGGED: Any = tuple(Annotated[settings, Tag(kind)] for kind, settings in KINDS.items())
AnyFeed: TypeAlias = Annotated[Union[_TAGGED], Discriminator(_kind_of)]  # noqa: UP007


class Config(Section):
    database: FilePath = Field(Path("slipwatch.db"), validate_default=True)
    http: Http = Http()
    feed: list[AnyFeed] = []
    region: Annotated[list[Region], Field(min_length=1)]
    notify: list[Notify] = []

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        feeds = [feed.name for feed in self.feeds]
        named = {"feed": feeds, "region": [slug(r.name) for r in self.region], "notify": self._destination_names()}
        for section, names in named.items():
            for name, count in Counter(names).items():
                if count > 1:
                    raise ValueError(f'two [[{section}]] sections have the name "{name}"')
        for region in self.region:
            for name in set(region.feeds or ()) - set(feeds):
                hint = f'. The nearest is "{nearest(name, feeds)}"' if feeds else ""
                raise ValueError(f'region "{region.name}", feeds: no feed is called "{name}"{hint}')
        return self

    def _destination_names(self) -> list[str]:
        return [each.name or f"{each.kind}-{number}" for number, each in enumerate(self.notify, 1)]

    @property
    def feeds(self) -> list[FeedSettings]:
        return list(self.feed)

    @property
    def destinations(self) -> dict[str, Notify]:
        """The `[[notify]]` sections by the names that their messages wait under."""
        return dict(zip(self._destination_names(), self.notify, strict=True))

    def feeds_of(self, region: Region) -> list[str]:
        """In order of priority."""
        return list(dict.fromkeys(region.feeds or [feed.name for feed in self.feeds]))

    def scope_of(self, feed: FeedSettings, region: Region) -> Scope:
        return Scope.of(region.selection, outranks=feed.name in self.feeds_of(region)[:-1])

    def regions_of(self, feed: FeedSettings) -> list[Region]:
        return [region for region in self.region if feed.name in self.feeds_of(region)]
