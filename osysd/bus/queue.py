"""Requests waiting for their turn on a bus."""

from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from twisted.internet.defer import Deferred

from osysd.core import limits
from osysd.core.clock import Clock, Timer
from osysd.core.errors import Busy, OsysdError, OutcomeUnknown, Timeout


class Request:
    def __init__(self) -> None:
        self.done: Deferred[Any] = Deferred()
        self.queued_at = self.expires = 0.0

    def succeed(self, result: object) -> None:
        if not self.done.called:
            self.done.callback(result)

    def fail(self, error: OsysdError) -> None:
        if not self.done.called:
            self.done.errback(error)


class DeviceRequest(Request):
    device: Any
    repeatable: bool

    def give_up(self, cause: str) -> None:
        """Fails a request that was sent, but got no usable answer."""
        what = f"{self.device.name} {cause}"
        unknown = OutcomeUnknown(f"{what}; it may have acted, so nothing was sent again")
        self.fail(Timeout(what) if self.repeatable else unknown)


_R = TypeVar("_R", bound=Request)


class RequestQueue(Generic[_R]):
    """Bounded in length and in waiting time. What has timed out here is never sent."""

    def __init__(self, clock: Clock, seconds: float) -> None:
        self.waiting: deque[_R] = deque()
        self._clock = clock
        self._seconds = seconds
        self._timer = Timer(clock)

    def put(self, request: _R) -> None:
        if len(self.waiting) >= limits.QUEUED_PER_BUS:
            raise Busy(f"{limits.QUEUED_PER_BUS} commands are already waiting for this bus")
        self.waiting.append(request)
        self._watch(request)

    def put_first(self, request: _R) -> None:
        """Puts a request at the front, even of a full queue. For retries, and for feeding a watchdog."""
        self.waiting.appendleft(request)
        self._watch(request)

    def take(self, is_ready: Callable[[_R], bool] | None = None) -> _R | None:
        now = self._clock.seconds()
        for index, request in enumerate(self.waiting):
            if request.expires > now and (is_ready is None or is_ready(request)):
                del self.waiting[index]
                return request
        return None

    def fail(self, error: OsysdError, which: Callable[[_R], bool] = lambda _: True) -> None:
        failed = [request for request in self.waiting if which(request)]
        for request in failed:
            self.waiting.remove(request)
        if not self.waiting:
            self._timer.cancel()
        for request in failed:
            request.fail(error)

    def _watch(self, request: _R) -> None:
        request.queued_at = self._clock.seconds()
        request.expires = request.queued_at + self._seconds
        if not self._timer.active:
            self._timer.set(self._seconds, self._expire)

    def _expire(self) -> None:
        now = self._clock.seconds()
        error = Timeout(f"the command waited {self._seconds:g} s for its turn, and was dropped")
        self.fail(error, lambda request: request.expires <= now)
        if self.waiting:
            self._timer.set(min(request.expires for request in self.waiting) - now, self._expire)
