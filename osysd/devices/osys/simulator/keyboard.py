"""The keys, their locks and their remapping (NC commands)."""

import re
from typing import Protocol

from osysd.core.errors import Refused, quoted
from osysd.devices.osys.simulator.chassis import Chassis
from osysd.devices.osys.simulator.degraded import DegradedMode
from osysd.devices.osys.simulator.display import LONGEST_ENTRY, Display
from osysd.devices.osys.simulator.firmware import BIT, Malformed, Part, bits, command

_KEY_RANGE = "(?:([ -~])([ -~])([ -~]))?"
_ARROWS = {"UP": -1, "DOWN": 1}


class _Terminal(Chassis, Protocol):
    @property
    def display(self) -> Display: ...

    @property
    def degraded_mode(self) -> DegradedMode: ...


class Keyboard(Part):
    terminal: _Terminal

    def __init__(self, terminal: _Terminal) -> None:
        super().__init__(terminal)
        self._display = terminal.display
        self._degraded = terminal.degraded_mode
        self._arrows_blocked = False
        self._saved_codes: dict[str, str] = {}

    def start(self) -> None:
        self._characters_blocked = False
        self._functions_blocked = False
        self._sends_empty_entry = False
        self.auto_repeat = True
        self._codes = self._saved_codes

    def press(self, key: str) -> None:
        hardware = self.terminal.hardware
        name = key.upper()
        function = re.fullmatch("F([1-9][0-9]?)", name)
        if function and int(function[1]) <= hardware.function_keys:
            self._press_function(chr(ord("a") + int(function[1]) - 1))
        elif name in _ARROWS and hardware.arrows:
            if self._arrows_blocked:
                raise Refused("the arrow keys are blocked")
            self._display.scroll(_ARROWS[name])
        elif name == "VAL":
            self._press_validate()
        elif name in ("EFF", "COR"):
            self._erase(everything=name == "EFF")
        elif len(key) != 1 or key not in hardware.characters:
            raise self._no_such_key(key)
        elif key in self._codes:
            self._press_function(self._codes[key])
        else:
            self._display.entry = self._extended_entry(key)
            self._degraded.dismiss()
            self._display.reveal_entry()

    def enter(self, text: str) -> None:
        """All or nothing: a refused entry leaves no half-typed text behind."""
        for character in text:
            if character not in self.terminal.hardware.characters:
                raise self._no_such_key(character)
            if character in self._codes:
                raise Refused(f"{quoted(character)} has been made a function key")
        entry = self._extended_entry(text)
        if not entry and not self._sends_empty_entry:
            raise Refused("the terminal does not send empty entries")
        self._display.reveal_entry()
        self._send_entry(entry)

    def _no_such_key(self, key: str) -> Refused:
        return Refused(f"the {self.terminal.model} has no key {quoted(key)}")

    def _require_characters(self) -> None:
        if self._characters_blocked:
            raise Refused("the keyboard is blocked")

    def _extended_entry(self, text: str) -> str:
        self._require_characters()
        entry = self._display.entry + text
        room = LONGEST_ENTRY if self._degraded.active else self._display.entry_length
        if len(entry) > room:
            raise Refused(f"the entry zone holds {room} characters")
        return entry

    def _entry_message(self, entry: str) -> str:
        return self.marks.entry + (entry or "v")

    def _send_entry(self, entry: str) -> None:
        # Cleared first, since commands bound to the event may fill the zone again.
        typed, self._display.entry = self._display.entry, ""
        try:
            self.terminal.submit(self._entry_message(entry), entry)
        except Refused:
            self._display.entry = typed
            raise

    def _press_function(self, code: str) -> None:
        if self._functions_blocked:
            raise Refused("the function keys are blocked")
        if self._degraded.active:
            self._degraded.ask_to_confirm(self.marks.key + code, code)
        else:
            self.terminal.report(self.marks.key + code)

    def _press_validate(self) -> None:
        if self._degraded.unconfirmed is not None:
            self._degraded.confirm()
            return
        self._require_characters()
        entry = self._display.entry
        if not entry and not self._sends_empty_entry:
            return
        if self._degraded.active:
            self._degraded.ask_to_confirm(self._entry_message(entry), entry)
        else:
            self._send_entry(entry)

    def _erase(self, everything: bool) -> None:
        if self._degraded.unconfirmed is None:
            self._require_characters()
        self._degraded.dismiss()
        self._display.entry = "" if everything else self._display.entry[:-1]
        self._display.echo("")

    @command("NCA", BIT + BIT)
    def _block(self, characters: str, functions: str) -> None:
        self._characters_blocked = characters == "1"
        self._functions_blocked = functions == "1"

    @command("J", BIT)
    def _block_all(self, blocked: str) -> None:
        self._block(blocked, blocked)

    @command("j", BIT)
    def _allow_only_functions(self, only: str) -> None:
        self._block(only, "0")

    @command("NCB")
    def _read_blocks(self) -> str:
        return f"{self.marks.key}B{bits([self._characters_blocked, self._functions_blocked])}"

    @command("NCC", BIT)
    def _block_arrows(self, blocked: str) -> None:
        self._arrows_blocked = blocked == "1"

    @command("NCD", BIT)
    def _block_auto_repeat(self, blocked: str) -> None:
        self.auto_repeat = blocked == "0"

    @command("NCE", _KEY_RANGE)
    def _remap_and_save(self, first: str | None, last: str, code: str) -> None:
        self._remap(first, last, code)
        self._saved_codes = self._codes

    @command("NCF", _KEY_RANGE)
    def _remap(self, first: str | None, last: str, code: str) -> None:
        if first is None:
            self._codes = {}
            return
        count = ord(last) - ord(first) + 1
        if count < 1 or ord(code) + count > 0x7F:
            raise Malformed
        self._codes = {chr(ord(first) + step): chr(ord(code) + step) for step in range(count)}

    @command("NCG", BIT)
    def _allow_empty_entry(self, allowed: str) -> None:
        self._sends_empty_entry = allowed == "1"
