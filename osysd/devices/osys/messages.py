"""Tells what a terminal's message is: events, or the answer to a command."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import attrs

from osysd.core.events import Event
from osysd.devices.osys.codec import DELIMITERS
from osysd.devices.osys.stamps import split_stamp

_FULL_SCALE = 12000
#: Answers that no event resembles, by the source and the letter that they start with.
_ANSWER_LETTERS = {"outputs": "CDGH", "inputs": "BEGHXWIMOQRS", "analog": "ACEG"}
_TAGGED = re.compile(rb"\x16(\d{1,5})(\D)(.*)", re.DOTALL)
_MARKERS = {b"INIT": "init", b"#DEBUT": "degraded_start", b"#FIN": "degraded_end"}


@attrs.frozen
class Answer:
    source: str
    text: str
    tag: int | None = None


@attrs.define
class Reading:
    events: list[Event] = attrs.Factory(list)
    answer: Answer | None = None
    stamp: str | None = None
    degraded: bool = False


@attrs.define
class Options:
    """The terminal's settings that change how its messages read."""

    aux_preamble: bool = True
    aux_extended: bool = False
    empty_entry: bool = False
    _unlabelled_ports: set[str] = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self._unlabelled_ports = set() if self.aux_preamble else set("ABCD")

    def set_preamble(self, port: str, on: bool) -> None:
        (self._unlabelled_ports.discard if on else self._unlabelled_ports.add)(port)
        # With one port unlabelled, a first letter from A to D may be data.
        self.aux_preamble = not self._unlabelled_ports


@cache
def _sources(delimiters: str) -> dict[bytes, str]:
    return {byte: source for source, byte in DELIMITERS[delimiters].items()}


def read_message(message: bytes, delimiters: str, options: Options) -> Reading:
    sources = _sources(delimiters)
    if tagged := _TAGGED.fullmatch(message):
        source = sources.get(tagged[2], "")
        text = tagged[3] if source == "clock" else split_stamp(tagged[3])[0]
        return _answer(Answer(source, text.decode("latin-1"), int(tagged[1])))

    body, stamp = split_stamp(message)
    if stamp and not body:
        return _answer(Answer("clock", stamp))
    degraded = body.startswith(b"#")
    if body in _MARKERS:
        return Reading([Event(_MARKERS[body])], None, stamp, degraded)
    source, text = sources.get(body[degraded : degraded + 1], ""), body[degraded + 1 :].decode("latin-1")
    if not degraded and text[:1] and text[0] in _ANSWER_LETTERS.get(source, "") and _is_numeric(text[1:]):
        return _answer(Answer(source, text))
    events = _READERS[source](text, options) if source in _READERS else []
    return Reading(events or [Event("unknown")], None, stamp, degraded)


def _is_numeric(text: str) -> bool:
    return re.fullmatch(r"[-+, 0-9]+", text) is not None


def _answer(answer: Answer) -> Reading:
    # Reading this counter cleared it, so the journal is the only place left for the count.
    if answer.source == "inputs" and answer.text.startswith("I"):
        count = re.fullmatch(r"I([0-9]{2})([0-9]{4})", answer.text)
        event = (
            Event("counter", {"input": int(count[1]), "count": int(count[2])}) if count else Event("unknown")
        )
        return Reading([event], answer)
    return Reading([], answer)


def key_name(code: str) -> str:
    return f"F{ord(code) - ord('a') + 1}" if "a" <= code <= "o" else code


def analog_value(tenths_of_millivolt: str) -> dict[str, Any]:
    value = int(tenths_of_millivolt.replace(" ", ""))
    return {
        "value": value / 10_000,
        "unit": "V",
        "quality": "good" if abs(value) < _FULL_SCALE else "overrange",
    }


def _key(text: str, options: Options) -> list[Event]:
    return [Event("key", {"key": key_name(text), "pressed": True})] if len(text) == 1 else []


def _keyboard(text: str, options: Options) -> list[Event]:
    return [Event("keyboard", {"text": "" if options.empty_entry and text == "v" else text})]


def _inputs(text: str, options: Options) -> list[Event]:
    if not re.fullmatch(r"Z([0-9]{2}[01])+", text):
        return []
    changes = re.findall(r"([0-9]{2})([01])", text)
    return [Event("input", {"input": int(number), "state": state == "1"}) for number, state in changes]


def _analog(text: str, options: Options) -> list[Event]:
    if not (match := re.fullmatch(r"([BD])([0-7])([-+ ][0-9]{5})", text)):
        return []
    cause = "threshold" if match[1] == "B" else "periodic"
    return [Event("analog", {"input": int(match[2]), **analog_value(match[3]), "cause": cause})]


def _aux(text: str, options: Options) -> list[Event]:
    port = None
    if options.aux_preamble and text[:1] in ("A", "B", "C", "D"):
        port, text = text[0], text[1:]
    if options.aux_extended:
        text = re.sub(r"\\x([0-9A-F]{2})", lambda match: chr(int(match[1], 16)), text)
    else:
        text = text.replace("\x0e", "\r").replace("\x0f", "\n")
    return [Event("aux", {"text": text, "port": port})]


_READERS: dict[str, Callable[[str, Options], list[Event]]] = {
    "key": _key,
    "keyboard": _keyboard,
    "barcode": lambda text, _: [Event("barcode", {"text": text})],
    "badge": lambda text, _: [Event("badge", {"text": text})],
    "inputs": _inputs,
    "analog": _analog,
    "aux": _aux,
}
