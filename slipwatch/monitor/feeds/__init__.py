"""Where events come from. A new kind of feed is a module here and a line in `KINDS`."""

from slipwatch.monitor.feeds.base import FeedSettings
from slipwatch.monitor.feeds.fdsn import FdsnSettings
from slipwatch.monitor.feeds.file import FileSettings

KINDS: dict[str, type[FeedSettings]] = {"fdsn": FdsnSettings, "file": FileSettings}
