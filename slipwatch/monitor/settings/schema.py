"""The top level of the config, and its `[[region]]`, `[http]` and `[heartbeat]` sections.

The docstrings of the classes and their fields are the source of the config reference in the manual.
"""

import math
import socket
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias, Union

from pydantic import AfterValidator, Discriminator, Field, SecretStr, Tag, model_validator

from slipwatch.core.catalog.events import Selection
from slipwatch.core.catalog.periods import union
from slipwatch.core.geometry.areas import Box
from slipwatch.core.transients.cylinders import Scale
from slipwatch.monitor.feeds import FEED_KINDS
from slipwatch.monitor.feeds.base import FeedSettings, QueryScope
from slipwatch.monitor.feeds.slabs import SlabSettings
from slipwatch.monitor.fields import (
    AnyCase,
    Depths,
    FilePath,
    Latitudes,
    Longitudes,
    Name,
    Number,
    Period,
    Positive,
    Seconds,
    Section,
    TimeInDays,
    WebAddress,
    closest_choice,
    kind_of,
    slug,
    validate_host_and_port,
    validate_web_address,
)
from slipwatch.monitor.settings.arrays import Array
from slipwatch.monitor.settings.notify import Notify, default_channel_name
from slipwatch.monitor.settings.slow_changes import (
    ChangeSettings,
    SlipSettings,
    TrendSettings,
    first_repeated,
    require_distinct_names,
)
from slipwatch.monitor.settings.watched import WatchedSection
from slipwatch.monitor.times import just_before, wall_clock

_CALIBRATION_START_STEP_DAYS = 100
"""An array with no `start` reads its feeds from a multiple of this many days, 100 to 200 days ago. That covers the
90 days that calibrate it, and moves so seldom that few restarts have to read the feeds anew."""


def checked_public_url(url: str) -> str:
    """Return the status page's address without a final slash. Raise `ValueError` if it could hold a secret."""
    url = validate_web_address(SecretStr(url)).get_secret_value()
    if set(url) & set("@?#<>"):
        raise ValueError("goes into every message, so it may have no user, password or query")
    return url.rstrip("/")


class Http(Section):
    """The `[http]` section: where the daemon serves its status page, health checks and metrics."""

    listen: Annotated[str, AfterValidator(validate_host_and_port)] = "127.0.0.1:9470"
    """The address and port to serve on, as `"host:port"`. There is no authentication. The variable
    `SLIPWATCH_LISTEN` overrides this key, and a change takes a restart."""
    public_url: Annotated[str, AfterValidator(checked_public_url)] | None = None
    """The status page's address as its readers know it, for the links in messages. It may hold no user, password or
    query. Without it, the variable `SLIPWATCH_PUBLIC_URL` is used, or else the address in `listen`."""

    @property
    def address(self) -> tuple[str, int]:
        """The host and the port of `listen`, without the brackets of an IPv6 address."""
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    def page_url(self, port: int | None = None) -> str:
        """Return the status page's address for links. `port` is the port that was bound, if `listen` asked for any."""
        host, configured_port = self.address
        if host in ("0.0.0.0", "::"):
            host = socket.gethostname()
        elif ":" in host:
            host = f"[{host}]"
        return self.public_url or f"http://{host}:{port or configured_port}"


class HeartbeatSettings(Section):
    """The `[heartbeat]` section: a regular request to an outside service, which can notice if the daemon dies."""

    url: WebAddress
    """The `http` or `https` address that gets a GET request while `/readyz` is 200 and no job is stuck. It may be
    given as a secret."""
    every: Seconds = 60.0
    """The time between heartbeats, in seconds or as a duration like `"5m"`."""
    timeout: Seconds = 10.0
    """The longest wait for the service to answer, in seconds or as a duration like `"30s"`."""


class ScaleSettings(Section):
    """One entry of a region's `scales`: the size of the space-time windows that are tested for a transient."""

    smoothing_km: Annotated[Number, Field(ge=0.01, le=2000)]
    """The smoothing length of the background rate, from 0.01 to 2,000 km. A window's radius is this length × √2."""
    days: Annotated[Number, Field(ge=0.01, le=3650)]
    """The duration of a window, from 0.01 to 3,650 days."""


