"""Tries a connection again whenever it fails or goes away, with back-off."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from osysd.core.clock import Clock, Timer

FIRST_RETRY_SECONDS = 0.25
LONGEST_RETRY_SECONDS = 5.0


class Link:
    """Not `ClientService`, which logs every try and doesn't tell why one failed."""

    def __init__(
        self, clock: Clock, attempt: Callable[[], Deferred[Any]], on_failure: Callable[[str], None]
    ) -> None:
        self._clock = clock
        self._attempt = attempt
        self._on_failure = on_failure
        self._timer = Timer(clock)
        self._delay = FIRST_RETRY_SECONDS
        self._trying: Deferred[Any] | None = None
        self._tried_at = 0.0
        self._running = False

    def start(self) -> None:
        self._running = True
        self._try()

    def stop(self) -> None:
        self._running = False
        self._timer.cancel()
        if self._trying is not None:
            self._trying.cancel()

    def lost(self, problem: str) -> None:
        # A server that accepts and hangs up at once must not reset the back-off.
        if self._clock.seconds() - self._tried_at > 2 * LONGEST_RETRY_SECONDS:
            self._delay = FIRST_RETRY_SECONDS
        self._retry(problem)

    def _try(self) -> None:
        self._tried_at = self._clock.seconds()
        self._trying = self._attempt().addErrback(self._failed)

    def _failed(self, failure: Failure) -> None:
        self._retry(failure.getErrorMessage())

    def _retry(self, problem: str) -> None:
        if self._running:
            self._timer.set(self._delay, self._try)
            self._delay = min(2 * self._delay, LONGEST_RETRY_SECONDS)
            self._on_failure(problem)
