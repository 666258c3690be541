"""Each source gives the detections of the samples themselves."""

import gzip
import io
import pickle
from contextlib import closing

import numpy as np
import pytest

from slipwatch.monitor.engine.arrays.listening import Listener
from slipwatch.monitor.engine.polling import no_report
from slipwatch.monitor.errors import InputError
from slipwatch.monitor.feeds.waveforms.local import Files
from slipwatch.monitor.store.arrays import load_detections
from tests.support import wait_for
from tests.support.arrays import ARRAY, DELAYS, SECONDS, START, as_stream, clean, detected
from tests.support.services import Loopback
from tests.support.waveform_services import NiedPortal, SeedLinkServer, channel_table, records_of, station_xml, win32
from tests.support.worlds import config

EXPECTED = detected(clean()).counted.detections
PERIOD = "start = 2020-01-01T00:00:00\nend = 2020-01-01T00:20:00\n"


def listening(store, source, seconds=SECONDS + 10_000):
    array = config(f'{ARRAY}{PERIOD}[array.waveforms]\nevery = "1ms"\n{source}').array[0]
    return closing(Listener(store, array, [], [], lambda: (START + seconds) / 86400, lambda seconds: None, no_report))


def has_all(store):
    with store.reading() as db:
        found = load_detections(db, "test", len(DELAYS))
    return np.array_equal(found.time, EXPECTED.time) and np.allclose(
        found.peak - found.floor, EXPECTED.peak - EXPECTED.floor, atol=1e-4
    )


def miniseed(channels, **options):
    as_stream(channels).write(packed := io.BytesIO(), "MSEED", **options)
    return packed.getvalue()


def test_a_folder_of_every_format_and_of_other_things(store, tmp_path, caplog):
    (a, first), (b, second), (c, third), (_, fourth) = clean().items()
    (folder := tmp_path / "data" / "deep").mkdir(parents=True)
    early, late = ({a: [first[0].between(*part)]} for part in ((0, START + 500), (START + 400, 2e9)))
    (folder / "a").write_bytes(miniseed(late, reclen=512) + miniseed(early, reclen=4096) * 20)
    (folder / "b.gz").write_bytes(gzip.compress(miniseed({b: second})))
    as_stream({c: third}).write(str(folder / "c.sac"), "SAC")
    (folder / "d.cnt").write_bytes(win32({1: fourth[0]}))
    (folder / "d.ch").write_bytes(channel_table("D"))
    (folder / "notes.txt").write_text("Nothing to see")
    with listening(store, f'kind = "files"\npaths = ["{tmp_path}/da*"]') as listener:
        assert not listener.poll()
        assert listener.state() == ("watching", "")
    assert has_all(store)
    assert not caplog.text


def test_an_sds_archive_that_grows(store, tmp_path):
    with listening(store, f'kind = "sds"\npath = "{tmp_path}"') as listener:
        for end in (START + 700, 2e9):
            for name, (segment,) in clean().items():
                (folder := tmp_path / "2020/XX" / name.split(".")[1] / "HHZ.D").mkdir(parents=True, exist_ok=True)
                (folder / f"{name}.D.2020.001").write_bytes(miniseed({name: [segment.between(0, end)]}))
            assert not listener.poll()
    assert has_all(store)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file or folder"),
        (b"", "no known waveform format"),
        (pickle.dumps(as_stream(clean())[:1]), "no known waveform format"),
        (miniseed({"XX.Z..BHZ": clean()["XX.A..HHZ"]}), "no waveforms of XX.A..HHZ.* The files have XX.Z..BHZ"),
        (win32({1: clean()["XX.A..HHZ"][0].between(0, START + 2)}), "needs its channel table"),
    ],
    ids=["missing", "empty", "a pickle", "other channels", "WIN32 alone"],
)
def test_bad_files_are_explained(tmp_path, content, message):
    if content is not None:
        (tmp_path / "x").write_bytes(content)
    with pytest.raises(InputError, match=message):
        detected(Files([tmp_path / "x"], list(DELAYS), lambda seconds: None))


