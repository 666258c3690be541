"""A hundred kills at random moments, while the feed and the webhook receiver come and go."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.chaos import survive
from tests.support.services import FdsnService, Receiver

KILLS = 100


def main() -> None:
    with TemporaryDirectory() as folder, FdsnService() as fdsn, Receiver() as receiver:
        events, alerts, messages = survive(Path(folder), fdsn, receiver, KILLS, seed=0)
    print(f"{KILLS} kills: all {events} events stored, all {alerts} alerts as in replay, {messages} messages delivered")


if __name__ == "__main__":
    main()
