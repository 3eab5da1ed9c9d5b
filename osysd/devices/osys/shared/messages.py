"""Tells what a terminal's message is: events, or the answer to a command."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import attrs

from osysd.core.events import Event
from osysd.devices.osys.codec import DELIMITERS
from osysd.devices.osys.shared.timekeeping.stamps import is_short, split_stamp

_FULL_SCALE = 12000
#: Answers that no event resembles, by the source and the letter that they start with.
_ANSWER_LETTERS = {"outputs": "CDGH", "inputs": "BEGHXWIMOQRS", "analog": "ACEG"}
_TAGGED = re.compile(rb"\x16(\d{1,5})(\D)(.*)", re.DOTALL)
_PORTS = ("A", "B", "C", "D")
#: The terminal spells out only the characters that are not printable.
_SPELLED_OUT = re.compile(r"\\x([0189A-F][0-9A-F]|7F)")
_MARKERS = {b"INIT": "init", b"#DEBUT": "degraded_start", b"#FIN": "degraded_end"}


@attrs.frozen
class Answer:
    source: str
    text: str
    tag: int | None = None


@attrs.frozen
class Expect:
    """The answer that a command waits for: its source, and how its text starts."""

    source: str
    prefix: str = ""

    @property
    def resembles_event(self) -> bool:
        return self.source in ("key", "barcode", "keyboard", "aux")

    @property
    def clears_counter(self) -> bool:
        return self.source == "inputs" and self.prefix.startswith("I")


@attrs.define
class Reading:
    events: list[Event] = attrs.Factory(list)
    answer: Answer | None = None
    stamp: str | None = None
    degraded: bool = False
    #: The message without its stamp and the mark of degraded mode.
    body: bytes = b""

    @property
    def has_short_stamp(self) -> bool:
        return self.stamp is not None and is_short(self.stamp)


@attrs.define
class Options:
    """The terminal's settings that change how its messages read."""

    #: Whether a port's messages start with its letter, for the ports that no command has set.
    aux_preamble: bool = True
    aux_extended: bool = False
    empty_entry: bool = False
    #: The terminal is sending what it stored in degraded mode.
    replaying: bool = False
    _preambles: dict[str, bool] = attrs.field(init=False, factory=dict)
    _barcode_ports: set[str] = attrs.field(init=False, factory=set)

    def set_preamble(self, port: str, on: bool) -> None:
        self._preambles[port] = on

    def has_preamble(self, port: str) -> bool:
        return self._preambles.get(port, self.aux_preamble)

    def names_port(self, letter: str) -> bool:
        """Whether this first character of an `aux` message is a port's letter, and not data."""
        ports = [port for port in _PORTS if port not in self._barcode_ports]
        if all(map(self.has_preamble, ports)):
            return letter in _PORTS and self.has_preamble(letter)
        # It may be data from a port with no preamble, so only a port known to be in use can claim it.
        return letter in ports and self._preambles.get(letter, False)

    def follow(self, command: str) -> str | None:
        """Applies a command that changes how messages read, and names the setting that it changed."""
        if command in ("NCG0", "NCG1"):
            self.empty_entry = command == "NCG1"
        elif command in ("NPH0", "NPH1"):
            self.aux_extended = command == "NPH1"
        elif re.fullmatch("NPB[A-D].{9}[01]", command):
            self.set_preamble(command[3], command[-1] == "1")
        elif re.fullmatch("NPC[A-D][AB]", command):
            (self._barcode_ports.add if command[4] == "B" else self._barcode_ports.discard)(command[3])
        else:
            return None
        return command[:3] if len(command) == 4 else command[:4]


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
        return Reading([Event(_MARKERS[body])], None, stamp, degraded, body)
    body = body[degraded:]
    source, text = sources.get(body[:1], ""), body[1:].decode("latin-1")
    if not degraded and _is_marked_after_delimiter(source, text, options):
        degraded, body, text = True, body[:1] + body[2:], text[1:]
    if not degraded and text[:1] and text[0] in _ANSWER_LETTERS.get(source, "") and _is_numeric(text[1:]):
        return _answer(Answer(source, text))
    events = _READERS[source](text, options) if source in _READERS else []
    return Reading(events or [Event("unknown")], None, stamp, degraded, body)


def _is_marked_after_delimiter(source: str, text: str, options: Options) -> bool:
    """Whether a # after the delimiter marks degraded mode.

    Free text can start with # too, so in free text it counts only between #DEBUT and #FIN.
    """
    if not text.startswith("#") or len(text) == 1:
        return False
    return source in ("key", "inputs", "analog") or (options.replaying and source in _READERS)


def _decode(text: str) -> str:
    """`text` has one character for each byte. Reads it as UTF-8 if that is valid, or else as Latin-1."""
    try:
        return text.encode("latin-1").decode()
    except UnicodeDecodeError:
        return text


def _from_port(text: str, options: Options) -> str:
    """Undoes the substitution that the terminal applies to what a port receives."""
    if options.aux_extended:
        return _decode(_SPELLED_OUT.sub(lambda match: chr(int(match[1], 16)), text))
    return _decode(text.replace("\x0e", "\r").replace("\x0f", "\n"))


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
    return [Event("keyboard", {"text": "" if options.empty_entry and text == "v" else _decode(text)})]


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
    if options.names_port(text[:1]):
        port, text = text[0], text[1:]
    return [Event("aux", {"text": _from_port(text, options), "port": port})]


_READERS: dict[str, Callable[[str, Options], list[Event]]] = {
    "key": _key,
    "keyboard": _keyboard,
    # A barcode reader can be on a port, and its messages don't say so. All are read as a port's are.
    "barcode": lambda text, options: [Event("barcode", {"text": _from_port(text, options)})],
    "badge": lambda text, _: [Event("badge", {"text": _decode(text)})],
    "inputs": _inputs,
    "analog": _analog,
    "aux": _aux,
}
