"""A simulated Niconix terminal, with 4 x 20 characters, four LEDs and eight keys, and its link."""

import re
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from osysd.core.arguments import Integer, Pattern
from osysd.core.clock import Clock
from osysd.core.commands import Catalogue
from osysd.sim.device import COMMON_ACTIONS, SimulatedDevice, declare_blip
from osysd.sim.pacing import SimulatedLine

_COLUMNS, _CELLS = 20, 80
# A key's code is two characters, so this is room for eight codes.
_BUFFER_CHARACTERS = 16
_LONGEST_FRAME = 256
_GLYPHS = str.maketrans({"\x12": "█", "\x13": "↑"})
_SHOWABLE = re.compile(r"[ -~\x12\x13]*")
_KEY = Integer("key", 1, 8)

_WRITE_LINE = {"01": 0, "02": 1, "03": 2, "04": 3}
_CLEAR_LINE = {"06": 0, "07": 1, "08": 2, "09": 3}
_LEDS = {
    f"{0x11 + 3 * led + step:02X}": (led, light)
    for led in range(4)
    for step, light in enumerate(("on", "off", "blink"))
}
_SWITCHES = {
    code: (mode, code == on)
    for mode, on, off in (
        ("cursor_visible", "0B", "0C"),
        ("cursor_blink", "0D", "0E"),
        ("character_mode", "0F", "10"),
        ("backlight", "1D", "1E"),
        ("key_releases", "1F", "20"),
        ("buffering", "21", "22"),
        ("echo", "23", "24"),
        ("click", "26", "27"),
    )
    for code in (on, off)
}


@attrs.define
class _Memory:
    """All that the terminal holds, as it is at power-up."""

    cells: list[str] = attrs.Factory(lambda: [" "] * _CELLS)
    leds: list[str] = attrs.Factory(lambda: ["off"] * 4)
    cursor: int = 0
    cursor_visible: bool = False
    cursor_blink: bool = False
    character_mode: bool = False
    backlight: bool = True
    key_releases: bool = False
    buffering: bool = False
    echo: bool = False
    click: bool = False
    clicks: int = 0
    held: set[int] = attrs.Factory(set)
    buffered: list[str] = attrs.Factory(list)


class SimulatedKeypad(SimulatedDevice):
    """With `length_prefix`, the text of a line comes after its length in two digits."""

    actions = Catalogue(COMMON_ACTIONS)

    def __init__(self, clock: Clock, length_prefix: bool = False) -> None:
        super().__init__(clock)
        self.length_prefix = length_prefix
        self.version = "1.0"
        #: Set by the line; called with the inside of each key frame.
        self.on_keys: Callable[[SimulatedKeypad, str], None] | None = None
        self._memory = _Memory()

    @property
    def echoing(self) -> bool:
        return self._memory.echo

    def press(self, key: int | str) -> None:
        self.hold(key)
        self.release(key)

    def hold(self, key: int | str) -> None:
        number, memory = _KEY.parse(key), self._memory
        if self.powered and number not in memory.held:
            memory.held.add(number)
            if memory.click:
                memory.clicks += 1
            self._report(f"{number}1")

    def release(self, key: int | str) -> None:
        number, memory = _KEY.parse(key), self._memory
        if number in memory.held:
            memory.held.remove(number)
            if memory.key_releases:
                self._report(f"{number}0")

    def power_lost(self) -> None:
        self._memory = _Memory()

    def state(self) -> dict[str, Any]:
        memory = self._memory
        text = "".join(memory.cells).translate(_GLYPHS)
        return super().state() | {
            "screen": [text[start : start + _COLUMNS] for start in range(0, _CELLS, _COLUMNS)],
            "leds": list(memory.leds),
            "backlight": memory.backlight and self.powered,
            "cursor": {
                "position": memory.cursor + 1,
                "visible": memory.cursor_visible,
                "blink": memory.cursor_blink,
            },
            "character_mode": memory.character_mode,
            "key_releases": memory.key_releases,
            "buffering": memory.buffering,
            "buffered": list(memory.buffered),
            "held": sorted(memory.held),
            "echo": memory.echo,
            "click": memory.click,
            "clicks": memory.clicks,
        }

    def execute(self, request: str) -> str:
        """Takes the inside of a frame, and gives the inside of its answer."""
        if request == "0A":
            return request
        if request == "25":
            return f"V{self.version}"
        code, data = request[:2], request[2:]
        if code in _WRITE_LINE:
            done = self._write_line(_WRITE_LINE[code], data)
        elif code == "28":
            done = self._move_cursor(data)
        elif code == "29":
            done = self.write_at_cursor(data)
        else:
            done = self._obey(request)
        return "OK" if done else "NOK"

    def write_at_cursor(self, text: str) -> bool:
        memory = self._memory
        if not memory.character_mode or not _SHOWABLE.fullmatch(text):
            return False
        for character in text:
            memory.cells[memory.cursor] = character
            memory.cursor = (memory.cursor + 1) % _CELLS
        return True

    def _move_cursor(self, data: str) -> bool:
        if not (self._memory.character_mode and re.fullmatch("[0-9]{2}", data) and 1 <= int(data) <= _CELLS):
            return False
        self._memory.cursor = int(data) - 1
        return True

    def _write_line(self, line: int, text: str) -> bool:
        if self.length_prefix:
            length, text = text[:2], text[2:]
            if length != f"{len(text):02}":
                return False
        if self._memory.character_mode or len(text) > _COLUMNS or not _SHOWABLE.fullmatch(text):
            return False
        self._fill(line, text)
        return True

    def _fill(self, line: int, text: str) -> None:
        self._memory.cells[line * _COLUMNS : (line + 1) * _COLUMNS] = text.ljust(_COLUMNS)

    def _obey(self, code: str) -> bool:
        """The commands that take no data."""
        memory = self._memory
        if code == "05":
            memory.cells, memory.cursor = [" "] * _CELLS, 0
        elif code in _CLEAR_LINE:
            self._fill(_CLEAR_LINE[code], "")
        elif code in _LEDS:
            led, light = _LEDS[code]
            memory.leds[led] = light
        elif code in _SWITCHES:
            setattr(memory, *_SWITCHES[code])
            self._flush()
        else:
            return False
        return True

    def _report(self, code: str) -> None:
        if len("".join(self._memory.buffered)) < _BUFFER_CHARACTERS:
            self._memory.buffered.append(code)
        self._flush()

    def _flush(self) -> None:
        memory = self._memory
        if memory.buffered and not memory.buffering:
            codes, memory.buffered = memory.buffered, []
            # Nothing acknowledges a key frame: one sent with the cable out is gone.
            if self.on_keys is not None and self.attached:
                self.on_keys(self, "28" + "".join(codes))


