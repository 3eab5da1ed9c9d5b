"""What each control line does."""

from collections.abc import Awaitable, Callable
from inspect import isawaitable
from typing import Any, Protocol, TypeVar, cast

import attrs

from osysd.api.control.helptext import explain, list_commands, table
from osysd.api.gateway import require_write
from osysd.api.session import Session
from osysd.core.arguments import Argument, Integer, Switch, Text
from osysd.core.commands import Catalogue, Result
from osysd.core.errors import BadRequest, UnknownCommand
from osysd.core.events import MAX_TEXT, StoredEvent
from osysd.core.faultlog import note
from osysd.core.trace import Record
from osysd.core.words import Word, bind, split_words
from osysd.journal.reader import HIGHEST_ID

VERBS = Catalogue()
_H = TypeVar("_H", bound=Callable[..., "Reply | Awaitable[Reply]"])
_BEFORE_SIGN_IN = ("auth", "help", "quit")


class ControlPort(Protocol):
    """What a verb may ask of the connection that its line came on."""

    session: Session

    def send_events(self, events: list[StoredEvent]) -> None: ...

    def send_caught_up(self, id: int) -> None: ...

    def start_events(self, subscription: object) -> None: ...

    def send_trace(self, record: Record) -> None: ...

    def is_congested(self) -> bool: ...

    def end(self) -> None: ...


@attrs.frozen
class Reply:
    result: Result = attrs.Factory(dict)
    #: For people.
    text: list[str] = attrs.Factory(list)
    #: Runs once the reply has been written.
    after: Callable[[], None] | None = None


def verb(
    name: str, help: str, *arguments: Argument, example: str = "", changes: bool = False
) -> Callable[[_H], _H]:
    register: Any = VERBS.declare(name, help, *arguments, example=example, changes=changes)
    return cast(Callable[[_H], _H], register)


def _name(name: str) -> Text:
    return Text(name, 128)


def _optional_name(name: str, help: str = "") -> Text:
    return Text(name, 128, default=None, help=help)


_JOURNAL = _optional_name("journal", help="refuse unless the id is one of this journal")


async def run_line(port: ControlPort, line: str) -> Reply:
    first, rest = [*line.split(None, 1), "", ""][:2]
    if not first or first.startswith("@"):
        raise BadRequest("a tag is @ and up to 64 letters, digits and ._:-, followed by a command")
    if first.lower() == "auth":
        # Not parsed as words: a token may hold "=", and no message may quote it.
        return await _auth(port, split_words(rest)[0].text if rest.startswith('"') else rest)
    try:
        command = VERBS.find(first)
    except UnknownCommand as error:
        raise _with_advice(port, first, error) from None
    if command.name not in _BEFORE_SIGN_IN:
        client = port.session.require_client()
        if command.changes:
            require_write(client, command.name)
    words = split_words(rest)
    if command.name == "call":
        return await _call(port, words)
    reply: Any = command.handler(port, **command.check(bind(command, words, join=False)))
    finished: Reply = await reply if isawaitable(reply) else reply
    return finished


def _with_advice(port: ControlPort, word: str, error: UnknownCommand) -> UnknownCommand:
    if port.session.is_signed_in:
        for device in port.session.gateway.devices():
            if word == device.name:
                return UnknownCommand(f"{word} is a device; did you mean: call {word} COMMAND")
            if not error.args[0].endswith("?") and any(word == command.name for command in device.commands):
                return UnknownCommand(
                    f"{word} is a device's command; did you mean: call {device.name} {word}"
                )
    return error if error.args[0].endswith("?") else UnknownCommand(f"{error}; type help")


