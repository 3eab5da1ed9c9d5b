"""OSYS frames: two digits, a message, CR, and two check bytes if the checksum is on."""

import re
from collections.abc import Callable
from functools import cache
from typing import Literal, NamedTuple

import attrs
from crcmod.predefined import mkPredefinedCrcFun

from osysd.core.frames import Noise

ESC = b"\x1b"
ACK = b"\x06"
CR = b"\r"
POLL, REPEAT, PRESENCE = ESC + b"A", ESC + b"B", ESC + b"Z"
BROADCAST = 0
LAST_ADDRESS = 31
#: `NRE` tags up to this one are kept for the markers of confirmed polling.
MARKER_TAGS = 9

Checksum = Literal["arc", "modbus", "buypass", "none"]
ByteOrder = Literal["low-first", "high-first"]
Delimiters = Literal["osys", "pic"]

_CRC_NAMES = {"arc": "crc-16", "modbus": "modbus", "buypass": "crc-16-buypass"}
_SOURCES = ("key", "outputs", "keyboard", "barcode", "badge", "inputs", "analog", "aux", "clock", "tag")
#: The first byte of a message, by where in the terminal it comes from.
DELIMITERS: dict[str, dict[str, bytes]] = {
    name: {source: bytes([code]) for source, code in zip(_SOURCES, bytes.fromhex(codes), strict=True)}
    for name, codes in {
        "osys": "18 19 1c 1d 1e 1f 10 12 60 16",
        "pic": "5e 5f 7b 7c 7d 7e 61 12 60 16",
    }.items()
}

_MOST_BUFFERED = 512
_ADDRESS = re.compile(rb"[0-2][0-9]|3[01]")
_DIGIT = re.compile(rb"[0-9]")
# Within junk, an address alone proves little: a message that we know must follow it.
_LIKELY_START = re.compile(rb"(?=(?:[0-2][0-9]|3[01])(?:[\x06\r\x10-\x1f#^-a{-~]|INIT))")
_MARKER = re.compile(rb"\x16[1-9][\x1c{](?:\x06|ACK)(?:`[0-9:-]+)?")


def is_marker(message: bytes) -> bool:
    """Whether it answers the `NRE` command that replaces a polled terminal's last frame."""
    return _MARKER.fullmatch(message) is not None


@cache
def _crc(checksum: str) -> Callable[[bytes], int]:
    function: Callable[[bytes], int] = mkPredefinedCrcFun(_CRC_NAMES[checksum])
    return function


class Frame(NamedTuple):
    address: int
    message: bytes
    raw: bytes


@attrs.frozen
class Dialect:
    checksum: Checksum = "arc"
    order: ByteOrder = "low-first"
    delimiters: Delimiters = "osys"
    seven_bit: bool = True

    @property
    def check_size(self) -> int:
        return 0 if self.checksum == "none" else 2

    def frame(self, address: int, message: bytes) -> bytes:
        if CR in message or b"\n" in message:
            raise ValueError("a message cannot hold CR or LF")
        body = b"%02d%b\r" % (address, message)
        return body + self.check_bytes(body)

    def check_bytes(self, body: bytes) -> bytes:
        if self.checksum == "none":
            return b""
        crc = _crc(self.checksum)(body) & (0x7F7F if self.seven_bit else 0xFFFF)
        return crc.to_bytes(2, "little" if self.order == "low-first" else "big")

    def verifies(self, body: bytes, check: bytes) -> bool:
        # A character with bad parity reads as NUL, which no terminal sends. 14 check bits can miss it.
        if b"\0" in body and (self.seven_bit or self.checksum == "none"):
            return False
        if self.checksum == "none":
            return True
        if self.seven_bit:
            check = bytes((check[0] & 0x7F, check[1] & 0x7F))
        return check == self.check_bytes(body)


class FrameDecoder:
    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._check_size = dialect.check_size
        self._buffer = b""
        #: Leading bytes that are probably the check bytes of a damaged frame.
        self._trailer = 0
        self.pending = False

    def feed(self, data: bytes) -> list[Frame | Noise]:
        buffer = self._buffer + data
        items: list[Frame | Noise] = []
        begin = 0
        while (cr := buffer.find(CR, begin)) >= 0 and (end := cr + 1 + self._check_size) <= len(buffer):
            body = buffer[begin : cr + 1]
            start = self._frame_start(body, buffer[cr + 1 : end])
            if start is None:
                # The bytes after CR stay: if this CR was noise, they start the next frame.
                items.append(Noise(body))
                begin, self._trailer = cr + 1, self._check_size
                continue
            if start:
                items.append(Noise(body[:start]))
            raw = buffer[begin + start : end]
            items.append(Frame(int(raw[:2]), body[start + 2 : -1], raw))
            begin, self._trailer = end, 0
        if len(buffer) - begin > _MOST_BUFFERED:
            keep = len(buffer) - _MOST_BUFFERED // 2
            items.append(Noise(buffer[begin:keep]))
            begin = keep
        self._buffer = buffer[begin:]
        self.pending = _DIGIT.search(self._buffer, self._trailer) is not None
        return items

    def flush(self) -> list[Frame | Noise]:
        held, self._buffer, self._trailer, self.pending = self._buffer, b"", 0, False
        return [Noise(held)] if held else []

    def _frame_start(self, body: bytes, check: bytes) -> int | None:
        if _ADDRESS.match(body) and len(body) <= _MOST_BUFFERED and self._dialect.verifies(body, check):
            return 0
        for match in _LIKELY_START.finditer(body, max(1, len(body) - _MOST_BUFFERED)):
            if not check and _DIGIT.search(body, 0, match.start()):
                return None  # With no checksum, this could be the middle of a damaged frame.
            if self._dialect.verifies(body[match.start() :], check):
                return match.start()
        return None
