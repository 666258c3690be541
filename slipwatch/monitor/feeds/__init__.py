"""Where events come from. A new kind of feed is a module here and a line in `KINDS`."""

from slipwatch.monitor.feeds.base import FeedSettings
from slipwatch.monitor.feeds.fdsn import FdsnSettings
from slipwatch.monitor.feeds.file import FileSettings
from slipwatch.monitor.feeds.jma import JmaSettings
from slipwatch.monitor.feeds.recent import JmaFeltSettings, UsgsSummarySettings

KINDS: dict[str, type[FeedSettings]] = {
    "fdsn": FdsnSettings,
    "file": FileSettings,
    "jma": JmaSettings,
    "jma-felt": JmaFeltSettings,
    "usgs-summary": UsgsSummarySettings,
}
