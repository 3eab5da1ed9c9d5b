"""Niconix frames: `$`, a code of two characters, data, `;`. There is no address, check or escape."""

import re

import attrs

from osysd.core.frames import Noise
from osysd.core.text import PRINTABLE_ASCII, transliterate

#: Well past a full key buffer, and past the longest frame of ours that can come back.
LONGEST_FRAME = 128

#: By line, from 1.
WRITE_LINE = ("01", "02", "03", "04")
CLEAR_LINE = ("06", "07", "08", "09")
CLEAR, PING, VERSION, MOVE_CURSOR, WRITE = "05", "0A", "25", "28", "29"
DOCUMENTED = frozenset(f"{code:02X}" for code in range(0x01, 0x2A))

#: Each thing that can be set, and the code for each of its values.
SETTINGS: dict[str, dict[bool | str, str]] = {
    "character-mode": {True: "0F", False: "10"},
    "cursor": {True: "0B", False: "0C"},
    "cursor-blink": {True: "0D", False: "0E"},
    "led1": {"on": "11", "off": "12", "blink": "13"},
    "led2": {"on": "14", "off": "15", "blink": "16"},
    "led3": {"on": "17", "off": "18", "blink": "19"},
    "led4": {"on": "1A", "off": "1B", "blink": "1C"},
    "backlight": {True: "1D", False: "1E"},
    "key-releases": {True: "1F", False: "20"},
    "buffer": {True: "21", False: "22"},
    "echo": {True: "23", False: "24"},
    "click": {True: "26", False: "27"},
}

_SPECIAL = {"█": "\x12", "↑": "\x13"}
_TO_WIRE = str.maketrans(_SPECIAL)
_FROM_WIRE = str.maketrans({byte: character for character, byte in _SPECIAL.items()})
_ALPHABET = PRINTABLE_ASCII.union(_SPECIAL)
_NO_DELIMITERS = str.maketrans("$;", "?,")

_KEYS = re.compile(rb"\$28((?:[1-8][01])*);")
#: The manual gives `Vx.y`, but calls the frame "to be defined". No other frame starts with this letter.
_VERSION = re.compile(rb"\$[Vv][^;]+;")
_WORDS = {b"$OK;": "ok", b"$NOK;": "refusal", b"$0A;": "echo"}


@attrs.frozen
class Order:
    code: str
    data: str = ""


@attrs.frozen
class Frame:
    raw: bytes
    #: ok, refusal, echo, version, keys, unreadable, or damaged for a piece of a frame.
    kind: str
    #: Each key's number and whether it went down, oldest first.
    keys: tuple[tuple[str, bool], ...] = ()

    @property
    def text(self) -> str:
        return self.raw[1:-1].decode("latin-1")


def spell(text: str) -> str:
    """The nearest text that the keypad can be sent."""
    return transliterate(text, _ALPHABET).translate(_NO_DELIMITERS)


def encode(order: Order, length_prefix: bool = False) -> bytes:
    length = f"{len(order.data):02d}" if length_prefix and order.code in WRITE_LINE else ""
    return f"${order.code}{length}{order.data};".translate(_TO_WIRE).encode("ascii")


def read_order(payload: str, length_prefix: bool) -> Order:
    """What the keypad makes of the text between `$` and `;`."""
    code = payload[:2]
    start = 4 if length_prefix and code in WRITE_LINE else 2
    return Order(code, spell(payload[start:].translate(_FROM_WIRE)))


def read(raw: bytes) -> Frame:
    if keys := _KEYS.fullmatch(raw):
        digits = keys[1].decode()
        pairs = zip(digits[0::2], digits[1::2], strict=True)
        return Frame(raw, "keys", tuple((key, state == "1") for key, state in pairs))
    return Frame(raw, "version" if _VERSION.fullmatch(raw) else _WORDS.get(raw, "unreadable"))


def is_mirrored(frame: bytes) -> bool:
    """Whether the keypad could say the same: `$0A;`, or a cursor position such as 31, which is key 3 too."""
    return read(frame).kind != "unreadable"


class Decoder:
    """Noise ends where a frame would, so what is left of a damaged frame comes in one piece."""

    def __init__(self) -> None:
        self._held = bytearray()

    @property
    def pending(self) -> bool:
        return self._held.startswith(b"$")

    def feed(self, data: bytes) -> list[Frame | Noise]:
        items: list[Frame | Noise] = []
        for byte in data:
            if byte == ord("$"):
                items += self.flush()
            self._held.append(byte)
            if byte == ord(";") and self.pending:
                items.append(read(bytes(self._held)))
                self._held.clear()
            elif byte == ord(";") or len(self._held) >= LONGEST_FRAME:
                items += self.flush()
        return items

    def flush(self) -> list[Frame | Noise]:
        held = bytes(self._held)
        self._held.clear()
        return [Noise(held)] if held else []
