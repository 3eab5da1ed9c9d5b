"""What a DT-102 can be told."""

from osysd.bus.refresh import Change, Remembered
from osysd.core.arguments import Integer, Pattern, Text
from osysd.core.commands import RAW_WARNING, Catalogue
from osysd.core.errors import BadRequest, quoted
from osysd.core.results import TEXT
from osysd.devices.dt102 import codec
from osysd.devices.dt102.protocol import Verbatim
from osysd.devices.dt102.screen import BLANK_LINES, BLINK_PATTERN, LINES, LONGEST_LINE, Screen, lay_out

COMMANDS = Catalogue()

_LINE = Integer("line", 1, LINES, default=None)


@COMMANDS.declare(
    "display",
    "Show text. It replaces the whole screen, or only the lines from `line` on. "
    f"A line of more than 20 characters scrolls, and may have {LONGEST_LINE}.",
    Text("text", 2 * LINES * LONGEST_LINE, multiline=True, help="\\n starts the next line"),
    _LINE,
    Pattern(
        "blink",
        BLINK_PATTERN,
        "all, or a list of LINE and LINE:FIRST-LAST such as 1:1-6,2",
        help="the characters that blink, counted from 1 as typed",
        default=None,
    ),
    code="1B",
    example='"ALARME four 2\\nAppelez le 18" blink=1:1-6',
    result=(TEXT("shown", "the text as the device spells it"),),
    broadcast=True,
)
@Remembered
def _display(screen: Screen, text: str, line: int | None, blink: str | None) -> Change[Screen, bytes]:
    lines = lay_out(text, line, blink)
    shown = "\n".join(each.text for each in lines.values()).rstrip("\n")
    return Change(codec.messages(lines), screen.showing(lines), {"shown": shown})


@COMMANDS.declare("clear", "Clear the screen, or one line.", _LINE, code="1B", broadcast=True)
@Remembered
def _clear(screen: Screen, line: int | None) -> Change[Screen, bytes]:
    lines = lay_out("", line, None)
    return Change(codec.messages(lines), screen.showing(lines))


@COMMANDS.declare(
    "presentation",
    "Show the messages stored in the display, until the next text.",
    code="1D",
    broadcast=True,
)
@Remembered
def _presentation(screen: Screen) -> Change[Screen, bytes]:
    return Change([codec.PRESENTATION], Screen(BLANK_LINES, presentation=True))


@COMMANDS.declare(
    "raw",
    "Send any data. The head, address, count, check bytes and end marks are added. "
    "Earlier text is no longer refreshed.",
    Text("payload", 4 * codec.LONGEST_DATA, help="bytes in hexadecimal"),
    example="00 1B 06 4F 4B",
    repeatable=False,
    broadcast=True,
    in_setup=False,
    warning=RAW_WARNING,
)
@Remembered
def _raw(screen: Screen, payload: str) -> Change[Screen, bytes]:
    try:
        data = Verbatim.fromhex(payload)
    except ValueError:
        raise BadRequest(f"payload must be hexadecimal bytes such as 00 1D, not {quoted(payload)}") from None
    if len(data) > codec.LONGEST_DATA:
        raise BadRequest(f"payload has {len(data)} bytes; the most is {codec.LONGEST_DATA}")
    if any(isinstance(item, codec.Reply) for item in codec.Decoder().feed(codec.encode(1, data))):
        raise BadRequest("payload would be taken for a display's reply")
    return Change([data], Screen(BLANK_LINES, presentation=True) if data == codec.PRESENTATION else Screen())
