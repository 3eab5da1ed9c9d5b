"""A thread for calls that may never return."""

from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

_T = TypeVar("_T")


class Caller:
    """A daemon thread that nobody joins. A pool's threads would be waited for at exit."""

    def __init__(self, reactor: Any, name: str) -> None:
        self._reactor = reactor
        self._calls: SimpleQueue[tuple[Callable[[], Any], Deferred[Any]] | None] = SimpleQueue()
        self._thread = Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def run(self, function: Callable[..., _T], *args: Any) -> Deferred[_T]:
        """Cancelling drops the result, and leaves the call to end by itself."""
        done: Deferred[_T] = Deferred()
        self._calls.put((lambda: function(*args), done))
        return done

    def finish(self, last: Callable[[], None]) -> None:
        self.run(last).addErrback(lambda _: None)
        self._calls.put(None)

    def _serve(self) -> None:
        while call := self._calls.get():
            function, done = call
            try:
                self._reactor.callFromThread(done.callback, function())
            except Exception:
                self._reactor.callFromThread(done.errback, Failure())
