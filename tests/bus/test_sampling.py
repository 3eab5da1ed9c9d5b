"""Sampling, through the meters' two protocols."""

from itertools import pairwise

import pytest

from osysd.cli import main
from osysd.config import parse
from tests.devices.kosmos.scripted import Meters, both_protocols, toml
from tests.fakes import Outcome


@pytest.fixture
def meters(rig, clock):
    return lambda protocol="iso1745", **settings: Meters(rig, clock, protocol, **settings)


def data(line, kind):
    return [event["data"] for event in line.rig.events(kind)]


def play(line, *texts):
    """One sample of each text."""
    line.texts["D"] = list(texts)
    line.online().run(len(texts) - 0.5)


@both_protocols
def test_a_measurement_has_its_value_unit_quality_and_time(meters, protocol):
    line = meters(protocol, every=10, device='unit = "kg"')
    line.texts["D"] = ["-012.5"]
    line.rig.run(5)
    assert data(line, "measurement") == [
        {
            "values": {"display": -12.5},
            "units": {"display": "kg"},
            "quality": "good",
            "qualities": {"display": "good"},
            # The probe, the sample, and in DITEL a second look at its new shape.
            "acquired": "2026-03-02T14:22:07.750Z" if protocol == "ditel" else "2026-03-02T14:22:07.500Z",
            "value": -12.5,
            "text": "-012.5",
            "decimals": 1,
        }
    ]


@both_protocols
def test_samples_keep_their_interval_whatever_the_wall_clock_does(meters, clock, protocol):
    line = meters(protocol, every=2)
    line.rig.run(10)
    clock.wall_offset -= 3600
    line.rig.run(10)
    assert [b.at - a.at for a, b in pairwise(line.asked[1:])] == pytest.approx([2] * 9)


def test_an_interval_of_zero_turns_sampling_off(meters):
    line = meters(every=0)
    line.rig.run(30)
    state = line.rig.bus.devices["m1"].state()
    assert (state["online"], state["reading"], data(line, "measurement")) == (True, None, [])


def test_with_no_dead_band_every_sample_is_an_event(meters):
    line = meters(every=1)
    play(line, "+010.0", "+010.0", "+010.0")
    assert [sample["value"] for sample in data(line, "measurement")] == [10, 10, 10]


def test_the_dead_band_counts_from_the_last_event_so_a_drift_is_seen(meters):
    line = meters(every=1, device="dead_band = 0.3")
    play(line, "+010.0", "+010.1", "+010.2", "+010.3", "+010.1", "+010.0", "+010.2")
    assert [sample["value"] for sample in data(line, "measurement")] == [10.0, 10.3, 10.0]
    assert line.rig.bus.devices["m1"].state()["reading"]["value"] == 10.2


def test_a_change_of_quality_passes_the_dead_band(meters):
    line = meters(every=1, device="dead_band = 100")
    play(line, "+010.0", "+oUEr", "+oUEr", "+010.0")
    samples = [(sample["values"]["display"], sample["quality"]) for sample in data(line, "measurement")]
    assert samples == [(10, "good"), (None, "bad"), (10, "good")]


def test_the_first_sample_after_an_absence_passes_the_dead_band(meters):
    line = meters(every=1, device="dead_band = 100")
    play(line, "+010.0")
    line.delay[1] = None
    line.rig.run(10)
    line.delay.clear()
    line.rig.run(10)
    assert [event["type"] for event in line.rig.events()] == [
        *("online", "measurement", "offline"),
        *("online", "measurement"),
    ]


def test_an_alarm_is_an_event_only_when_it_changes(meters):
    line = meters(every=1)
    play(line, "+010.0", "+oUEr", "+oUEr", "+010.0", "+010.0")
    alarms = [(alarm["alarm"], alarm["active"], alarm["initial"]) for alarm in data(line, "alarm")]
    assert alarms == [("overflow", True, False), ("overflow", False, False)]


