"""The analog inputs. The terminals count in tenths of a millivolt."""

from decimal import Decimal

from osysd.core.arguments import Integer, Number
from osysd.core.errors import BadRequest
from osysd.core.results import INTEGER, NUMBER, one_of
from osysd.devices.osys.commands.declare import Group
from osysd.devices.osys.shared.messages import analog_value
from osysd.devices.osys.shared.terminal import Terminal

group = Group("Analog inputs")

_INPUT = Integer("input", 0, 1)
_SIGNED = r"([-+ ]\d{5})"


def _volts(name: str, low: float) -> Number:
    return Number(name, low, 1.2, "V", step=0.0001)


def _thresholds(terminal: Terminal, input: int, low: Decimal, high: Decimal) -> str:
    if low > high:
        raise BadRequest(f"low ({low}) is above high ({high})")
    return f"NNB{input}{int(low * 10_000):+06d}{int(high * 10_000):+06d}"


group.question(
    "get-analog",
    "Read an analog input.",
    "NNA{input}",
    _INPUT,
    answer=("analog", "A{input}", _SIGNED),
    decode=analog_value,
    example="0",
    result=(INTEGER("input"), NUMBER("value"), one_of("V")("unit"), one_of("good", "overrange")("quality")),
)
group.order(
    "analog-thresholds",
    "Send an `analog` event when an input crosses either of two voltages.",
    _thresholds,
    _INPUT,
    _volts("low", -1.2),
    _volts("high", -1.2),
    code="NNB",
    example="0 -0.5 1.1",
)
group.question(
    "get-analog-thresholds",
    "Read those voltages.",
    "NNC{input}",
    _INPUT,
    answer=("analog", "C{input}", _SIGNED * 2),
    decode=lambda low, high: {"low": int(low) / 10_000, "high": int(high) / 10_000},
    example="0",
    result=(INTEGER("input"), NUMBER("low"), NUMBER("high")),
)
group.order(
    "analog-period",
    "Send an `analog` event at an interval.",
    "NND{input}{seconds:03d}",
    _INPUT,
    Integer("seconds", 0, 999, "s", help="0 stops it"),
    example="0 60",
)
group.question(
    "get-analog-period",
    "Read that interval.",
    "NNE{input}",
    _INPUT,
    answer=("analog", "E{input}", r"(\d{3})"),
    decode=lambda digits: {"seconds": int(digits)},
    example="0",
    result=(INTEGER("input"), INTEGER("seconds")),
)
group.order(
    "analog-hysteresis",
    "Set how far past a threshold an input must go.",
    lambda _, input, volts: f"NNF{input}{int(volts * 10_000):05d}",
    _INPUT,
    _volts("volts", 0),
    code="NNF",
    example="0 0.003",
)
group.question(
    "get-analog-hysteresis",
    "Read that margin.",
    "NNG{input}",
    _INPUT,
    answer=("analog", "G{input}", r"\+?(\d{5})"),
    decode=lambda digits: {"volts": int(digits) / 10_000},
    example="0",
    result=(INTEGER("input"), NUMBER("volts")),
)