@verb(
    "help",
    "List these commands, a device's commands, or explain one.",
    _optional_name("device"),
    _optional_name("command"),
    example="door buzz",
)
def _help(port: ControlPort, device: str | None, command: str | None) -> Reply:
    if device is None:
        rows = [(each.usage().replace("=...", ""), each.help) for each in VERBS]
        advice = [
            'Arguments are words, "quoted text" or name=value. For example:',
            '  call door display "Bonjour"',
            "  subscribe type=badge,barcode",
        ]
        return Reply({"commands": [each.name for each in VERBS]}, table(rows) + advice)
    gateway = port.session.gateway
    is_device = port.session.is_signed_in and any(device == each.name for each in gateway.devices())
    if not is_device and any(device == each.name for each in VERBS):
        return Reply(VERBS.find(device).describe(), explain(VERBS.find(device)))
    port.session.require_client()
    commands = gateway.device(device).commands
    if command is None:
        text = [*list_commands(commands), f"For arguments and an example: help {device} COMMAND"]
        return Reply({"commands": [each.name for each in commands]}, text)
    return Reply(commands.find(command).describe(), explain(commands.find(command), f"call {device} "))


@verb("auth", "Sign in.", Text("token"), example="TOKEN")
async def _auth(port: ControlPort, token: str) -> Reply:
    if not token:
        raise BadRequest("token is missing; usage: auth TOKEN")
    return Reply(await port.session.authenticate(token))


@verb("devices", "List the devices and their state.")
def _devices(port: ControlPort) -> Reply:
    states = [device.state() for device in port.session.gateway.devices()]
    rows = [
        (
            s["name"],
            s["bus"],
            s["address"],
            s.get("model", s["kind"]),
            "online" if s["online"] else "OFFLINE",
            s["last_seen"],
            {True: "YES", False: "no", None: None}[s.get("degraded")],
            s.get("confirmation"),
        )
        for s in states
    ]
    heading = ("DEVICE", "BUS", "ADDRESS", "MODEL", "STATE", "LAST SEEN", "DEGRADED", "CONFIRMATION")
    return Reply({"devices": states}, table([heading, *rows]))


@verb("status", "Show the health of the journal, the buses and the consumers.")
def _status(port: ControlPort) -> Reply:
    status = port.session.gateway.status()
    journal = status["journal"]
    buses = [
        (
            *(bus["name"], bus["protocol"], bus["port"], f"{bus['online']}/{bus['devices']}"),
            bus["cycle_seconds"] and f"{bus['cycle_seconds'] * 1000:.0f} ms",
            *(bus["timeouts"], bus["damaged"], bus["problem"] or "open"),
        )
        for bus in status["buses"]
    ]
    consumers = [
        (c["name"], c["acknowledged"], c["lag"], "yes" if c["connected"] else "no")
        for c in status["consumers"]
    ]
    text = [
        f"Journal {journal['path']}: last event {journal['last_id']}, {journal['problem'] or 'healthy'}",
        f"Journal id: {journal['id']}",
        *table([("BUS", "PROTOCOL", "PORT", "ONLINE", "CYCLE", "TIMEOUTS", "DAMAGED", "STATE"), *buses]),
        *(table([("CONSUMER", "ACKNOWLEDGED", "BEHIND", "CONNECTED"), *consumers]) if consumers else []),
        *_outlet_lines(status),
        *(f"Warning: {warning}" for warning in status.get("warnings", [])),
    ]
    return Reply(status, text)


def _outlet_lines(status: Result) -> list[str]:
    lines: list[str] = []
    if sinks := status.get("sinks"):
        rows = [
            (s["name"], s["table"], s["written"], s["set_aside"], s["lag"], "yes" if s["connected"] else "no")
            for s in sinks
        ]
        lines += table([("SINK", "TABLE", "WRITTEN", "SET ASIDE", "BEHIND", "CONNECTED"), *rows])
    if modbus := status.get("modbus"):
        lines.append(f"Modbus on {modbus['listen']}, connections: {modbus['connections']}")
        if boxes := [(m["name"], m["delivered"], m["skipped"], m["lag"]) for m in modbus["mailboxes"]]:
            lines += table([("MAILBOX", "DELIVERED", "SKIPPED", "BEHIND"), *boxes])
    return lines


@verb(
    "call",
    "Send a command, with its arguments, to a device.",
    _name("device"),
    _name("command"),
    example="door buzz 1.5",
)
async def _call(port: ControlPort, words: list[Word]) -> Reply:
    if len(words) < 2 or words[0].name or words[1].name:
        raise BadRequest("usage: call DEVICE COMMAND [ARGUMENT...]; help DEVICE lists the commands")
    command = port.session.gateway.device(words[0].text).commands.find(words[1].text)
    return Reply(await port.session.call(words[0].text, command.name, bind(command, words[2:])))


