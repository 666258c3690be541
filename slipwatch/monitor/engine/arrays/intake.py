"""From a source to stored envelopes, and from those to stored detections."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sqlite_utils import Database

from slipwatch.core.types import Floats
from slipwatch.core.waveforms.detection import detect
from slipwatch.core.waveforms.envelope import HIGH, Segment, Stream, advance
from slipwatch.monitor.engine.arrays.layout import Layout
from slipwatch.monitor.errors import InputError
from slipwatch.monitor.feeds.waveforms.base import Source
from slipwatch.monitor.formats.stations import with_gains
from slipwatch.monitor.store import arrays as stored
from slipwatch.monitor.store.database import Store
from slipwatch.monitor.times import SECONDS_PER_DAY

_FAR_CORNER_HZ = 2.0
"""Far channels serve only the low band. Their high band just marks earthquakes, and may be sampled slowly."""
_SPAN_STEPS = 50_000
"""The most that is held in memory at once."""

log = logging.getLogger(__name__)


def progress_of(store: Store, layout: Layout) -> stored.ArrayProgress:
    """What is stored of the array, once anything that rests on other settings is dropped."""
    with store.writing() as db:
        progress = stored.load_progress(db, layout.name)
        if not progress or progress.settings != layout.settings:
            if progress:
                log.warning("array %s: its settings changed, so it starts again. Its alerts are kept", layout.name)
            stored.forget(db, layout.name)
            stored.save_progress(db, progress := stored.ArrayProgress(layout.name, layout.settings))
    return progress


def aligned(db: Database, layout: Layout, first: int, stop: int) -> Floats:
    """The high band of each channel, moved back by its travel time."""
    pairs = zip(layout.array.channels, layout.delays, strict=True)
    return np.array(
        [stored.load_envelope(db, layout.name, each, first + by, stop + by)[HIGH] for each, by in pairs], float
    )


class Intake:
    """
    Parameters
    ----------
    patience : how long a gap is waited for, in seconds. With 0, the source has all that it ever will.
    """

    def __init__(self, store: Store, layout: Layout, source: Source, patience: float) -> None:
        self._store, self.layout, self._source, self._patience = store, layout, source, patience
        self._too_slow: set[str] = set()

    def take(self, start: float, now: float) -> Iterator[float]:
        """Read on up to the present, a chunk and a commit at a time. Yields the share that is done.

        Parameters
        ----------
        start, now : where a new channel begins, and the present, in seconds since 1970.
        """
        layout, step = self.layout, self.layout.tuning.step
        with self._store.reading() as db:
            known = stored.load_streams(db, layout.name)
        start = max(start, min((stream.due for stream in known.values()), default=start))
        streams = {channel: known.get(channel, Stream(start)) for channel in layout.array.all_channels}
        # What comes just after its end says whether its last seconds hold an earthquake.
        last = layout.array.end * SECONDS_PER_DAY + (layout.tuning.margin + max(layout.delays) + 4) * step
        reach = min(self._source.reach({channel: stream.due for channel, stream in streams.items()}, now), last)
        settled = min(reach - self._patience if reach < last else reach, now - self._patience)
        first = begin = self._source.next_data(min(stream.due for stream in streams.values()))
        while begin < reach:
            end = begin + self._source.chunk_seconds
            end = reach if end > settled else end
            since = {channel: max(stream.due, begin) for channel, stream in streams.items() if stream.due < end}
            found = self._source.fetch(since, end) if since else {}
            with self._store.writing() as db:
                for channel in since:
                    segments = self._usable(channel, [each.between(-math.inf, end) for each in found.get(channel, [])])
                    corner = self._corner(channel)
                    streams[channel], stretches = advance(streams[channel], segments, min(end, settled), step, corner)
                    stored.save_envelope(db, layout.name, channel, stretches)
                stored.save_streams(db, layout.name, streams)
            self._detect(streams, finished=end == reach and not self._patience)
            yield (end - first) / (reach - first)
            begin = reach if end == reach else self._source.next_data(min(stream.due for stream in streams.values()))

    def _corner(self, channel: str) -> float:
        return self.layout.tuning.corner_hz if channel in self.layout.array.channels else _FAR_CORNER_HZ

    def _usable(self, channel: str, segments: list[Segment]) -> list[Segment]:
        """A channel that is sampled too slowly is refused at first, and later on counts as not observed."""
        corner = self._corner(channel)
        slow = [each.rate for each in segments if each.rate <= 2 * corner]
        if slow and channel not in self._too_slow:
            self._too_slow.add(channel)
            raise InputError(
                f"array {self.layout.name}: {channel} has {slow[0]:g} samples a second, so a high-pass "
                f"at {corner:g} Hz is at or above its Nyquist frequency. "
                f"Use a faster channel, or set highpass_hz to {slow[0] / 4:g}"
            )
        return with_gains([each for each in segments if each.rate > 2 * corner], self.layout.stations.get(channel, []))

    def _detect(self, streams: dict[str, Stream], finished: bool) -> None:
        """Search all the steps whose surroundings can no longer change."""
        layout, margin = self.layout, self.layout.tuning.margin
        pairs = zip(layout.array.channels, layout.delays, strict=True)
        ends = [math.floor(streams[channel].due / layout.tuning.step) - delay for channel, delay in pairs]
        front = int(min(max(ends) if finished else min(ends) - margin, layout.array.end / layout.step_days))
        while True:
            with self._store.writing() as db:
                progress = stored.load_progress(db, layout.name) or stored.ArrayProgress(layout.name, layout.settings)
                done = -math.inf if progress.detected_until is None else progress.detected_until
                first = max(done, stored.next_stored(db, layout.name, layout.array.channels, done) - max(layout.delays))
                stop = int(min(first + _SPAN_STEPS, front))
                if first < stop:
                    envelopes = aligned(db, layout, int(first) - margin, stop + margin)
                    stored.save_detections(db, layout.name, detect(envelopes, int(first) - margin, layout.tuning))
                stored.save_progress(db, replace(progress, detected_until=int(max(stop, done))))
            if stop >= front:
                return