class Etas(Section):
    """The `[region.etas]` section: ETAS parameters that are held fixed in every fit of a region.

    Those left out are fitted.
    """

    K: Annotated[Positive, Field(le=100)] | None = None
    """The productivity: the factor on the aftershock rate of an event of `min_magnitude`, with time in days. Above 0
    and at most 100."""
    alpha: Annotated[Number, Field(ge=0, le=5)] | None = None
    """How fast productivity grows with magnitude m, as exp(`alpha` (m − `min_magnitude`)). From 0 to 5."""
    p: Annotated[Positive, Field(le=5)] | None = None
    """The exponent of the Omori–Utsu decay of aftershocks, (t + `c`)^−`p`. Above 0 and at most 5."""
    c: Annotated[Number, Field(ge=1e-9, le=100)] | None = None
    """The time offset of the Omori–Utsu decay, from 1e-9 to 100 days."""
    L0: Annotated[Number, Field(ge=1e-6, le=1000)] | None = None
    """The length scale of the aftershock zone of an event of `min_magnitude`, from 1e-6 to 1,000 km. It grows
    tenfold for every two units of magnitude."""
    gamma: Annotated[Number, Field(gt=1, le=20)] | None = None
    """The exponent of the decay of aftershock density with distance r, which far from the source goes as r^−(`gamma`
    + 1). Above 1 and at most 20."""


