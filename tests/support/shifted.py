"""slipwatch with a wrong system clock. A file says by how many days, and is read again at each SIGUSR1."""

import signal
import sys
import time
from pathlib import Path

import time_machine

if __name__ == "__main__":
    days, offset = Path(sys.argv.pop(1)), time.time() - time.monotonic()

    def shifted():
        return offset + time.monotonic() + float(days.read_text()) * 86400

    clock = time_machine.travel(shifted()).start()
    time.time()  # It only starts to tick when it is first read.
    signal.signal(signal.SIGUSR1, lambda *_: clock.move_to(shifted()))
    from slipwatch.monitor.cli.main import main

    main()
