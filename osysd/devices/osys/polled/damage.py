"""Tells a damaged frame from bytes that no terminal sent, such as a serial server's keep-alive."""

import re
from difflib import SequenceMatcher

from osysd.devices.osys.codec import ACK, CR

_CONTROL = re.compile(rb"[\x00-\x09\x0b\x0c\x0e-\x1f]")
_CHECK_BYTES = 2


def is_glitch(noise: bytes) -> bool:
    """A line makes a byte or two when a transmitter lets go of it."""
    return len(noise) <= 3 and not any(byte in b"0123456789\r" for byte in noise)


def looks_like_frame(noise: bytes, number: bytes) -> bool:
    """It starts with the terminal's number, or holds a delimiter and a CR."""
    return bool(noise) and (number.startswith(noise[:2]) or bool(CR in noise and _CONTROL.search(noise)))


def could_be(noise: bytes, number: bytes, message: bytes) -> bool:
    """Whether `noise` may be this message, damaged or cut short."""
    frame = number + message + CR
    return bool(noise) and (frame.startswith(noise[: len(frame)]) or _likeness(noise, frame) > 0.55)


def surely_is(noise: bytes, number: bytes, message: bytes) -> bool:
    """Whether `noise` is this message from this terminal, but for a byte or two."""
    return noise.startswith(number) and _likeness(noise, number + message + CR) > 0.85


def is_acknowledgement(noise: bytes, number: bytes) -> bool:
    """Whether `noise` is this terminal's acknowledgement, cut short or with one byte damaged."""
    is_short = len(noise) <= len(number + ACK + CR) + _CHECK_BYTES
    return is_short and noise.startswith(number) and (noise[2:3] == ACK or noise[3:4] == CR)


def _likeness(noise: bytes, frame: bytes) -> float:
    if len(frame) < len(noise) <= len(frame) + _CHECK_BYTES:
        noise = noise[: len(frame)]
    return SequenceMatcher(None, noise, frame, autojunk=False).ratio()
