"""The logic inputs, their counters, and cadence on input 0."""

from decimal import Decimal

from osysd.core.arguments import REQUIRED, Choice, Integer, Number, Pattern, Switch
from osysd.core.commands import Result
from osysd.core.results import BOOLEAN, INTEGER, NUMBER, list_of, one_of
from osysd.devices.osys.commands.declare import Group, bits

group = Group("Inputs, counters and cadence")

INPUT = Integer("input", 0, 31)
DIVIDER = Integer("divider", 1, 9999)


def count(digits: str) -> Result:
    return {"count": int(digits)}


def state(digit: str) -> Result:
    return {"state": digit == "1"}


def _duration(name: str, help: str, default: float = REQUIRED) -> Number:
    return Number(name, 0.1, 999.9, "s", step=0.1, help=help, default=default)


def _tenths(seconds: Decimal) -> str:
    return f"{int(seconds * 10):04d}"


group.order(
    "inputs",
    "Enable or disable the inputs as a whole. They are disabled after power-up.",
    "NEA{not_enabled:d}",
    Switch("enabled"),
    example="enable",
)
group.question(
    "get-inputs-enabled",
    "Read whether the inputs are enabled as a whole.",
    "NEB",
    # The opposite of NEA: here 0 means blocked.
    answer=("inputs", "B", "([01])"),
    decode=lambda digit: {"enabled": digit == "1"},
    result=(BOOLEAN("enabled"),),
)
group.order(
    "input-mask",
    "Enable or disable each input.",
    lambda _, enabled: "NEC" + enabled.translate(str.maketrans("01", "10")),
    Pattern("enabled", "[01]{1,32}", "up to 32 digits, 1 for enabled, input 0 first"),
    code="NEC",
    example="1100",
)
group.order(
    "input",
    "Enable or disable one input.",
    "NED{input:02d}{not_enabled:d}",
    INPUT,
    Switch("enabled"),
    example="3 off",
)
group.question(
    "get-input-mask",
    "Read which inputs are enabled.",
    "NEE",
    answer=("inputs", "E", "([01]+)"),
    decode=lambda digits: {"enabled": [not blocked for blocked in bits(digits)]},
    result=(list_of(BOOLEAN)("enabled", "input 0 first"),),
)
group.order(
    "divider",
    "Report an input once in so many changes.",
    "NEF{input:02d}{divider:04d}",
    INPUT,
    DIVIDER,
    example="1 1000",
)
group.question(
    "get-divider",
    "Read an input's divider.",
    "NEG{input:02d}",
    INPUT,
    answer=("inputs", "G{input:02d}", r"(\d{4})"),
    decode=lambda digits: {"divider": int(digits)},
    example="1",
    result=(INTEGER("input"), INTEGER("divider")),
)
group.question(
    "get-inputs",
    "Read the state of every input.",
    "NEH",
    answer=("inputs", "H", "([01]+)"),
    decode=lambda digits: {"states": bits(digits)},
    result=(list_of(BOOLEAN)("states", "number 0 first"),),
)
group.question(
    "get-input",
    "Read the state of one input.",
    "NEX{input:02d}",
    INPUT,
    answer=("inputs", "X{input:02d}", "([01])"),
    decode=state,
    example="1",
    result=(INTEGER("input"), BOOLEAN("state")),
)
group.question(
    "get-counter",
    "Read the changes counted on an input since it last reported.",
    "NEW{input:02d}",
    INPUT,
    answer=("inputs", "W{input:02d}", r"(\d{4})"),
    decode=count,
    example="1",
    result=(INTEGER("input"), INTEGER("count")),
)
group.question(
    "take-counter",
    "Read an input's counter and clear it. The count is also stored as a `counter` event.",
    "NEI{input:02d}",
    INPUT,
    answer=("inputs", "I{input:02d}", r"(\d{4})"),
    decode=count,
    repeatable=False,
    example="1",
    result=(INTEGER("input"), INTEGER("count")),
    warning="The counter will start again from zero.",
)
group.order(
    "clear-counters",
    "Clear every input's counter.",
    "NEJ",
    repeatable=False,
    warning="What was counted will be lost.",
)
group.order(
    "clear-counter",
    "Clear one input's counter.",
    "NEK{input:02d}",
    INPUT,
    example="1",
    repeatable=False,
    warning="What was counted will be lost.",
)
group.order(
    "edges",
    "Choose the edges that an input counts.",
    "NET{input:02d}{edges}",
    INPUT,
    Choice("edges", {"both": 0, "rising": 1, "falling": 2}),
    example="1 rising",
)

group.order(
    "cadence",
    "Make input 0 report a high or low cadence in place of each change.",
    "NEL{on:d}{edge}",
    Switch("on"),
    Choice("edge", {"falling": 0, "rising": 1}, default="falling", help="the edge that starts a cycle"),
    example="on edge=rising",
)
group.question(
    "get-cadence-mode",
    "Read the mode of input 0.",
    "NEM",
    answer=("inputs", "M", "([01])([01])"),
    decode=lambda on, edge: {"on": on == "1", "edge": "rising" if edge == "1" else "falling"},
    result=(BOOLEAN("on"), one_of("rising", "falling")("edge")),
)
group.order(
    "cadence-thresholds",
    "Set the cycle times at which the cadence counts as low and as high.",
    lambda _, low, high: f"NEN{_tenths(low)}{_tenths(high)}",
    _duration("low", "a cycle this long is a low cadence"),
    _duration("high", "a cycle this short is a high cadence"),
    code="NEN",
    example="5 2.5",
)
group.question(
    "get-cadence-thresholds",
    "Read those cycle times, in seconds.",
    "NEO",
    answer=("inputs", "O", r"(\d{4}),?(\d{4})"),
    decode=lambda low, high: {"low": int(low) / 10, "high": int(high) / 10},
    result=(NUMBER("low"), NUMBER("high")),
)
group.order(
    "cadence-filter",
    "Set how many cycles confirm a change of cadence, and how long a stop counts as low.",
    lambda _, low_cycles, high_cycles, rest: f"NEP{low_cycles:02d}{high_cycles:02d}{_tenths(rest)}",
    Integer("low_cycles", 1, 99),
    Integer("high_cycles", 1, 99),
    _duration("rest", "with no cycle", default=10),
    code="NEP",
    example="2 3 rest=10",
)
group.question(
    "get-cadence-filter",
    "Read those settings.",
    "NEQ",
    # The manual shows a field before the three that it describes.
    answer=("inputs", "Q", r"\d?(\d\d)(\d\d)(\d{4})"),
    decode=lambda low, high, rest: {"low_cycles": int(low), "high_cycles": int(high), "rest": int(rest) / 10},
    result=(INTEGER("low_cycles"), INTEGER("high_cycles"), NUMBER("rest", "in seconds")),
)
group.question(
    "get-cycle-time",
    "Read the current cycle time of input 0.",
    "NER",
    answer=("inputs", "R", r"(\d{4})"),
    decode=lambda digits: {"seconds": int(digits) / 10},
    result=(NUMBER("seconds"),),
)
group.question(
    "get-cadence",
    "Read whether the cadence is high or low.",
    "NES",
    answer=("inputs", "S", "([01])"),
    decode=lambda digit: {"cadence": "high" if digit == "1" else "low"},
    result=(one_of("high", "low")("cadence"),),
)
