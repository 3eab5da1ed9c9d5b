"""Every command's real result fits its declaration. `Rig.start` makes the comparison."""

import pytest
from jsonschema import Draft202012Validator

from osysd.api.web import openapi
from osysd.core.commands import Command
from osysd.core.results import NUMBER, TEXT
from osysd.core.words import parse_call
from osysd.devices.registry import FAMILIES
from tests.fakes import Outcome
from tests.rig import check_result

PROTOCOLS = ("osys", "ditel", "iso1745", "linax", "niconix", "dt102")
#: The simulated device needs this before the command can succeed.
FIRST = {("niconix", "write"): "character-mode on", ("niconix", "move-cursor"): "character-mode on"}
WEIGH = Command(
    "weigh", "", (), dict, result=(NUMBER("weight", "in kg"), TEXT.or_null("unit", optional=True))
)


def act(simulator, line):
    action, given = parse_call(simulator.actions, line)
    return check_result(action, Outcome(action.run(simulator, given)).result)


def open_bench(rig, protocol):
    address = "address = 1" * (protocol != "niconix")
    bench = rig(f'[bus.b]\nprotocol = "{protocol}"\nport = "sim://"\n[device.it]\nbus = "b"\n{address}')
    bench.run(1)
    return bench


@pytest.mark.parametrize(
    "protocol, command",
    [pytest.param(p, c, id=f"{p}-{c.name}") for p in PROTOCOLS for c in FAMILIES[p].commands],
)
def test_each_example_gives_what_is_declared(rig, protocol, command):
    Draft202012Validator.check_schema(command.result_schema())
    bench = open_bench(rig, protocol)
    if first := FIRST.get((protocol, command.name)):
        bench.call(f"it {first}")
    outcome = bench.start(f"it {command.name} {command.example}")
    if command.name == "ask":
        bench.run(1)
        act(bench.simulators["it"], "scan 12")
    bench.until(lambda: outcome.done)
    assert bool(outcome.result) == bool(command.result)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_each_simulator_action_gives_what_is_declared(rig, protocol):
    simulator = open_bench(rig, protocol).simulators["it"]
    for action in simulator.actions:
        simulator.set_power(True)
        simulator.set_cable(True)
        assert bool(act(simulator, f"{action.name} {action.example}")) == bool(action.result)


@pytest.mark.parametrize("result", [{}, {"weight": "1"}, {"weight": None}, {"weight": 1, "tare": 0}])
def test_a_result_that_differs_is_noticed(result):
    with pytest.raises(AssertionError, match="differs from its declaration"):
        check_result(WEIGH, result)


def test_a_declaration_is_described_for_people_and_for_programs():
    described = WEIGH.describe()
    assert described["returns"] == "weight (a number; in kg), unit (text, or null; optional)"
    assert described["result"] == {
        "type": "object",
        "properties": {
            "weight": {"type": "number", "description": "in kg"},
            "unit": {"anyOf": [{"type": "string"}, {"type": "null"}]},
        },
        "required": ["weight"],
    }


def test_returns_as_plain_text_still_works():
    command = Command("weigh", "", (), dict, returns="weight")
    assert command.describe()["returns"] == "weight"
    assert Draft202012Validator(command.result_schema()).is_valid({"weight": 1})


def test_openapi_shows_the_result_of_each_protocol():
    variants = {name: FAMILIES[name].commands.find("get") for name in ("ditel", "linax")}
    content = openapi._command("get", variants)["responses"]["200"]["content"]
    assert [(each["title"], each["required"]) for each in content["application/json"]["schema"]["anyOf"]] == [
        ("ditel", ["value", "text", "decimals", "unit", "quality"]),
        ("linax", ["value", "unit"]),
    ]
