import gzip
import time

import numpy as np
import pandas as pd
import pytest

from slipwatch.monitor.engine.polling import Poller, cursor_of, no_report
from slipwatch.monitor.errors import Stopping
from slipwatch.monitor.times import wall_clock
from tests.support.services import HEADER
from tests.support.worlds import END, REGION, config, story, write_csv

EVENTS = story(shift=int(wall_clock() - END) - 1)
COLUMNS = ["id", "time", "latitude", "longitude", "magnitude"]


class Polled:
    """A feed and its store. Pauses are noted and not waited for."""

    def __init__(self, store, feed, region=REGION, pause=None):
        self.store, self.pauses, self.progress = store, [], []
        self.config, self._pause = config(f'[[feed]]\nname = "f"\nevery = "1ms"\n{feed}\n{region}'), pause
        self.restart()

    def restart(self):
        pause, report = self._pause or self.pauses.append, lambda task, share: self.progress.append(share)
        self.poller = Poller(self.store, self.config.feeds[0], self.config.region, wall_clock, pause, report)

    def poll(self, times=1):
        errors = []
        for _ in range(times):
            time.sleep(0.01)
            errors += self.poller.poll()
        return " ".join(map(str, errors))

    def holds(self, expected):
        with self.store.reading() as db:
            rows = db.execute(f"SELECT {', '.join(COLUMNS)} FROM events WHERE NOT deleted ORDER BY id").fetchall()
        expected = expected[COLUMNS].sort_values("id", ignore_index=True)
        pd.testing.assert_frame_equal(
            pd.DataFrame(rows, columns=COLUMNS), expected, check_dtype=False, rtol=0, atol=1e-9
        )
        return True


@pytest.fixture
def feed(store, fdsn):
    fdsn.publish(EVENTS, long_ago=True)
    return Polled(store, f'kind = "fdsn"\nurl = "{fdsn.url}?key=SECRET"\ntimeout = "0.5s"')


@pytest.mark.parametrize("overflow", ["usgs", "413", "silent"])
def test_a_backfill_splits_time_until_the_service_can_answer(feed, fdsn, overflow):
    fdsn.limit, fdsn.overflow = 50, overflow
    assert not feed.poll()
    assert feed.holds(EVENTS)
    assert feed.progress == sorted(feed.progress)
    assert feed.progress[0] < feed.progress[-1] == 1


def test_a_backfill_resumes_where_it_was_stopped(store, fdsn):
    def stop_midway(seconds):
        with store.reading() as db:
            if db.execute("SELECT count(*) FROM events").fetchone()[0] > 200:
                raise Stopping

    fdsn.publish(EVENTS)
    fdsn.limit, settings = 100, f'kind = "fdsn"\nurl = "{fdsn.url}"'
    with pytest.raises(Stopping):
        Polled(store, settings, pause=stop_midway).poll()
    reached, fdsn.requests = fdsn.requests[-1]["endtime"], []
    resumed = Polled(store, settings)
    assert not resumed.poll()
    assert resumed.holds(EVENTS)
    assert abs(pd.Timestamp(fdsn.requests[0]["starttime"]) - pd.Timestamp(reached)) <= pd.Timedelta(seconds=1)


@pytest.mark.parametrize("knows_updates", [True, False])
@pytest.mark.parametrize("row", [-2, 5], ids=["recent", "years old"])
def test_polls_see_late_events_revisions_and_deletions(feed, fdsn, row, knows_updates):
    fdsn.knows_updates = knows_updates
    feed.poll(2)
    revised, late = EVENTS.iloc[[row]].assign(magnitude=5.5), EVENTS.iloc[[row]].assign(id="late", latitude=11.0)
    gone = EVENTS.id.iloc[row - 1]
    fdsn.publish(pd.concat([revised, late]))
    fdsn.delete([gone])
    assert not feed.poll(1 if row < 0 else 10)
    assert feed.holds(pd.concat([EVENTS[~EVENTS.id.isin([gone, *revised.id])], revised, late]))


def test_an_old_revision_is_seen_at_once_where_the_service_knows_updates(feed, fdsn):
    feed.poll(2)
    fdsn.publish(EVENTS[:1].assign(magnitude=5.5))
    feed.poll()
    assert feed.holds(pd.concat([EVENTS[:1].assign(magnitude=5.5), EVENTS[1:]]))


def test_an_event_revised_out_of_the_query_is_revised_and_not_deleted(feed, fdsn):
    feed.poll()
    fdsn.publish(EVENTS[-1:].assign(magnitude=2.4))
    feed.poll()
    assert feed.holds(pd.concat([EVENTS[:-1], EVENTS[-1:].assign(magnitude=2.4)]))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ((500, "oops"), "HTTP 500"),
        ((404, "no"), "should end in /fdsnws/event/1/query"),
        ((400, "Error 400: bad key=SECRET"), "HTTP 400 Bad Request: Error 400: bad key=…"),
        ((200, "<html>maintenance</html>"), "no line is a header"),
        ((200, HEADER + "x|2020-01-01T00:00:00|11|61|5|a|b|c|d|ML|4"), "cut short"),
        ((204, ""), "They are kept"),
        ((200, HEADER), "They are kept"),
        ("cut", "broke before the reply was whole"),
        ("drop", "broke before the reply was whole"),
        ("hang", "no answer in time"),
        ("trickle", "took longer than"),
    ],
)
def test_a_faulty_reply_is_an_error_and_deletes_nothing(feed, fdsn, caplog, fault, message):
    feed.poll()
    fdsn.down = fault
    assert message in feed.poll()
    assert feed.holds(EVENTS)
    assert "SECRET" not in caplog.text
    fdsn.down = None
    assert not feed.poll()


