"""A feed polled into a store."""

import time

import pandas as pd

from slipwatch.monitor.engine.polling import Poller, cursor_of
from slipwatch.monitor.times import wall_clock
from tests.support.worlds import END, REGION, config, story

EVENTS = story(shift=int(wall_clock() - END) - 1)
"""The story, ending yesterday."""
COLUMNS = ["id", "time", "latitude", "longitude", "magnitude"]


class Polled:
    """Pauses are noted and not waited for."""

    def __init__(self, store, feed, region=REGION, pause=None, clock=wall_clock):
        self.store, self.pauses, self.progress, self._clock = store, [], [], clock
        self.config, self._pause = config(f'[[feed]]\nname = "f"\nevery = "1ms"\n{feed}\n{region}'), pause
        self.restart()

    def restart(self):
        pause, report = self._pause or self.pauses.append, lambda task, share: self.progress.append(share)
        self.poller = Poller(self.store, self.config, self.config.feeds[0], self._clock, pause, report)
        return self

    def poll(self, times=1):
        errors = []
        for _ in range(times):
            time.sleep(0.01)
            errors += self.poller.poll()
        return " ".join(map(str, errors))

    def cursor(self):
        with self.store.reading() as db:
            return cursor_of(db, self.config, self.config.feeds[0], self.config.region[0])

    def counted(self):
        """The stored events that are neither deleted nor left out, in order of time."""
        query = f"SELECT {', '.join(COLUMNS)} FROM events WHERE NOT deleted AND event_type = '' ORDER BY time, id"
        with self.store.reading() as db:
            return pd.DataFrame(db.execute(query).fetchall(), columns=COLUMNS)

    def holds(self, expected):
        stored, expected = (each[COLUMNS].sort_values("id", ignore_index=True) for each in (self.counted(), expected))
        pd.testing.assert_frame_equal(stored, expected, check_dtype=False, rtol=0, atol=1e-9)
        return True
