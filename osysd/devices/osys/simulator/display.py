"""The virtual screen, with its message, clock and entry zones (NA commands)."""

import re
from datetime import timedelta
from typing import Protocol

import attrs

from osysd.core.clock import Timer
from osysd.devices.osys.simulator.chassis import Chassis
from osysd.devices.osys.simulator.firmware import BIT, FROM_01, REST, Malformed, Part, command
from osysd.devices.osys.simulator.timekeeper import TIME_OF_DAY, Timekeeper

CELLS = 320
LONGEST_ENTRY = 80
_ECHO_SECONDS = 2.0

_PLACE = "((?!00)[0-9]{2}(?!00)[0-9]{2})"
_ENTRY_LENGTH = "(0[1-9]|[1-7][0-9]|80)"
_MESSAGE_OPTIONS = f"(?:A([0-3]))?(?:B{_PLACE})?(?:C([0-9]{{3}}))?(?:D{REST})?"
_TO_LINE_END, _TO_ENTRY_ZONE, _UNPADDED = 1, 2, 3
_BLANK_CONTROLS = dict.fromkeys([*range(0x20), *range(0x7F, 0xA0)], " ")


@attrs.frozen
class _Message:
    length: int
    mode: int = 0
    start: int = 0
    text: str = ""


def _overlay(cells: str, start: int, text: str) -> str:
    return (cells[:start] + text + cells[start + len(text) :])[:CELLS]


def legible(text: str) -> str:
    return text.translate(_BLANK_CONTROLS)


class _Terminal(Chassis, Protocol):
    @property
    def time(self) -> Timekeeper: ...


class Display(Part):
    terminal: _Terminal

    def __init__(self, terminal: _Terminal) -> None:
        super().__init__(terminal)
        self.rows = terminal.hardware.rows
        self.columns = terminal.hardware.columns
        self._time_format = ""
        self._top = 0
        self._delayed = Timer(self.clock)

    def start(self) -> None:
        self.backlight = True
        self.follow_internal_clock()
        self._reset()

    def stop(self) -> None:
        self._delayed.cancel()

    def virtual_lines(self) -> list[str]:
        cells = self._cells
        if self._time_format:
            time = (self.terminal.time.now() + self._time_shift).strftime(self._time_format)
            start = self.rows * self.columns - len(time) if self._time_start is None else self._time_start
            cells = _overlay(cells, start, time)
        entry = self.entry or (self._echo if self.clock.seconds() < self._echo_ends else "")
        # In its home position an idle entry zone would hide the whole screen.
        if entry or self._entry_start:
            cells = _overlay(cells, self._entry_start, entry.ljust(self.entry_length)[: self.entry_length])
        return [legible(cells[start : start + self.columns]) for start in range(0, CELLS, self.columns)]

    def visible_lines(self) -> list[str]:
        return self.virtual_lines()[self._top : self._top + self.rows]

    def scroll(self, lines: int) -> None:
        self._top = max(0, min(self._top + lines, CELLS // self.columns - self.rows))

    def reveal_entry(self) -> None:
        self._echo = ""
        line = self._entry_start // self.columns
        if not self._top <= line < self._top + self.rows:
            self.scroll(line - self._top)

    def echo(self, text: str) -> None:
        """Show what a reader has read, until the next message or for a moment."""
        self._echo = text
        self._echo_ends = self.clock.seconds() + _ECHO_SECONDS

    def follow_internal_clock(self) -> None:
        self._time_shift = timedelta()

    def show_bare_text(self, text: str) -> None:
        self._delayed.cancel()
        if time := re.fullmatch(TIME_OF_DAY, text):
            hour, minute, second = map(int, time.groups())
            now = self.terminal.time.now()
            self._time_shift = now.replace(hour=hour, minute=minute, second=second, microsecond=0) - now
        else:
            self._show(text)

    def _offset(self, place: str) -> int:
        return (int(place[:2]) - 1) * self.columns + int(place[2:]) - 1

    def _amended(self, mode: str | None, place: str | None, length: str | None, text: str | None) -> _Message:
        kept = self._message
        return _Message(
            length=kept.length if length is None else int(length),
            mode=kept.mode if mode is None else int(mode),
            start=kept.start if place is None else self._offset(place),
            text=kept.text if text is None else text,
        )

    def _write(self, message: _Message) -> None:
        room = message.length
        if message.mode == _TO_LINE_END:
            room = min(room, self.columns - message.start % self.columns)
        elif message.mode == _TO_ENTRY_ZONE and message.start < self._entry_start:
            room = min(room, self._entry_start - message.start)
        elif message.mode == _UNPADDED:
            room = min(room, len(message.text))
        self._cells: str = _overlay(self._cells, message.start, message.text.ljust(room)[:room])
        self._echo = ""

    @command("NAG")
    def _reset(self) -> None:
        size = self.rows * self.columns
        self._cells = " " * CELLS
        self._message: _Message = _Message(size)
        self._top = 0
        self._time_start: int | None = None
        self._entry_start: int = 0
        self.entry_length: int = min(size, LONGEST_ENTRY)
        #: Typed and not yet validated.
        self.entry: str = ""
        self.echo("")

    @command("NAA", BIT)
    def _light(self, on: str) -> None:
        self.backlight = on == "1"

    @command("NAB", _PLACE)
    def _move_message_zone(self, place: str) -> None:
        self._message = self._amended(None, place, None, None)

    @command("NAC", REST)
    def _show(self, text: str) -> None:
        self._show_and_keep(None, None, None, text)

    @command("NAD", _PLACE + REST)
    def _show_at(self, place: str, text: str) -> None:
        self._show_and_keep(None, place, None, text)

    @command("NAO", _MESSAGE_OPTIONS)
    def _show_and_keep(self, *options: str | None) -> None:
        self._message = self._amended(*options)
        self._write(self._message)

    @command("NAP", _MESSAGE_OPTIONS)
    def _show_once(self, *options: str | None) -> None:
        self._write(self._amended(*options))

    @command("NAE", _PLACE)
    @command("NAF", _PLACE + _ENTRY_LENGTH)
    @command("NAQ", f"(?:B{_PLACE})?(?:C{_ENTRY_LENGTH})?(?:D{REST})?")
    def _define_entry_zone(
        self, place: str | None, length: str | None = None, text: str | None = None
    ) -> None:
        if place is not None:
            self._entry_start = self._offset(place)
        if length is not None:
            self.entry_length = int(length)
        self.entry = (self.entry if text is None else text)[: self.entry_length]

    @command("W", FROM_01)
    def _move_entry_cursor(self, cell: str) -> None:
        if int(cell) > self.rows * self.columns:
            raise Malformed
        self._entry_start = int(cell) - 1

    @command("NAH", _PLACE)
    def _move_clock_zone(self, place: str) -> None:
        self._time_start = self._offset(place)

    @command("NAL", "([0-2])")
    def _show_clock(self, detail: str) -> None:
        self._time_format = ("", "%H:%M", "%H:%M:%S")[int(detail)]

    @command("NAN", FROM_01)
    def _scroll_to(self, line: str) -> None:
        self.scroll(int(line) - 1 - self._top)

    @command("NAS", "((?!000)[0-9]{3})(.+)")
    def _show_later(self, seconds: str, message: str) -> None:
        self._delayed.set(int(seconds), self.terminal.run_unasked, message)
