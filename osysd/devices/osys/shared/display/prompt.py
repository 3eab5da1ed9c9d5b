"""A question on a terminal's screen: shows it, waits for the operator, and takes it away."""

from collections.abc import Callable, Collection
from typing import Any, Protocol

import attrs
from twisted.internet.defer import Deferred, DeferredList, maybeDeferred
from twisted.python.failure import Failure

from osysd.core.clock import Timer
from osysd.core.commands import Result
from osysd.core.errors import Busy, OsysdError, Timeout
from osysd.core.events import Event
from osysd.devices.osys.shared.core import Note, TerminalCore
from osysd.devices.osys.shared.display.mirror import Mirror
from osysd.devices.osys.shared.display.screen import EntryZone
from osysd.devices.osys.shared.messages import Expect

_TRIES = 2


@attrs.define(eq=False)
class _Question:
    #: The whole visible screen.
    text: str
    zone: EntryZone
    types: Collection[str]
    seconds: float
    answer: Deferred[Result] = attrs.Factory(Deferred)
    listening: bool = False
    answered: bool = False


class _Terminal(TerminalCore, Protocol):
    mirror: Mirror

    def require_reachable(self) -> None: ...

    def repaint(self) -> Deferred[Any]: ...

    def place_window(self) -> Deferred[Any]: ...


class Prompt:
    def __init__(self, terminal: _Terminal) -> None:
        self._terminal = terminal
        self._timer = Timer(terminal.clock)
        self._question: _Question | None = None
        #: True while the terminal may still show a question, even one asked before osysd restarted.
        self._to_put_back = Note(terminal, "prompt")
        #: Counts the calls of `begin`.
        self.number = 0

    @property
    def active(self) -> bool:
        return self._question is not None

    async def ask(self, text: str, zone: EntryZone, types: Collection[str], seconds: float) -> Result:
        self._terminal.require_reachable()
        previous, question = self._question, _Question(text, zone, types, seconds)
        self._question = question
        self._to_put_back.set(True)
        self._timer.cancel()
        self._show(question, clear_typing=True)
        if previous is not None and not previous.answer.called:
            previous.answer.errback(Busy("another question replaced this one"))
        try:
            entry = await question.answer
        except Exception:
            await self._end(question, answered=False)
            raise
        await self._end(question, answered=True)
        return entry

    def begin(self) -> int:
        """For a caller that shows its own prompt, and then calls `wait`: ends the present question."""
        self.number += 1
        self.fail(Busy("another question replaced this one"))
        return self.number

    def wait(self, types: Collection[str], seconds: float) -> Deferred[Result]:
        """The next entry of these types, with nothing sent to the screen."""
        self.fail(Busy("another question replaced this one"))
        question = _Question("", self._terminal.screen.entry_zone, types, seconds, listening=True)
        self._question = question
        self._timer.set(seconds, self.fail, Timeout(f"the operator entered nothing in {seconds:g} s"))

        def forget(outcome: Any) -> Any:
            if question is self._question:
                self._question = None
                self._timer.cancel()
            return outcome

        return question.answer.addBoth(forget)

    def offer(self, event: Event, stored: Deferred[int]) -> None:
        question = self._question
        if question is None or not question.listening or question.answered:
            return
        # In degraded mode, the terminal shows its own text in place of the prompt.
        if event.type not in question.types or "degraded" in event.flags:
            return
        question.answered = True
        flags = {"flags": list(event.flags)} if event.flags else {}

        def deliver(id: int) -> int:
            # The question may have timed out meanwhile, if the disk is full.
            if not question.answer.called:
                question.answer.callback({"type": event.type, **event.data, "event_id": id, **flags})
            return id

        stored.addCallback(deliver)

    def fail(self, error: OsysdError) -> None:
        if self._question is not None and not self._question.answer.called:
            self._question.answer.errback(error)

    def wiped(self) -> None:
        """The terminal restarted, so nothing answers the question until it is shown again."""
        if self._question is not None:
            self._question.listening = False

    async def resume(self) -> None:
        """After `setup`: shows the question again, or takes away one that was left behind."""
        question = self._question
        if question is None and self._to_put_back.get():
            await self._put_back(cut_short=True)
        elif question is not None and not question.answered:
            self._show(question, clear_typing=False)

    def _show(self, question: _Question, clear_typing: bool, tries: int = _TRIES) -> None:
        terminal, screen = self._terminal, self._terminal.screen

        def block() -> tuple[int, str]:
            if question is self._question:
                screen.cover(question.text)
                screen.entry_offset = question.zone.offset
            return 0, screen.text[: len(question.text)]

        def shown(failure: Failure | None) -> None:
            if question.answer.called or question.listening:
                return
            if failure is None:
                question.listening = True
                if not self._timer.active:
                    late = Timeout(f"the operator entered nothing in {question.seconds:g} s")
                    self._timer.set(question.seconds, self.fail, late)
            elif failure.check(Timeout) and tries > 1:
                self._show(question, clear_typing=False, tries=tries - 1)
            else:
                question.answer.errback(failure)

        zone = attrs.evolve(question.zone, text="" if clear_typing else None).payload(screen.model)
        steps: list[Callable[[], Deferred[Any]]] = [lambda: terminal.send(zone)]
        if screen.top != 1 or terminal.mirror.may_be_scrolled:
            steps.append(lambda: terminal.send(b"NAN01"))
        # Have the terminal confirm the text with a tagged answer. That answer queues behind the entries
        # that it already holds, so only entries that come after it can answer the question.
        steps.append(lambda: terminal.mirror.paint(block, expect=Expect("keyboard")))
        _send_together(steps).addBoth(shown)

    async def _end(self, question: _Question, answered: bool) -> None:
        if question is self._question:
            self._question = None
            self._timer.cancel()
            self._terminal.screen.uncover(keep=answered)
            try:
                await self._put_back(cut_short=not answered)
            except OsysdError:
                self._terminal.heal()

    async def _put_back(self, cut_short: bool) -> None:
        terminal, screen = self._terminal, self._terminal.screen
        zone = screen.entry_zone
        if cut_short and zone.text is None:
            zone = attrs.evolve(zone, text="")  # What was half typed must not start the next entry.
        screen.entry_offset = zone.offset
        steps: list[Callable[[], Deferred[Any]]] = [lambda: terminal.send(zone.payload(screen.model))]
        if cut_short:
            steps.append(terminal.repaint)
            if screen.top != 1:
                steps.append(terminal.place_window)
        await _send_together(steps)
        if self._question is None:
            self._to_put_back.set(False)


def _send_together(steps: list[Callable[[], Deferred[Any]]]) -> Deferred[None]:
    """Queues them all at once, so that another question's frames cannot come between them."""
    sent = DeferredList([maybeDeferred(step) for step in steps], fireOnOneErrback=True, consumeErrors=True)
    return sent.addCallbacks(lambda _: None, lambda failure: failure.value.subFailure)
