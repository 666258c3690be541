"""Exits with 0 if the container's daemon is healthy."""

import os
import sys
from http.client import HTTPConnection

port = int(os.environ.get("SLIPWATCH_LISTEN", "9470").rpartition(":")[2])
try:
    (connection := HTTPConnection("127.0.0.1", port, timeout=10)).request("GET", "/healthz")
    status, text = (reply := connection.getresponse()).status, reply.read().decode()
except OSError as error:
    status, text = 0, str(error)
print(text)
sys.exit(status != 200)
