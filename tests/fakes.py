"""Stand-ins for time, shared by the unit tests."""

from bisect import insort
from datetime import UTC, datetime

from twisted.internet import task
from twisted.internet.base import DelayedCall
from twisted.internet.defer import Deferred
from twisted.python.failure import Failure


class _Call(DelayedCall):
    """Tells its clock whenever its time changes. Twisted's own does so only if it gets earlier."""

    def reset(self, seconds):
        super().reset(seconds)
        self.resetter(self)

    def delay(self, seconds):
        super().delay(seconds)
        self.resetter(self)


class FakeClock(task.Clock):
    """Monotonic time from 0, and a wall clock that a test can step."""

    def __init__(self, start=datetime(2026, 3, 2, 14, 22, 7, tzinfo=UTC)):
        super().__init__()
        self.wall_offset = start.timestamp()
        self._in_order = True

    def callLater(self, delay, function, *args, **keywords):
        # Twisted's clock sorts every timer at every step, which is slow on a line of many devices.
        call = _Call(
            self.seconds() + delay, function, args, keywords, self.calls.remove, self._moved, self.seconds
        )
        self._sortCalls()
        insort(self.calls, call, key=DelayedCall.getTime)
        return call

    def _moved(self, call):
        self._in_order = False

    def _sortCalls(self):
        if not self._in_order:
            self.calls.sort(key=DelayedCall.getTime)
            self._in_order = True

    def wall(self):
        return self.wall_offset + self.seconds()

    def run(self, seconds):
        """Unlike `advance`, fires each timer at its own time."""
        end = self.seconds() + seconds
        self._sortCalls()  # `reset` leaves a call where it was.
        while self.calls and (due := self.calls[0].getTime()) <= end:
            self.rightNow = max(self.rightNow, due)
            self.advance(0)
        self.rightNow = end


class Outcome:
    """Watches a coroutine or a Deferred."""

    def __init__(self, work):
        self._results = []
        self.deferred = work if isinstance(work, Deferred) else Deferred.fromCoroutine(work)
        self.deferred.addBoth(self._results.append)

    @property
    def done(self):
        return bool(self._results)

    @property
    def result(self):
        self.check()
        return self._results[0]

    def check(self):
        """Raises the error that it ended with, if any."""
        assert self.done, "still running"
        if isinstance(self._results[0], Failure):
            self._results[0].raiseException()
