"""Explains Niconix frames, and finds a keypad."""

import re

from osysd.bus.diagnosis import Survey, names_of, show, split
from osysd.core.trace import Piece
from osysd.devices.niconix import codec
from osysd.devices.niconix.commands import COMMANDS
from osysd.devices.niconix.mirroring import TIMING
from osysd.devices.niconix.settings import NiconixSettings

_FRAME = re.compile(rb"\$([^$;]*);")
_WORDS = {"ok": "done", "refusal": "refused", "echo": "ping"}
_SETTINGS = {
    code: f"{name} {value if isinstance(value, str) else ('off', 'on')[value]}"
    for name, codes in codec.SETTINGS.items()
    for value, code in codes.items()
}


def explain(settings: NiconixSettings, data: bytes, sent: bool | None) -> list[Piece]:
    def describe(match: re.Match[bytes]) -> Piece:
        frame = codec.read(match[0])
        code = frame.text[:2]
        if frame.kind in _WORDS:
            return Piece(frame.raw, _WORDS[frame.kind])
        if frame.kind == "version":
            return Piece(frame.raw, f"version {frame.text[1:]}")
        if frame.kind == "keys" and not sent:
            keys = [f"key {key} {'pressed' if pressed else 'released'}" for key, pressed in frame.keys]
            return Piece(frame.raw, ", ".join(keys) or "no key in the buffer")
        name = (
            f"display line {code[1]}"
            if code in codec.WRITE_LINE
            else _SETTINGS.get(code) or names_of(COMMANDS, code)
        )
        data = f" {show(match[1][2:])}" * (len(match[1]) > 2)
        return (
            Piece(frame.raw, name + data)
            if name
            else Piece(frame.raw, f"unknown frame {show(frame.raw)}", "odd")
        )

    return split(data, _FRAME, describe)


# The version, not the echo command, whose answer an echoing adapter would fake.
SURVEY: Survey[NiconixSettings, None] = Survey(
    addresses=(None,),
    bauds=(38_400, 9600, 19_200, 57_600, 115_200, 4800),
    formats=("8N1",),
    request=lambda settings, address: codec.encode(codec.Order(codec.VERSION)),
    window=lambda settings: TIMING.window,
    answered=lambda settings, address, heard: any(
        getattr(item, "kind", None) in ("version", "refusal") for item in codec.Decoder().feed(heard)
    ),
)
