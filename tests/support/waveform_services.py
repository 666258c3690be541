"""Sources of waveforms on loopback: the real portable-fdsnws-dataselect, a SeedLink server, and NIED's portal."""

import io
import socket
import socketserver
import sqlite3
import struct
import subprocess
import sys
import threading
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import parse_qsl

import numpy as np
import obspy
from obspy import UTCDateTime
from obspy.core.inventory import Channel, InstrumentSensitivity, Inventory, Network, Response, Station

from tests.support import wait_for, writers
from tests.support.arrays import as_stream
from tests.support.services import Loopback

_INDEX = """network text, station text, location text, channel text, quality text, version integer, starttime text,
    endtime text, samplerate real, filename text, byteoffset integer, bytes integer, hash text, timeindex text,
    timespans text, timerates text, format text, filemodtime text, updated text, scanned text"""


class Dataselect:
    """The server's index is written here, with a file for each trace."""

    def __init__(self, folder):
        self._folder = folder
        with closing(sqlite3.connect(folder / "index.db")) as db:
            db.execute(f"CREATE TABLE tsindex ({_INDEX})")
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self.address = f"http://127.0.0.1:{self._port}"

    def publish(self, stream):
        with closing(sqlite3.connect(self._folder / "index.db")) as db, db:
            for trace in stream:
                path, stats = self._folder / f"{trace.id}.{trace.stats.starttime.timestamp}", trace.stats
                trace.write(path, "MSEED")
                times = (str(time)[:-1] for time in (stats.starttime, stats.endtime))
                row = [*trace.id.split("."), "D", 1, *times, stats.sampling_rate, str(path), 0, path.stat().st_size]
                db.execute(f"INSERT INTO tsindex VALUES ({', '.join('?' * 20)})", row + [None] * 8)

    @contextmanager
    def running(self):
        (settings := self._folder / "server.ini").write_text(
            f"[index_db]\npath = {self._folder}/index.db\ntable = tsindex\n"
            f"[server]\ninterface = 127.0.0.1\nport = {self._port}\n"
        )
        command = [Path(sys.executable).with_name("portable-fdsnws-dataselect"), settings]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
            try:
                wait_for(self._answers, "the dataselect server")
                yield self
            finally:
                server.kill()

    def _answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0


def records_of(channels):
    """miniSEED records of 512 bytes, in order of time, each with its start and end."""
    as_stream(channels).write(packed := io.BytesIO(), "MSEED", reclen=512)
    data = packed.getvalue()
    records = [data[at : at + 512] for at in range(0, len(data), 512)]
    heads = [obspy.io.mseed.util.get_record_information(io.BytesIO(each)) for each in records]
    return sorted(
        (head["starttime"].timestamp, head["endtime"].timestamp, each)
        for head, each in zip(heads, records, strict=True)
    )


class SeedLinkServer(socketserver.ThreadingTCPServer):
    """Version 3. A connection gets the `records` from its TIME on, and is closed after `most` of them."""

    daemon_threads = True

    def __init__(self, records):
        self.records, self.most, self.commands, self.closing = records, None, [], threading.Event()
        super().__init__(("127.0.0.1", 0), _SeedLinkHandler)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *error):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _SeedLinkHandler(socketserver.StreamRequestHandler):
    def handle(self):
        line, start, most = b"", 0, self.server.most
        while letter := self.rfile.read(1):
            if letter != b"\r":
                line += letter
                continue
            self.server.commands.append(command := line.decode().strip())
            line = b""
            if command == "END":
                break
            if command.startswith("TIME"):
                start = datetime(*(int(float(part)) for part in command.split()[1].split(",")), tzinfo=UTC).timestamp()
            self.wfile.write(
                b"SeedLink v3.1 (test) :: SLPROTO:3.1\r\nloopback\r\n" if command == "HELLO" else b"OK\r\n"
            )
        with suppress(OSError):
            for number, record in enumerate([record for _, end, record in self.server.records if end >= start][:most]):
                self.wfile.write(b"SL%06X" % number + record)
        if most is None:
            self.server.closing.wait(60)


