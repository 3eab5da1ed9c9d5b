"""A question to the operator, from the prompt to the reply."""

from decimal import Decimal

from osysd.core.arguments import Integer, Number, Pattern, Text
from osysd.core.commands import Result
from osysd.core.errors import BadRequest
from osysd.core.results import BOOLEAN, INTEGER, TEXT, list_of, one_of
from osysd.devices.osys.commands.declare import Group
from osysd.devices.osys.shared.display.screen import EntryZone
from osysd.devices.osys.shared.terminal import Terminal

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
    result=(
        one_of("keyboard", "barcode", "badge", "key")("type"),
        TEXT("text", "unless it is a key", optional=True),
        TEXT("key", "for a key", optional=True),
        BOOLEAN("pressed", "for a key", optional=True),
        INTEGER("event_id"),
        list_of(TEXT)("flags", "if it has any", optional=True),
    ),
    repeatable=False,
    in_setup=False,
)
async def _ask(terminal: Terminal, prompt: str, timeout: Decimal, accept: str, length: int | None) -> Result:
    model = terminal.screen.model
    line, column = _entry_position(terminal, prompt)
    room = model.columns - column + 1
    if length is not None and length > room:
        raise BadRequest(f"length is {length}, but the prompt leaves room for {room}")
    text = "".join(row.ljust(model.columns) for row in model.lay_out(prompt, None))
    zone = EntryZone(model.offset(line, column), length or room)
    return await terminal.prompt.ask(text, zone, accept.split(","), float(timeout))
