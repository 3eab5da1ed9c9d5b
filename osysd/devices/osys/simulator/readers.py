"""The barcode decoder and the badge reader (NB and NM commands)."""

import re
from enum import Enum, auto

from osysd.core.errors import Refused, quoted
from osysd.devices.osys.simulator.chassis import Chassis
from osysd.devices.osys.simulator.dialect import ESC
from osysd.devices.osys.simulator.firmware import BIT, REST, Part, command

_INTERLEAVED = 2
# A scan is only text, so it counts as the first enabled symbology that can carry it.
# Each row: its bit in the F option, its prefix, and what it can carry.
_SYMBOLOGIES = (
    (4, "c", r"[0-9]{8}|[0-9]{12,13}"),
    (1, "a", r"[0-9A-Z .$/+%-]+"),
    (_INTERLEAVED, "b", r"(?:[0-9]{2})+"),
    (8, "d", r"[A-D]?[0-9$:/.+-]+[A-D]?"),
    (16, "e", r"(?s).+"),
)


class Gate(Enum):
    OPEN = auto()
    ONCE = auto()
    BLOCKED = auto()

    @classmethod
    def from_bit(cls, blocked: str) -> "Gate":
        return cls.BLOCKED if blocked == "1" else cls.OPEN

    def after_use(self) -> "Gate":
        return Gate.BLOCKED if self is Gate.ONCE else self


class Readers(Part):
    def __init__(self, terminal: Chassis) -> None:
        super().__init__(terminal)
        self._saved_setup = ""

    def start(self) -> None:
        self._gates = {"barcode": Gate.OPEN, "badge": Gate.OPEN}
        self._options = {"F": 31, "M": 0, "G": 0, "Q": 0}
        self._set_up_decoder(self._saved_setup)

    def scan(self, text: str) -> None:
        self._require_readable("barcode", text)
        prefix = self._symbology_prefix(text)
        self._read("barcode", self.marks.barcode + (prefix if self._options["Q"] else "") + text, text)

    def swipe(self, text: str) -> None:
        self._require_readable("badge", text)
        self._read("badge", self.marks.badge + text, "CODE LU")

    def _require_readable(self, reader: str, text: str) -> None:
        if self._gates[reader] is Gate.BLOCKED:
            raise Refused(f"the {reader} reader is blocked")
        highest = "\x7f" if self.terminal.dialect.seven_bit else "\xff"
        if not text or max(text) > highest or "\r" in text or "\n" in text:
            raise Refused(f"the {reader} reader cannot read {quoted(text)}")

    def _read(self, reader: str, message: str, shown: str) -> None:
        # All before the event, since commands bound to it may rearm the reader or write the screen.
        gate = self._gates[reader]
        self._gates[reader] = gate.after_use()
        self.terminal.signal_read(shown)
        try:
            self.terminal.submit(message, shown)
        except Refused:
            self._gates[reader] = gate
            raise

    def _symbology_prefix(self, text: str) -> str:
        setting = self._options["M"]
        interleaved_lengths = {0: range(4, 33), 33: (6, 14)}.get(setting, (setting,))
        for bit, prefix, pattern in _SYMBOLOGIES:
            length_fits = bit != _INTERLEAVED or len(text) in interleaved_lengths
            if self._options["F"] & bit and length_fits and re.fullmatch(pattern, text):
                return prefix
        raise Refused(f"no enabled barcode type can carry {quoted(text)}")

    @command("NBA", BIT)
    def _block_barcodes(self, blocked: str) -> None:
        self._gates["barcode"] = Gate.from_bit(blocked)

    @command("NBB")
    def _allow_one_barcode(self) -> None:
        self._gates["barcode"] = Gate.ONCE

    @command("NBC", REST)
    def _set_up_decoder(self, setup: str) -> None:
        if setup.startswith(f"{ESC}-y"):
            for value, option in re.findall("([0-9]{1,2})([FMGQ])", setup.upper()):
                self._options[option] = int(value)

    @command("NBD", REST)
    def _set_up_decoder_and_save(self, setup: str) -> None:
        self._saved_setup = setup
        self._set_up_decoder(setup)

    @command("NBE")
    def _read_saved_setup(self) -> str:
        return self.marks.barcode + self._saved_setup

    @command("NMA", BIT)
    def _block_badges(self, blocked: str) -> None:
        self._gates["badge"] = Gate.from_bit(blocked)

    @command("NMB")
    def _allow_one_badge(self) -> None:
        self._gates["badge"] = Gate.ONCE

    @command("V", BIT)
    def _block_both(self, blocked: str) -> None:
        self._block_barcodes(blocked)
        self._block_badges(blocked)
