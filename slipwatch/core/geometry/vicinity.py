"""A spatial index: short lists of the events that may lie near each centre, so that none searches a whole region."""

from typing import NamedTuple

import numpy as np

from slipwatch.core.numerics.compiled import kernel
from slipwatch.core.types import Axes, Floats, Integers

_MAX_CENTRES_UNSPLIT = 6
"""A group of no more centres than this shares one list. Splitting further costs more than the shorter lists save."""
_ROUNDING_KM = 1e-6
"""km. It is added to every reach, so that no event at exactly that distance is lost to rounding."""
_BEYOND_EARTH_KM = 1e30
"""km. It stands for infinity, which a kernel compiled with fast-math may not hold."""


class Vicinity(NamedTuple):
    """Lists of candidate events: only the rows `rows[begin[k]:end[k]]`, in rising order, can be near centre k.

    Centres that are close together share a list.
    """

    rows: Integers
    begin: Integers
    end: Integers

    def of(self, chosen: Integers) -> "Vicinity":
        """Return the candidate lists of only the centres whose indices are `chosen`."""
        return Vicinity(self.rows, self.begin[chosen], self.end[chosen])


@kernel
def _rows_near_cuboid(
    place: Axes, reach: Floats, rows: Integers, first: int, stop: int, low: Floats, high: Floats, all_rows: bool
) -> Integers:
    """Return the rows from `first` to `stop` whose events are within reach of the cuboid from `low` to `high`.

    Only `rows` are tried, unless `all_rows` is true. `reach` is in km: one value for all events, or one for each.
    """
    xs, ys, zs = place
    x, y, z = (low + high) / 2
    half_x, half_y, half_z = (high - low) / 2
    if not all_rows:
        rows = rows[np.searchsorted(rows, first) : np.searchsorted(rows, stop)]
    count = stop - first if all_rows else len(rows)
    reach_stride = 1 if len(reach) > 1 else 0
    kept = np.empty(count + 1, np.int64)
    found = 0
    for n in range(count):
        i = np.uint64(first + n if all_rows else rows[n])
        dx = abs(xs[i] - x) - half_x
        dy = abs(ys[i] - y) - half_y
        dz = abs(zs[i] - z) - half_z
        # No branches, for speed: d + |d| is 2 max(d, 0), and every row is written but only a near one is counted.
        kept[found] = i
        doubled_squared = (dx + abs(dx)) ** 2 + (dy + abs(dy)) ** 2 + (dz + abs(dz)) ** 2
        found += doubled_squared <= 4.0 * reach[i * np.uint64(reach_stride)] ** 2
    return kept[:found]


@kernel
def _group_bounds(group: Integers, centres: Floats, first: Integers, stop: Integers) -> tuple[Floats, Floats, int, int]:
    """Return the low and high corners of the cuboid around a group of centres, and the range of rows that they need."""
    low = np.full(3, _BEYOND_EARTH_KM)
    high = np.full(3, -_BEYOND_EARTH_KM)
    earliest = first[group[0]]
    latest = stop[group[0]]
    for k in group:
        earliest = min(earliest, first[k])
        latest = max(latest, stop[k])
        for axis in range(3):
            low[axis] = min(low[axis], centres[axis, k])
            high[axis] = max(high[axis], centres[axis, k])
    return low, high, earliest, latest


@kernel
def _concatenated(lists: list[Integers], total: int) -> Integers:
    """Join lists of rows, whose lengths add up to `total`, into one array."""
    joined = np.empty(total, np.int64)
    filled = 0
    for rows in lists:
        joined[filled : filled + len(rows)] = rows
        filled += len(rows)
    return joined


@kernel
def _build_lists(
    place: Axes, reach: Floats, narrow_km: float, among: Integers, centres: Floats, first: Integers, stop: Integers
) -> tuple[Integers, Integers, Integers]:
    """Return the fields of a `Vicinity`, by splitting the centres recursively and keeping the events in reach.

    A group is cut at the middle of its widest side, until it is small or no wider than `narrow_km`.
    """
    begin = np.zeros(len(first), np.int64)
    end = np.zeros(len(first), np.int64)
    pending = [(np.arange(len(first)), among, not len(among))]
    lists = [first[:0].copy()]
    total = 0
    while pending:
        group, rows, all_rows = pending.pop()
        low, high, earliest, latest = _group_bounds(group, centres, first, stop)
        rows = _rows_near_cuboid(place, reach, rows, earliest, latest, low, high, all_rows)
        side = np.argmax(high - low)
        if len(group) > _MAX_CENTRES_UNSPLIT and high[side] - low[side] > narrow_km:
            below = centres[side][group] < (low[side] + high[side]) / 2
            pending.append((group[below], rows, False))
            pending.append((group[~below], rows, False))
            continue
        for k in group:
            begin[k] = total
            end[k] = total + len(rows)
        lists.append(rows.copy())
        total += len(rows)
    return _concatenated(lists, total), begin, end


def find_vicinity(
    place: Axes,
    km: float,
    centres: Floats,
    first: Integers,
    stop: Integers,
    among: Integers | None = None,
    further_km: Floats | None = None,
) -> Vicinity:
    """List, for each centre, the events that may lie within `km` of it. A list may hold farther events too.

    Parameters
    ----------
    place : the events' positions, in Earth-centred km.
    km : the distance.
    centres : in Earth-centred km, of shape (3, n).
    first, stop : for each centre, the range of rows that it needs.
    among : if given, only these rows count. They are in rising order.
    further_km : for each row of `among`, how much further than `km` its event reaches.
    """
    event_count = len(place[0] if among is None else among)
    if not len(first) or not event_count:
        return Vicinity(first[:0], np.zeros_like(first), np.zeros_like(first))
    reach = np.array([km + _ROUNDING_KM])
    if further_km is not None:
        reach = np.empty(len(place[0]))
        reach[among] = km + _ROUNDING_KM + further_km
    rows = first[:0] if among is None else among
    return Vicinity(*_build_lists(place, reach, km / 2, rows, np.ascontiguousarray(centres), first, stop))


@kernel
def candidates(near: Vicinity, k: int, first: int, stop: int) -> Integers:
    """Return the rows from `first` to `stop` whose events may be near centre k."""
    rows = near.rows[near.begin[k] : near.end[k]]
    return rows[np.searchsorted(rows, first) : np.searchsorted(rows, stop)]


@kernel
def gather_nearby(
    place: Axes, point: tuple[float, float, float], rows: Integers, km: float, max_count: int, out: Integers
) -> int:
    """Write into `out` the `rows` whose events lie within `km` of a point, and return how many there are.

    Positions are in Earth-centred km. The search stops early, and returns `max_count` + 1, if there are more.
    """
    xs, ys, zs = place
    x, y, z = point
    count = 0
    for row in rows:
        out[np.uint64(count)] = row  # Every row is written and only a near one is counted, which saves a branch.
        i = np.uint64(row)
        count += (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2 <= km**2
        if count > max_count:
            break
    return count


@kernel
def rows_near_event(place: Axes, centre: int, rows: Integers, km: float) -> Integers:
    """Return the `rows` whose events lie within `km` of the event in the row `centre`."""
    found = np.empty(len(rows) + 1, np.int64)
    return found[: gather_nearby(place, point_of(place, centre), rows, km, len(rows), found)]


@kernel
def point_of(place: Axes, row: int) -> tuple[float, float, float]:
    """Return one event's Earth-centred x, y and z, in km."""
    return place[0][row], place[1][row], place[2][row]
