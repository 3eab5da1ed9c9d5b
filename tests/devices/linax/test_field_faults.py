"""Broken sensors, the front panel and restarts, played by the simulator."""

import json

import pytest

from osysd.bus.alarms import end_alarms_of_removed
from osysd.core.errors import BadRequest, Timeout
from tests.devices.linax.manual import toml


def start(rig, device="every = 1"):
    bench = rig(toml(device=device))
    bench.run(3)
    return bench, bench.simulators["oven"]


def state(bench):
    return bench.bus.devices["oven"].state()


def alarms(bench):
    return [event["data"]["active"] for event in bench.events("alarm")]


@pytest.mark.parametrize("fault", ["open", "huge", "nan"])
def test_a_broken_sensor_is_bad_and_a_channel_that_is_off_is_not(rig, fault):
    bench, recorder = start(rig)
    recorder.switch_channel("green", False)
    recorder.set_degrees("blue", "F")
    bench.run(50)
    reading = state(bench)["reading"]
    assert (reading["quality"], reading["values"]["green"], reading["units"]["blue"]) == ("good", None, "°F")
    recorder.set_sensor("red", fault)
    bench.run(2)
    assert state(bench)["reading"]["qualities"] == {
        "blue": "good",
        "red": "bad",
        "green": "off",
        "violet": "good",
    }


def test_a_relay_passes_the_dead_band(rig):
    bench, recorder = start(rig, "dead_band = {blue = 0.5, red = 99, green = 999, violet = 9999}")
    for value in (89.8, 89.9, 90.1):
        recorder.signal("blue", value)
        bench.run(2)
    assert [event["data"]["values"]["blue"] for event in bench.events("measurement")][-2:] == [89.8, 90.1]


def test_an_unknown_channel_in_a_dead_band_is_named(rig):
    with pytest.raises(Exception, match=r"no channel 'bleu'.*blue"):
        start(rig, "dead_band = {bleu = 1}")


@pytest.mark.parametrize("clean", [True, False])
@pytest.mark.parametrize("ending", ["alarm", "sampling", "device", "alarm, with no record"])
def test_an_alarm_begins_once_and_ends_once_across_restarts(rig, clock, clean, ending):
    bench, recorder = start(rig)
    recorder.set_alarm(13, True)
    bench.run(2)
    if ending.endswith("record"):
        bench.journal.source("alarms").notes.clear()
        bench.journal.append("lab", "oven", [], bench.journal.source("alarms"))
        bench.bus.devices["oven"].stop()
        bench.run(0.1)
    bench = bench.restart(clean)
    bench.run(3)
    assert (alarms(bench), state(bench)["alarms"]) == ([True], ["print_head_stuck"])
    if ending == "sampling":
        bench.toml = toml()
    elif ending == "device":
        bench.toml = toml().replace("oven", "kiln")
    else:
        recorder.set_alarm(13, False)
    bench = bench.restart(clean)
    end_alarms_of_removed(bench.journal, clock, bench.bus.devices)
    bench.run(3)
    assert alarms(bench) == [True, False]


def test_the_self_test_runs_while_sampling(rig):
    bench, recorder = start(rig)
    recorder.set_self_test(False)
    bench.run(6)
    assert state(bench)["self_test_passed"] is False


def test_a_damaged_sample_is_asked_again_at_once(rig):
    bench = rig(toml(bus="presence_seconds = 100", device="every = 6"))
    bench.run(3)
    bench.simulators["oven"].faults.append("damage")
    bench.run(6)
    assert len(bench.events("measurement")) == 2


def test_an_identification_that_does_not_fit_fails_only_the_command(rig):
    bench, recorder = start(rig)
    recorder.set_identity(False)
    with pytest.raises(Timeout, match="does not fit"):
        bench.call("oven identify")
    bench.run(5)
    assert bench.events("offline") == []


def test_two_pens_are_backed_up_and_a_range_is_moved_in_one_write(rig):
    bench, recorder = start(rig, "every = 0")
    recorder.set_pens(2)
    recorder.set_least_span(20)
    bench.call("oven set red.range_end 10")
    document = bench.call("oven backup")
    assert document["not_fitted"] == ["green", "violet"]
    document["parameters"] |= {"red.range_start": 12, "red.range_end": 20}
    assert bench.call(f"oven restore {json.dumps(document)}")["written"] == 2
    with pytest.raises(BadRequest, match=r"'blue\.limit1' outside"):
        bench.call(f"oven restore {json.dumps(document | {'blue.limit1': 80})}")
