"""The driver against the simulator."""

import random

import pytest

from osysd.core.errors import Offline, Refused
from osysd.devices.niconix.commands import COMMANDS
from osysd.sim.device import FAULTS

EVERYTHING = [
    "display Un\\nDeux █\\n\\nQuatre",
    "led 1 on",
    "led 4 blink",
    "backlight off",
    "cursor on",
    "cursor-blink on",
    "key-releases on",
    "click on",
    "echo on",
    "buffer on",
    "character-mode on",
    "move-cursor 39",
    "write ab",
]


@pytest.fixture
def started(rig):
    def make(device="", bus=""):
        bench = rig(
            f'[bus.desk]\nprotocol = "niconix"\nport = "sim://"\n{bus}\n[device.pad]\nbus = "desk"\n{device}'
        )
        bench.pad, bench.keypad = bench.simulators["pad"], bench.bus.devices["pad"]
        bench.run(1)
        return bench

    return make


def seen(bench):
    return [line.rstrip() for line in bench.pad.state()["screen"]]


def keys(bench):
    return [(event["data"]["key"], event["data"]["pressed"]) for event in bench.events("key")]


def blip(bench):
    bench.pad.set_power(False)
    bench.pad.set_power(True)


@pytest.mark.parametrize("length_prefix", ["true", "false"])
@pytest.mark.parametrize("command", list(COMMANDS), ids=lambda command: command.name)
def test_every_example_is_accepted(started, command, length_prefix):
    bench = started(bus=f"length_prefix = {length_prefix}")
    if "in character mode" in command.help:
        bench.call("pad character-mode on")
    result = bench.call(f"pad {command.name} {command.example}")
    assert list(result) == [field.name for field in command.result]
    assert bench.keypad.state()["screen"] == seen(bench)


def test_our_state_is_what_the_keypad_shows(started):
    bench = started()
    for line in [*EVERYTHING, "move-cursor 80", "write ↑z"]:
        bench.call(f"pad {line}")
    ours, theirs = bench.keypad.state(), bench.pad.state()
    assert ours["screen"] == seen(bench) == ["zn", "Deux █            ab", "", "Quatre             ↑"]
    assert ours["leds"] == theirs["leds"] == ["on", "off", "off", "blink"]
    assert ours["backlight"] is theirs["backlight"] is False
    assert ours["modes"]["click"] is True


@pytest.mark.parametrize("length_prefix", ["true", "false"])
@pytest.mark.parametrize("outage", ["unseen", "long", "port"])
def test_everything_comes_back_after_a_power_cut(started, outage, length_prefix):
    bench = started("" if outage == "unseen" else "refresh_seconds = 0", f"length_prefix = {length_prefix}")
    for line in EVERYTHING:
        bench.call(f"pad {line}")
    before = bench.pad.state()
    bench.pad.set_power(False)
    if outage == "port":
        bench.unplug()
    elif outage == "long":
        bench.until(lambda: not bench.keypad.online)
        with pytest.raises(Offline):
            bench.call("pad led 2 on")
    bench.pad.set_power(True)
    bench.run(65)
    assert bench.pad.state() == before
    assert len(bench.events("offline")) == (outage != "unseen")
    assert bench.events("key", "unknown") == []


def test_a_refresh_sends_only_what_was_asked_for(started):
    bench = started()
    bench.call("pad display A line=2")
    bench.sent.clear()
    bench.run(31)
    assert [frame for frame in bench.sent if frame not in (b"$25;", b"$0A;")] == [b"$02A" + b" " * 19 + b";"]


def test_a_refresh_in_character_mode_keeps_out_of_the_way_of_commands(started):
    bench = started()
    for line in ("display 0", "character-mode on", "move-cursor 21"):
        bench.call(f"pad {line}")
    calls = []
    for letter in "abc":
        bench.keypad.heal()
        calls.append(bench.start(f"pad write {letter}"))
        bench.run(0.004)
    bench.run(2)
    assert [call.result["shown"] for call in calls] == ["a", "b", "c"]
    assert seen(bench) == ["0", "abc", "", ""]


def test_setup_is_the_first_state_and_never_returns_over_a_newer_one(started):
    bench = started('setup = ["display Bonjour", "led 1 on", "click on"]')
    assert seen(bench)[0] == "Bonjour"
    bench.call("pad display Panne")
    bench.call("pad led 1 off")
    blip(bench)
    bench.run(31)
    assert (seen(bench)[0], bench.pad.state()["leds"][0], bench.pad.state()["click"]) == (
        "Panne",
        "off",
        True,
    )


