"""The one-letter commands, most of which do what a longer one does."""

import attrs

from osysd.core.arguments import Integer, Switch
from osysd.core.commands import Result
from osysd.core.errors import BadRequest, Refused, Timeout
from osysd.core.results import BOOLEAN, HEX, INTEGER
from osysd.devices.osys.codec import LAST_ADDRESS
from osysd.devices.osys.commands import inputs
from osysd.devices.osys.commands.clock import MOMENT, HalfClockOrder, clock_question, local_time
from osysd.devices.osys.commands.declare import Group
from osysd.devices.osys.commands.display import EntryZoneOrder
from osysd.devices.osys.commands.pacing import PacedOrder
from osysd.devices.osys.commands.ports import PORT_TEXT, substitute
from osysd.devices.osys.shared.terminal import Terminal

group = Group("One-letter commands")

_INPUT = attrs.evolve(inputs.INPUT, high=7)
_LONGEST_DRAIN_SECONDS = 600.0


@group.declare("ping", "Check that the terminal answers.", code="Z", changes=False)
async def ping(terminal: Terminal) -> None:
    await terminal.send(b"Z")


@group.declare(
    "fetch-last",
    "Have the terminal repeat its last frame. An event is stored only if it isn't the last one stored.",
    code="B",
    result=(HEX("raw", "the frame"),),
)
async def fetch_last(terminal: Terminal) -> Result:
    return {"raw": (await terminal.send(b"B")).raw.hex()}


@group.declare(
    "reset",
    "Restart the terminal. A restart wipes its messages, so they are all fetched first.",
    code="T",
    in_setup=False,
    repeatable=False,
    warning="The terminal will restart, and forget what it does not keep through a power cut.",
)
async def reset(terminal: Terminal) -> None:
    started = terminal.clock.seconds()
    while True:
        if terminal.watchdog.may_have_lapsed:
            terminal.require_reachable()
            raise Refused(f"{terminal.name} may hold entries made in degraded mode, which it would lose")
        queued = terminal.clock.seconds()
        try:
            await terminal.send(b"T", acknowledged=False, repeatable=False, when_empty=True)
            return
        except Timeout:
            still_draining = terminal.last_message_at > queued
            if not still_draining or terminal.clock.seconds() - started > _LONGEST_DRAIN_SECONDS:
                raise


@group.declare(
    "renumber",
    "Give the terminal another number. Change its `address` in the configuration to match.",
    Integer("address", 1, LAST_ADDRESS),
    code="L",
    in_setup=False,
    example="7",
    repeatable=False,
    warning="The link will be cut until the configuration is changed to match.",
)
async def renumber(terminal: Terminal, address: int) -> None:
    for other in terminal.bus.devices.values():
        same_place = other.settings.identity[1:] == terminal.settings.identity[1:]
        if other is not terminal and other.online and other.address == address and same_place:
            raise BadRequest(f"{other.name} already has the number {address}")
    await terminal.send(b"L%02d" % address, acknowledged=False, repeatable=False)


def _switched(terminal: Terminal, number: int, on: bool) -> None:
    terminal.outputs.set(number, on)
    terminal.lamps.set(number, on)


def _cursor(terminal: Terminal, position: int) -> str:
    model = terminal.screen.model
    if position > model.lines * model.columns:
        raise BadRequest(f"this model shows {model.lines * model.columns} characters")
    return f"W{position:02d}"


def _cursor_moved(terminal: Terminal, position: int) -> None:
    terminal.screen.place_entry_zone(position - 1)


group.order(
    "cursor",
    "Place the entry cursor.",
    _cursor,
    Integer("position", 1, 80),
    effect=_cursor_moved,
    kind=EntryZoneOrder,
    code="W",
    example="21",
)
group.order("short-inputs", "Like `inputs`.", "D{not_enabled:d}", Switch("enabled"), example="enable")
group.order(
    "short-input", "Like `input`.", "H{input:02d}{not_enabled:d}", _INPUT, Switch("enabled"), example="3 off"
)
group.order(
    "short-divider", "Like `divider`.", "O{input:02d}{divider:04d}", _INPUT, inputs.DIVIDER, example="1 10"
)
group.order(
    "short-clear-counter",
    "Like `clear-counter`.",
    "R{input:02d}",
    _INPUT,
    example="1",
    repeatable=False,
    warning="What was counted will be lost.",
)
group.question(
    "short-get-counter",
    "Like `get-counter`.",
    "F{input:02d}",
    _INPUT,
    answer=("inputs", "W{input:02d}", r"(\d{4})"),
    decode=inputs.count,
    example="1",
    result=(INTEGER("input"), INTEGER("count")),
)
group.question(
    "short-get-input",
    "Like `get-input`.",
    "G{input:02d}",
    _INPUT,
    answer=("inputs", "X{input:02d}", "([01])"),
    decode=inputs.state,
    example="1",
    result=(INTEGER("input"), BOOLEAN("state")),
)
group.order(
    "short-output",
    "Like `output-and-lamp`.",
    "E{number}{on:d}",
    Integer("number", 0, 7),
    Switch("on"),
    effect=_switched,
    example="1 on",
)
group.order(
    "short-keyboard", "Allow or block the whole keyboard.", "J{not_on:d}", Switch("on"), example="off"
)
group.order(
    "function-keys-only", "Allow only the function keys, or all keys.", "j{on:d}", Switch("on"), example="on"
)
group.order(
    "short-set-date",
    "Set the date alone.",
    lambda terminal, time: local_time(terminal, time).strftime("d%d:%m:%y"),
    MOMENT,
    kind=HalfClockOrder,
    code="d",
    example="2026-03-02",
)
group.order(
    "short-set-time",
    "Set the time alone.",
    lambda terminal, time: local_time(terminal, time).strftime("m%H:%M:%S"),
    MOMENT,
    kind=HalfClockOrder,
    code="m",
    example="2026-03-02T14:22:07",
)
group.add(clock_question("short-get-clock", "Like `get-clock`.", "n"))
group.order(
    "short-aux-send",
    "Send text out of the RS-232 port.",
    lambda terminal, text: "X" + substitute(terminal, text),
    PORT_TEXT,
    kind=PacedOrder,
    code="X",
    example="LOT 42",
    repeatable=False,
)
