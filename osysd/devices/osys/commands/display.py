"""The screen: messages, the entry zone and the clock zone."""

import re
from datetime import time
from typing import Any

import attrs

from osysd.core.arguments import Choice, Integer, Switch, Text, TimeOfDay
from osysd.core.commands import Result
from osysd.core.errors import BadRequest
from osysd.core.results import TEXT as TEXT_RESULT
from osysd.core.text import transliterate
from osysd.devices.osys.commands.declare import Group, Order
from osysd.devices.osys.shared.display.screen import IN_SETUP, VIRTUAL_SIZE, MessageZone, overwrite
from osysd.devices.osys.shared.terminal import Terminal

group = Group("Display")

_SHOWN = (TEXT_RESULT("shown", "missing only if a broadcast reaches no terminal", optional=True),)

LINE = Integer("line", 1, 20)
COLUMN = Integer("column", 1, 40)
TEXT = Text("text", VIRTUAL_SIZE)
_MODES = {"padded": 0, "to-line-end": 1, "to-entry-zone": 2, "text-only": 3}
_PLACEMENT = (
    Choice("mode", _MODES, default=None),
    attrs.evolve(LINE, default=None),
    attrs.evolve(COLUMN, default=None),
    Integer("length", 1, VIRTUAL_SIZE, "characters", default=None),
)


def fit(text: str, room: int) -> str:
    """Transliteration can lengthen a text, so its length is checked afterwards."""
    shown = transliterate(text)
    if len(shown) > room:
        raise BadRequest(f"the text takes {len(shown)} characters; there is room for {room}")
    return shown


def _position(terminal: Terminal, line: int, column: int) -> str:
    terminal.screen.model.offset(line, column)
    return f"{line:02d}{column:02d}"


def _block(terminal: Terminal, text: str, line: int | None) -> tuple[int, str]:
    """Where a text goes, and its lines end to end."""
    model = terminal.screen.model
    rows = model.lay_out(text, line)
    return model.offset(line or 1, 1), "".join(row.ljust(model.columns) for row in rows)


def _display(terminal: Terminal, text: str, line: int | None) -> str:
    _, block = _block(terminal, text, line)
    return overwrite(line or 1, len(block), block).decode()


def _displayed(terminal: Terminal, text: str, line: int | None) -> Result:
    screen = terminal.screen
    screen.put(*_block(terminal, text, line))
    if line is None:
        screen.top, screen.window_due = 1, True
    return {"shown": "\n".join(screen.model.lay_out(text, line)).rstrip("\n")}


class _Display(Order):
    """Sent by itself to one terminal, it carries only what changes."""

    async def __call__(self, terminal: Terminal, **arguments: Any) -> Result | None:
        if terminal.broadcast:
            return await super().__call__(terminal, **arguments)
        offset, block = _block(terminal, **arguments)
        if IN_SETUP.get():
            await terminal.mirror.paint(lambda: (offset, terminal.screen.beneath_newer(offset, block)))
        else:
            await terminal.mirror.paint(lambda: (offset, block))
        return self.apply(terminal, **arguments)


group.order(
    "display",
    "Show text. It replaces the visible screen, or only the lines from `line` on. Long lines wrap.",
    _display,
    Text("text", 2 * VIRTUAL_SIZE, multiline=True, help="\\n starts the next line"),
    attrs.evolve(LINE, default=None),
    effect=_displayed,
    kind=_Display,
    code="NAP",
    example='"BONJOUR\\nBadgez SVP"',
    result=_SHOWN,
)


@group.declare(
    "clear", "Clear the screen. Zones go back to where `setup` puts them.", code="NAG", broadcast=True
)
async def _clear(terminal: Terminal) -> None:
    await terminal.send(b"NAG")
    for each in terminal.reached:
        each.screen.reset()
    for each in terminal.reached:
        await each.restore_layout()


group.order("backlight", "Turn the backlight on or off.", "NAA{on:d}", Switch("on"), example="off")


def _zone_moved(terminal: Terminal, line: int, column: int) -> None:
    terminal.screen.zone.offset = terminal.screen.model.offset(line, column)


group.order(
    "message-zone",
    "Move the start of the message zone, where `write` puts text.",
    lambda terminal, line, column: "NAB" + _position(terminal, line, column),
    LINE,
    COLUMN,
    effect=_zone_moved,
    code="NAB",
    example="2 1",
)


def _zone(
    terminal: Terminal, mode: int | None, line: int | None, column: int | None, length: int | None
) -> MessageZone:
    """The terminal's message zone, with the given parameters changed."""
    screen = terminal.screen
    offset = screen.model.offset(line or 1, column or 1) if line or column else screen.zone.offset
    return MessageZone(length or screen.zone.length, offset, screen.zone.mode if mode is None else mode)


def _written(terminal: Terminal, text: str, line: int | None = None, column: int | None = None) -> Result:
    return _messaged(terminal, text, mode=None, line=line, column=column, length=None)


def _messaged(terminal: Terminal, text: str, **placement: Any) -> Result:
    terminal.screen.zone = _zone(terminal, **placement)
    return _noticed(terminal, text, **placement)


def _noticed(terminal: Terminal, text: str, **placement: Any) -> Result:
    return {"shown": terminal.screen.write(_zone(terminal, **placement), transliterate(text))}


