"""What a family gives to `trace`, `osysd decode` and `osysd scan`."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic

import attrs
from typing_extensions import TypeVar

from osysd.core.commands import Catalogue
from osysd.core.trace import Piece

#: A family's bus settings, and the type of its addresses: `int`, or `None` if devices have none.
_S = TypeVar("_S", contravariant=True, default=Any)
_Address = TypeVar("_Address", bound=int | None, default=Any)

#: Cuts bytes into frames and says what each means. Takes a bus's settings, the bytes, and whether we
#: sent them (None if that isn't known).
Explain = Callable[[_S, bytes, bool | None], list[Piece]]


@attrs.frozen
class FollowUp(Generic[_S, _Address]):
    """One more question for a device that has just answered a scan. Like the first, it only reads."""

    request: Callable[[_S, _Address], bytes]
    #: What the bytes heard, or the silence, tell about the device at this address.
    remark: Callable[[_S, _Address, bytes], str]


@attrs.frozen
class Survey(Generic[_S, _Address]):
    """How to look for devices without changing anything. Each list has the likeliest first."""

    addresses: Sequence[_Address]
    bauds: Sequence[int]
    formats: Sequence[str]
    #: The frame that asks whether a device is at this address.
    request: Callable[[_S, _Address], bytes]
    #: How many seconds a device has to begin its answer.
    window: Callable[[_S], float]
    #: Whether the bytes heard hold this address's answer.
    answered: Callable[[_S, _Address, bytes], bool]
    #: Values to try for other bus keys, such as the checksum, that must be right before a device answers.
    variants: Sequence[Mapping[str, str]] = ({},)
    #: Values for `osysd decode` to try, of bus keys that a scan's answers don't reveal.
    readings: Sequence[Mapping[str, str]] = ({},)
    #: A note printed above the scan's result, on what must still be checked by hand.
    advice: str = ""
    follow_up: FollowUp[_S, _Address] | None = None


def noise(data: bytes) -> Piece:
    return Piece(data, f"no valid frame: {show(data)}", "noise")


def show(data: bytes) -> str:
    """In quotes, with anything but printable ASCII escaped."""
    return repr(data)[1:]


def names_of(commands: Catalogue, code: str) -> str:
    """The names of the commands that send `code`, which is a command code from the device's manual."""
    return " or ".join(command.name for command in commands if code in command.code.split())


def split(
    data: bytes, pattern: re.Pattern[bytes], describe: Callable[[re.Match[bytes]], Piece]
) -> list[Piece]:
    """Cuts `data` into the frames that `pattern` matches, and the noise between them."""
    pieces, position = [], 0
    for match in pattern.finditer(data):
        pieces += [noise(data[position : match.start()])] * (match.start() > position)
        pieces.append(describe(match))
        position = match.end()
    return pieces + [noise(data[position:])] * (position < len(data))
