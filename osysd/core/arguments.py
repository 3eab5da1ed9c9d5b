"""The types of a command's arguments.

Each takes a JSON value or a console word, and gives a checked value or a `BadRequest`.
"""

import re
from collections.abc import Mapping
from datetime import datetime, time
from decimal import Decimal
from typing import Any

import attrs

from osysd.core.dates import read_hours, read_moment
from osysd.core.errors import BadRequest, did_you_mean, quoted
from osysd.core.text import read_json

REQUIRED: Any = attrs.make_class("Required", [])()

_NUMBER = re.compile(r"[+-]?([0-9]{1,30}[.,]?[0-9]{0,30}|[.,][0-9]{1,30})([eE][+-]?[0-9]{1,2})?")
_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_SWITCH = {"on": True, "true": True, "yes": True, "1": True, "enable": True}
_SWITCH |= {"off": False, "false": False, "no": False, "0": False, "disable": False}


@attrs.frozen
class Argument:
    """Any single JSON value or word, left for the command to check."""

    name: str
    help: str = attrs.field(default="", kw_only=True)
    default: Any = attrs.field(default=REQUIRED, kw_only=True)

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def placeholder(self) -> str:
        return self.name.upper()

    def parse(self, value: Any) -> Any:
        if isinstance(value, dict | list):
            raise self.refuse(value)
        return value

    def expects(self) -> str:
        """What is valid, to end the sentence "it must be ..."."""
        return "a number or a word"

    def schema(self) -> dict[str, Any]:
        return {"type": ["string", "number", "boolean"]}

    def describe(self) -> str:
        """What is valid, what it means and its default, for people."""
        default = ("off", "on")[self.default] if isinstance(self.default, bool) else self.default
        has_default = not self.required and default is not None
        return "; ".join(filter(None, [self.expects(), self.help, f"default {default}" * has_default]))

    def refuse(self, value: Any, hint: str = "") -> BadRequest:
        return BadRequest(f"{self.name} must be {self.expects()}, not {quoted(value)}{hint}")

    def _decimal(self, value: Any) -> Decimal:
        word = str(value).strip()
        if _AMBIGUOUS_COMMA.fullmatch(word):
            raise self.refuse(value, "; write decimals with a point, and thousands without a comma")
        if isinstance(value, bool) or not _NUMBER.fullmatch(word):
            raise self.refuse(value)
        return Decimal(word.replace(",", "."))


@attrs.frozen
class Integer(Argument):
    low: int
    high: int
    unit: str = ""

    def parse(self, value: Any) -> int:
        number = self._decimal(value)
        if not self.low <= number <= self.high or number != int(number):
            raise self.refuse(value)
        return int(number)

    def expects(self) -> str:
        return f"a whole number from {self.low} to {self.high} {self.unit}".strip()

    def schema(self) -> dict[str, Any]:
        return {"type": "integer", "minimum": self.low, "maximum": self.high}


@attrs.frozen
class Number(Argument):
    """Gives a `Decimal`. A value between two steps is refused, never rounded."""

    low: float
    high: float
    unit: str = ""
    step: float | None = None

    def parse(self, value: Any) -> Decimal:
        number = self._decimal(value)
        if not Decimal(str(self.low)) <= number <= Decimal(str(self.high)):
            raise self.refuse(value)
        if self.step and number % Decimal(str(self.step)):
            raise self.refuse(value)
        return number

    def expects(self) -> str:
        steps = f", in steps of {self.step:g}" if self.step else ""
        return f"a number from {self.low:.10g} to {self.high:.10g} {self.unit}".strip() + steps

    def schema(self) -> dict[str, Any]:
        return {"type": "number", "minimum": self.low, "maximum": self.high}


@attrs.frozen
class Text(Argument):
    longest: int = 1024
    multiline: bool = False

    def parse(self, value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise self.refuse(value)
        if len(text := str(value)) > self.longest:
            raise BadRequest(f"{self.name} has {len(text)} characters; the most is {self.longest}")
        return text

    def expects(self) -> str:
        return f"text of up to {self.longest} characters"

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "maxLength": self.longest} | (
            {"x-multiline": True} if self.multiline else {}
        )


@attrs.frozen
class Pattern(Argument):
    """A word that matches a regular expression."""

    pattern: str
    meaning: str

    def parse(self, value: Any) -> str:
        if not isinstance(value, str) or not re.fullmatch(self.pattern, value):
            raise self.refuse(value)
        return value

    def expects(self) -> str:
        return self.meaning

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "pattern": f"^(?:{self.pattern})$"}


def _as_mapping(choices: Mapping[str, Any] | tuple[str, ...]) -> Mapping[str, Any]:
    return choices if isinstance(choices, Mapping) else {choice: choice for choice in choices}


@attrs.frozen
class Choice(Argument):
    """One of some words, in any letter case. Gives the word's value if `choices` is a mapping."""

    choices: Mapping[str, Any] = attrs.field(converter=_as_mapping)

    def parse(self, value: Any) -> Any:
        word = str(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()
        if word in self.choices:
            return self.choices[word]
        for choice, meaning in self.choices.items():
            if choice.lower() == word.lower():
                return meaning
        raise self.refuse(value, did_you_mean(word, self.choices))

    def expects(self) -> str:
        if len(self.choices) > 24:
            return f"one of {len(self.choices)} names such as {', '.join(list(self.choices)[:3])}"
        return f"one of {', '.join(self.choices)}"

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "enum": list(self.choices)}


@attrs.frozen
class Switch(Argument):
    @property
    def placeholder(self) -> str:
        return "on|off"

    def parse(self, value: Any) -> bool:
        try:
            return _SWITCH[str(value).strip().lower()]
        except KeyError:
            raise self.refuse(value) from None

    def expects(self) -> str:
        return "on or off"

    def schema(self) -> dict[str, Any]:
        return {"type": "boolean"}


@attrs.frozen
class Moment(Argument):
    """Gives a `datetime`, naive if no offset was written."""

    def parse(self, value: Any) -> datetime:
        if not isinstance(value, str):
            raise self.refuse(value)
        try:
            return read_moment(value)
        except ValueError:
            raise self.refuse(value, "; the day may also come first, as in 13/01/2026 8h30") from None

    def expects(self) -> str:
        return "a date and time such as 2026-03-02T14:22:07"

    def schema(self) -> dict[str, Any]:
        return {"type": "string"}


@attrs.frozen
class TimeOfDay(Argument):
    def parse(self, value: Any) -> time:
        try:
            if ":" not in value.lower():
                return read_hours(value)
            hour, minute, *second = map(int, value.split(":", 2))
            return time(hour, minute, second[0] if second else 0)
        except (AttributeError, ValueError, OverflowError):
            raise self.refuse(value) from None

    def expects(self) -> str:
        return "a time of day such as 14:22"

    def schema(self) -> dict[str, Any]:
        return {"type": "string"}


@attrs.frozen
class Document(Argument):
    """A JSON object, or a string that holds one."""

    def parse(self, value: Any) -> dict[str, Any]:
        document = read_json(value.removeprefix("\ufeff")) if isinstance(value, str) else value
        if not isinstance(document, dict):
            raise self.refuse(value)
        return document

    def expects(self) -> str:
        return "a JSON object"

    def schema(self) -> dict[str, Any]:
        return {"type": "object"}
