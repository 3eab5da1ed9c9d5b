"""Timing, addressing, presence and sampling, against scripted bytes."""

from pathlib import Path

import pytest

from osysd.config import load, parse
from osysd.core.errors import Offline, OutcomeUnknown, Refused, Timeout
from tests.devices.linax.manual import ACK, NAK, SELF_TEST, Script, sd2, sd3, settled, toml

h = bytes.fromhex

READ_STATUS = h("a2 05 00 15 1e 00 00 23 00 00 00 00 5b 16")
READ_CHANNELS = [sd3(f"05 00 15 {field} 0000 4f") for field in ("11", "12", "13", "14")]


def ranges(bench):
    return bench.bus.devices["oven"].state()["ranges"]


def test_the_line_idles_for_33_bits_before_a_request(rig):
    bench = settled(rig, bus="baud = 600")
    bench.call("oven set system.speed1 20")
    # The script answers after 1 ms.
    assert bench.sent_at[1] - bench.sent_at[0] == pytest.approx(0.001 + 33 / 600)


@pytest.mark.parametrize(("pause", "in_time"), [(0.299, True), (0.31, False)])
def test_the_recorder_has_300_ms_to_begin_its_answer(rig, pause, in_time):
    bench = settled(rig, bus="latency_ms = 0")
    bench.script.override = lambda frame: b""
    outcome = bench.start("oven print A")
    # 29 characters out, the pause, and one character back.
    bench.receive(ACK, 30 * 11 / 9600 + pause)
    bench.run(1)
    if in_time:
        assert outcome.result == {"shown": "A"}
    else:
        with pytest.raises(OutcomeUnknown):
            outcome.check()


def test_recorders_get_time_to_act_on_a_broadcast(rig):
    bench = settled(rig)
    bench.start("lab:all print A")
    bench.call("oven self-test")
    assert bench.sent_at[1] - bench.sent_at[0] > 0.3


def test_the_master_address_is_the_source_of_requests(rig):
    bench = rig(toml(bus="master_address = 9"), {h("10 05 09 01 0f 16"): h("10 09 05 10 1e 16")}.get)
    bench.run(0.1)
    assert [event["type"] for event in bench.events()] == ["online"]


@pytest.mark.parametrize(
    "wrong",
    [
        sd2("00 06 15 10 0002 01 0b"),
        sd2("01 05 15 10 0002 01 0b"),
        sd2("00 05 15 11 0002 01 0b"),
        sd2("00 05 15 10 0003 01 0b"),
        sd2("00 05 15 10 0002 01 0b 0b"),
        sd2("00 05 17 10 0002 01 0b"),
        h("68 08 08 68 00 05 15 10 00 02 01 0b 31 16"),
        h("68 08 08 68 00 05 15 10 00 02 01 0b"),
        h("10 00 06 11 17 16"),
        ACK,
    ],
    ids=bytes.hex,
)
def test_a_damaged_or_misaddressed_answer_never_becomes_a_value(rig, wrong):
    bench = settled(rig)
    answers = iter([wrong])
    bench.script.override = lambda frame: next(answers, None)
    assert bench.call("oven get system.speed1")["value"] == 20


def test_a_late_acknowledgement_is_not_taken_for_the_next_write(rig):
    bench = settled(rig)
    bench.script.override = lambda frame: NAK if b"SECOND" in frame else b"" if b"FIRST" in frame else None
    bench.start("oven print FIRST")
    second = bench.start("oven print SECOND")
    bench.receive(ACK, 0.6)
    bench.until(lambda: second.done)
    with pytest.raises(Refused, match="queue is full"):
        second.check()


def test_with_equal_addresses_an_echo_does_not_prove_presence(rig):
    bench = rig(toml(address=0), lambda frame: frame + frame)
    bench.run(10)
    assert [event["type"] for event in bench.events()] == ["offline"]


@pytest.mark.parametrize(
    "call", ["get system.speed1", "identify", "print A", "print-queue", "raw 16 10 0002 01 04"]
)
def test_with_equal_addresses_an_echo_is_no_answer(rig, call):
    bench = settled(rig, bus="master_address = 5")
    # Twice, so that one copy gets past the bus's own filter.
    bench.script.override = lambda frame: frame + frame + h("10 05 05 10 1a 16") * (frame[3] == 0x01)
    bench.until(lambda: bench.bus.devices["oven"].online)
    with pytest.raises((Timeout, Offline, OutcomeUnknown)):
        bench.call(f"oven {call}")