def test_an_alarm_found_at_the_first_reading_is_marked_initial(meters):
    line = meters(every=1)
    play(line, "+oUEr", "+oUEr")
    assert [(alarm["active"], alarm["initial"]) for alarm in data(line, "alarm")] == [(True, True)]
    assert line.rig.bus.devices["m1"].state()["reading"]["alarms"] == ["overflow"]


def test_one_damaged_ditel_answer_raises_no_alarm(meters):
    line = meters("ditel", every=1)
    play(line, "+00010", "+00q10", "+00010", "+00010")
    assert {sample["value"] for sample in data(line, "measurement")} == {10}
    assert data(line, "alarm") == []


@both_protocols
def test_the_last_value_keeps_its_time_and_shows_as_stale(meters, protocol):
    line = meters(protocol, every=1)
    device = line.online().bus.devices["m1"]
    line.rig.run(2.5)
    fresh = device.state()["reading"]
    assert fresh["stale"] is False
    line.delay[1] = None
    line.rig.run(60)
    assert device.state()["reading"] == fresh | {"stale": True}


def test_a_value_goes_stale_when_a_meter_answers_but_gives_no_reading(meters, log):
    line = meters(every=1)
    device = line.online().bus.devices["m1"]
    line.rig.run(2.5)
    line.rig.script = lambda frame: b"01\x15"
    line.rig.run(4)
    assert device.online
    assert device.state()["reading"]["stale"]
    assert len(log.lines("no reading")) == 1


@both_protocols
def test_overdue_samples_are_merged_counted_and_shared_fairly(meters, protocol, log):
    line = meters(protocol, meters=4, every=0.1)
    line.online().run(60)
    counts = [len(line.payloads(address)) for address in (1, 2, 3, 4)]
    assert sum(counts) >= 240
    assert max(counts) - min(counts) <= 4
    assert len(line.rig.bus.line.background) <= 4
    assert line.rig.bus.counters.overruns == pytest.approx(4 * 600 - 240, abs=40)
    assert len(log.lines("faster than the line")) == 1


@both_protocols
def test_a_lost_answer_is_not_blamed_on_the_interval(meters, protocol, log):
    line = meters(protocol, meters=2, every=1)
    line.online().run(3)
    line.next_delays[1] = [None]
    line.rig.run(20)
    assert log.lines("faster than the line") == []
    assert line.rig.events("offline") == []


@both_protocols
def test_samples_do_not_starve_a_command(meters, protocol):
    line = meters(protocol, meters=4, every=0.1)
    line.online().run(5.1)
    assert line.rig.call("m3 get peak", seconds=0.6)["quality"] == "good"


@both_protocols
def test_commands_do_not_starve_samples(meters, protocol):
    line = meters(protocol, meters=2, every=0.1)
    line.online().run(5)
    line.asked.clear()
    calls = [line.rig.start("m1 get peak") for _ in range(16)]
    line.rig.until(lambda: calls[-1].done)
    assert all(call.result["quality"] == "good" for call in calls)
    assert min(line.payloads(address).count("D") for address in (1, 2)) >= 7


@both_protocols
def test_a_clean_stop_keeps_the_sample_in_flight(meters, clock, protocol):
    line = meters(protocol, every=1)
    line.online().run(0.1)
    stop = Outcome(line.rig.bus.stop())
    line.rig.run(1)
    stop.check()
    assert len(data(line, "measurement")) == 1
    assert line.payloads() == ["D", "D"]


@both_protocols
def test_check_warns_of_an_overload_and_names_an_interval_that_fits(meters, tmp_path, capsys, protocol):
    path = tmp_path / "busy.toml"
    path.write_text(toml(protocol, meters=8, every=1))
    assert main(["check", "-c", str(path)]) == 0
    (warning,) = [
        line for line in capsys.readouterr().out.splitlines() if line.startswith("warning: bus.line")
    ]
    every = float(warning.split("every = ")[1].split()[0])
    assert not parse(toml(protocol, meters=8, every=every), path).warnings
    line = meters(protocol, meters=8, every=every)
    line.rig.run(60)
    assert line.rig.bus.counters.overruns == 0
