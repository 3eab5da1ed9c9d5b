"""Time: monotonic for every deadline, the wall clock only for labels."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, Protocol

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall


class Clock(Protocol):
    def seconds(self) -> float:
        """Monotonic seconds."""

    def wall(self) -> float:
        """Seconds since 1970. May step either way."""

    def callLater(self, delay: float, function: Callable[..., object], /, *args: Any) -> IDelayedCall: ...


class MonotonicClock:
    """Moves a reactor to monotonic time.

    Twisted schedules on the wall clock, so a backward step would stall every timer in the
    process, its own reconnection and HTTP timers included.
    """

    def __init__(self, reactor: Any) -> None:
        shift = time.monotonic() - reactor.seconds()
        if reactor.seconds is not time.monotonic:
            reactor.seconds = time.monotonic
            for call in reactor.getDelayedCalls():
                call.time += shift
                call.seconds = time.monotonic
        self.seconds: Callable[[], float] = time.monotonic
        self.callLater: Callable[..., IDelayedCall] = reactor.callLater

    def wall(self) -> float:
        return time.time()


class Timer:
    """At most one pending call: setting it again replaces the last."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._call: IDelayedCall | None = None

    @property
    def active(self) -> bool:
        return self._call is not None and self._call.active()

    def set(self, delay: float, function: Callable[..., object], *args: Any) -> None:
        self.cancel()
        self._call = self._clock.callLater(delay if delay > 0 else 0, function, *args)

    def cancel(self) -> None:
        call, self._call = self._call, None
        if call is not None and call.active():
            call.cancel()


def sleep(clock: Clock, seconds: float) -> Deferred[None]:
    done: Deferred[None] = Deferred(lambda _: call.cancel())
    call = clock.callLater(seconds, done.callback, None)
    return done


def iso_time(wall: float) -> str:
    """UTC to the millisecond, such as 2026-03-02T14:22:07.120Z."""
    seconds, microseconds = divmod(round(wall * 1e6), 1_000_000)
    return f"{_iso_second(seconds)}.{microseconds // 1000:03d}Z"


@lru_cache(maxsize=4)
def _iso_second(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()[:-6]
