"""Our copy of what a keypad was asked to show and do, and the laying out of text."""

import re
from collections.abc import Mapping

import attrs

from osysd.core.errors import BadRequest
from osysd.core.text import split_lines
from osysd.devices.niconix import codec
from osysd.devices.niconix.codec import SETTINGS, Order

LINES, COLUMNS, LEDS = 4, 20, 4
CELLS = LINES * COLUMNS

_SETTING_OF = {code: (name, value) for name, codes in SETTINGS.items() for value, code in codes.items()}


@attrs.frozen
class Panel:
    """A line or a setting that was never given is absent, and is left alone."""

    lines: Mapping[int, str] = attrs.Factory(dict)
    settings: Mapping[str, bool | str] = attrs.Factory(dict)
    cursor: int = 1

    @property
    def rows(self) -> list[str]:
        return [self.lines.get(number, "") for number in range(1, LINES + 1)]

    def after(self, order: Order) -> "Panel":
        """Once the keypad has accepted the order."""
        code, data = order.code, order.data
        if code in _SETTING_OF:
            name, value = _SETTING_OF[code]
            return attrs.evolve(self, settings={**self.settings, name: value})
        if code in codec.WRITE_LINE:
            return self._with_line(codec.WRITE_LINE.index(code) + 1, data)
        if code in codec.CLEAR_LINE:
            return self._with_line(codec.CLEAR_LINE.index(code) + 1, "")
        if code == codec.CLEAR:
            return Panel(dict.fromkeys(range(1, LINES + 1), ""), self.settings)
        if code == codec.MOVE_CURSOR and re.fullmatch("[0-9]{1,2}", data) and 1 <= int(data) <= CELLS:
            return attrs.evolve(self, cursor=int(data))
        return self._with_characters(data) if code == codec.WRITE else self

    def repaint(self) -> list[Order]:
        """Lines are written in block mode, and the cursor is placed in character mode."""
        others = dict(self.settings)
        character_mode = others.pop("character-mode", None)
        orders = [setting("character-mode", False)] if character_mode is False else []
        if character_mode and self.lines:
            orders.append(setting("character-mode", False))
        orders += [line_order(number, text, COLUMNS) for number, text in sorted(self.lines.items())]
        if character_mode:
            orders += [setting("character-mode", True), cursor_order(self.cursor)]
        return orders + [setting(name, others[name]) for name in SETTINGS if name in others]

    def _with_line(self, number: int, text: str) -> "Panel":
        return attrs.evolve(self, lines={**self.lines, number: text[:COLUMNS].rstrip()})

    def _with_characters(self, text: str) -> "Panel":
        panel = self
        for character in text:
            row, column = divmod(panel.cursor - 1, COLUMNS)
            old = panel.rows[row].ljust(COLUMNS)
            panel = panel._with_line(row + 1, old[:column] + character + old[column + 1 :])
            panel = attrs.evolve(panel, cursor=panel.cursor % CELLS + 1)
        return panel


def setting(name: str, value: bool | str) -> Order:
    return Order(SETTINGS[name][value])


def cursor_order(position: int) -> Order:
    return Order(codec.MOVE_CURSOR, f"{position:02d}")


def line_order(number: int, text: str, cover: int = 0) -> Order:
    """Spaces reach column `cover`, in case the keypad leaves the rest of a line as it was."""
    if not text:
        return Order(codec.CLEAR_LINE[number - 1])
    return Order(codec.WRITE_LINE[number - 1], text.ljust(cover))


def lay_out(text: str, line: int | None) -> dict[int, str]:
    """The lines to write. With no line number, they cover the whole screen."""
    rows = []
    for paragraph in map(codec.spell, split_lines(text)):
        rows += [paragraph[i : i + COLUMNS] for i in range(0, len(paragraph) or 1, COLUMNS)]
    first = line or 1
    room = LINES - first + 1
    if any(rows[room:]):
        raise BadRequest(
            f"the text needs {len(rows)} lines of {COLUMNS}; from line {first}, the screen has {room}"
        )
    if line is None:
        rows += [""] * LINES
    return dict(enumerate(rows[:room], first))