@verb(
    "subscribe",
    "Receive events: new ones, those after an id, or a consumer's unacknowledged ones.",
    Integer("after", 0, HIGHEST_ID, default=None),
    _optional_name("consumer"),
    _optional_name("device", help="a name or a glob"),
    Text("type", 2048, default=None, help="with commas between"),
    _JOURNAL,
    Text("text", MAX_TEXT, default=None, help="only entries with exactly this text"),
    Switch("exclusive", default=False, help="be the only subscriber under the consumer's name"),
    Switch("caught_up", default=False, help="send a CAUGHT_UP line once the backlog is sent"),
    example="consumer=sfao type=badge,barcode",
)
def _subscribe(
    port: ControlPort,
    after: int | None,
    consumer: str | None,
    device: str | None,
    type: str | None,
    journal: str | None,
    text: str | None,
    exclusive: bool,
    caught_up: bool,
) -> Reply:
    wanted = port.session.gateway.event_filter(device, type, text)
    subscription = port.session.subscribe(
        port.send_events,
        wanted,
        after,
        consumer,
        journal,
        exclusive,
        port.send_caught_up if caught_up else None,
    )
    warned = port.session.warnings(wanted)
    lines = [f"Warning: {warning}" for warning in warned.get("warnings", [])]
    return Reply(subscription.describe() | warned, lines, after=lambda: port.start_events(subscription))


@verb("ack", "Acknowledge every event up to this id.", Integer("id", 0, HIGHEST_ID), _JOURNAL, example="42")
async def _ack(port: ControlPort, id: int, journal: str | None) -> Reply:
    await port.session.acknowledge(id, journal)
    return Reply({"acknowledged": id})


@verb("unsubscribe", "Stop receiving events.")
def _unsubscribe(port: ControlPort) -> Reply:
    port.session.unsubscribe()
    return Reply()


@verb(
    "trace",
    "Show the frames on a bus, with their meaning.",
    _name("bus"),
    Switch("idle", default=False, help="also polls that find nothing, and presence checks"),
    example="shop",
    changes=True,
)
def _trace(port: ControlPort, bus: str, idle: bool) -> Reply:
    port.session.trace(bus, idle, port.send_trace, port.is_congested)
    return Reply({"bus": bus})


@verb("untrace", "Stop the trace.")
def _untrace(port: ControlPort) -> Reply:
    port.session.untrace()
    return Reply()


@verb("reload", "Read the configuration again. Only what changed restarts.", changes=True)
async def _reload(port: ControlPort) -> Reply:
    return Reply(await port.session.reload())


@verb(
    "forget",
    "Remove an abandoned consumer, so that retention can go on.",
    _name("consumer"),
    example="old",
    changes=True,
)
async def _forget(port: ControlPort, consumer: str) -> Reply:
    await port.session.forget(consumer)
    note("journal", f"{port.session.require_client().name} removed the consumer {consumer}")
    return Reply()


@verb(
    "accept-clock", "Confirm that the server's clock is right, after a warning that it leapt.", changes=True
)
async def _accept_clock(port: ControlPort) -> Reply:
    return Reply(await port.session.accept_clock())


@verb(
    "audit",
    "Show the latest commands that changed a device: who sent each, and how it ended.",
    Integer("limit", 1, 1000, default=20),
    example="50",
    changes=True,
)
async def _audit(port: ControlPort, limit: int) -> Reply:
    records = await port.session.audit(limit)
    rows = [(r.time, r.client, r.device, r.command, r.arguments[:60], r.outcome) for r in records]
    heading = ("TIME", "CLIENT", "DEVICE", "COMMAND", "ARGUMENTS", "OUTCOME")
    return Reply({"commands": [record._asdict() for record in records]}, table([heading, *rows]))


@verb("quit", "Close the connection, once pending replies are sent.")
def _quit(port: ControlPort) -> Reply:
    port.end()
    return Reply()
