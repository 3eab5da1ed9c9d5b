"""The bytes of the meters' two protocols, DITEL and ISO 1745."""

import re
from typing import NamedTuple

from osysd.core.frames import Noise

BROADCAST = 0
LAST_ADDRESS = 99
LONGEST_TEXT = 48
#: SOH, two digits, STX, the text, ETX and the BCC. A DITEL frame is shorter.
LONGEST_FRAME = LONGEST_TEXT + 6

_ETX = 0x03
_ACK = b"\x06"
# Nothing says that the alarm byte is printable, so a text of one byte may be any.
_TEXT = rb"(.|[ -~]{2,%d})" % LONGEST_TEXT

_DITEL_ANSWER = re.compile(rb" %s\r" % _TEXT, re.DOTALL)
_DITEL_GLITCH = re.compile(rb"[^ -~]+")

_ISO_ANSWER = re.compile(rb"\x01(\d\d)\x02%s\x03([ -\x7f])|(\d\d)([\x06\x15])" % _TEXT, re.DOTALL)
_ISO_START = re.compile(rb"\x01(\d(\d(\x02(%s\x03?)?)?)?)?\Z|\d\d?\Z" % _TEXT, re.DOTALL)
_ISO_SPOILED = re.compile(rb"\x01[^\x01\x03]{0,%d}(\x03[^\x01]?)?" % (LONGEST_TEXT + 3))
# A request has the shape of an answer, so only its text gives an echo away.
_ISO_REQUEST = re.compile(rb"0[DPVTIpvrt]|L[1-4]|M[1-4][ +-].*|TT|NB")


class Answer(NamedTuple):
    #: None in DITEL, whose answers carry none.
    address: int | None
    text: str


class Acknowledgement(NamedTuple):
    address: int
    #: False for NAK.
    accepted: bool


class Request(NamedTuple):
    """An ISO frame whose text is a command: most likely ours, echoed."""

    address: int
    text: str


Frame = Answer | Acknowledgement | Request


def block_check(text: bytes) -> int:
    """The XOR of the text and ETX, moved out of the control characters."""
    check = _ETX
    for byte in text:
        check ^= byte
    return check + 32 if check < 32 else check


def ditel_request(address: int, payload: str) -> bytes:
    return b"*%02d%s\r" % (address, payload.encode("ascii"))


def iso_request(address: int, payload: str) -> bytes:
    text = payload.encode("ascii")
    return b"\x01%02d\x02%s\x03%c" % (address, text, block_check(text))


class _Decoder:
    def __init__(self) -> None:
        self._held = b""

    @property
    def pending(self) -> bool:
        return bool(self._held)

    def flush(self) -> list[Frame | Noise]:
        held, self._held = self._held, b""
        return [Noise(held)] if held else []


class DitelDecoder(_Decoder):
    """A line that starts wrong is noise up to its CR.

    With no checksum, looking for a space inside it could make a value of a damaged answer's tail.
    """

    def __init__(self) -> None:
        super().__init__()
        self._overlong = False

    @property
    def pending(self) -> bool:
        return bool(self._held) or self._overlong

    def feed(self, data: bytes) -> list[Frame | Noise]:
        data, position = self._held + data, 0
        items: list[Frame | Noise] = []
        while position < len(data):
            if not self._overlong and (answer := _DITEL_ANSWER.match(data, position)):
                items.append(Answer(None, answer[1].decode("latin-1")))
                position = answer.end()
            elif end := self._end_of_noise(data, position):
                items.append(Noise(data[position:end]))
                position = end
            else:
                break
        self._held = data[position:]
        return items

    def flush(self) -> list[Frame | Noise]:
        self._overlong = False
        return super().flush()

    def _end_of_noise(self, data: bytes, position: int) -> int:
        """0 if more bytes are needed to tell."""
        # A line driver that switches on can put a stray byte before a sound answer.
        if not self._overlong and (glitch := _DITEL_GLITCH.match(data, position)):
            return glitch.end()
        # One wrong bit makes CR of a minus sign, and what follows it must not pass for an answer.
        skip = 2 if not self._overlong and data.startswith(b" \r", position) else 0
        end = data.find(b"\r", position + skip) + 1
        self._overlong = not end and (self._overlong or len(data) - position > LONGEST_FRAME)
        return len(data) if self._overlong else end


class IsoDecoder(_Decoder):
    """A spoiled frame is noise up to its BCC, as one wrong bit can put two digits and NAK inside it."""

    def feed(self, data: bytes) -> list[Frame | Noise]:
        data, position = self._held + data, 0
        items: list[Frame | Noise] = []
        while position < len(data):
            if frame := _ISO_ANSWER.match(data, position):
                address, text, check, acknowledger, verdict = frame.groups()
                if verdict:
                    items.append(Acknowledgement(int(acknowledger), verdict == _ACK))
                elif check[0] == block_check(text):
                    kind = Request if _ISO_REQUEST.fullmatch(text) else Answer
                    items.append(kind(int(address), text.decode("latin-1")))
                else:
                    items.append(Noise(frame[0]))
                position = frame.end()
            elif end := self._end_of_noise(data, position):
                items.append(Noise(data[position:end]))
                position = end
            else:
                break
        self._held = data[position:]
        return items

    @staticmethod
    def _end_of_noise(data: bytes, position: int) -> int:
        """0 if more bytes are needed to tell."""
        if _ISO_START.match(data, position):
            return 0
        if (spoiled := _ISO_SPOILED.match(data, position)) is None:
            return position + 1
        has_its_check = len(spoiled[1] or b"") == 2
        return spoiled.end() if has_its_check or spoiled.end() < len(data) else 0
