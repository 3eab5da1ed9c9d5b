"""What a person, or a machine wired to it, can do to a simulated terminal."""

from decimal import Decimal
from typing import Protocol, SupportsFloat

from osysd.core.arguments import Choice, Integer, Number, Switch, Text
from osysd.core.commands import Catalogue
from osysd.devices.osys.simulator.ports import PORT_NAMES
from osysd.sim.device import COMMON_ACTIONS

ACTIONS = Catalogue(COMMON_ACTIONS)

_TEXT = Text("text", 80)
_INPUT = Integer("input", 0, 31)


class Controls(Protocol):
    """The side of a simulated terminal that these actions use."""

    repeats: bool
    repeat_counts_acks: bool

    def scan(self, text: str) -> None: ...

    def swipe(self, text: str) -> None: ...

    def enter(self, text: str) -> None: ...

    def press(self, key: str) -> None: ...

    def set_input(self, input: int, state: bool) -> None: ...

    def pulse(self, input: int, count: int = 1) -> None: ...

    def set_analog(self, input: int, volts: SupportsFloat) -> None: ...

    def receive_on_port(self, port: str, text: str, terminate: bool = True) -> None: ...


@ACTIONS.declare("scan", "Scan a barcode.", _TEXT, example="OF-10442", repeatable=False)
def _scan(terminal: Controls, text: str) -> None:
    terminal.scan(text)


@ACTIONS.declare("swipe", "Swipe a magnetic badge.", _TEXT, example="M0042", repeatable=False)
def _swipe(terminal: Controls, text: str) -> None:
    terminal.swipe(text)


@ACTIONS.declare("type", "Type an entry and validate it.", _TEXT, example="250", repeatable=False)
def _type(terminal: Controls, text: str) -> None:
    terminal.enter(text)


@ACTIONS.declare(
    "key",
    "Press one key.",
    Text("key", 8, help="F1 to F15, one character, VAL, EFF, COR, UP or DOWN"),
    example="F1",
    repeatable=False,
)
def _key(terminal: Controls, key: str) -> None:
    terminal.press(key)


@ACTIONS.declare("input", "Set the level of a logic input.", _INPUT, Switch("state"), example="0 on")
def _input(terminal: Controls, input: int, state: bool) -> None:
    terminal.set_input(input, state)


@ACTIONS.declare(
    "pulse",
    "Flip a logic input and flip it back.",
    _INPUT,
    Integer("count", 1, 10_000, default=1),
    example="0 count=5",
    repeatable=False,
)
def _pulse(terminal: Controls, input: int, count: int) -> None:
    terminal.pulse(input, count)


@ACTIONS.declare(
    "analog",
    "Apply a voltage to an analog input.",
    Integer("input", 0, 1),
    Number("volts", -1.8, 1.8, "V", help="readings stop at 1.2 V either way"),
    example="0 0.75",
)
def _analog(terminal: Controls, input: int, volts: Decimal) -> None:
    terminal.set_analog(input, volts)


@ACTIONS.declare(
    "aux",
    "Send one message to an auxiliary port, as a scale or a gauge would.",
    Choice("port", PORT_NAMES),
    Text("text"),
    example="A 12.5kg",
    repeatable=False,
)
def _aux(terminal: Controls, port: str, text: str) -> None:
    terminal.receive_on_port(port, text)


@ACTIONS.declare(
    "repeats",
    "Choose what ESC B repeats: the last frame of any kind, the last message, or nothing.",
    Choice("reading", ("frames", "messages", "never")),
    example="frames",
)
def _repeats(terminal: Controls, reading: str) -> None:
    terminal.repeats = reading != "never"
    terminal.repeat_counts_acks = reading == "frames"
