"""The auxiliary RS-232 ports."""

from osysd.core.arguments import Choice, Pattern, Switch, Text
from osysd.core.commands import Result
from osysd.core.errors import BadRequest
from osysd.core.results import BOOLEAN, HEX, INTEGER, TEXT, one_of
from osysd.core.text import transliterate
from osysd.devices.osys.commands.declare import Group
from osysd.devices.osys.commands.pacing import PacedOrder
from osysd.devices.osys.shared.terminal import Terminal
from osysd.devices.osys.shared.tracking.port_buffers import SEND_BUFFER

group = Group("Auxiliary ports")

PORT_TEXT = Text("text", SEND_BUFFER, multiline=True, help="no line ending is added")
_PORT = Choice("port", ("A", "B", "C", "D"))
_FLOW = {"none": 0, "xon-xoff": 2, "rts-cts": 5, "alpha": 7}
_USES = {"aux": "A", "barcode": "B"}
_FORMATS = tuple(f"{bits}{parity}{stop}" for bits in "78" for parity in "ENO" for stop in "12")
# A frame cannot hold CR or LF; the terminal turns RS and GS into them.
_LINE_ENDS = {"\r": "\x1e", "\n": "\x1d"}


def substitute(terminal: Terminal, text: str) -> str:
    """Spells text so that it leaves the port as it was given."""
    spelled = []
    for character in text:
        if character in _LINE_ENDS:
            spelled.append(_LINE_ENDS[character])
        elif terminal.options.aux_extended and character <= "\xff" and not " " <= character <= "~":
            spelled.append(f"\\x{ord(character):02X}")
        elif character < " " or character == "\x7f":
            raise BadRequest(f'character {ord(character):#04x} needs aux_substitution = "extended"')
        else:
            plain = transliterate(character)
            spelled.append(plain.replace("\\", "\\\\") if terminal.options.aux_extended else plain)
    if len(payload := "".join(spelled)) > SEND_BUFFER:
        raise BadRequest(f"the text takes {len(payload)} characters; the port's buffer holds {SEND_BUFFER}")
    return payload


def _decode_port(baud: str, format: str, flow: str, end: str, use: str, preamble: str) -> Result:
    return {
        "baud": int(baud),
        "format": format,
        "flow": {str(code): name for name, code in _FLOW.items()}[flow],
        "terminator": end.upper(),
        "use": "aux" if use == "A" else "barcode",
        "preamble": preamble == "1",
    }


group.order(
    "aux-send",
    "Send text out of a port.",
    lambda terminal, port, text: f"NPA{port}{substitute(terminal, text)}",
    _PORT,
    PORT_TEXT,
    code="NPA",
    kind=PacedOrder,
    repeatable=False,
    example='A "LOT 42\\r\\n"',
)
group.order(
    "aux-setup",
    "Set a port's line. Kept through a power cut.",
    "NPB{port}{baud:05d}{format}{flow}{preamble:d}",
    _PORT,
    Choice("baud", {str(baud): baud for baud in (300, 600, 1200, 2400, 4800, 9600, 19200)}),
    Choice("format", _FORMATS, default="7E1"),
    Choice("flow", _FLOW, default="none"),
    Switch("preamble", default=True, help="start each message with the port's letter"),
    example="A 9600 format=8N1",
    warning="The device on that port will be cut off, unless its own line settings match.",
)
group.order(
    "aux-use",
    "Report a port's messages as `aux` or as `barcode` events. Kept through a power cut.",
    "NPC{port}{use}",
    _PORT,
    Choice("use", _USES),
    example="A barcode",
)
group.order(
    "aux-terminator",
    "Set the character that ends a message from a port. Kept through a power cut.",
    lambda _, port, code: f"NPD{port}{code.upper()}",
    _PORT,
    Pattern("code", "[0-9A-Fa-f]{2}", "two hex digits", help="00 passes each character on at once"),
    code="NPD",
    example="A 0D",
)
group.order("aux", "Allow or block a port.", "NPE{port}{not_on:d}", _PORT, Switch("on"), example="A off")
group.order(
    "aux-once",
    "Allow one message from a port, then block it.",
    "NPF{port}",
    _PORT,
    example="A",
    repeatable=False,
)
group.question(
    "get-aux-buffer",
    "Read how full a port's send buffer is.",
    "NPG{port}",
    _PORT,
    answer=("aux", "G{port}", r"(\d{3})"),
    decode=lambda digits: {"percent": int(digits)},
    example="A",
    result=(TEXT("port"), INTEGER("percent")),
)
group.order(
    "aux-substitution",
    "Choose how all ports carry control characters. Kept through a power cut.",
    "NPH{mode}",
    Choice("mode", {"standard": 0, "extended": 1}),
    example="extended",
)
group.question(
    "get-aux",
    "Read a port's settings.",
    "NPZ{port}",
    _PORT,
    answer=("aux", "Z{port}", r"(\d{4,5})([78][ENO][12])([0257])([0-9A-Fa-f]{2})([AB])([01])"),
    decode=_decode_port,
    example="A",
    result=(
        TEXT("port"),
        INTEGER("baud"),
        one_of(*_FORMATS)("format"),
        one_of(*_FLOW)("flow"),
        HEX("terminator"),
        one_of(*_USES)("use"),
        BOOLEAN("preamble"),
    ),
)
