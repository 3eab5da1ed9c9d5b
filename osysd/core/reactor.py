"""Makes the reactor's short waits end on time."""

from select import select
from typing import Any

#: Below this many timers are due together, and rounding lets them share a wake-up.
_SHORTEST_SECONDS = 0.002
#: Above this the rounding is not worth one more system call.
_LONGEST_SECONDS = 0.1
_SELECT_DESCRIPTORS = 1024


def wait_exactly(reactor: Any) -> None:
    """epoll rounds a wait up to the millisecond, which is 6% of a poll at 9600 baud.

    `select` counts microseconds, and an epoll descriptor is readable when any that it watches is ready.
    """
    poller = getattr(reactor, "_poller", None)
    if poller is None or not hasattr(poller, "fileno") or poller.fileno() >= _SELECT_DESCRIPTORS:
        return
    descriptors, poll = [poller.fileno()], reactor.doPoll

    def iterate(seconds: float | None) -> None:
        if seconds is None or not _SHORTEST_SECONDS < seconds < _LONGEST_SECONDS:
            poll(seconds)
        elif select(descriptors, (), (), seconds)[0]:
            poll(0)

    reactor.doIteration = iterate
