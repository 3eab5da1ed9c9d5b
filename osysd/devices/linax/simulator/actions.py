"""What a person, or a machine wired to it, can do to a simulated recorder."""

from decimal import Decimal
from typing import Protocol

from osysd.core.arguments import Choice, Integer, Number, Switch
from osysd.core.commands import Catalogue
from osysd.devices.linax.simulator.fields import BAUDS, CHANNELS, HIGHEST, LOWEST
from osysd.devices.linax.simulator.printer import ROLL_MM
from osysd.sim.device import COMMON_ACTIONS

ACTIONS = Catalogue(COMMON_ACTIONS)

CHANNEL = Choice("channel", tuple(CHANNELS))
VALUE = Number("value", LOWEST, HIGHEST, help="in the channel's own unit")
INPUT = Integer("input", 1, 2)
BIT = Integer("bit", 0, 17)
RATE = Choice("rate", {str(baud): baud for baud in BAUDS})
LENGTH = Integer("length", 0, ROLL_MM, "mm")
FEED = Choice("feed", ("speed1", "speed2", "slow"))
CONDITION = Choice("condition", ("ok", "open", "huge", "nan"))
DEGREES = Choice("unit", ("C", "F"))
PENS = Integer("count", 1, len(CHANNELS))
PERCENT = Integer("percent", 0, 100)


class Controls(Protocol):
    """The side of a simulated recorder that these actions use."""

    def signal(self, channel: str, value: float) -> None: ...

    def release(self, channel: str) -> None: ...

    def set_input(self, number: int, state: bool) -> None: ...

    def set_alarm(self, bit: int, state: bool) -> None: ...

    def set_self_test(self, ok: bool) -> None: ...

    def set_baud(self, rate: int) -> None: ...

    def load_paper(self, length_mm: int) -> None: ...

    def set_feed(self, feed: str) -> None: ...

    def set_sensor(self, channel: str, condition: str) -> None: ...

    def switch_channel(self, channel: str, on: bool) -> None: ...

    def set_degrees(self, channel: str, unit: str) -> None: ...

    def set_pens(self, count: int) -> None: ...

    def set_least_span(self, percent: int) -> None: ...

    def set_identity(self, ok: bool) -> None: ...


@ACTIONS.declare("signal", "Hold a channel at a value.", CHANNEL, VALUE, example="blue 21.5")
def _signal(recorder: Controls, channel: str, value: Decimal) -> None:
    recorder.signal(channel, float(value))


@ACTIONS.declare("release", "Let a channel follow its wave again.", CHANNEL, example="blue")
def _release(recorder: Controls, channel: str) -> None:
    recorder.release(channel)


@ACTIONS.declare("input", "Set the level of a logic input.", INPUT, Switch("state"), example="1 on")
def _input(recorder: Controls, input: int, state: bool) -> None:
    recorder.set_input(input, state)


@ACTIONS.declare("alarm", "Raise or clear a bit of the alarm word.", BIT, Switch("state"), example="13 on")
def _alarm(recorder: Controls, bit: int, state: bool) -> None:
    recorder.set_alarm(bit, state)


@ACTIONS.declare("self-test", "Make the self-test pass or fail.", Switch("ok"), example="off")
def _self_test(recorder: Controls, ok: bool) -> None:
    recorder.set_self_test(ok)


@ACTIONS.declare(
    "baud",
    "Set the baud rate on the front panel. The recorder hears only at the line's rate.",
    RATE,
    example="9600",
)
def _baud(recorder: Controls, rate: int) -> None:
    recorder.set_baud(rate)


@ACTIONS.declare("paper", "Load a length of paper; 0 takes it out.", LENGTH, example="32000")
def _paper(recorder: Controls, length: int) -> None:
    recorder.load_paper(length)


@ACTIONS.declare("feed", "Choose the paper speed with the external contacts.", FEED, example="speed2")
def _feed(recorder: Controls, feed: str) -> None:
    recorder.set_feed(feed)


@ACTIONS.declare(
    "sensor",
    "Mend a channel's sensor, open its loop, or make it read 3.4e38 or NaN.",
    CHANNEL,
    CONDITION,
    example="red open",
)
def _sensor(recorder: Controls, channel: str, condition: str) -> None:
    recorder.set_sensor(channel, condition)


@ACTIONS.declare(
    "channel", "Switch a channel on or off at the front panel.", CHANNEL, Switch("on"), example="green off"
)
def _channel(recorder: Controls, channel: str, on: bool) -> None:
    recorder.switch_channel(channel, on)


@ACTIONS.declare("degrees", "Choose °C or °F at the front panel.", CHANNEL, DEGREES, example="blue F")
def _degrees(recorder: Controls, channel: str, unit: str) -> None:
    recorder.set_degrees(channel, unit)


@ACTIONS.declare("pens", "Fit this many pens. The settings of the others are refused.", PENS, example="2")
def _pens(recorder: Controls, count: int) -> None:
    recorder.set_pens(count)


@ACTIONS.declare(
    "least-span", "Refuse a measuring range under this share of its input's span.", PERCENT, example="20"
)
def _least_span(recorder: Controls, percent: int) -> None:
    recorder.set_least_span(percent)


@ACTIONS.declare(
    "identity", "Make the lengths in the identification fit its strings, or not.", Switch("ok"), example="off"
)
def _identity(recorder: Controls, ok: bool) -> None:
    recorder.set_identity(ok)
