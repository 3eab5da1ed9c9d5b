"""The types of the keys in a command's result, for help, the reference and the API documents."""

from collections.abc import Iterable
from typing import Any

import attrs


@attrs.frozen
class Kind:
    """A type of JSON value. Calling it declares a key of that type, as in `NUMBER("weight", "in kg")`."""

    #: For people, to end the sentence "it is ...".
    meaning: str
    schema: dict[str, Any] = attrs.field(hash=False)

    def __call__(self, name: str, help: str = "", *, optional: bool = False) -> "Key":
        return Key(name, self, help, optional)

    @property
    def or_null(self) -> "Kind":
        return Kind(f"{self.meaning}, or null", {"anyOf": [self.schema, {"type": "null"}]})


@attrs.frozen
class Key:
    name: str
    kind: Kind
    help: str = ""
    #: It is missing from some results.
    optional: bool = False

    def describe(self) -> str:
        return "; ".join(filter(None, [self.kind.meaning, "optional" * self.optional, self.help]))

    def schema(self) -> dict[str, Any]:
        return self.kind.schema | ({"description": self.help} if self.help else {})


TEXT = Kind("text", {"type": "string"})
HEX = Kind("hexadecimal text", {"type": "string", "pattern": "^([0-9A-Fa-f]{2})*$"})
MOMENT = Kind("a date and time", {"type": "string", "format": "date-time"})
INTEGER = Kind("a whole number", {"type": "integer"})
NUMBER = Kind("a number", {"type": "number"})
BOOLEAN = Kind("true or false", {"type": "boolean"})
ANYTHING = Kind("any JSON value", {})


def one_of(*words: str) -> Kind:
    return Kind(f"one of {', '.join(words)}", {"type": "string", "enum": list(words)})


def list_of(item: Kind) -> Kind:
    return Kind(f"a list, each item {item.meaning}", {"type": "array", "items": item.schema})


def table_of(value: Kind) -> Kind:
    """An object whose names are not known beforehand."""
    schema = {"type": "object", "additionalProperties": value.schema}
    return Kind(f"an object, each value {value.meaning}", schema)


def record(*keys: Key) -> Kind:
    return Kind(f"an object with {', '.join(key.name for key in keys)}", object_schema(keys))


def object_schema(keys: Iterable[Key]) -> dict[str, Any]:
    """It allows other keys, so that a client made from it survives a version that adds one."""
    keys = list(keys)
    return {
        "type": "object",
        "properties": {key.name: key.schema() for key in keys},
        "required": [key.name for key in keys if not key.optional],
    }
