"""Turns a terminal's messages into stored events, and into the answers that commands wait for."""

from typing import TYPE_CHECKING, Any

from twisted.internet.defer import Deferred

from osysd.core.events import Event
from osysd.devices.osys.codec import Frame
from osysd.devices.osys.messages import Answer, Reading, read_message
from osysd.devices.osys.requests import OsysRequest

if TYPE_CHECKING:
    from osysd.devices.osys.terminal import Terminal


class Intake:
    def __init__(self, terminal: "Terminal") -> None:
        self._terminal = terminal

    def receive(self, frame: Frame, flags: tuple[str, ...]) -> Deferred[int] | None:
        terminal = self._terminal
        terminal.last_message_at = terminal.clock.seconds()
        reading = read_message(frame.message, terminal.dialect.delimiters, terminal.options)
        request = None
        if reading.answer and "possible_duplicate" not in flags:
            request = terminal.answers.claim(reading.answer)
        if not reading.events:
            if request:
                request.succeed(reading.answer)
            return None
        self._label(reading, frame, flags)
        terminal.source.last = frame.raw[: 3 + len(frame.message)]
        stored = terminal.store(reading.events)
        if request:
            stored.addCallback(self._answer_when_stored, request, reading.answer)
        terminal.prompt.offer(reading.events[0], stored)
        self._react(reading.events[0])
        return stored

    def found_empty(self) -> None:
        self._terminal.answers.terminal_is_empty()

    def state(self) -> dict[str, Any]:
        return {"replaying": self._terminal.replaying}

    def _label(self, reading: Reading, frame: Frame, flags: tuple[str, ...]) -> None:
        terminal, device_time = self._terminal, None
        if reading.stamp:
            kind = reading.events[0].type
            device_time = terminal.timekeeper.read_stamp(reading.stamp, kind, reading.degraded)
            flags += ("bad_device_time",) * (device_time is None)
        flags = ("degraded",) * reading.degraded + flags + ("unconfigured",) * (not terminal.configured)
        for event in reading.events:
            event.raw, event.flags, event.device_time = frame.raw, flags, device_time

    def _react(self, event: Event) -> None:
        terminal = self._terminal
        terminal.replaying = "degraded" in event.flags and event.type != "degraded_end"
        if event.type == "init":
            terminal.restarted()
        elif event.type == "unknown":
            terminal.faults.report("unknown", "sent a message that we cannot read; is `delimiters` right?")

    def _answer_when_stored(self, id: int, request: OsysRequest, answer: Answer | None) -> int:
        request.succeed(answer)
        return id
