"""Our copy of what a display was asked to show, and the laying out of text."""

import re
import unicodedata
from collections.abc import Mapping

import attrs

from osysd.core.errors import BadRequest
from osysd.core.text import split_lines, transliterate
from osysd.devices.dt102.codec import Line

LINES = 2
LONGEST_LINE = 160
#: Each takes four bytes, and with this many the longest line still fits a block.
MOST_SPANS = 19

_SPAN = r"[0-9](:[0-9]{1,3}(-[0-9]{1,3})?)?"
BLINK_PATTERN = rf"all|{_SPAN}(,{_SPAN})*"

BLANK_LINES: Mapping[int, Line] = {number: Line() for number in range(1, LINES + 1)}


@attrs.frozen
class Screen:
    #: By number. A line that was never written is absent, and is left alone.
    lines: Mapping[int, Line] = attrs.Factory(dict)
    presentation: bool = False

    @property
    def rows(self) -> list[Line]:
        return list({**BLANK_LINES, **self.lines}.values())

    def showing(self, lines: Mapping[int, Line]) -> "Screen":
        return Screen({**self.lines, **lines})


def lay_out(text: str, line: int | None, blink: str | None) -> dict[int, Line]:
    """The lines to write. With no line number, they cover the whole screen."""
    first = line or 1
    room = LINES - first + 1
    rows = split_lines(unicodedata.normalize("NFC", text))
    if any(rows[room:]):
        raise BadRequest(f"the text has {len(rows)} lines; from line {first}, the display has {room}")
    if line is None:
        rows += [""] * LINES
    typed = dict(enumerate(rows[:room], first))
    blinking = _blinking(typed, blink)
    return {number: _line(number, row, blinking[number]) for number, row in typed.items()}


def _blinking(typed: Mapping[int, str], blink: str | None) -> dict[int, set[int]]:
    """For each line, the indexes of the typed characters that blink."""
    if blink == "all":
        return {number: set(range(len(row))) for number, row in typed.items()}
    chosen: dict[int, set[int]] = {number: set() for number in typed}
    for span in blink.split(",") if blink else ():
        number, *columns = map(int, re.split("[:-]", span))
        if number not in typed:
            raise BadRequest(f"blink names line {number}, which this command does not write")
        length = len(typed[number])
        if columns and not 1 <= columns[0] <= columns[-1] <= length:
            raise BadRequest(f"blink {span} is no span of line {number}, which has {length} characters")
        chosen[number].update(range(columns[0] - 1, columns[-1]) if columns else range(length))
    return chosen


def _line(number: int, typed: str, blinking: set[int]) -> Line:
    # One character at a time, so that a span follows a character that is spelled with several.
    spellings = [transliterate(character) for character in typed]
    text = "".join(spellings)
    if len(text) > LONGEST_LINE:
        raise BadRequest(f"line {number} takes {len(text)} characters; the most is {LONGEST_LINE}")
    mask = "".join(("*" if index in blinking else " ") * len(s) for index, s in enumerate(spellings))
    spans = tuple(run.span() for run in re.finditer(r"\*+", mask))
    if len(spans) > MOST_SPANS:
        raise BadRequest(f"line {number} has {len(spans)} blinking spans; the most is {MOST_SPANS}")
    return Line(text, spans)
