"""What a family gives to `trace`, `osysd decode` and `osysd scan`."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic

import attrs
from typing_extensions import TypeVar

from osysd.core.commands import Catalogue
from osysd.core.trace import Piece

#: A family's bus settings, and the type of its addresses: `int`, or `None` if devices have none.
_S = TypeVar("_S", default=Any)
_Address = TypeVar("_Address", bound=int | None, default=Any)

#: Takes a bus's settings, bytes, and whether we sent them (None if that isn't known).
Explain = Callable[[_S, bytes, bool | None], list[Piece]]


@attrs.frozen
class FollowUp(Generic[_S, _Address]):
    """One more question for a device that has just answered a scan. It must change nothing either."""

    request: Callable[[_S, _Address], bytes]
    #: What the bytes heard, or the silence, tell about the device at this address.
    remark: Callable[[_S, _Address, bytes], str]


@attrs.frozen
class Survey(Generic[_S, _Address]):
    """How to look for devices without changing anything. Each list has the likeliest first."""

    addresses: Sequence[_Address]
    bauds: Sequence[int]
    formats: Sequence[str]
    request: Callable[[_S, _Address], bytes]
    #: Seconds until an answer's first byte.
    window: Callable[[_S], float]
    #: Whether the bytes heard hold this address's answer.
    answered: Callable[[_S, _Address, bytes], bool]
    #: Other bus keys that a device must match to answer.
    variants: Sequence[Mapping[str, str]] = ({},)
    #: Bus keys that only a capture shows.
    readings: Sequence[Mapping[str, str]] = ({},)
    #: What a scan can't find out.
    advice: str = ""
    follow_up: FollowUp[_S, _Address] | None = None


def noise(data: bytes) -> Piece:
    return Piece(data, f"no valid frame: {show(data)}", "noise")


def show(data: bytes) -> str:
    """In quotes, with anything but printable ASCII escaped."""
    return repr(data)[1:]


def names_of(commands: Catalogue, code: str) -> str:
    """The commands that send a maker's code."""
    return " or ".join(command.name for command in commands if code in command.code.split())


def split(
    data: bytes, pattern: re.Pattern[bytes], describe: Callable[[re.Match[bytes]], Piece]
) -> list[Piece]:
    """For protocols whose frames, either way, a regular expression can find."""
    pieces, position = [], 0
    for match in pattern.finditer(data):
        pieces += [noise(data[position : match.start()])] * (match.start() > position)
        pieces.append(describe(match))
        position = match.end()
    return pieces + [noise(data[position:])] * (position < len(data))