class Region(WatchedSection):
    """A `[[region]]` section: an area whose earthquake catalog is modelled with ETAS and watched for transients.

    A change to its keys or to its list of feeds rebuilds its models and scores at the next start or reload. Its alerts
    are kept.
    """

    name: Name
    """The region's name, of up to 60 characters. It is part of every alert's id, so a renamed region is a new one."""
    latitude: Latitudes
    """The region's limits as `[south, north]`, in degrees."""
    longitude: Longitudes
    """The region's limits as `[west, east]`, in degrees. `[170, -170]` and `[170, 190]` both cross the antimeridian."""
    min_magnitude: Annotated[Number, Field(ge=-6, le=9)]
    """The smallest magnitude that is used, from −6 to 9. The catalog must be complete down to it. It is the
    reference magnitude m0 of the ETAS model."""
    depth_km: Depths | None = None
    """The depth range as `[top, bottom]`, in km; without it, all depths are used. Events of unknown depth are kept,
    and a top of 0 also keeps those above sea level."""
    margin_deg: Annotated[Number, Field(ge=0, le=90)] = 1.0
    """Events up to this far outside the box still trigger events inside it, from 0 to 90 degrees. Large earthquakes
    trigger from farther away."""
    sources_from: TimeInDays = -math.inf
    """The date from which events trigger others, and from which a web service is read. Without it, the catalog is
    used from its beginning."""
    start: TimeInDays = -math.inf
    """The date from which events are modelled. Earlier ones only trigger. It may not be before `sources_from`;
    without it, modelling starts with the catalog."""
    alerts_from: TimeInDays = -math.inf
    """The date before which no window raises an alert and no model is fitted. It may not be before `start`; without
    it, alerts begin once there are enough events to fit."""
    end: TimeInDays = math.inf
    """The date at which the region stops, exclusive. Once it has passed, the region's state is `ended` and the
    daemon is not ready."""
    gaps: Annotated[list[Period], Field(max_length=1000)] = []
    """Up to 1,000 periods in which the catalog was not observed, like `[[2019-08-24, 2020-01-01]]`. Each includes
    its first date and not its second. Events within a gap trigger, but are not modelled."""
    silent_after: Seconds | None = None
    """How long a feed may list no new event before it counts as silent, in seconds or as a duration like `"14d"`.
    Without it, the limit follows from the catalog's rate. Set it to hear sooner, or for a catalog that is published
    in batches."""
    false_alarms_per_year: Annotated[Positive, Field(le=365)] = 0.2
    """The target false-alarm rate: how many alerts and escalations chance alone may raise in a year, over all tests and
    all scales. Above 0 and at most 365."""
    scales: Annotated[list[ScaleSettings], Field(min_length=1, max_length=10)] = [
        ScaleSettings(smoothing_km=20, days=40),
        ScaleSettings(smoothing_km=80, days=100),
    ]
    """The sizes of the windows that are tested: 1 to 10 different tables `{ smoothing_km, days }`. The finest also
    smooths the background rate."""
    etas: Etas = Etas()
    """ETAS parameters to hold fixed, under `[region.etas]`."""
    notify_aftershocks: Annotated[bool, Field(strict=True)] = False
    """Whether alerts that are classed as aftershock sequences also send notifications."""
    refit: Annotated[Literal["yearly", "quarterly", "monthly"], AnyCase] = "yearly"
    """How often the model is fitted again: `"yearly"`, `"quarterly"` or `"monthly"`."""
    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    """The random seed of the simulations that set the alert thresholds. A whole number, 0 or more."""
    feeds: Annotated[list[Name], Field(min_length=1)] | None = None
    """The names of the feeds that the region reads, in order of priority: where several list one earthquake, the
    first decides its origin and magnitude. Without it, all feeds are read, in the config's order."""
    slab: SlabSettings | None = None
    """A plate interface from Slab2, under `[region.slab]`. It selects the events near the interface, or carries the
    points of `changes`."""
    changes: ChangeSettings | None = None
    """The search for steps in the background rate, under `[region.changes]`. With this section the daemon runs it
    too, and raises `rate_change` alerts."""
    trends: TrendSettings | None = None
    """The map of long-term trends in the background rate, under `[region.trends]`. With this section the daemon
    redoes it once a month."""
    slip: Annotated[list[SlipSettings], Field(max_length=100)] = []
    """Up to 100 cells in which slow slip is estimated from the earthquake rate, each under `[[region.slip]]`."""

    @model_validator(mode="after")
    def _require_ordered_dates_and_distinct_scales(self) -> Self:
        for earlier, later in (("sources_from", "start"), ("start", "alerts_from")):
            if -math.inf < getattr(self, later) < getattr(self, earlier):
                raise ValueError(f"{later} is before {earlier}")
        for key in ("sources_from", "start", "alerts_from"):
            if self.end <= getattr(self, key):
                raise ValueError(f"end must be after {key}")
        if len(set(self.windows)) < len(self.scales):
            raise ValueError("scales lists the same scale twice")
        return self

    @model_validator(mode="after")
    def _require_consistent_subsections(self) -> Self:
        box = self.selection.box
        points_on_slab = self.changes and self.changes.on == "slab"
        if points_on_slab and not self.slab:
            raise ValueError('changes has on = "slab", so there must be a [region.slab]')
        if self.slab and not (self.slab.within_km or points_on_slab):
            raise ValueError('slab does nothing without within_km, or on = "slab" in [region.changes]')
        if self.changes:
            self.changes.check(box, self.depth_km)
        if self.trends:
            self.trends.check(box)
        require_distinct_names("slip", self.slip)
        for cell in self.slip:
            if not box.holds(cell.box):
                raise ValueError(f'the slip cell "{cell.name}" must lie within the region')
        return self

    @property
    def selection(self) -> Selection:
        """The rule for which events trigger in this region, and which of them are modelled."""
        # A gap in the config includes its start and not its end. In `core` it is the other way round.
        gaps = tuple(union((just_before(start), just_before(end)) for start, end in self.gaps))
        return Selection(
            box=Box.between(self.latitude, self.longitude),
            min_magnitude=self.min_magnitude,
            margin_deg=self.margin_deg,
            depth_km=self.depth_km or (-math.inf, math.inf),
            sources_from=self.sources_from,
            start=self.start,
            end=self.end,
            distant=True,
            off_slab_km=self.slab.km_beyond_limit if self.slab and self.slab.within_km else None,
            gaps=gaps,
        )

    @property
    def windows(self) -> list[Scale]:
        """The region's `scales`, as the objects that `core` takes."""
        return [Scale(scale.smoothing_km, scale.days) for scale in self.scales]

    @property
    def longest_days(self) -> float:
        """The duration of the longest window among the `scales`."""
        return max(scale.days for scale in self.scales)

    @property
    def fixed(self) -> dict[str, float]:
        """The ETAS parameters that the config fixes, by name."""
        return self.etas.model_dump(exclude_none=True)


_TAGGED_FEEDS: Any = tuple(Annotated[settings, Tag(kind)] for kind, settings in FEED_KINDS.items())
AnyFeed: TypeAlias = Annotated[Union[_TAGGED_FEEDS], Discriminator(kind_of)]  # noqa: UP007
"""The settings of any kind of feed, chosen by its `kind` key."""


class Storage(Section):
    """The top-level key `database`, which `backup` and `restore` read even if the rest of a config is invalid."""

    database: FilePath = Field(Path("slipwatch.db"), validate_default=True)
    """The path of the SQLite file, relative to the config. Keep it on a local disk. The variable
    `SLIPWATCH_DATABASE` overrides this key, and a change takes a restart."""


