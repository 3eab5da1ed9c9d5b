"""The driver against the simulator."""

from contextlib import suppress

import pytest

from osysd.core.errors import Offline, OsysdError
from osysd.devices.dt102.commands import COMMANDS
from osysd.sim.device import FAULTS
from tests.fakes import Outcome

TOML = """
[bus.signs]
protocol = "dt102"
port = "sim://"
[device.far]
bus = "signs"
address = 255
[device.sign]
bus = "signs"
address = 1
"""


@pytest.fixture
def started(rig):
    def make(keys=""):
        bench = rig(TOML + keys)
        bench.run(1)
        return bench

    return make


def seen(bench, name="sign"):
    return [line.rstrip() for line in bench.simulators[name].state()["screen"]]


def presenting(bench, name="sign"):
    return bench.simulators[name].state()["presentation"]


def blip(bench, name="sign"):
    bench.simulators[name].set_power(False)
    bench.simulators[name].set_power(True)


def go_offline(bench):
    bench.simulators["sign"].set_power(False)
    bench.until(lambda: bench.bus.devices["sign"].online is False)


@pytest.mark.parametrize("target", ["far", "signs:all"])
@pytest.mark.parametrize("command", list(COMMANDS), ids=lambda command: command.name)
def test_every_example_is_obeyed(started, command, target):
    bench = started()
    bench.call("far display before")
    bench.call(f"{target} {command.name} {command.example}")
    assert seen(bench, "far")[0] != "before"


def test_presence_checks_leave_the_display_as_it_is(started):
    bench = started()
    bench.run(70)
    assert presenting(bench)
    assert bench.bus.state()["online"] == 2


def test_our_state_is_what_the_display_shows(started):
    bench = started()
    bench.call(f'sign display "{"x" * 160}\\n{"y" * 160}" blink=1:3-4,2')
    bench.call("sign display Arrêt line=2 blink=2:1-2")
    expected = {"screen": ["x" * 160, "Arret"], "blinking": [[[2, 4]], [[0, 2]]], "presentation": False}
    assert expected.items() <= bench.bus.devices["sign"].state().items()
    assert expected.items() <= bench.simulators["sign"].state().items()


def test_a_refresh_brings_text_back_after_a_power_cut_that_nobody_saw(started):
    bench = started()
    bench.call("sign display A\\nB blink=2")
    blip(bench)
    bench.run(31)
    assert seen(bench) == ["A", "B"]
    assert bench.simulators["sign"].state()["blinking"] == [[], [[0, 1]]]
    assert bench.events("offline") == []


def test_frequent_commands_to_one_line_do_not_put_off_the_refresh_of_the_other(started):
    bench = started()
    bench.call("sign display A")
    blip(bench)
    for _ in range(4):
        bench.call("sign display B line=2")
        bench.run(10)
    assert seen(bench) == ["A", "B"]


def test_with_no_refresh_text_returns_only_after_an_absence(started):
    bench = started("refresh_seconds = 0")
    bench.call("sign display A")
    blip(bench)
    bench.run(100)
    assert presenting(bench)
    go_offline(bench)
    with pytest.raises(Offline):
        bench.call("sign display B")
    bench.simulators["sign"].set_power(True)
    bench.run(10)
    assert seen(bench) == ["A", ""]


def test_a_refresh_follows_a_broadcast_even_for_a_display_that_missed_it(started):
    bench = started()
    bench.call("sign display A\\nB")
    go_offline(bench)
    bench.call("signs:all display FEU line=2")
    bench.simulators["sign"].set_power(True)
    blip(bench, "far")
    bench.run(40)
    assert (seen(bench), seen(bench, "far")) == (["A", "FEU"], ["", "FEU"])