def test_a_recorder_that_fails_its_self_test_is_present_and_says_so(rig, log):
    bench = settled(rig)
    bench.script.override = {SELF_TEST: NAK}.get
    bench.run(20)
    state = bench.bus.devices["oven"].state()
    assert (state["online"], state["self_test_passed"]) == (True, False)
    assert len(log.lines("fails its self-test")) == 1


def test_a_sample_is_one_read_and_the_first_has_its_units(rig):
    bench = rig(toml(device="every = 1"), Script())
    bench.run(2.5)
    assert bench.sent == [SELF_TEST, *READ_CHANNELS, READ_STATUS, READ_STATUS, READ_STATUS]
    first = bench.events("measurement")[0]["data"]
    assert first["values"] == {"blue": 21.5, "red": -12.5, "green": 0.1, "violet": 100.0}
    assert (first["units"]["violet"], first["quality"], first["paper_left"]) == ("bar", "good", 70000)


@pytest.mark.parametrize("answer", [b"", NAK])
def test_samples_go_on_without_the_channel_settings_and_get_them_later(rig, answer):
    script = Script()
    script.override = dict.fromkeys(READ_CHANNELS, answer).get
    bench = rig(toml(device="every = 1"), script)
    bench.run(20)
    last = bench.events("measurement")[-1]["data"]
    assert (last["values"]["blue"], last["units"]["blue"], ranges(bench)["blue"]) == (21.5, None, None)
    script.override = lambda frame: None
    bench.run(20)
    assert bench.events("measurement")[-1]["data"]["units"]["blue"] == "bar"
    assert bench.events("offline") == []


def test_an_alarm_bit_gives_an_event_when_it_changes(rig):
    script = Script()
    script.put(0x1E, 0x14, "00000000")
    bench = rig(toml(device="every = 1"), script)
    for word in ("00000000", "00004000", "00004000", "00000000"):
        script.put(0x1E, 0x14, word)
        bench.run(1)
    alarms = [(event["data"]["alarm"], event["data"]["active"]) for event in bench.events("alarm")]
    assert alarms == [("clock_power_lost", True), ("clock_power_lost", False)]


@pytest.mark.parametrize(
    ("changes", "unit", "span"),
    [
        ([], "bar", [-50, 150]),
        (["scale_unit custom"], "m³", [-50, 150]),
        (["scale_unit custom", 'custom_unit ""'], None, [-50, 150]),
        (["scale_unit custom", 'custom_unit ""', "scale_start 4", "scale_end 20"], "mA", [4, 20]),
        (["scale_start 200"], "bar", [150, 200]),
        (["scale_start 150"], "mA", [4, 20]),
        (["input TC-K"], "°F", [4, 20]),
        (["input off"], None, None),
    ],
)
def test_unit_and_range_follow_the_channel_settings(rig, changes, unit, span):
    bench = settled(rig)
    for change in changes:
        bench.call(f"oven set red.{change}")
    assert ranges(bench) == {"blue": [-50, 150], "red": span, "green": [-50, 150], "violet": [-50, 150]}
    assert bench.call("oven measure")["units"]["red"] == unit


def test_a_unit_is_read_again_after_a_write_whose_answer_is_lost(rig):
    bench = settled(rig)
    bench.script.override = lambda frame: b"" if frame[0] == 0x68 else None
    bench.script.put(0x11, 0x4E, "06")
    with pytest.raises(OutcomeUnknown):
        bench.call("oven raw 16 11 004e 01 06")
    bench.run(5)
    assert bench.call("oven measure")["units"]["blue"] == "mbar"


def test_check_warns_when_the_line_cannot_carry_the_samples(tmp_path):
    (warning,) = parse(toml(device="every = 0.2"), tmp_path / "osysd.toml").warnings
    assert "bus.lab: sampling can take 198% of the line" in warning


def test_the_example_configuration_has_no_warning():
    assert not load(Path(__file__).parents[3] / "etc/linax.toml").warnings
