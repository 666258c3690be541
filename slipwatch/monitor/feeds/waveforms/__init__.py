"""Where waveforms come from. A new kind of source is a module here and a line in `SOURCES`."""

from slipwatch.monitor.feeds.waveforms.base import SourceSettings
from slipwatch.monitor.feeds.waveforms.dataselect import DataselectSettings
from slipwatch.monitor.feeds.waveforms.fnet import FnetSettings
from slipwatch.monitor.feeds.waveforms.local import FilesSettings, SdsSettings
from slipwatch.monitor.feeds.waveforms.seedlink import SeedLinkSettings

SOURCES: dict[str, type[SourceSettings]] = {
    "fdsn": DataselectSettings,
    "seedlink": SeedLinkSettings,
    "fnet": FnetSettings,
    "files": FilesSettings,
    "sds": SdsSettings,
}
