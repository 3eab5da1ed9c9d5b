"""The driver against the simulator, which shares no code with it."""

import json

import pytest

from osysd.core.errors import BadRequest, Offline, OutcomeUnknown, Refused
from osysd.devices.linax.commands import COMMANDS
from tests.devices.linax.manual import READ_ONLY, WRITABLE, toml

SECOND = '\n[device.kiln]\nbus = "lab"\naddress = 6\nevery = 0'
FAULTS = ("damage", "cut", "late", "drop")


def start(rig, **settings):
    bench = rig(toml(**settings))
    bench.run(3)
    return bench


@pytest.fixture
def bench(rig):
    return start(rig, device="every = 1" + SECOND)


@pytest.mark.parametrize("command", list(COMMANDS), ids=lambda command: command.name)
def test_every_example_works_and_returns_what_it_declares(bench, command):
    result = bench.call(f"oven {command.name} {command.example}")
    assert json.loads(json.dumps(result, allow_nan=False)) == result != {}
    assert command.name == "backup" or [key for key in result if key not in command.returns] == []


def test_every_setting_is_kept_and_a_backup_clones_the_recorder(bench):
    for name, _, _, value, _ in WRITABLE:
        assert bench.call(f"oven set {name} {json.dumps(value)}")["value"] == value
    document = bench.call("oven backup")
    assert bench.call(f"kiln restore {json.dumps(document)}")["written"] > 100
    assert bench.call("kiln backup")["parameters"] == document["parameters"] | {"system.address": 6}


def test_every_read_only_parameter_has_a_meaning(bench):
    assert [case[0] for case in READ_ONLY if bench.call(f"oven get {case[0]}")["value"] is None] == []


def test_what_happens_at_the_recorder_is_measured(bench):
    recorder = bench.simulators["oven"]
    recorder.signal("blue", 95.7)
    recorder.set_input(2, True)
    recorder.set_alarm(13, True)
    recorder.set_feed("speed2")
    result = bench.call("oven measure")
    assert result["values"]["blue"] == 95.7
    assert result["units"] == {"blue": "°C", "red": "bar", "green": "m3/h", "violet": "1/min"}
    assert (result["inputs"], result["outputs"]["DO1"]) == ({"DI1": False, "DI2": True}, True)
    assert (result["alarms"], result["speed2_selected"]) == (["print_head_stuck"], True)
    assert bench.bus.devices["oven"].state()["ranges"]["red"] == [0, 10]


def test_what_is_said_to_be_shown_is_what_is_printed(bench):
    assert bench.call("oven print Étuve à 80°C µΩ")["shown"] == "Etuve à 80°C μΩ"
    assert bench.simulators["oven"].state()["printed"] == ["Etuve à 80°C μΩ"]


def test_a_full_print_queue_is_refused(bench):
    bench.simulators["oven"].load_paper(0)
    for number in range(8):
        bench.call(f"oven print {number}")
    with pytest.raises(Refused, match="queue is full"):
        bench.call("oven print more")
    assert bench.call("oven print-queue") == {"length": 8}


def test_a_broadcast_reaches_every_recorder_and_their_units_follow(bench):
    bench.call("lab:all set-clock 2031-07-14T10:30")
    bench.call("lab:all set red.scale_unit kPa")
    bench.run(1)
    for name in ("oven", "kiln"):
        assert bench.call(f"{name} get-clock")["time"] == "2031-07-14T10:30:00+02:00"
        assert bench.call(f"{name} measure")["units"]["red"] == "kPa"


@pytest.mark.parametrize("fault", FAULTS)
def test_a_read_survives_a_spoilt_answer_and_leaves_none_for_the_next(rig, fault):
    bench = start(rig)
    bench.simulators["oven"].faults.append(fault)
    assert [bench.call(f"oven get system.speed{n}")["value"] for n in (1, 2, 1)] == [20, 120, 20]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_line_whose_answer_is_spoilt_is_printed_once(rig, fault):
    bench = start(rig)
    bench.simulators["oven"].faults.append(fault)
    with pytest.raises(OutcomeUnknown):
        bench.call("oven print ONCE")
    bench.run(20)
    assert bench.simulators["oven"].state()["printed"] == ["ONCE"]


def test_after_a_power_cut_setup_runs_again_and_sampling_resumes(rig):
    bench = start(rig, device='setup = ["set red.scale_unit kPa"]')
    bench.simulators["oven"].set_power(False)
    bench.run(15)
    with pytest.raises(Offline):
        bench.call("oven measure")
    before = len(bench.events("measurement"))
    bench.simulators["oven"].set_power(True)
    bench.run(15)
    assert [event["type"] for event in bench.events("online", "offline")] == ["online", "offline", "online"]
    assert bench.events("measurement")[before:][-1]["data"]["units"]["red"] == "kPa"


@pytest.mark.parametrize("change", ["system.address 9", "system.baud 19200"])
def test_a_new_address_or_baud_rate_does_cut_the_link(bench, change):
    assert bench.call(f"oven set {change}")["link_cut"]
    bench.run(15)
    assert [event["device"] for event in bench.events("offline")] == ["oven"]


def test_the_address_of_another_recorder_is_refused(bench):
    with pytest.raises(BadRequest, match="already the address of kiln"):
        bench.call("oven set system.address 6")


def test_a_recorder_may_share_our_address_behind_an_adapter_that_echoes(rig):
    bench = rig(toml(bus="echo = true", address=0))
    bench.simulation.line.echo = True
    assert bench.call("oven set blue.limit1 42.1")["value"] == 42.1
    assert bench.call("oven identify")["software"] == "01.04"


@pytest.mark.parametrize("baud", [600, 19200])
def test_the_longest_answers_arrive_at_any_baud_rate(rig, baud):
    bench = start(rig, bus=f"baud = {baud}")
    assert bench.call("oven backup")["parameters"]["system.baud"] == baud
    assert (bench.bus.counters.timeouts, bench.bus.counters.damaged) == (0, 0)


def test_reading_the_channel_settings_at_the_start_is_no_overrun(rig):
    others = "".join(f'\n[device.r{n}]\nbus = "lab"\naddress = {n}\nevery = 2' for n in (1, 2, 3))
    bench = start(rig, device="every = 2" + others)
    bench.run(10)
    assert (bench.config.warnings, bench.bus.counters.overruns) == ((), 0)
    assert {event["data"]["units"]["violet"] for event in bench.events("measurement")} == {"1/min"}