def test_a_refused_line_does_not_keep_the_rest_from_being_restored(started, log):
    bench = started('setup = ["display Bonjour", "led 1 on"]')
    bench.pad.length_prefix = True
    blip(bench)
    bench.run(31)
    assert bench.pad.state()["leds"][0] == "on"
    assert len(log.lines("check length_prefix")) == 1


@pytest.mark.parametrize(("bus", "payload"), [("", "01new"), ("length_prefix = true", "0103new")])
def test_a_refresh_does_not_undo_raw(started, bus, payload):
    bench = started(bus=bus)
    bench.call("pad display old")
    bench.call(f"pad raw {payload}")
    bench.run(31)
    assert seen(bench)[0] == "new"


def test_writing_outside_character_mode_is_refused_with_the_reason(started):
    with pytest.raises(Refused, match="character-mode on"):
        started().call("pad write a")


def test_buffered_keys_arrive_when_the_buffer_is_turned_off(started):
    bench = started('setup = ["key-releases on", "buffer on"]')
    bench.pad.press(3)
    bench.pad.hold(8)
    bench.run(70)
    assert keys(bench) == []
    bench.call("pad buffer off")
    bench.run(1)
    assert keys(bench) == [("3", True), ("3", False), ("8", True)]


@pytest.mark.parametrize("adapter_echoes", [False, True])
@pytest.mark.parametrize("echo_mode", ["off", "on"])
def test_no_key_is_lost_or_made_up_on_a_busy_link(started, adapter_echoes, echo_mode, log):
    bench = started(f'refresh_seconds = 0.2\nsetup = ["character-mode on", "echo {echo_mode}"]')
    bench.simulation.line.echo = adapter_echoes
    chance = random.Random(4)
    pressed, calls = [], []
    for _ in range(150):
        calls.append(bench.start(f"pad move-cursor {chance.choice([11, 21, 22])}"))
        bench.run(chance.uniform(0, 0.06))
        pressed.append(chance.choice("123"))
        bench.pad.press(pressed[-1])
    bench.run(10)
    assert [call.result for call in calls] == [{}] * 150
    assert keys(bench) == [(key, True) for key in pressed]
    assert bench.events("unknown", "offline") == log.lines("late") == []


def test_the_keypad_stays_online_as_its_echo_mode_comes_and_goes(started, log):
    bench = started()
    for mode in ("on", "off", "on"):
        bench.call(f"pad echo {mode}")
        bench.run(12)
    blip(bench)
    bench.run(40)
    assert (bench.keypad.timeouts, bench.events("offline", "unknown"), log.lines("late")) == (0, [], [])


def test_a_cable_that_starts_to_echo_as_the_keypad_goes_is_noticed(started):
    bench = started()
    bench.simulation.line.echo = True
    bench.pad.set_cable(False)
    bench.run(7)
    assert [event["type"] for event in bench.events()] == ["online", "offline"]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_command_gets_through_one_spoiled_reply(started, fault):
    bench = started()
    bench.pad.faults.append(fault)
    assert bench.call("pad display A\\nB") == {"shown": "A\nB"}
    bench.run(10)
    assert seen(bench) == ["A", "B", "", ""]
    assert bench.events("offline", "key") == []


@pytest.mark.parametrize("version", ["1.0a", "2", "1.2.3 beta"])
def test_any_version_is_a_version(started, version):
    bench = started()
    bench.pad.version = version
    bench.run(20)
    assert bench.call("pad version") == {"version": version}
    assert bench.events("unknown") == []


def test_a_refusal_after_an_unseen_power_cut_sets_the_keypad_up_again(started):
    bench = started('refresh_seconds = 0\nsetup = ["display Poids", "character-mode on", "move-cursor 21"]')
    blip(bench)
    assert bench.call("pad write 12") == {"shown": "12"}
    assert seen(bench) == ["Poids", "12", "", ""]


def test_the_simulator_rehearses_another_version_and_a_short_power_cut(started):
    bench = started('refresh_seconds = 0\nsetup = ["display Poids"]')
    bench.keypad.attach_simulator(bench.pad)
    bench.call("pad sim-firmware 1.0a")
    bench.call("pad sim-blip")
    assert bench.call("pad version") == {"version": "1.0a"}
    assert seen(bench) == ["", "", "", ""]