def _parameters(
    terminal: Terminal, text: str, mode: int | None, line: int | None, column: int | None, length: int | None
) -> str:
    return (
        ("" if mode is None else f"A{mode}")
        + ("B" + _position(terminal, line or 1, column or 1) if line or column else "")
        + (f"C{length:03d}" if length else "")
        + f"D{fit(text, VIRTUAL_SIZE)}"
    )


group.order(
    "write",
    "Write text in the message zone.",
    lambda terminal, text: "NAC" + fit(text, VIRTUAL_SIZE),
    TEXT,
    effect=_written,
    code="NAC",
    example="BONJOUR",
    result=_SHOWN,
)
group.order(
    "write-at",
    "Move the message zone and write text there.",
    lambda terminal, line, column, text: "NAD" + _position(terminal, line, column) + fit(text, VIRTUAL_SIZE),
    LINE,
    COLUMN,
    TEXT,
    effect=_written,
    code="NAD",
    example="2 5 BONJOUR",
    result=_SHOWN,
)
group.order(
    "message",
    "Write text with a mode, position and length. The terminal keeps them for later messages.",
    lambda terminal, **arguments: "NAO" + _parameters(terminal, **arguments),
    TEXT,
    *_PLACEMENT,
    effect=_messaged,
    code="NAO",
    example="BONJOUR line=3 column=5",
    result=_SHOWN,
)
group.order(
    "notice",
    "Like `message`, but the mode, position and length apply to this text alone.",
    lambda terminal, **arguments: "NAP" + _parameters(terminal, **arguments),
    TEXT,
    *_PLACEMENT,
    effect=_noticed,
    code="NAP",
    example="PAUSE line=2 length=10",
    result=_SHOWN,
)
group.order(
    "write-later",
    "Write text in the message zone after a delay, unless `plain-text` comes first.",
    lambda terminal, seconds, text: f"NAS{seconds:03d}\x1bNAC{fit(text, VIRTUAL_SIZE)}",
    Integer("seconds", 1, 999, "s"),
    TEXT,
    code="NAS",
    example="12 bonjour",
)


def _entry_zone(terminal: Terminal, line: int, column: int, length: int | None, text: str | None) -> str:
    position = _position(terminal, line, column)
    if text is not None:
        return f"NAQB{position}{f'C{length:02d}' if length else ''}D{fit(text, length or 80)}"
    return f"NAF{position}{length:02d}" if length else f"NAE{position}"


def _entry_zone_moved(
    terminal: Terminal, line: int, column: int, length: int | None, text: str | None
) -> None:
    screen = terminal.screen
    screen.place_entry_zone(screen.model.offset(line, column), length, text and transliterate(text))


class EntryZoneOrder(Order):
    """During a question, `setup` only says where the zone goes afterwards."""

    async def __call__(self, terminal: Terminal, **arguments: Any) -> Result | None:
        if IN_SETUP.get() and terminal.prompt.active:
            self.encode(terminal, **arguments)
            return self.apply(terminal, **arguments)
        return await super().__call__(terminal, **arguments)


group.order(
    "entry-zone",
    "Place the zone where the operator types, and optionally size it and fill it in.",
    _entry_zone,
    LINE,
    COLUMN,
    Integer("length", 1, 80, "characters", default=None),
    Text("text", 80, default=None),
    effect=_entry_zone_moved,
    kind=EntryZoneOrder,
    code="NAE NAF NAQ",
    example="2 1 length=35",
)


def _scrolled(terminal: Terminal, line: int) -> None:
    terminal.screen.top = line


group.order(
    "scroll",
    "Make a line of the 320-character screen the first visible one.",
    lambda terminal, line: "NAN" + _position(terminal, line, 1)[:2],
    LINE,
    effect=_scrolled,
    code="NAN",
    example="3",
)
group.order(
    "clock-position",
    "Place the clock zone.",
    lambda terminal, line, column: "NAH" + _position(terminal, line, column),
    LINE,
    COLUMN,
    code="NAH",
    example="1 36",
)
group.order(
    "clock-display",
    "Show or hide the time. Kept through a power cut.",
    "NAL{show}",
    Choice("show", {"off": 0, "minutes": 1, "seconds": 2}),
    example="minutes",
)


@group.declare(
    "plain-text",
    "Write text in the message zone with no ESC. It is not acknowledged, and cancels `write-later`.",
    TEXT,
    example="BONJOUR",
    result=_SHOWN,
    broadcast=True,
)
async def _plain_text(terminal: Terminal, text: str) -> Result:
    shown = fit(text, VIRTUAL_SIZE) or " "
    if re.fullmatch(r"\d\d:\d\d:\d\d", shown):
        shown += " "  # Alone, it would go to the clock zone.
    await terminal.send(shown.encode(), escape=False, acknowledged=False)
    results = [_written(each, shown) for each in terminal.reached]
    return results[0] if results else {}


@group.declare(
    "clock-text",
    "Put a time in the clock zone, for terminals that have no clock.",
    TimeOfDay("time"),
    example="14:22:07",
    broadcast=True,
)
async def _clock_text(terminal: Terminal, time: time) -> None:
    await terminal.send(time.strftime("%H:%M:%S").encode(), escape=False, acknowledged=False)
