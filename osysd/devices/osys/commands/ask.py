"""A question to the operator, from the prompt to the reply."""

from contextlib import suppress
from decimal import Decimal

from osysd.core.arguments import Integer, Number, Pattern, Text
from osysd.core.commands import Result
from osysd.core.errors import BadRequest, Busy, OsysdError
from osysd.devices.osys.commands import display
from osysd.devices.osys.commands.declare import Group
from osysd.devices.osys.terminal import Terminal

group = Group("Asking the operator")

_KINDS = "(keyboard|barcode|badge|key)"


def _entry_position(terminal: Terminal, prompt: str) -> tuple[int, int]:
    """Under the prompt, or after it on the last visible line."""
    model = terminal.screen.model
    rows = model.lay_out(prompt, 1)
    if len(rows) < model.lines:
        return len(rows) + 1, 1
    if len(rows) > model.lines or len(rows[-1].rstrip()) + 2 > model.columns:
        raise BadRequest(f"the prompt leaves no room to type on a screen of {model.lines} x {model.columns}")
    return len(rows), len(rows[-1].rstrip()) + 2


@group.declare(
    "ask",
    "Show a prompt; return the operator's next entry, barcode, badge or key. It is stored as an event too.",
    Text("prompt", 160, multiline=True),
    Number("timeout", 0.1, 3600, "s", default=60),
    Pattern(
        "accept",
        f"{_KINDS}(,{_KINDS})*",
        "a list such as barcode,keyboard",
        default="keyboard,barcode,badge,key",
    ),
    Integer("length", 1, 40, "characters", default=None, help="the most that can be typed"),
    example='"Quantite ?" timeout=30',
    returns="type, text or key, event_id",
    repeatable=False,
    in_setup=False,
)
async def _ask(terminal: Terminal, prompt: str, timeout: Decimal, accept: str, length: int | None) -> Result:
    model = terminal.screen.model
    line, column = _entry_position(terminal, prompt)
    room = model.columns - column + 1
    if length is not None and length > room:
        raise BadRequest(f"length is {length}, but the prompt leaves room for {room}")
    number = terminal.prompt.begin()
    try:
        zone = {"line": line, "column": column, "length": length or room, "text": ""}
        await display.group.find("entry-zone").run(terminal, zone)
        if terminal.screen.top != 1:
            await display.group.find("scroll").run(terminal, {"line": 1})
        await display.group.find("display").run(terminal, {"text": prompt})
        if terminal.prompt.number != number:
            raise Busy("another question replaced this one")
        entry = await terminal.prompt.wait(accept.split(","), float(timeout))
    except OsysdError:
        await _put_zone_back(terminal, number)
        raise
    await _put_zone_back(terminal, number)
    return entry


async def _put_zone_back(terminal: Terminal, number: int) -> None:
    """The entry zone hides the text under it. A newer question has placed its own."""
    if terminal.prompt.number == number:
        model = terminal.screen.model
        with suppress(OsysdError):
            await terminal.send(b"NAF0101%02d" % (model.lines * model.columns))
            terminal.screen.entry_offset = 0
            await terminal.restore_layout()
