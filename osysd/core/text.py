"""Keeps text from users and devices as text."""

import json
import math
import unicodedata
from collections.abc import Container
from typing import Any

from anyascii import anyascii

from osysd.core.errors import BadRequest, quoted
from osysd.core.limits import JSON_DEPTH

PRINTABLE_ASCII = frozenset(map(chr, range(0x20, 0x7F)))


def transliterate(text: str, alphabet: Container[str] = PRINTABLE_ASCII) -> str:
    """The nearest spelling in a device's alphabet. Controls become spaces, the rest `?`."""
    shown = []
    for character in unicodedata.normalize("NFC", text):
        if character in alphabet:
            shown.append(character)
        elif unicodedata.category(character) == "Cc":
            shown.append(" ")
        elif not unicodedata.combining(character):
            shown.extend(letter if letter in alphabet else "?" for letter in anyascii(character) or "?")
    return "".join(shown)


def split_lines(text: str) -> list[str]:
    return text.replace("\r\n", "\n").split("\n")


def one_line(text: str) -> str:
    """Escapes whatever could end a line or steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def read_json(text: str | bytes) -> Any:
    """Parses a client's JSON, within the nesting limit and without NaN, Infinity or repeated names."""
    too_deep = BadRequest(f"JSON is nested more than {JSON_DEPTH} levels deep")
    try:
        value = json.loads(
            text,
            parse_constant=_refuse_constant,
            parse_int=lambda word: int(_finite(word)),
            parse_float=lambda word: float(_finite(word)),
            object_pairs_hook=_without_repeats,
        )
    except RecursionError:
        raise too_deep from None
    except UnicodeDecodeError:
        raise BadRequest("not valid JSON: it is not UTF-8") from None
    except ValueError as error:
        raise BadRequest(f"not valid JSON: {error}") from None
    level = [value]
    for _ in range(JSON_DEPTH):
        level = [
            child
            for node in level
            if isinstance(node, dict | list)
            for child in (node.values() if isinstance(node, dict) else node)
        ]
    if any(isinstance(node, dict | list) for node in level):
        raise too_deep
    return value


def read_json_object(text: str | bytes, what: str) -> dict[str, Any]:
    """Like `read_json`, for named values. Nothing at all counts as an empty object."""
    value = read_json(text) if text.strip() else {}
    if not isinstance(value, dict):
        raise BadRequest(f"{what} must be a JSON object")
    return value


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")


def _finite(word: str) -> str:
    if math.isinf(float(word)):
        raise BadRequest(f"the number {quoted(word)} is too large")
    return word


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise BadRequest(f"{quoted(name)} is given twice")
        members[name] = value
    return members
