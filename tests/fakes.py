"""Stand-ins for time, shared by the unit tests."""

from datetime import UTC, datetime

from twisted.internet import task
from twisted.internet.defer import Deferred
from twisted.python.failure import Failure


class FakeClock(task.Clock):
    """Monotonic time from 0, and a wall clock that a test can step."""

    def __init__(self, start=datetime(2026, 3, 2, 14, 22, 7, tzinfo=UTC)):
        super().__init__()
        self.wall_offset = start.timestamp()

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
