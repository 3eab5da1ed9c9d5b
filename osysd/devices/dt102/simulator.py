"""Simulated DT-102 two-line displays and their serial line."""

import re
from collections.abc import Mapping
from enum import IntEnum
from functools import reduce
from operator import xor
from typing import Any

import attrs

from osysd.core.arguments import Integer
from osysd.core.clock import Clock
from osysd.core.commands import Catalogue
from osysd.sim.device import COMMON_ACTIONS, SimulatedDevice, declare_blip
from osysd.sim.pacing import SimulatedLine

_HEAD, _END_OF_DATA, _END_OF_BLOCK = b"\x00\x02", b"\x00\x0d", b"\x00\x03"
_BLINK_ON, _BLINK_OFF, _PRESENTATION = b"\x00\x08", b"\x00\x09", b"\x00\x1d"
_TEXT = rb"((?:[ -~]|\x00[\x08\x09])*)"
_MESSAGE = re.compile(rb"\x00\x1b(?:\x06" + _TEXT + rb")?(?:\x00\x14\x02" + _TEXT + rb")?")

_BROADCAST = 0
_WIDTH = 20
_LONGEST_LINE = 160
_LOWEST_COUNT, _HIGHEST_COUNT = 6, 250
# More than any valid block, so that an oversized one is still told that its count is wrong.
_WINDOW = 512


class _Code(IntEnum):
    OK = 0
    COMMUNICATION = 1
    CHECK = 2
    DATA = 3
    NO_END_OF_DATA = 4
    COUNT = 5


@attrs.frozen
class _Line:
    text: str = ""
    blinking: tuple[tuple[int, int], ...] = ()


_BLANK = (_Line(), _Line())
#: Stands for the messages in the display's own memory.
_STORED = (_Line("DT-102"), _Line("MODE PRESENTATION"))


def _read_line(data: bytes) -> _Line:
    """Blinking that is never ended stops with the line."""
    text, marks, blinking = "", "", False
    for piece in re.split(rb"(\x00.)", data):
        if piece in (_BLINK_ON, _BLINK_OFF):
            blinking = piece == _BLINK_ON
        else:
            text += piece.decode("ascii")
            marks += ("*" if blinking else " ") * len(piece)
    return _Line(text, tuple(run.span() for run in re.finditer(r"\*+", marks)))


class SimulatedDisplay(SimulatedDevice):
    """A power cut loses the text, and the display comes back in presentation mode."""

    actions = Catalogue(COMMON_ACTIONS)

    def __init__(self, clock: Clock, address: int) -> None:
        super().__init__(clock)
        self.address = address
        self.presentation = True
        self._lines: tuple[_Line, ...] = _BLANK
        self._line_errors = 0

    def line_error(self, count: int = 1) -> None:
        """Have the next blocks arrive as if with a parity or framing error."""
        self._line_errors += count

    def power_lost(self) -> None:
        self._present()

    def state(self) -> dict[str, Any]:
        lines = _STORED if self.presentation and self.powered else self._lines
        return super().state() | {
            "presentation": self.presentation,
            "screen": [line.text for line in lines],
            "blinking": [[list(span) for span in line.blinking] for line in lines],
            "scrolling": [len(line.text) > _WIDTH for line in lines],
        }

    def receive(self, body: bytes) -> int:
        """Act on a block, from its address through its check bytes, and give the reply code."""
        if self._line_errors:
            self._line_errors -= 1
            return _Code.COMMUNICATION
        if body[1] != len(body) or len(body) > _HIGHEST_COUNT:
            return _Code.COUNT
        if body[-4:-2] != _END_OF_DATA:
            return _Code.NO_END_OF_DATA
        if body[-2:] != _check(body[:-2]):
            return _Code.CHECK
        return self._obey(body[2:-4])

    def _obey(self, data: bytes) -> _Code:
        if data == _PRESENTATION:
            self._present()
            return _Code.OK
        message = _MESSAGE.fullmatch(data)
        if message is None or message.lastindex is None:
            return _Code.DATA
        lines = tuple(
            old if new is None else _read_line(new)
            for old, new in zip(self._lines, message.groups(), strict=True)
        )
        if any(len(line.text) > _LONGEST_LINE for line in lines):
            return _Code.DATA
        self.presentation, self._lines = False, lines
        return _Code.OK

    def _present(self) -> None:
        self.presentation, self._lines = True, _BLANK


@SimulatedDisplay.actions.declare(
    "line-error",
    "Answer the next blocks with a communication error, without acting on them.",
    Integer("count", 1, 1000, default=1),
    example="count=2",
    repeatable=False,
)
def _line_error(display: SimulatedDisplay, count: int) -> None:
    display.line_error(count)


declare_blip(SimulatedDisplay.actions)


class SimulatedDt102Line(SimulatedLine):
    """Finds each block by looking back from its end, so nothing that came before can hide it."""

    late_by = 1.0
    #: Seconds from the end of a block to the start of its reply.
    answer_delay = 0.005

    def __init__(self, clock: Clock, devices: Mapping[str, SimulatedDevice], character_time: float) -> None:
        super().__init__(clock, devices, character_time)
        self._heard = bytearray()

    def hear(self, data: bytes) -> None:
        for byte in data:
            self._heard.append(byte)
            del self._heard[:-_WINDOW]
            if self._heard.endswith(_END_OF_BLOCK) and (body := self._finished_body()):
                self._heard.clear()
                self._serve(body)

    def _finished_body(self) -> bytes | None:
        """None if the end marker just heard ends no block: check bytes can look like one."""
        heard = bytes(self._heard[: -len(_END_OF_BLOCK)])
        bodies = [heard[head.end() :] for head in re.finditer(_HEAD, heard)]
        bodies = [body for body in reversed(bodies) if len(body) >= _LOWEST_COUNT]
        for body in bodies:
            if body[1] == len(body):
                return body
        # No count fits, but a block that is closed in full is still known by its markers.
        return bodies[0] if bodies and heard[-4:-2] == _END_OF_DATA else None

    def _serve(self, body: bytes) -> None:
        address = body[0]
        for display in self.devices.values():
            if not isinstance(display, SimulatedDisplay) or not display.reachable:
                continue
            if address == _BROADCAST:
                display.receive(body)
            elif address == display.address:
                answer = bytes([address, 8, 5, display.receive(body)]) + _END_OF_DATA
                self.reply(display, _HEAD + answer + _check(answer) + _END_OF_BLOCK, self.answer_delay)


def _check(data: bytes) -> bytes:
    return bytes([reduce(xor, data[0::2], 0), reduce(xor, data[1::2], 0)])