def win32(channels):
    """Each channel is a number and its whole seconds at 100 Hz. Each second is packed as tightly as it can be."""
    blocks = [bytes(4)]
    for second in range(
        round(min(each.start for each in channels.values())), round(max(each.end for each in channels.values()))
    ):
        body = b""
        for number, segment in channels.items():
            if len(values := segment.between(second, second + 1).samples.astype(np.int64)):
                steps = np.diff(values).tolist()
                size = next(
                    size
                    for size in range(5)
                    if all(-(2 ** (8 * size or 4) // 2) <= step < 2 ** (8 * size or 4) // 2 for step in steps)
                )
                nibbles = "".join(f"{step & 15:x}" for step in steps) + "0" * (len(steps) % 2)
                packed = (
                    b"".join(step.to_bytes(size, signed=True) for step in steps) if size else bytes.fromhex(nibbles)
                )
                body += struct.pack(">BBHHi", 1, 3, number, size << 12 | len(values), values[0]) + packed
        moment = datetime.fromtimestamp(second, UTC) + timedelta(hours=9)
        blocks.append(bytes.fromhex(f"{moment:%Y%m%d%H%M%S}00") + struct.pack(">II", 10, len(body)) + body)
    return b"".join(blocks)


def channel_table(stations):
    """The channels are numbered from 1, and have 1,000 counts for each m/s."""
    rows = (
        f"{n:04x} 1 0 N.{name}F UB 6 27 1.0 m/s 120.0 0.70 20 1.0e-02 36.0 140.0 10 0 0 名\n"
        for n, name in enumerate(stations, 1)
    )
    return ("# a channel table\n" + "".join(rows)).encode("euc_jp")


class NiedPortal(Loopback):
    """A request is being prepared at the first look, and ready at the second, unless `failing`."""

    def __init__(self, channels):
        super().__init__()
        self.channels, self.session, self.failing, self.asked, self._looks = channels, None, False, [], 0

    def answer(self, path, query, body, headers):
        form, page = dict(parse_qsl(body.decode())), path.removeprefix("/auth/")
        if not page:
            if form == {"auth_un": "someone", "auth_pw": "SECRETsecret"} and headers["Cookie"]:
                self.session = headers["Cookie"]
                return 200, '<img src="auth_logout.png">'
            return 200, "<html>Login</html>", {"Set-Cookie": "session=1"}
        if not self.session or headers["Cookie"] != self.session:
            return 200, "<html>Login</html>"
        if page.endswith("cont_request.php"):
            moment = datetime(*(int(query[key]) for key in ("year", "month", "day", "hour", "min")), tzinfo=UTC)
            assert (query["org1"], query["org2"], query["arc"]) == ("01", "03", "ZIP")
            self.asked.append(((moment - timedelta(hours=9)).timestamp(), int(query["span"])))
            self._looks = 0
        self._looks += page.endswith("cont_status.php")
        identity = f"{len(self.asked):010d}"
        if not page.endswith("cont_download.php"):
            state = 1 if self._looks < 2 else 4 if self.failing else 2
            return 200, f'<td class="bglist{state}">{identity}</td><td class="bglist2">0000000000</td>'
        assert form["id"] == identity
        start, minutes = self.asked[-1]
        files = {"01_03.euc.ch": channel_table(name.split(".")[1] for name in self.channels)}
        for at in (start + 60 * minute for minute in range(minutes)):
            files[f"{at:.0f}.cnt"] = win32(
                {n: each[0].between(at, at + 60) for n, each in enumerate(self.channels.values(), 1)}
            )
        return 200, writers.zipped(**files)


def station_xml(network="BO", station="TYS"):
    """Its gain doubles at second 100."""
    channels = [
        Channel(
            "HHZ",
            "",
            36,
            140,
            0,
            0,
            start_date=UTCDateTime(start),
            response=Response(instrument_sensitivity=InstrumentSensitivity(gain, 1, "M/S", "COUNTS")),
        )
        for start, gain in ((100, 20), (0, 10))
    ]
    Inventory([Network(network, [Station(station, 36, 140, 0, channels=channels)])]).write(
        text := io.BytesIO(), "STATIONXML"
    )
    return text.getvalue()
