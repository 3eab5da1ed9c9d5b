"""What a Niconix keypad can be told and asked."""

from functools import reduce

from osysd.bus.refresh import Change, Remembered
from osysd.core.arguments import Choice, Integer, Switch, Text
from osysd.core.commands import RAW_WARNING, Catalogue, Result
from osysd.core.errors import BadRequest
from osysd.core.results import TEXT
from osysd.devices.niconix import codec
from osysd.devices.niconix.codec import SETTINGS, Order
from osysd.devices.niconix.panel import CELLS, LEDS, LINES, Panel, cursor_order, lay_out, line_order, setting
from osysd.devices.niconix.protocol import Keypad

COMMANDS = Catalogue()

_LINE = Integer("line", 1, LINES, default=None)
_SWITCHES = {
    "backlight": "Turn the backlight on or off.",
    "cursor": "Show or hide the cursor.",
    "cursor-blink": "Make the cursor blink, or not.",
    "character-mode": "Enter or leave character mode, which `move-cursor` and `write` need.",
    "key-releases": "Report releases as well as presses, or presses only.",
    "buffer": "Hold keys in the keypad, which drops those past its 16 characters. Off delivers them.",
    "echo": "Turn the keypad's echo mode on or off.",
    "click": "Beep at each key, or not.",
}


def _change(panel: Panel, *orders: Order, **result: str) -> Change[Panel, Order]:
    return Change(orders, reduce(Panel.after, orders, panel), result)


@COMMANDS.declare(
    "display",
    "Show text. It replaces the whole screen, or only the lines from `line` on. Long lines wrap.",
    Text("text", 2 * CELLS, multiline=True, help="\\n starts the next line; █ and ↑ can be shown"),
    _LINE,
    code=" ".join(codec.WRITE_LINE),
    example='"BONJOUR\\nChoisissez ↑"',
    result=(TEXT("shown", "the text as the device spells it"),),
)
@Remembered
def _display(panel: Panel, text: str, line: int | None) -> Change[Panel, Order]:
    rows = lay_out(text, line)
    orders = [line_order(number, row, cover=len(panel.rows[number - 1])) for number, row in rows.items()]
    return _change(panel, *orders, shown="\n".join(rows.values()).rstrip("\n"))


@COMMANDS.declare(
    "clear", "Clear the screen, or one line.", _LINE, code=" ".join([codec.CLEAR, *codec.CLEAR_LINE])
)
@Remembered
def _clear(panel: Panel, line: int | None) -> Change[Panel, Order]:
    return _change(panel, Order(codec.CLEAR) if line is None else line_order(line, ""))


@COMMANDS.declare(
    "led",
    "Light an LED, put it out or make it blink.",
    Integer("number", 1, LEDS),
    Choice("state", ("on", "off", "blink")),
    code=" ".join(code for number in range(1, LEDS + 1) for code in SETTINGS[f"led{number}"].values()),
    example="2 blink",
)
@Remembered
def _led(panel: Panel, number: int, state: str) -> Change[Panel, Order]:
    return _change(panel, setting(f"led{number}", state))


def _declare_switch(name: str, help: str) -> None:
    @COMMANDS.declare(name, help, Switch("on"), code=" ".join(SETTINGS[name].values()), example="on")
    @Remembered
    def switch(panel: Panel, on: bool) -> Change[Panel, Order]:
        return _change(panel, setting(name, on))


for _name, _help in _SWITCHES.items():
    _declare_switch(_name, _help)


@COMMANDS.declare(
    "move-cursor",
    "Place the cursor, in character mode.",
    Integer("position", 1, CELLS, help="line 2 starts at 21"),
    code=codec.MOVE_CURSOR,
    example="21",
)
@Remembered
def _move_cursor(panel: Panel, position: int) -> Change[Panel, Order]:
    return _change(panel, cursor_order(position))


@COMMANDS.declare(
    "write",
    "Write at the cursor, in character mode.",
    Text("text", CELLS),
    code=codec.WRITE,
    example="12,5 kg",
    result=(TEXT("shown", "the text as the device spells it"),),
    repeatable=False,
)
@Remembered
def _write(panel: Panel, text: str) -> Change[Panel, Order]:
    shown = codec.spell(text)
    if not 1 <= len(shown) <= CELLS:
        raise BadRequest(f"the text takes {len(shown)} characters; it must take from 1 to {CELLS}")
    return _change(panel, Order(codec.WRITE, shown), shown=shown)


@COMMANDS.declare("ping", "Check that the keypad answers.", code=codec.PING, changes=False, in_setup=False)
async def _ping(keypad: Keypad) -> None:
    await keypad.ask(codec.PING)


@COMMANDS.declare(
    "version",
    "Read the firmware's version.",
    code=codec.VERSION,
    result=(TEXT("version"),),
    changes=False,
    in_setup=False,
)
async def _version(keypad: Keypad) -> Result:
    return {"version": (await keypad.ask(codec.VERSION)).text[1:].strip()}


@COMMANDS.declare(
    "raw",
    "Send any command. `$` and `;` are added.",
    Text("payload", 120, help="the code and its data"),
    example="1D",
    result=(TEXT("answer"),),
    repeatable=False,
    in_setup=False,
    warning=RAW_WARNING,
)
async def _raw(keypad: Keypad, payload: str) -> Result:
    if not payload or not payload.isascii() or "$" in payload or ";" in payload:
        raise BadRequest("payload must be one or more ASCII characters, other than $ and ;")
    return {"answer": (await keypad.send_raw(payload)).text}
