"""Commands that carry other commands, or made-up events."""

import re
from decimal import Decimal
from typing import Any

from osysd.core.arguments import Integer, Number, Switch, Text
from osysd.core.commands import Result
from osysd.core.errors import BadRequest, quoted
from osysd.core.results import ANYTHING, INTEGER, TEXT, list_of, table_of
from osysd.core.words import parse_call
from osysd.devices.osys.codec import DELIMITERS
from osysd.devices.osys.commands.declare import Group, Order
from osysd.devices.osys.commands.display import fit
from osysd.devices.osys.commands.inputs import INPUT
from osysd.devices.osys.commands.keyboard import key_code
from osysd.devices.osys.commands.pacing import PacedOrder, turn_on_ports, wait_for_room
from osysd.devices.osys.shared.messages import Expect, read_message
from osysd.devices.osys.shared.terminal import Terminal

group = Group("Lists, delays and rules")

_LIST_LENGTH = 80
_EVENT_FORMS = "key F1, barcode TEXT, badge TEXT, keyboard TEXT, aux PORT TEXT or input N on"
_EVENT = Text("event", 100, help=_EVENT_FORMS)
_COMMAND = Text("command", 400, help="a command that has no answer, as typed on the console")
_COMMANDS = Text("commands", 400, help="commands that have no answer, with ; between them")
_SLOT = Integer("slot", 1, 8)
_BETWEEN_SEMICOLONS = re.compile(r'(?:"(?:\\.|[^"\\])*"|[^;])+')


def _order(terminal: Terminal, line: str) -> tuple[Order, dict[str, Any]]:
    command, given = parse_call(terminal.bus.config.family.commands, line)
    if command.name == "clear":
        return Order("NAG", True, lambda each: each.screen.reset()), {}
    if not isinstance(command.handler, Order) or (command.group == group.title and command.name != "inject"):
        raise BadRequest(f"{command.name} cannot go inside another command")
    return command.handler, command.check(given)


def _nested(terminal: Terminal, line: str) -> str:
    order, arguments = _order(terminal, line)
    return "\x1b" + order.encode(terminal, **arguments).decode()


def _lines(commands: str) -> list[str]:
    return [line for line in _BETWEEN_SEMICOLONS.findall(commands) if line.strip()]


def _list(terminal: Terminal, commands: str, event: str = "") -> str:
    parts = [event, *(_nested(terminal, line) for line in _lines(commands))]
    if len(parts) == 1:
        raise BadRequest("the list has no command")
    if any("@" in part for part in parts):
        raise BadRequest("text in a list cannot hold @, which the terminal reads as the next command")
    if len(joined := "@".join(parts)) > _LIST_LENGTH:
        raise BadRequest(f"the list takes {len(joined)} characters; the terminal holds {_LIST_LENGTH}")
    return joined


def _ran(terminal: Terminal, line: str) -> None:
    order, arguments = _order(terminal, line)
    order.apply(terminal, **arguments)


def _all_ran(terminal: Terminal, commands: str) -> None:
    for line in _lines(commands):
        _ran(terminal, line)


def _event(terminal: Terminal, event: str) -> str:
    """The message that the terminal sends for an event described in words."""
    kind, _, rest = event.strip().partition(" ")
    first, _, second = rest.partition(" ")
    if kind == "key":
        text = key_code(rest)
    elif kind == "input":
        kind, text = "inputs", f"Z{INPUT.parse(first):02d}{Switch('state').parse(second):d}"
    elif kind == "aux" and first in ("A", "B", "C", "D"):
        text = first * terminal.options.has_preamble(first) + fit(second, _LIST_LENGTH)
    elif kind in ("barcode", "badge", "keyboard") and rest:
        text = fit(rest, _LIST_LENGTH)
    else:
        raise BadRequest(f"event must be {_EVENT_FORMS}, not {quoted(event)}")
    return DELIMITERS[terminal.dialect.delimiters][kind].decode() + text


def _later(terminal: Terminal, seconds: Decimal, command: str) -> str:
    return f"NRG{int(seconds * 10)}{_nested(terminal, command)}"


group.order(
    "inject",
    "Have the terminal send an event as if it had happened. It is stored like any other.",
    lambda terminal, event: "NRA" + _event(terminal, event),
    _EVENT,
    code="NRA",
    example="barcode 1234",
    repeatable=False,
)
group.order(
    "switch-network",
    "Move to the other network and send an event there. Needs a terminal built with two.",
    lambda terminal, network, event: f"NRB{network}{_event(terminal, event)}",
    Integer("network", 0, 1),
    _EVENT,
    code="NRB",
    example="1 key F1",
    repeatable=False,
    broadcast=False,
    warning="The terminal may leave this network, and osysd cannot call it back.",
)
group.order(
    "rule",
    "Have the terminal run commands by itself on an event. It then sends that event only by `inject`.",
    lambda terminal, slot, event, commands: f"NRC{slot}{_list(terminal, commands, _event(terminal, event))}",
    _SLOT,
    _EVENT,
    _COMMANDS,
    code="NRC",
    example='1 "key F1" "buzz 1; write erreur!!!"',
)
group.order(
    "clear-rule",
    "Remove a rule.",
    "NRC{slot}",
    _SLOT,
    example="1",
    warning="The rule in that slot will be lost.",
)


@group.declare(
    "get-rule",
    "Read a rule: its event, and its commands by their codes.",
    _SLOT,
    code="NRD",
    example="1",
    result=(
        INTEGER("slot"),
        table_of(ANYTHING).or_null("event", "its type and its data; null if the slot is empty"),
        list_of(TEXT)("commands"),
    ),
    changes=False,
)
async def _get_rule(terminal: Terminal, slot: int) -> Result:
    answer = await terminal.send(b"NRD%d" % slot, expect=Expect("keyboard", f"D{slot}"))
    trigger, *commands = answer.text[2:].split("@")
    events = read_message(trigger.encode("latin-1"), terminal.dialect.delimiters, terminal.options).events
    event = {"type": events[0].type, **events[0].data} if trigger and events else None
    return {"slot": slot, "event": event, "commands": [command.removeprefix("\x1b") for command in commands]}


@group.declare(
    "confirmed",
    "Run a command under a number that the terminal sends back, as proof that it was this one.",
    _COMMAND,
    code="NRE",
    example="write bonjour",
    repeatable=False,
)
async def _confirmed(terminal: Terminal, command: str) -> None:
    payload, since = _nested(terminal, command)[1:], terminal.clock.seconds()
    async with turn_on_ports(terminal, lambda _: payload):
        await wait_for_room(terminal, lambda _: payload, since)
        await terminal.send(payload.encode(), expect=Expect("keyboard"), repeatable=False)
    _ran(terminal, command)


group.order(
    "batch",
    "Run several commands from one frame.",
    lambda terminal, commands: "NRF" + _list(terminal, commands),
    _COMMANDS,
    effect=_all_ran,
    code="NRF",
    kind=PacedOrder,
    repeatable=False,
    example='"buzz 1; write erreur!!!"',
)
group.order(
    "later",
    "Have the terminal run a command after a delay.",
    _later,
    Number("seconds", 0, 999.9, "s", step=0.1),
    _COMMAND,
    code="NRG",
    example="12 buzz 1",
    repeatable=False,
)