@SimulatedKeypad.actions.declare("key", "Press and release a key.", _KEY, example="3", repeatable=False)
def _key(keypad: SimulatedKeypad, key: int) -> None:
    keypad.press(key)


@SimulatedKeypad.actions.declare("hold", "Press a key and keep it down.", _KEY, example="3")
def _hold(keypad: SimulatedKeypad, key: int) -> None:
    keypad.hold(key)


@SimulatedKeypad.actions.declare("release", "Let go of a key that is held.", _KEY, example="3")
def _release(keypad: SimulatedKeypad, key: int) -> None:
    keypad.release(key)


@SimulatedKeypad.actions.declare(
    "firmware",
    "Set the version that the keypad reports.",
    Pattern("version", "[0-9A-Za-z ._-]{1,20}", "up to 20 letters, digits, spaces, dots and dashes"),
    example="1.0a",
)
def _firmware(keypad: SimulatedKeypad, version: str) -> None:
    keypad.version = version


declare_blip(SimulatedKeypad.actions)


class SimulatedNiconixLine(SimulatedLine):
    """Frames carry no address, so a link has one terminal at most."""

    late_by = 1.0
    #: Seconds from the end of a command to the start of its answer.
    answer_delay = 0.002

    def __init__(self, clock: Clock, devices: Mapping[str, SimulatedDevice], character_time: float) -> None:
        if len(devices) > 1:
            raise ValueError(f"a Niconix link has one terminal, not {len(devices)}")
        super().__init__(clock, devices, character_time)
        #: What followed the `$`; None between frames.
        self._request: str | None = None
        if keypad := self._keypad():
            keypad.on_keys = self._send

    def replace_devices(self, devices: Mapping[str, SimulatedDevice]) -> None:
        super().replace_devices(devices)
        if keypad := self._keypad():
            keypad.on_keys = self._send

    def hear(self, data: bytes) -> None:
        keypad = self._keypad()
        if keypad is None or not keypad.reachable:
            self._request = None
            return
        # Frame by frame, as each can turn the echo on or off.
        for piece in re.split(rb"(?<=;)", data):
            if piece and keypad.echoing:
                self._echo_back(keypad, piece)
            for character in piece.decode("latin-1"):
                self._hear_character(keypad, character)

    def _hear_character(self, keypad: SimulatedKeypad, character: str) -> None:
        if character == "$":
            self._request = ""
        elif self._request is None:
            keypad.write_at_cursor(character)
        elif character == ";":
            request, self._request = self._request, None
            answer = keypad.execute(request) if len(request) <= _LONGEST_FRAME else "NOK"
            self._send(keypad, answer, self.answer_delay)
        elif len(self._request) <= _LONGEST_FRAME:
            self._request += character

    def _keypad(self) -> SimulatedKeypad | None:
        return next((d for d in self.devices.values() if isinstance(d, SimulatedKeypad)), None)

    def _send(self, keypad: SimulatedKeypad, inside: str, delay: float = 0.0) -> None:
        if self.transport is not None:
            self.reply(keypad, f"${inside};".encode(), delay)

    def _echo_back(self, keypad: SimulatedKeypad, data: bytes) -> None:
        # Faults are kept for whole frames, or their effect would depend on how a request is split.
        faults, keypad.faults = keypad.faults, deque()
        self.reply(keypad, data)
        keypad.faults = faults
