"""slipwatch as a user runs it: a command, and a daemon."""

import io
import re
import signal
import subprocess
import sys

import httpx
import pandas as pd
from prometheus_client.parser import text_string_to_metric_families

from tests.support import wait_for

COMMAND = [sys.executable, "-m", "slipwatch"]


def slipwatch(*arguments, expect=0, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr
    return done


def export(config, table):
    return pd.read_csv(io.StringIO(slipwatch("export", config, table).stdout))


def daemon_config(folder, region, fdsn, receiver=None, more=""):
    hook = f'[[notify]]\nkind = "webhook"\nurl = "{receiver.url}"\n' if receiver else ""
    feed = f'[[feed]]\nname = "main"\nkind = "fdsn"\nurl = "{fdsn.url}"\nevery = "0.3s"\n'
    path = folder / "slipwatch.toml"
    path.write_text(f'[http]\nlisten = "127.0.0.1:0"\n{feed}{hook}{more}{region}')
    return path


class Daemon:
    def __init__(self, config):
        self._log = config.with_suffix(".log")
        with self._log.open("w") as log:
            self.process = subprocess.Popen([*COMMAND, "run", str(config)], stderr=log)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        assert error[0] or "Traceback" not in self.log, self.log
        if error[0]:
            print(self.log)

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        found = wait_for(
            lambda: re.search(r" on (http://\S+),", self.log) or self.process.poll() is not None, "a start"
        )
        assert found is not True, self.log
        return httpx.get(found[1] + path, timeout=30)

    def samples(self):
        return [each for family in text_string_to_metric_families(self.get("/metrics").text) for each in family.samples]

    def metric(self, name, **labels):
        """The sum of the samples that have these labels, or None if there are none."""
        named = [each for each in self.samples() if each.name in (name, f"slipwatch_{name}")]
        values = [each.value for each in named if labels.items() <= each.labels.items()]
        return sum(values) if values else None

    def wait_for_events(self, count, region="test"):
        wait_for(lambda: self.metric("events", region=region) == count, f"{count} events", 600)
        wait_for(lambda: self.metric("region_state", region=region, state="watching"), "a model", 600)

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(60)
