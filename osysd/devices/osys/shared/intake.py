"""Turns a terminal's messages into stored events, and into the answers that commands wait for."""

from typing import Any, Protocol

from twisted.internet.defer import Deferred

from osysd.bus.queue import Request
from osysd.core.clock import Timer, iso_time
from osysd.core.errors import OutcomeUnknown, quoted
from osysd.core.events import Event
from osysd.devices.osys.codec import Dialect, Frame, is_marker
from osysd.devices.osys.shared.core import TerminalCore
from osysd.devices.osys.shared.display.prompt import Prompt
from osysd.devices.osys.shared.lateness import Lateness
from osysd.devices.osys.shared.messages import Answer, Reading, read_message
from osysd.devices.osys.shared.requests import ANSWER_SECONDS, Answers
from osysd.devices.osys.shared.timekeeping.timekeeper import Timekeeper
from osysd.devices.osys.shared.timekeeping.watchdog import Watchdog
from osysd.devices.osys.shared.tracking.effects import Effects

#: The events that come from a person or from a machine wired to the terminal.
_ENTRIES = frozenset({"barcode", "badge", "keyboard", "key", "aux", "input", "analog"})


class _Terminal(TerminalCore, Protocol):
    configured: bool
    dialect: Dialect
    replaying: bool
    last_message_at: float
    answers: Answers
    effects: Effects
    prompt: Prompt
    timekeeper: Timekeeper
    watchdog: Watchdog

    def restarted(self) -> None: ...

    def drained(self) -> None: ...


class Intake:
    def __init__(self, terminal: _Terminal, lateness: Lateness) -> None:
        self._terminal = terminal
        self._lateness = lateness
        self._last_injected: bytes | None = None
        self._set_replaying(terminal.source.notes.get("replaying", False))

    def receive(self, frame: Frame, flags: tuple[str, ...]) -> Deferred[int] | None:
        terminal = self._terminal
        reading = read_message(frame.message, terminal.dialect.delimiters, terminal.options)
        answer, request = reading.answer, None
        if is_marker(frame.message):
            return None
        terminal.last_message_at = terminal.clock.seconds()
        # A tag is used once, so even a copy of a tagged answer belongs to its command.
        if answer and (answer.tag is not None or "possible_duplicate" not in flags):
            request = terminal.answers.claim(answer)
        if not reading.events:
            if request:
                request.succeed(answer)
            return None
        self._label(reading, frame, flags)
        self._follow(reading)
        terminal.source.last = frame.raw[: 3 + len(frame.message)]
        stored = terminal.store(reading.events)
        if request and answer:
            self._answer_when_stored(stored, request, answer)
        terminal.prompt.offer(reading.events[0], stored)
        self._react(reading.events[0])
        return stored

    def found_empty(self) -> None:
        terminal = self._terminal
        terminal.answers.terminal_is_empty()
        if not self._lateness.found_empty():
            return
        if terminal.replaying:
            self._set_replaying(False)
        # In degraded mode a terminal keeps its entries back, so it only seems empty.
        if not terminal.watchdog.may_have_lapsed:
            terminal.timekeeper.history.found_empty()
            terminal.drained()
            terminal.effects.injections.found_empty()

    def state(self) -> dict[str, Any]:
        return {"replaying": self._terminal.replaying, "degraded": self._terminal.watchdog.may_have_lapsed}

    def _label(self, reading: Reading, frame: Frame, flags: tuple[str, ...]) -> None:
        terminal, kind = self._terminal, reading.events[0].type
        device_time = happened = age = None
        if reading.stamp:
            dated = terminal.timekeeper.dating.date_event(reading.stamp, kind, reading.degraded)
            device_time, happened = dated.device_time, dated.happened
            flags += ("bad_device_time",) * dated.is_bad
        if happened is not None and terminal.journal.clock_is_trusted:
            age = terminal.clock.wall() - happened
        if kind in _ENTRIES and terminal.configured and self._lateness.is_late(age, reading.degraded):
            flags += ("late",)
        # A short stamp is too coarse to tell whether an entry came before a command.
        if self._is_injected(reading, frame, flags, None if reading.has_short_stamp else age):
            flags += ("injected",)
        flags = ("degraded",) * reading.degraded + flags + ("unconfigured",) * (not terminal.configured)
        for event in reading.events:
            event.raw, event.flags, event.device_time = frame.raw, flags, device_time
            event.happened = None if happened is None else iso_time(happened)

    def _is_injected(self, reading: Reading, frame: Frame, flags: tuple[str, ...], age: float | None) -> bool:
        forms = (reading.body.decode("latin-1"), frame.message.decode("latin-1"))
        is_copy = "possible_duplicate" in flags and frame.message == self._last_injected
        injected = self._terminal.effects.injections.claim(forms, age) or is_copy
        self._last_injected = frame.message if injected else None
        return injected

    def _follow(self, reading: Reading) -> None:
        """Notes what a message says of the terminal's state. Call it before storing, to share the commit."""
        kind = reading.events[0].type
        if kind == "init":
            self._terminal.effects.injections.restarted()
        elif reading.degraded or kind in _ENTRIES:
            self._set_replaying(reading.degraded and kind != "degraded_end")

    def _set_replaying(self, replaying: bool) -> None:
        terminal = self._terminal
        terminal.replaying = terminal.options.replaying = terminal.source.notes["replaying"] = replaying

    def _react(self, event: Event) -> None:
        terminal = self._terminal
        if event.type == "init":
            terminal.restarted()
        elif event.type == "unknown":
            terminal.faults.report("unknown", "sent a message that we cannot read; is `delimiters` right?")

    def _answer_when_stored(self, stored: Deferred[int], request: Request, answer: Answer) -> None:
        error = OutcomeUnknown(
            f"{self._terminal.name} cleared its counter and answered {quoted(answer.text)}, but the journal "
            "cannot be written; the count becomes a `counter` event once it can"
        )
        deadline = Timer(self._terminal.clock)
        deadline.set(ANSWER_SECONDS, request.fail, error)

        def succeed(id: int) -> int:
            deadline.cancel()
            request.succeed(answer)
            return id

        stored.addCallback(succeed)
