"""`osysd`, with a wall clock that SIGUSR1 steps: a test may not step the machine's own.

The step is random, unless CLOCK_OFFSET_FILE names a file. That file then gives the clock's offset in
seconds, at the start and at each signal.
"""

import os
import random
import signal
import time
from pathlib import Path

_true_time = time.time
_file = os.environ.get("CLOCK_OFFSET_FILE")
_offset = float(Path(_file).read_text()) if _file else 0.0


def _step(*_: object) -> None:
    global _offset
    _offset = (
        float(Path(_file).read_text()) if _file else random.choice((-86_400.0, -3600.0, -5.0, 5.0, 3600.0))
    )


if __name__ == "__main__":
    signal.signal(signal.SIGUSR1, _step)
    time.time = lambda: _true_time() + _offset  # Before Twisted binds the name.

    from osysd.cli import main

    raise SystemExit(main())
