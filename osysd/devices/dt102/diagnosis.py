"""Explains DT-102 blocks, and finds displays."""

import re

from osysd.bus.diagnosis import Survey, show, split
from osysd.core.trace import Piece
from osysd.devices.dt102 import codec
from osysd.devices.dt102.protocol import TIMING
from osysd.devices.dt102.settings import Dt102Settings

_BLOCK = re.compile(rb"\x00\x02(.)(.)(.{0,%d}?)\x00\x0d..\x00\x03" % codec.LONGEST_DATA, re.DOTALL)
_MARKS = {
    b"\x00\x1b\x06": b"[line 1]",
    b"\x00\x14\x02": b"[line 2]",
    b"\x00\x08": b"[blink]",
    b"\x00\x09": b"[steady]",
    b"\x00\x1b": b"",
}


def explain(settings: Dt102Settings, data: bytes, sent: bool | None) -> list[Piece]:
    return split(data, _BLOCK, _describe)


def _describe(match: re.Match[bytes]) -> Piece:
    address, data = match[1][0], match[3]
    who = f"display {address}" if address else "all displays"
    if match[0] != codec.encode(address, data):
        return Piece(match[0], f"{who}: wrong count or check bytes", "noise")
    if not data:
        return Piece(match[0], f"{who}: are you there?")
    if data == codec.PRESENTATION:
        return Piece(match[0], f"{who}: presentation")
    if len(data) == 2 and data[0] == 5:
        return Piece(
            match[0],
            f"{who}: {'reports ' + codec.ERRORS.get(data[1], f'code {data[1]}') if data[1] else 'done'}",
        )
    for mark, word in _MARKS.items():
        data = data.replace(mark, word)
    return Piece(match[0], f"{who}: display {show(data)}")


# An empty block shows nothing. Any reply to it, an error included, proves presence.
SURVEY: Survey[Dt102Settings, int] = Survey(
    addresses=range(1, codec.LAST_ADDRESS + 1),
    bauds=(9600, 19200, 4800, 2400, 1200),
    formats=("8E1", "8N1", "8O1"),
    request=lambda settings, address: codec.encode(address, b""),
    window=lambda settings: TIMING.window,
    answered=lambda settings, address, heard: any(
        isinstance(item, codec.Reply) and item.address == address for item in codec.Decoder().feed(heard)
    ),
)