class Config(Storage):
    """A whole config file. It needs at least one `[[region]]` or one `[[array]]`."""

    stuck_after: Annotated[Seconds, Field(ge=1)] = 900.0
    """How long a job may show no progress before `/healthz` reports the daemon as unhealthy, in seconds or as a
    duration like `"15m"`. At least 1 second."""
    http: Http = Http()
    """Where the status page and the metrics are served, under `[http]`."""
    heartbeat: HeartbeatSettings | None = None
    """An outside service to call regularly while the daemon is ready, under `[heartbeat]`."""
    feed: list[AnyFeed] = []
    """The earthquake catalogs to read, each under `[[feed]]`."""
    region: list[Region] = []
    """The areas whose catalogs are watched, each under `[[region]]`."""
    array: list[Array] = []
    """The groups of seismometers whose waveforms are watched, each under `[[array]]`."""
    notify: list[Notify] = []
    """The channels that messages are sent to, each under `[[notify]]`."""

    @model_validator(mode="after")
    def _require_unique_and_known_names(self) -> Self:
        """Check that something is watched, that no name is used twice, and that every name referred to exists."""
        if not self.watched:
            raise ValueError("there must be a [[region]] section, or an [[array]]")
        feed_names = [feed.name for feed in self.feeds]
        for header, names in (
            ("[[feed]]", feed_names),
            ("[[region]] or [[array]]", [slug(name) for name in self.watched]),
            ("[[notify]]", self._destination_names()),
        ):
            if repeated := first_repeated(names):
                raise ValueError(f'two {header} sections have the name "{repeated}"')
        for key, sections in (("region", self.region), ("array", self.array)):
            for section in sections:
                for name in set(section.feeds or ()) - set(feed_names):
                    hint = f'. The nearest is "{closest_choice(name, feed_names)}"' if feed_names else ""
                    raise ValueError(f'{key} "{section.name}", feeds: no feed is called "{name}"{hint}')
        for channel_name, notify in self.destinations.items():
            for name in set(notify.regions or ()) - set(self.watched):
                hint = f'The nearest is "{closest_choice(name, self.watched)}"'
                raise ValueError(f'notify "{channel_name}", regions: no region or array is called "{name}". {hint}')
        return self

    def _destination_names(self) -> list[str]:
        return [notify.name or default_channel_name(notify.kind, at) for at, notify in enumerate(self.notify)]

    @property
    def feeds(self) -> list[FeedSettings]:
        """The `[[feed]]` sections, typed as their common base class."""
        return list(self.feed)

    @property
    def watched(self) -> list[str]:
        """The names of all that is watched, such as regions and arrays. An alert's `region` is one of these."""
        sections = (section for _, value in self if isinstance(value, list) for section in value)
        return [section.name for section in sections if isinstance(section, WatchedSection)]

    @property
    def destinations(self) -> dict[str, Notify]:
        """The `[[notify]]` sections by name. An unnamed one is called after its kind and position, like "webhook-1"."""
        return dict(zip(self._destination_names(), self.notify, strict=True))

    def feeds_of(self, region: Region | Array) -> list[str]:
        """Return the names of the feeds that a region or an array reads, highest priority first."""
        return list(dict.fromkeys(region.feeds or [feed.name for feed in self.feeds]))

    def scope_of(self, feed: FeedSettings, region: Region) -> QueryScope:
        """Return the areas, magnitudes and period that a feed must be asked for on behalf of a region."""
        return QueryScope.of(region.selection, outranks=feed.name in self.feeds_of(region)[:-1])

    def regions_of(self, feed: FeedSettings) -> list[Region]:
        """Return the regions that read a feed, and the source areas of the arrays that the daemon calibrates on it."""
        areas = [self.area_of(array) for array in self.array if array.waveforms]
        return [region for region in self.region + areas if feed.name in self.feeds_of(region)]

    def area_of(self, array: Array) -> Region:
        """Return an array's source area as a region, so that feeds can be read for the events that calibrate it."""
        box = array.source.box
        default_start = (wall_clock() // _CALIBRATION_START_STEP_DAYS - 1) * _CALIBRATION_START_STEP_DAYS
        return Region.model_construct(
            name=array.name,
            latitude=(box.south, box.north),
            longitude=(box.west, box.east),
            min_magnitude=array.catalog_magnitude,
            margin_deg=0.0,
            sources_from=array.start if math.isfinite(array.start) else default_start,
            end=array.end,
            feeds=array.feeds,
        )
