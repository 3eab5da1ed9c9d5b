"""`osysd`, with a wall clock that SIGUSR1 steps: a test may not step the machine's own."""

import random
import signal
import time

_true_time = time.time
_offset = 0.0


def _step(*_: object) -> None:
    global _offset
    _offset = random.choice((-86_400.0, -3600.0, -5.0, 5.0, 3600.0))


if __name__ == "__main__":
    signal.signal(signal.SIGUSR1, _step)
    time.time = lambda: _true_time() + _offset  # Before Twisted binds the name.

    from osysd.cli import main

    raise SystemExit(main())
