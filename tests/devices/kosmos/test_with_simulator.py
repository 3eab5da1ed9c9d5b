"""The driver against the simulated meters."""

from pathlib import Path

import pytest

from osysd.config import load
from osysd.core.errors import Offline, OutcomeUnknown, Refused
from osysd.devices.kosmos.commands import COMMANDS
from tests.devices.kosmos.scripted import both_protocols, toml


def start(rig, protocol, **settings):
    line = rig(toml(protocol, meters=2, **settings))
    line.simulators["m1"].signal(-12.5)
    line.simulators["m2"].signal(77)
    line.until(lambda: all(device.online for device in line.bus.devices.values()))
    return line


@both_protocols
@pytest.mark.parametrize("baud", [1200, 9600])
def test_every_example_works(rig, protocol, baud):
    line = start(rig, protocol, bus=f"baud = {baud}")
    for command in COMMANDS:
        result = line.call(f"m1 {command.name} {command.example}")
        assert result and all(key in command.returns for key in result), command.name
    assert (line.bus.counters.timeouts, line.bus.counters.damaged) == (0, 0)


@both_protocols
def test_tare_zeroes_the_display_until_it_is_reset(rig, protocol):
    line = start(rig, protocol)
    line.call("m1 tare")
    assert [line.call(f"m1 get {name}")["value"] for name in ("display", "tare")] == [0, -12.5]
    line.call("m1 reset tare")
    assert line.call("m1 get display")["value"] == -12.5


@both_protocols
def test_a_broadcast_reaches_every_meter(rig, protocol):
    line = start(rig, protocol)
    line.call("line:all reset peak")
    assert [line.call(f"{name} get peak")["value"] for name in ("m1", "m2")] == [-12.5, 77]


@both_protocols
def test_setpoints_reach_the_meter(rig, protocol):
    line = start(rig, protocol)
    values = [-999.9, 0, 0.1, 999.9]
    for number, value in enumerate(values, 1):
        assert line.call(f"m1 set setpoint{number} {value}")["value"] == value
    assert line.simulators["m1"].state()["setpoints"] == values


@both_protocols
def test_an_overflow_is_a_bad_reading(rig, protocol):
    line = start(rig, protocol)
    line.simulators["m1"].signal(5000)
    result = line.call("m1 get display")
    assert (result["value"], result["quality"]) == (None, "bad")


def test_an_old_iso_meter_refuses_a_later_read(rig):
    line = start(rig, "iso1745")
    line.simulators["m1"].later_model = False
    with pytest.raises(Refused):
        line.call("m1 identify")


@pytest.mark.parametrize(
    ("protocol", "fault"),
    [("iso1745", "damage"), *((p, f) for p in ("ditel", "iso1745") for f in ("cut", "late", "drop"))],
)
def test_a_fault_never_changes_a_value(rig, protocol, fault):
    line = start(rig, protocol, bus="presence_seconds = 100")
    for _ in range(30):
        line.simulators["m1"].faults.append(fault)
        assert [line.call(f"{name} get display")["value"] for name in ("m1", "m2")] == [-12.5, 77]


def test_a_tare_whose_acknowledgement_is_lost_is_taken_once(rig):
    line = start(rig, "iso1745")
    line.simulators["m1"].faults.append("drop")
    with pytest.raises(OutcomeUnknown):
        line.call("m1 tare")
    line.simulators["m1"].signal(-10)
    line.run(10)
    assert line.call("m1 get display")["value"] == 2.5


@both_protocols
def test_a_meter_goes_offline_comes_back_and_is_set_up_again(rig, protocol):
    line = start(rig, protocol, every=1, device='setup = ["set setpoint1 25"]')
    line.run(10)
    line.call("m1 set setpoint1 30")
    line.simulators["m1"].set_power(False)
    line.run(20)
    with pytest.raises(Offline):
        line.call("m1 get display")
    line.simulators["m1"].set_power(True)
    line.run(20)
    presence = [event["type"] for event in line.events("online", "offline") if event["device"] == "m1"]
    assert presence == ["online", "offline", "online"]
    assert line.call("m1 get setpoint1")["value"] == 25


def test_the_example_configuration_has_no_warning():
    config = load(Path(__file__).parents[3] / "etc/kosmos.toml")
    assert {bus.family.protocol for bus in config.buses.values()} == {"ditel", "iso1745"}
    assert not config.warnings
