"""An FDSN event service and a webhook receiver on loopback, with the faults that real ones have."""

import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

from tests.support.worlds import day, stamp

HEADER = "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType|Magnitude|MagAuthor|EventLocationName\n"  # noqa: E501


class Loopback:
    """`faults` is a queue of replies to give first, and `down` one to give until it is cleared.

    A reply is (status, body), or (status, body, headers), or "hang", "trickle", "drop" or "cut".
    """

    def __init__(self):
        self.faults, self.down, self.requests = [], None, []
        self._closing = threading.Event()
        service = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                query = dict(parse_qsl(urlsplit(self.path).query))
                service.requests.append(query)
                fault = service.faults.pop(0) if service.faults else service.down
                with suppress(OSError):
                    service._send(self, fault or service.answer(query, body, self.headers))

            do_POST = do_GET

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"http://127.0.0.1:{self._server.server_port}"

    def _send(self, handler, reply):
        if reply == "hang":
            self._closing.wait(60)
        elif reply in ("trickle", "cut"):
            handler.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 100000\r\n\r\n" + HEADER.encode())
            while reply == "trickle" and not self._closing.wait(0.05):
                handler.wfile.write(b"\n")
        elif reply != "drop":
            status, body, *headers = reply
            handler.send_response(status)
            for name, value in {"Content-Length": len(body.encode()), **(headers[0] if headers else {})}.items():
                handler.send_header(name, str(value))
            handler.end_headers()
            handler.wfile.write(body.encode())

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()


class FdsnService(Loopback):
    """Past `limit` matches it answers as `overflow` says: "usgs" (400), "413", or "silent" (a cut 200)."""

    def __init__(self):
        super().__init__()
        self.url = f"{self.address}/fdsnws/event/1/query"
        self.limit, self.overflow, self.knows_updates = 20000, "usgs", True
        columns = {"id": str, "line": str} | dict.fromkeys(
            ["time", "latitude", "longitude", "magnitude", "updated"], float
        )
        self.events = pd.DataFrame(columns=list(columns)).astype(columns)

    def publish(self, table, long_ago=False):
        lines = [
            f"{row.id}|{when}|{row.latitude}|{row.longitude}|{row.depth_km}|a|b|c|d|ML|{row.magnitude}|e|{row.place}\n"
            for row, when in zip(table.itertuples(), stamp(table.time), strict=True)
        ]
        new = table.assign(line=lines, updated=0 if long_ago else time.time() / 86400)[self.events.columns]
        self.events = pd.concat([self.events[~self.events.id.isin(table.id)], new], ignore_index=True)

    def delete(self, ids):
        self.events = self.events[~self.events.id.isin(ids)]

    def answer(self, query, body, headers):
        longitudes = float(query["minlongitude"]), float(query["maxlongitude"])
        if not -180 <= longitudes[0] <= longitudes[1] <= 180 or query["format"] != "text":
            return 400, "Error 400: Bad Request\n\ninvalid longitude"
        if "limit" in query or "offset" in query or ("updatedafter" in query and not self.knows_updates):
            return 400, "Error 400: Bad Request\n\nunsupported parameter"
        events = self.events
        found = events[
            events.time.between(day(query["starttime"]), day(query["endtime"]))
            & events.latitude.between(float(query["minlatitude"]), float(query["maxlatitude"]))
            & events.longitude.between(*longitudes)
            & (events.magnitude >= float(query["minmagnitude"]))
            & (events.updated >= day(query.get("updatedafter", "1900-01-01")))
        ].sort_values("time", ascending=False)
        if len(found) > self.limit and self.overflow != "silent":
            return (413, "") if self.overflow == "413" else (400, f"{len(found)} matching events exceeds search limit")
        return (200, HEADER + "".join(found.line[: self.limit])) if len(found) else (204, "")


class Receiver(Loopback):
    def __init__(self):
        super().__init__()
        self.url, self.messages, self.keys = f"{self.address}/hook", [], []

    def answer(self, query, body, headers):
        self.messages.append(json.loads(body))
        self.keys.append(headers["Idempotency-Key"])
        return 200, "ok"
