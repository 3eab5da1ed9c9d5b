"""Explains the meters' frames, and finds meters."""

import re

import attrs

from osysd.bus.diagnosis import Survey, show, split
from osysd.bus.settings import SerialSettings
from osysd.core.trace import Piece
from osysd.devices.kosmos import codec
from osysd.devices.kosmos.protocol import WINDOW_SECONDS

_DITEL = re.compile(rb"\*(\d\d)([ -~]+)\r| ([ -~]+|.)\r", re.DOTALL)
_ISO = re.compile(rb"\x01(\d\d)\x02([ -~]+|.)\x03(.)|(\d\d)([\x06\x15])", re.DOTALL)
_REQUESTS = {
    "D": "get display",
    "P": "get peak",
    "V": "get valley",
    "T": "get tare",
    "t": "tare",
    "p": "reset peak",
    "v": "reset valley",
    "r": "reset tare",
    "TT": "identify",
    "NB": "cards",
    "I": "alarms",
    **{f"L{number}": f"get setpoint{number}" for number in range(1, 5)},
}


def _request(text: str) -> str | None:
    if written := re.fullmatch(r"M([1-4])([ +-].*)", text):
        return f"set setpoint{written[1]} {written[2]}"
    return _REQUESTS.get(text.removeprefix("0"))


def _who(address: bytes) -> str:
    return f"meter {address.decode()}" if int(address) else "all meters"


def explain_ditel(settings: SerialSettings, data: bytes, sent: bool | None) -> list[Piece]:
    def describe(match: re.Match[bytes]) -> Piece:
        if match[1] is None:
            return Piece(
                match[0],
                f"answer {show(match[3])}",
                "frame" if re.fullmatch(rb"[-+ ][\d. ]+", match[3]) else "odd",
            )
        request = _request(match[2].decode())
        return Piece(
            match[0], f"{_who(match[1])}: {request or show(match[2])}", "frame" if request else "odd"
        )

    return split(data, _DITEL, describe)


def explain_iso(settings: SerialSettings, data: bytes, sent: bool | None) -> list[Piece]:
    def describe(match: re.Match[bytes]) -> Piece:
        address, text, check, acknowledger, verdict = match.groups()
        if verdict:
            return Piece(match[0], f"{_who(acknowledger)}: {'ACK' if verdict[0] == 6 else 'NAK'}")
        if check[0] != codec.block_check(text):
            return Piece(
                match[0], f"{_who(address)}: wrong BCC, {codec.block_check(text):02x} expected", "noise"
            )
        request = _request(text.decode("latin-1")) if sent is not False else None
        return Piece(match[0], f"{_who(address)}: {request or 'answer ' + show(text)}")

    return split(data, _ISO, describe)


def _iso_answered(settings: SerialSettings, address: int, heard: bytes) -> bool:
    frames = codec.IsoDecoder().feed(heard)
    return any(isinstance(f, codec.Answer | codec.Acknowledgement) and f.address == address for f in frames)


DITEL_SURVEY: Survey[SerialSettings, int] = Survey(
    addresses=range(1, codec.LAST_ADDRESS + 1),
    bauds=(9600, 19200, 4800, 2400, 1200),
    formats=("8N1",),
    request=lambda settings, address: codec.ditel_request(address, "D"),
    window=lambda settings: WINDOW_SECONDS,
    answered=lambda settings, address, heard: any(
        isinstance(f, codec.Answer) for f in codec.DitelDecoder().feed(heard)
    ),
)
ISO_SURVEY = attrs.evolve(
    DITEL_SURVEY,
    formats=("7E1",),
    request=lambda settings, address: codec.iso_request(address, "0D"),
    answered=_iso_answered,
)
