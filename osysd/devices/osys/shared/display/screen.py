"""Terminal models, and our copy of what was sent to a terminal's screen."""

from contextvars import ContextVar

import attrs

from osysd.core.errors import BadRequest
from osysd.core.text import split_lines, transliterate

VIRTUAL_SIZE = 320
#: True within the lines of `setup`, whose text gives way to that of applications.
IN_SETUP = ContextVar("in_setup", default=False)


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


def overwrite(line: int, length: int, text: str, column: int = 1) -> bytes:
    """NAP names every parameter, and leaves the terminal's own message zone as it is."""
    return f"NAPA0B{line:02d}{column:02d}C{length:03d}D{text.rstrip()}".encode()


@attrs.define
class MessageZone:
    """The parameters that the terminal remembers from one message to the next."""

    length: int
    offset: int = 0
    mode: int = 0


@attrs.frozen
class EntryZone:
    offset: int
    length: int
    #: What it is filled with. None leaves what was typed.
    text: str | None = None

    def payload(self, model: Model) -> bytes:
        line, column = divmod(self.offset, model.columns)
        place = f"{line + 1:02d}{column + 1:02d}"
        if self.text is None:
            return f"NAF{place}{self.length:02d}".encode()
        return f"NAQB{place}C{self.length:02d}D{self.text}".encode()


class Screen:
    """Three layers, each hiding the one before: the text of `setup`, of applications, and of `ask`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        # Characters by their offset.
        self._setup: dict[int, str] = {}
        self._applications: dict[int, str] = {}
        self._prompt: dict[int, str] = {}
        self._setup_top = 1
        self._applications_top: int | None = None
        self._prompt_in_view = False
        #: A text has replaced the visible screen, so the terminal may need scrolling back to `top`.
        self.window_due = False
        self.reset_zones()

    @property
    def text(self) -> str:
        cells = self._setup | self._applications | self._prompt
        return "".join(cells.get(offset, " ") for offset in range(VIRTUAL_SIZE))

    @property
    def written(self) -> int:
        """The length of the part that anything was written on."""
        return max((*self._setup, *self._applications, *self._prompt), default=-1) + 1

    @property
    def top(self) -> int:
        """The first visible line."""
        return 1 if self._prompt_in_view else self._applications_top or self._setup_top

    @top.setter
    def top(self, line: int) -> None:
        if IN_SETUP.get():
            self._setup_top = line
        else:
            self._applications_top, self._prompt_in_view = line, False

    def inherit(self, previous: "Screen") -> None:
        """Takes what applications wrote. On another model, each character keeps its line and its column."""
        for offset, character in previous._applications.items():
            row, column = divmod(offset, previous.model.columns)
            if row < self.model.virtual_lines and column < self.model.columns:
                self._applications[row * self.model.columns + column] = character
        if (top := previous._applications_top) is not None:
            self._applications_top = top if top <= self.model.virtual_lines else 1

    def reset(self) -> None:
        self.put(0, " " * VIRTUAL_SIZE)
        self.top = 1
        self.reset_zones()

    def reset_zones(self) -> None:
        self.zone = MessageZone(self.model.lines * self.model.columns)
        #: Where `setup` or an application wants the entry zone. `ask` moves it, and puts it back here.
        self.entry_zone = EntryZone(0, self.model.lines * self.model.columns)
        self.entry_offset = 0

    def place_entry_zone(self, offset: int, length: int | None = None, text: str | None = None) -> None:
        self.entry_zone = EntryZone(
            offset, length or self.entry_zone.length, text if IN_SETUP.get() else None
        )
        self.entry_offset = offset

    def put(self, offset: int, text: str) -> None:
        cells = dict(enumerate(text[: VIRTUAL_SIZE - offset], offset))
        if IN_SETUP.get():
            self._setup |= cells
        else:
            self._applications |= cells
            self._prompt = {cell: character for cell, character in self._prompt.items() if cell not in cells}

    def beneath_newer(self, offset: int, text: str) -> str:
        """A text of `setup` as it should show, under what applications have written."""
        newer = self._applications | self._prompt
        return "".join(newer.get(cell, character) for cell, character in enumerate(text, offset))

    def cover(self, prompt: str) -> None:
        self._prompt, self._prompt_in_view = dict(enumerate(prompt)), True

    def uncover(self, keep: bool) -> None:
        if keep:
            self._applications |= self._prompt
            if self._prompt_in_view:
                self._applications_top = 1
        self._prompt, self._prompt_in_view = {}, False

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
        text = self.text
        return [text[row * width : (row + 1) * width].ljust(width) for row in rows]