def test_one_reply_that_lacks_events_deletes_nothing(feed, fdsn):
    feed.poll()
    fdsn.faults = [None, (200, HEADER + fdsn.events.line.iloc[-1])]
    assert not feed.poll()
    assert feed.holds(EVENTS)


def test_a_broken_row_blocks_nothing_and_is_reported_once(feed, fdsn, caplog):
    feed.poll()
    fdsn.events.loc[len(EVENTS) - 1, "line"] = f"{EVENTS.id.iloc[-1]}|2020-01-01T00:00:00|11|61|5|||||||| \n"
    assert not feed.poll(3)
    assert feed.holds(EVENTS)
    assert caplog.text.count("it has no magnitude") == 1


def test_passing_faults_are_retried_with_growing_pauses_and_retry_after(feed, fdsn):
    fdsn.faults = [(503, ""), (503, ""), None, (429, "", {"Retry-After": "7"})]
    assert not feed.poll()
    assert [pause for pause in feed.pauses if pause] == [0.5, 1.5, 7]


def test_a_long_retry_after_is_honoured_even_across_a_restart(feed, fdsn):
    fdsn.faults = [(429, "", {"Retry-After": "600"})]
    assert "429" in feed.poll(3)
    feed.restart()
    assert "left alone" in feed.poll()
    assert len(fdsn.requests) == 1


def test_a_region_across_the_antimeridian(store, fdsn):
    moved = EVENTS.assign(longitude=((EVENTS.longitude + 118.5 + 180) % 360 - 180).round(4))
    fdsn.publish(moved)
    feed = Polled(store, f'kind = "fdsn"\nurl = "{fdsn.url}"', REGION.replace("[60, 63]", "[178.5, -178.5]"))
    feed.poll()
    west = moved.id[moved.longitude < 0].iloc[-1]
    fdsn.delete([west])
    assert not feed.poll()
    assert feed.holds(moved[moved.id != west])


def test_large_earthquakes_are_fetched_from_far_outside_the_margin(feed, fdsn):
    far = EVENTS[-2:].assign(id=["great", "modest"], latitude=18.0, magnitude=[8.8, 5.5])
    fdsn.publish(far)
    feed.poll()
    assert feed.holds(pd.concat([EVENTS, far[:1]]))
    fdsn.delete(["great"])
    feed.poll()
    assert feed.holds(EVENTS)


def test_a_wider_region_is_backfilled_anew(store, fdsn):
    fdsn.publish(EVENTS, long_ago=True)
    settings = f'kind = "fdsn"\nurl = "{fdsn.url}"'
    narrow, wide = Polled(store, settings, REGION.replace("= 3.0", "= 4.0")), Polled(store, settings)
    narrow.poll()
    assert narrow.holds(EVENTS[EVENTS.magnitude >= 4])
    with store.reading() as db:
        assert cursor_of(db, wide.config.feeds[0], wide.config.region[0]).progress == 0
    wide.poll()
    assert wide.holds(EVENTS)


def test_one_regions_failure_stops_no_other(store, fdsn):
    fdsn.publish(EVENTS)
    fdsn.faults = [(400, "refused")]
    feed = Polled(store, f'kind = "fdsn"\nurl = "{fdsn.url}"', REGION.replace('"test"', '"first"') + REGION)
    assert "refused" in feed.poll()
    assert feed.holds(EVENTS)


@pytest.fixture
def file(tmp_path):
    return write_csv(tmp_path / "events.csv", EVENTS)


def test_a_file_is_read_again_when_it_changes(store, file):
    feed = Polled(store, f'kind = "file"\npath = "{file}"')
    feed.poll()
    changed = EVENTS[3:].assign(magnitude=np.where(EVENTS.index[3:] == 9, 1.0, EVENTS.magnitude[3:]))
    file.write_bytes(gzip.compress(write_csv(file, changed).read_bytes()))
    assert not feed.poll()
    assert feed.holds(changed)


@pytest.mark.parametrize("content", [None, b"", b"\x1f\x8b\x08\x00"], ids=["missing", "empty", "cut gzip"])
def test_an_unreadable_file_deletes_nothing(store, file, content):
    feed = Polled(store, f'kind = "file"\npath = "{file}"')
    feed.poll()
    file.unlink() if content is None else file.write_bytes(content)
    assert "events.csv" in feed.poll()
    assert feed.holds(EVENTS)


def test_a_half_written_file_deletes_nothing(store, file):
    feed = Polled(store, f'kind = "file"\npath = "{file}"', pause=lambda seconds: seconds and write_csv(file, EVENTS))
    feed.poll()
    write_csv(file, EVENTS[:100])
    assert not feed.poll()
    with store.reading() as db:
        assert db.execute("SELECT count(*) FROM revisions").fetchone()[0] == len(EVENTS)


def test_events_and_their_cursor_commit_together(store, file, monkeypatch):
    def fail(db, cursor):
        raise Stopping

    poller = Poller(
        store,
        config(f'[[feed]]\nname="f"\nkind="file"\npath="{file}"\n{REGION}').feeds[0],
        config().region,
        wall_clock,
        time.sleep,
        no_report,
    )
    monkeypatch.setattr("slipwatch.monitor.engine.polling.save_cursor", fail)
    with pytest.raises(Stopping):
        poller.poll()
    with store.reading() as db:
        assert db.execute("SELECT count(*) FROM events").fetchone()[0] == 0