def test_presentation_is_repeated_only_until_the_display_has_confirmed_it(started):
    bench = started()
    bench.call("sign display A")
    bench.simulators["sign"].line_error()
    bench.call("signs:all presentation")
    assert not presenting(bench)
    bench.run(130)
    assert presenting(bench)
    assert bench.bus.devices["sign"].state()["presentation"] is True
    assert bench.sent.count(bytes.fromhex("00 02 01 08 00 1D 00 0D 01 18 00 03")) == 1


@pytest.mark.parametrize("target", ["sign", "signs:all"])
@pytest.mark.parametrize("lost", [0, 1])
@pytest.mark.parametrize("refresh_first", [True, False])
def test_a_refresh_never_undoes_a_newer_text(started, target, lost, refresh_first):
    bench = started()
    bench.call(f"sign display {'o' * 160}\\n{'o' * 160}")
    bench.simulators["sign"].faults.extend(["drop"] * lost)
    if refresh_first:
        bench.bus.devices["sign"].heal()
    newer = bench.start(f"{target} display new")
    bench.bus.devices["sign"].heal()
    bench.until(lambda: newer.done)
    assert newer.result == {"shown": "new"}
    for _ in range(100):
        assert seen(bench) == ["new", ""]
        bench.run(0.05)


def test_commands_and_broadcasts_keep_their_order(started):
    bench = started()
    calls = [bench.start(line) for line in ("far display 1", "signs:all display 2", "sign display 3")]
    bench.run(40)
    assert [call.result["shown"] for call in calls] == ["1", "2", "3"]
    assert (seen(bench, "far")[0], seen(bench)[0]) == ("2", "3")


def test_setup_is_the_first_text_and_never_returns_over_a_newer_one(started):
    bench = started(r"setup = ['display Bonjour\nAtelier']")
    assert seen(bench) == ["Bonjour", "Atelier"]
    bench.call("sign display Panne line=2")
    bench.unplug()
    blip(bench)
    bench.run(5)
    assert seen(bench) == ["Bonjour", "Panne"]


def test_a_refresh_does_not_undo_raw(started):
    bench = started()
    bench.call("sign display A")
    bench.call("sign raw 00 1B 06 42")
    bench.run(70)
    assert seen(bench)[0] == "B"


def test_a_text_that_was_shown_but_reported_as_failed_is_taken_back(started):
    bench = started("refresh_seconds = 0")
    bench.call("sign display A")
    bench.simulators["sign"].faults.extend(["drop"] * 3)
    with pytest.raises(OsysdError):
        bench.call("sign display B")
    assert seen(bench)[0] == "B"
    bench.run(10)
    assert seen(bench)[0] == "A"


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_command_gets_through_one_spoiled_reply(started, fault, echo):
    bench = started()
    bench.simulation.line.echo = echo
    bench.simulators["sign"].faults.append(fault)
    assert bench.call("sign display A") == {"shown": "A"}
    bench.run(10)
    assert seen(bench) == ["A", ""]
    assert bench.events("offline") == []


def test_stopping_in_the_middle_of_things_leaves_no_timer(started, clock):
    bench = started()
    calls = [bench.start(line) for line in ("sign display 1", "signs:all display 2", "far display 3")]
    Outcome(bench.bus.stop())
    bench.run(1)
    for call in calls:
        with suppress(Offline):
            call.check()
    Outcome(bench.journal.close())
    bench.run(1)
    assert clock.calls == []


def test_a_broadcast_reaches_and_is_refreshed_on_a_full_line(rig):
    displays = "".join(f'[device.d{n}]\nbus = "signs"\naddress = {n}\n' for n in range(1, 256))
    bench = rig('[bus.signs]\nprotocol = "dt102"\nport = "sim://"\npresence_seconds = 60\n' + displays)
    bench.run(10)
    bench.call("signs:all display FEU")
    for name in bench.simulators:
        blip(bench, name)
    bench.run(40)
    assert {seen(bench, name)[0] for name in bench.simulators} == {"FEU"}
    assert bench.events("offline") == []
