"""Simulated time and connections, for a server that can die between any two timers."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from heapq import heappop, heappush
from itertools import count
from typing import Any

from twisted.internet.error import ConnectionDone, ConnectionLost
from twisted.python.failure import Failure

_START = datetime(2026, 3, 2, 14, 22, 7, tzinfo=UTC).timestamp()
_TRANSIT_SECONDS = 0.0001


class Timeline:
    def __init__(self) -> None:
        self.now = 0.0
        self.heap: list[tuple[float, int, Call]] = []
        self.tickets = count()

    def run(self, seconds: float) -> None:
        end, heap = self.now + seconds, self.heap
        while heap and heap[0][0] <= end:
            due, ticket, call = heappop(heap)
            if call.ticket == ticket and call.clock.alive:
                self.now, call.ticket = due, None
                call.function(*call.args)
        self.now = end


class Call:
    """Stays in the heap when it is cancelled or moved: only its latest ticket counts."""

    __slots__ = ("args", "clock", "function", "ticket", "time")

    def __init__(self, clock: "ProcessClock", delay: float, function: Callable[..., object], *args: Any):
        self.clock, self.function, self.args = clock, function, args
        self.reset(delay)

    def reset(self, delay: float) -> None:
        timeline = self.clock.timeline
        # Time always moves on, as it does for a real timer that is set a rounding error ahead.
        self.time, self.ticket = timeline.now + delay + 1e-9, next(timeline.tickets)
        heappush(timeline.heap, (self.time, self.ticket, self))

    def getTime(self) -> float:
        return self.time

    def active(self) -> bool:
        return self.ticket is not None

    def cancel(self) -> None:
        self.ticket = None


class ProcessClock:
    """One process's view of the timeline. Its timers die with it."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.alive = True
        #: How wrong its wall clock is.
        self.step = 0.0

    def seconds(self) -> float:
        return self.timeline.now

    def wall(self) -> float:
        return _START + self.timeline.now + self.step

    def callLater(self, delay: float, function: Callable[..., object], *args: Any) -> Call:
        return Call(self, delay, function, *args)


class Connection:
    """Joins a server's protocol to a simulated line, and is the server's transport.

    A line that isn't `networked` never learns that the server has gone.
    """

    def __init__(self, server_clock: ProcessClock, protocol: Any, line: Any, networked: bool) -> None:
        self.open = True
        self._server_clock, self._protocol, self._line, self._networked = (
            server_clock,
            protocol,
            line,
            networked,
        )
        self._line_end = _LineEnd(self._to_server, self.close)
        protocol.makeConnection(self)
        if networked:
            line.makeConnection(self._line_end)
        else:
            line.transport = self._line_end

    def write(self, data: bytes) -> int:
        if self.open:
            Call(self._line.clock, _TRANSIT_SECONDS, self._to_line, data)
        return len(data)

    writeSomeData = write

    def close(self, reason: type[Exception] = ConnectionLost) -> None:
        if self.open:
            self.open = False
            Call(self._server_clock, _TRANSIT_SECONDS, self._protocol.connectionLost, Failure(reason()))
            Call(self._line.clock, _TRANSIT_SECONDS, self._tell_line)

    abortConnection = close

    def loseConnection(self) -> None:
        close = partial(self.close, ConnectionDone)
        Call(self._line.clock, 2 * _TRANSIT_SECONDS, self._line.close_in_order, close)

    loseWriteConnection = loseConnection

    def _to_line(self, data: bytes) -> None:
        if self._line.transport is self._line_end:
            self._line.dataReceived(data)

    def _to_server(self, data: bytes) -> None:
        if self.open:
            Call(self._server_clock, _TRANSIT_SECONDS, self._protocol.dataReceived, data)

    def _tell_line(self) -> None:
        if self._networked and self._line.transport is self._line_end:
            self._line.connectionLost()


class _LineEnd:
    def __init__(self, write: Callable[[bytes], None], close: Callable[[], None]) -> None:
        self.write, self.abortConnection = write, close
