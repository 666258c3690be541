"""Which events get a window of their own where events are crowded.

Among thousands of events, the window of one is all but the same as that of the next, and testing each would cost the
square of their number. So some are drawn, by a lot that an event's time alone decides.
"""

import numpy as np

from slipwatch.core.catalog import Catalog
from slipwatch.core.types import Integers, Mask

CROWD, SCAN_CROWD = 150, 5000
"""Of more events than this in one window's time and place, about so many are drawn. The scan affords more."""


def drawn(events: Catalog, rows: Integers, first: Integers, stop: Integers, radius_km: float, most: int) -> Mask:
    """For some events, whose windows cover the rows from `first` to `stop`.

    A crowd is counted in the cube, of a fixed lattice, that the event lies in. Its side is the windows' radius.
    """
    if not len(rows) or (stop - first).max() <= most:
        return np.ones(len(rows), bool)
    begin, end = int(first.min()), int(stop.max())
    x, y, z = np.floor(events.position[:, begin:end] / radius_km).astype(np.int64)
    _, cube = np.unique((x << 42) + (y << 21) + z, return_inverse=True)
    listed, own = np.sort(cube * end + np.arange(begin, end)), cube[rows - begin] * end
    crowd = listed.searchsorted(own + stop) - listed.searchsorted(own + first)
    lot = (events.time[rows].view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(11)) / 2.0**53
    return lot * crowd <= most
