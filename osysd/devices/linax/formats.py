"""How a parameter's value is kept in the recorder: JSON values to bytes, and back."""

import math
import struct
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Protocol

import attrs

from osysd.core import arguments
from osysd.core.errors import BadRequest, did_you_mean, quoted
from osysd.devices.linax.characters import decode_text, encode_text


class Readable(Protocol):
    @property
    def size(self) -> int: ...

    def expects(self) -> str:
        """Its values, for people."""

    def decode(self, data: bytes) -> Any:
        """None if the bytes mean nothing."""


class Writable(Readable, Protocol):
    def encode(self, name: str, value: Any) -> bytes:
        """Takes a JSON value or a console word. `name` is for the `BadRequest`."""


@attrs.frozen
class Whole:
    """Unsigned, high byte first."""

    size: int
    low: int
    high: int

    def expects(self) -> str:
        return arguments.Integer("", self.low, self.high).expects()

    def encode(self, name: str, value: Any) -> bytes:
        return arguments.Integer(name, self.low, self.high).parse(value).to_bytes(self.size)

    def decode(self, data: bytes) -> int:
        return int.from_bytes(data)


@attrs.frozen
class Real:
    """IEEE 754 single precision, high byte first."""

    low: float
    high: float
    size = 4

    def expects(self) -> str:
        return arguments.Number("", self.low, self.high).expects() if self.high < math.inf else "a number"

    def encode(self, name: str, value: Any) -> bytes:
        return struct.pack(">f", float(arguments.Number(name, self.low, self.high).parse(value)))

    def decode(self, data: bytes) -> float | None:
        """The shortest decimal that gives the same bytes: 0.1, not 0.10000000149011612."""
        exact: float = struct.unpack(">f", data)[0]
        if not math.isfinite(exact):
            return None
        for digits in range(1, 9):
            short = float(f"{exact:.{digits}g}")
            with suppress(OverflowError):
                if struct.pack(">f", short) == data:
                    return short
        return float(f"{exact:.9g}")


@attrs.frozen
class Flag:
    size = 1

    def expects(self) -> str:
        return "on or off"

    def encode(self, name: str, value: Any) -> bytes:
        return bytes([arguments.Switch(name).parse(value)])

    def decode(self, data: bytes) -> bool | None:
        return {0: False, 1: True}.get(data[0])


@attrs.frozen
class Options:
    """A byte that counts into a list of words or numbers."""

    values: tuple[str | float, ...]
    #: Other spellings that are taken.
    aliases: Mapping[str, str | float] = attrs.Factory(dict)
    #: For units, where mW must not pass for MW.
    match_case: bool = False
    size = 1

    def expects(self) -> str:
        return f"one of {', '.join(map(str, self.values))}"

    def encode(self, name: str, value: Any) -> bytes:
        spellings = {str(option): option for option in self.values}
        for spelling, option in (spellings | dict(self.aliases)).items():
            if self._plain(spelling) == self._plain(str(value)):
                return bytes([self.values.index(option)])
        with suppress(BadRequest, ValueError):
            return bytes([self.values.index(float(arguments.Number(name, 0, math.inf).parse(value)))])
        words = [option for option in self.values if isinstance(option, str)]
        raise BadRequest(
            f"{name} must be {self.expects()}, not {quoted(value)}{did_you_mean(str(value), words)}"
        )

    def decode(self, data: bytes) -> str | float | None:
        return self.values[data[0]] if data[0] < len(self.values) else None

    def _plain(self, word: str) -> str:
        word = word.replace(" ", "").replace("°", "").replace("±", "+-")
        return word if self.match_case else word.lower()


@attrs.frozen
class Characters:
    room: int
    #: A NUL follows the last position.
    terminated: bool = False

    @property
    def size(self) -> int:
        return self.room + self.terminated

    def expects(self) -> str:
        return f"text of up to {self.room} characters"

    def encode(self, name: str, value: Any) -> bytes:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise BadRequest(f"{name} must be {self.expects()}, not {quoted(value)}")
        return encode_text(arguments.Text(name).parse(value), self.room, name).ljust(self.size, b"\0")

    def decode(self, data: bytes) -> str:
        return decode_text(data[: self.room])


@attrs.frozen
class HourMinute:
    size = 2

    def expects(self) -> str:
        return arguments.TimeOfDay("").expects()

    def encode(self, name: str, value: Any) -> bytes:
        argument = arguments.TimeOfDay(name)
        time = argument.parse(value)
        if time.second:
            raise argument.refuse(value, "; the recorder keeps no seconds")
        return bytes([time.hour, time.minute])

    def decode(self, data: bytes) -> str | None:
        hour, minute = data
        return f"{hour:02}:{minute:02}" if hour < 24 and minute < 60 else None


@attrs.frozen
class Contacts:
    """A bit for each input or output, from bit 0."""

    names: tuple[str, ...]
    size = 1

    def expects(self) -> str:
        return f"on or off for each of {', '.join(self.names)}"

    def decode(self, data: bytes) -> dict[str, bool]:
        return {name: bool(data[0] >> bit & 1) for bit, name in enumerate(self.names)}


@attrs.frozen
class Alarms:
    """A double word, with a name for each bit from bit 0."""

    names: tuple[str, ...]
    size = 4

    def expects(self) -> str:
        return "a list of the active alarms"

    def decode(self, data: bytes) -> list[str]:
        return [name for bit, name in enumerate(self.names) if int.from_bytes(data) >> bit & 1]


@attrs.frozen
class Codes:
    """A byte whose meanings are not numbered in a row."""

    meanings: Mapping[int, str]
    size = 1

    def expects(self) -> str:
        return f"one of {', '.join(self.meanings.values())}"

    def decode(self, data: bytes) -> str | None:
        return self.meanings.get(data[0])
