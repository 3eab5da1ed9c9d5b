"""`raw`: any command, with the same safeguards as when it is sent by name."""

import re

from osysd.core.arguments import Text
from osysd.core.commands import RAW_WARNING, Result
from osysd.core.errors import BadRequest
from osysd.core.results import HEX, TEXT
from osysd.devices.osys.commands import short
from osysd.devices.osys.commands.declare import Group, Question
from osysd.devices.osys.commands.pacing import turn_on_ports, wait_for_room
from osysd.devices.osys.shared.messages import Expect
from osysd.devices.osys.shared.terminal import Terminal

group = Group("Anything else")

_UNACKNOWLEDGED = "PpY"
_LIST_LENGTH = 80
_OTHER_READS = {
    "NHC": Expect("clock"),
    "NHE": Expect("clock"),
    "n": Expect("clock"),
    "NRD": Expect("keyboard", "D"),
}


def _expected(terminal: Terminal, payload: str) -> Expect | None:
    code = payload[:3] if payload.startswith("N") else payload[:1]
    for command in terminal.bus.config.family.commands:
        if command.code == code and isinstance(question := command.handler, Question):
            letter, has_number, _ = question.prefix.partition("{")
            return Expect(question.source, letter + payload[len(code) :] * bool(has_number))
    return _OTHER_READS.get(code)


def _check_nested(terminal: Terminal, payload: str) -> None:
    if payload.startswith("NRE"):
        raise BadRequest("osysd numbers commands itself: use confirmed, or send the command alone")
    for nested in re.findall("\x1b([^@\x1b]+)", payload):
        expect = _expected(terminal, nested)
        if nested.startswith(("A", "B", "T", "NRE")) or (expect is not None and expect.resembles_event):
            raise BadRequest(f"{nested[:3]} inside another command could lose an event or make one up")
        if nested[0] == "L":
            raise BadRequest("L inside another command could give two terminals one number: use renumber")
        if terminal.broadcast and (expect or nested.startswith("NRB")):
            raise BadRequest(f"{nested[:3]} cannot be sent to all terminals at once")


def _tag_counter_reads(terminal: Terminal, payload: str) -> str:
    """Gives each NEI in a list or a delay its own tag. A rule would send the same tag every time."""
    if not payload.startswith(("NRF", "NRG", "NAS")):
        return payload
    tagged = re.sub("(?=\x1bNEI)", lambda _: f"\x1bNRE{terminal.answers.next_tag()}", payload)
    if tagged != payload and payload.startswith("NRF") and len(tagged[3:]) > _LIST_LENGTH:
        raise BadRequest(
            f"with a tag on each NEI, so that no count is lost, the list takes {len(tagged[3:])} "
            f"characters; the terminal holds {_LIST_LENGTH}"
        )
    return tagged


@group.declare(
    "raw",
    "Send any command. The number, ESC, CR and the checksum are added.",
    Text("payload", 400, help='write an inner ESC as "\\u001b"'),
    example="NAA1",
    result=(
        TEXT.or_null("answer", "null unless the command is known to have one", optional=True),
        HEX("raw", "in place of the answer, for B", optional=True),
    ),
    repeatable=False,
    broadcast=True,
    warning=RAW_WARNING,
)
async def _raw(terminal: Terminal, payload: str) -> Result:
    payload = payload.removeprefix("\x1b")
    if not payload or not payload.isascii() or any(character in payload for character in "\r\n\0"):
        raise BadRequest("payload must be ASCII, and hold no CR, LF or NUL")
    _check_nested(terminal, payload)
    expect = _expected(terminal, payload)
    if payload[0] == "A":
        raise BadRequest("osysd does the polling itself")
    if terminal.broadcast and (expect or payload.startswith(("B", "L", "T", "Z", "NRB"))):
        raise BadRequest(f"{payload[:3]} cannot be sent to all terminals at once")
    if payload[0] in "BTZ" and len(payload) > 1:
        # A stray word such as TEST must not restart the terminal.
        raise BadRequest(f"{payload[0]} takes no argument; to show text, use display")
    if payload[0] == "L":
        if not re.fullmatch("L[0-9]{2}", payload):
            raise BadRequest("L takes a number of two digits")
        await short.group.find("renumber").run(terminal, {"address": payload[1:]})
        return {"answer": None}
    if payload[0] == "B":
        return await short.fetch_last(terminal)
    if payload[0] in "TZ":
        await (short.reset if payload[0] == "T" else short.ping)(terminal)
        return {"answer": None}
    payload, since = _tag_counter_reads(terminal, payload), terminal.clock.seconds()
    async with turn_on_ports(terminal, lambda _: payload):
        await wait_for_room(terminal, lambda _: payload, since)
        reply = await terminal.send(
            payload.encode(),
            expect=expect,
            acknowledged=payload[0] not in _UNACKNOWLEDGED,
            repeatable=False,
            verbatim=True,
        )
    return {"answer": reply.text if expect else None}
