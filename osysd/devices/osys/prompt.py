"""Waits for an operator's next input on behalf of `ask`."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from twisted.internet.defer import Deferred

from osysd.core.clock import Timer
from osysd.core.commands import Result
from osysd.core.errors import Busy, OsysdError, Timeout
from osysd.core.events import Event

if TYPE_CHECKING:
    from osysd.devices.osys.terminal import Terminal


class Prompt:
    def __init__(self, terminal: "Terminal") -> None:
        self._timer = Timer(terminal.clock)
        self._answer: Deferred[Result] | None = None
        self._types: Collection[str] = ()
        #: Counts the questions asked, so that each can tell whether it is still the latest.
        self.number = 0

    def begin(self) -> int:
        self.number += 1
        self._replace()
        return self.number

    def wait(self, types: Collection[str], seconds: float) -> Deferred[Result]:
        self._replace()
        self._answer, self._types = Deferred(), types
        self._timer.set(seconds, self.fail, Timeout(f"the operator entered nothing in {seconds:g} s"))
        return self._answer

    def offer(self, event: Event, stored: Deferred[int]) -> None:
        # What was entered while cut off, or may be a repeat, doesn't answer this question.
        if self._answer is None or event.type not in self._types:
            return
        if "degraded" in event.flags or "possible_duplicate" in event.flags:
            return
        answer, self._types = self._answer, ()

        def deliver(id: int) -> int:
            # The question may have timed out meanwhile, if the disk is full.
            if answer is self._answer:
                self._answer = None
                self._timer.cancel()
                answer.callback({"type": event.type, **event.data, "event_id": id})
            return id

        stored.addCallback(deliver)

    def fail(self, error: OsysdError) -> None:
        answer, self._answer = self._answer, None
        self._timer.cancel()
        if answer is not None:
            answer.errback(error)

    def _replace(self) -> None:
        self.fail(Busy("another question replaced this one"))
