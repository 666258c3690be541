"""Each fault through a whole slow slip event; and a hundred kills, while the feed and the receiver come and go."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.chaos import survive
from tests.support.faults import FAULTS, endure
from tests.support.services import FdsnService, Receiver

RUNS = {name: partial(endure, faults=[fault]) for name, fault in FAULTS.items()}
RUNS["100 kills"] = partial(survive, kills=100, seed=0)


def main() -> None:
    for name, run in RUNS.items():
        with TemporaryDirectory() as folder, FdsnService() as fdsn, Receiver() as receiver:
            events, alerts, messages = run(Path(folder), fdsn, receiver)
        print(f"{name}: all {events} events stored, all {alerts} alerts as in replay, {messages} messages", flush=True)


if __name__ == "__main__":
    main()