def test_seedlink_with_repeats_disorder_and_a_dropped_connection(store):
    records = records_of(clean())
    for at in range(10, len(records) - 20, 37):
        records[at], records[at + 9] = records[at + 9], records[at]
    with SeedLinkServer([*records[:300], *records[250:]]) as server:
        server.most = len(records) * 3 // 4
        with listening(store, f'kind = "seedlink"\naddress = "{server.address}"\ntimeout = "0.5s"') as listener:
            assert not listener.poll()
            server.most = None
            wait_for(lambda: listener.poll() or has_all(store), "every detection", 30)
    assert has_all(store)
    assert {"STATION  A XX", "SELECT HHZ.D"} <= set(server.commands)
    assert len({command for command in server.commands if command.startswith("TIME")}) > 1


def test_a_seedlink_server_that_is_down_is_an_error(store):
    with SeedLinkServer([]) as server:
        pass
    with listening(store, f'kind = "seedlink"\naddress = "{server.address}"\ntimeout = "0.3s"') as listener:
        assert server.address in str(listener.poll())
        assert listener.state()[0] == "failing"


@pytest.fixture
def portal(monkeypatch):
    monkeypatch.setenv("HINET_USER", "someone")
    monkeypatch.setenv("HINET_PASSWORD", "SECRETsecret-and-more")
    with NiedPortal(clean()) as opened:
        yield opened


def test_fnet_comes_hours_late_and_outlives_its_session_and_a_failed_request(store, portal):
    source = f'kind = "fnet"\nurl = "{portal.address}/auth/"'
    with listening(store, source, seconds=7200 + 330) as listener:
        assert not listener.poll()
    assert portal.asked == [(START, 5)]
    with listening(store, source) as listener:
        portal.failing = True
        assert "could not prepare 2020-01-01 09:05 JST" in str(listener.poll())
        portal.failing = False
        portal.faults = [None, None, (200, "<html>Login</html>")]
        wait_for(lambda: listener.poll() or listener.state()[0] == "watching", "the rest")
    assert has_all(store)
    assert max(minutes for _, minutes in portal.asked) <= 14


def test_fnet_with_a_wrong_password_says_so_once_and_shows_no_secret(store, portal, tmp_path, caplog):
    (tmp_path / "account").write_text("someone\nSECRETwrong\n")
    with listening(
        store, f'kind = "fnet"\nurl = "{portal.address}/auth/"\ncredentials = "{tmp_path}/account"'
    ) as listener:
        assert "refuses the login" in str(listener.poll())
        listener.poll()
    assert len(portal.requests) == 2
    assert "SECRET" not in caplog.text


class CutShort(Loopback):
    """A data centre whose waveforms end after seven minutes, between two records."""

    def answer(self, path, query, body, headers):
        if "/station/" in path:
            return 200, station_xml(query["network"], query["station"])
        start = np.datetime64(query["starttime"]).astype(float)
        name = f"XX.{query['station']}..HHZ"
        part = clean()[name][0].between(start, start + 420)
        return (200, miniseed({name: [part]})) if len(part.samples) else (204, "")


def test_dataselect_replies_that_are_cut_short_or_are_no_miniseed_lose_nothing(store):
    with CutShort() as server, listening(store, f'kind = "fdsn"\nurl = "{server.address}"') as listener:
        server.faults = [None] * 4 + [(200, "<html>Busy</html>"), (200, miniseed(clean())[:5000]), None, (503, "")]
        assert not listener.poll()
    assert has_all(store)
    with store.reading() as db:  # The station service gives each a gain of 20.
        assert load_detections(db, "test", len(DELAYS)).peak == pytest.approx(EXPECTED.peak - np.log(20), abs=1e-4)
