"""The scale's protocol. Every frame is a line of text that ends with CR LF.

The scale prints `W 12.50 kg` at each weighing. It answers `?` (are you there) and `T` (tare) with `OK`.
"""

import re

from osysd.bus.diagnosis import show
from osysd.bus.settings import SerialSettings
from osysd.core.trace import Piece

PRESENCE, TARE, OK = b"?\r\n", b"T\r\n", b"OK\r\n"
LONGEST_FRAME = 32
_WEIGHING = re.compile(rb"W (-?\d{1,4}\.\d\d) kg\r\n")


def kilograms(frame: bytes) -> float | None:
    """None if the frame is not a whole weighing."""
    match = _WEIGHING.fullmatch(frame)
    return float(match[1]) if match else None


class Decoder:
    """Cuts bytes into frames. It also hands on spoiled ones, because each may be a lost weighing."""

    def __init__(self) -> None:
        self._held = b""

    @property
    def pending(self) -> bool:
        return bool(self._held)

    def feed(self, data: bytes) -> list[bytes]:
        *lines, self._held = (self._held + data).split(b"\n")
        frames = [line + b"\n" for line in lines]
        return frames + self.flush() if len(self._held) > LONGEST_FRAME else frames

    def flush(self) -> list[bytes]:
        held, self._held = self._held, b""
        return [held] if held else []


def explain(settings: SerialSettings, data: bytes, sent: bool | None) -> list[Piece]:
    """Says what bytes mean, for `trace` and `osysd decode`."""
    return [_describe(frame) for frame in data.splitlines(keepends=True)]


def _describe(frame: bytes) -> Piece:
    if frame == PRESENCE:
        return Piece(frame, "presence check", "check")
    if frame == TARE:
        return Piece(frame, "tare")
    if frame == OK:
        return Piece(frame, "done", "receipt")
    if (weight := kilograms(frame)) is not None:
        return Piece(frame, f"weighing of {weight} kg")
    return Piece(frame, f"no valid frame: {show(frame)}", "noise")
