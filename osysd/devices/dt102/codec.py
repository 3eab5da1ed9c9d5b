"""DT-102 blocks: `00 02`, address, count, data, `00 0D`, two check bytes, `00 03`."""

from collections.abc import Mapping
from functools import reduce
from operator import xor

import attrs

from osysd.core.frames import Noise

BROADCAST = 0
LAST_ADDRESS = 255
#: The count is at most 250, and six of those bytes are not data.
LONGEST_DATA = 244
REPLY_BYTES = 12

PRESENTATION = b"\x00\x1d"
_HEAD, _END_OF_DATA, _TAIL = b"\x00\x02", b"\x00\x0d", b"\x00\x03"
_MESSAGE = b"\x00\x1b"
_LINE_MARKS = {1: b"\x06", 2: b"\x00\x14\x02"}
_BLINK_ON, _BLINK_OFF = b"\x00\x08", b"\x00\x09"
_REPLY = 0x05

ACCEPTED = 0
ERRORS = {
    1: "a communication error",
    2: "wrong check bytes",
    3: "an error in the data",
    4: "no end of data",
    5: "a wrong byte count",
}
#: `encode` always writes the end mark and the right count, so only the line can spoil them.
LINE_ERRORS = frozenset({1, 2, 4, 5})


@attrs.frozen
class Line:
    #: Printable ASCII.
    text: str = ""
    #: Spans [start, end), in order and apart.
    blinking: tuple[tuple[int, int], ...] = ()


@attrs.frozen
class Reply:
    address: int
    code: int


def encode(address: int, data: bytes) -> bytes:
    body = bytes([address, len(data) + 6]) + data + _END_OF_DATA
    return _HEAD + body + bytes([reduce(xor, body[0::2]), reduce(xor, body[1::2])]) + _TAIL


def messages(lines: Mapping[int, Line]) -> list[bytes]:
    """The data of the blocks that show these lines: one block if they fit, and line 1 first."""
    parts = [_LINE_MARKS[number] + _spell(lines[number]) for number in sorted(lines)]
    if parts and len(together := _MESSAGE + b"".join(parts)) <= LONGEST_DATA:
        return [together]
    return [_MESSAGE + part for part in parts]


def _spell(line: Line) -> bytes:
    # No text at all might mean "leave this line alone".
    text = line.text.encode("ascii") or b" "
    spelled, position = b"", 0
    for start, end in line.blinking:
        spelled += text[position:start] + _BLINK_ON + text[start:end] + _BLINK_OFF
        position = end
    return spelled + text[position:]


class Decoder:
    """Finds replies. They all have one length, so a damaged count can't swallow the next one."""

    def __init__(self) -> None:
        self._held = b""

    @property
    def pending(self) -> bool:
        return bool(self._held)

    def feed(self, data: bytes) -> list[Reply | Noise]:
        heard = self._held + data
        items: list[Reply | Noise] = []
        read = position = 0
        while position < len(heard):
            block = heard[position : position + REPLY_BYTES]
            if not _starts_reply(block):
                position += 1
                continue
            if len(block) < REPLY_BYTES:
                break
            if position > read:
                items.append(Noise(heard[read:position]))
            items.append(Reply(block[2], block[5]))
            read = position = position + REPLY_BYTES
        if position > read:
            items.append(Noise(heard[read:position]))
        self._held = heard[position:]
        return items

    def flush(self) -> list[Reply | Noise]:
        held, self._held = self._held, b""
        return [Noise(held)] if held else []


def _starts_reply(block: bytes) -> bool:
    if not _HEAD.startswith(block[:2]):
        return False
    padded = block.ljust(REPLY_BYTES, b"\0")
    return encode(padded[2], bytes([_REPLY, padded[5]])).startswith(block)
