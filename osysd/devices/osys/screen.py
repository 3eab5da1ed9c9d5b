"""Terminal models, and our copy of what was sent to a terminal's screen."""

import attrs

from osysd.core.errors import BadRequest
from osysd.core.text import split_lines, transliterate

VIRTUAL_SIZE = 320


@attrs.frozen
class Model:
    lines: int
    columns: int
    function_keys: int

    @property
    def virtual_lines(self) -> int:
        return VIRTUAL_SIZE // self.columns

    def offset(self, line: int, column: int) -> int:
        if line > self.virtual_lines or column > self.columns:
            raise BadRequest(
                f"line {line}, column {column} is off this model's screen, "
                f"which has {self.virtual_lines} lines of {self.columns} characters"
            )
        return (line - 1) * self.columns + column - 1

    def lay_out(self, text: str, line: int | None) -> list[str]:
        """The lines to write. With no line number, they cover the whole visible screen."""
        rows = []
        for paragraph in map(transliterate, split_lines(text)):
            rows += [paragraph[i : i + self.columns] for i in range(0, len(paragraph) or 1, self.columns)]
        if line is None:
            rows += [""] * (self.lines - len(rows))
        room = self.virtual_lines - self.offset(line or 1, 1) // self.columns
        if len(rows) > room:
            raise BadRequest(
                f"the text needs {len(rows)} lines of {self.columns}; the screen has {room} left"
            )
        return rows


MODELS = {
    "TR22": Model(2, 16, 8),
    "TR60": Model(1, 20, 15),
    "TR80": Model(2, 40, 15),
    "TR100": Model(2, 40, 15),
    "TR110": Model(2, 40, 15),
}


def overwrite(line: int, length: int, text: str) -> bytes:
    """NAP names every parameter, and leaves the terminal's own message zone as it is."""
    return f"NAPA0B{line:02d}01C{length:03d}D{text.rstrip()}".encode()


@attrs.define
class MessageZone:
    """The parameters that the terminal remembers from one message to the next."""

    length: int
    offset: int = 0
    mode: int = 0


class Screen:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.reset()

    def reset(self) -> None:
        self.text = " " * VIRTUAL_SIZE
        self.top = 1
        self.reset_zones()

    def reset_zones(self) -> None:
        self.zone = MessageZone(self.model.lines * self.model.columns)
        self.entry_offset = 0

    def put(self, offset: int, text: str) -> None:
        self.text = (self.text[:offset] + text + self.text[offset + len(text) :])[:VIRTUAL_SIZE]

    def write(self, zone: MessageZone, text: str) -> str:
        """Applies a message as the terminal does. Returns the part that fits."""
        length = min(zone.length, VIRTUAL_SIZE - zone.offset)
        if zone.mode == 1:
            length = min(length, self.model.columns - zone.offset % self.model.columns)
        elif zone.mode == 2 and zone.offset < self.entry_offset:
            length = min(length, self.entry_offset - zone.offset)
        self.put(zone.offset, text[:length] if zone.mode == 3 else text[:length].ljust(length))
        return text[:length]

    def visible(self) -> list[str]:
        width, first = self.model.columns, self.top - 1
        rows = range(first, first + self.model.lines)
        return [self.text[row * width : (row + 1) * width].ljust(width) for row in rows]
