import json
import struct
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from twisted.internet.testing import StringTransport

from osysd.core.errors import BadRequest
from osysd.devices.linax.simulator import SimulatedLinaxLine, SimulatedRecorder
from tests.fakes import FakeClock, Outcome

h = bytes.fromhex

# The master is station 0 and the recorder station 5.
SELF_TEST = h("10 05 00 01 06 16")
YES = h("10 00 05 10 15 16")
NO = h("10 00 05 11 16 16")
READ_SPEED = h("A2 05 00 15 10 00 02 01 00 00 00 00 2D 16")
SPEED_IS_20 = h("68 08 08 68 00 05 15 10 00 02 01 04 31 16")
SET_SPEED_60 = h("68 08 08 68 05 00 16 10 00 02 01 06 34 16")
SIZES = {0x10: 18, 0x11: 79, 0x12: 79, 0x13: 79, 0x14: 79, 0x17: 128, 0x18: 10, 0x19: 20, 0x1B: 13, 0x1C: 5}


class Bench:
    def __init__(self, character_time=0.0, **options):
        self.clock = FakeClock()
        self.recorder = SimulatedRecorder(self.clock, 5, **options)
        self.other = SimulatedRecorder(self.clock, 6)
        self.line = SimulatedLinaxLine(self.clock, {"a": self.recorder, "b": self.other}, character_time)
        self.wire = StringTransport()
        self.line.makeConnection(self.wire)

    def send(self, *pieces, wait=0.03):
        self.wire.clear()
        for piece in pieces:
            self.line.dataReceived(piece)
        self.clock.run(wait)
        return self.wire.value()

    def ask(self, field, offset, count):
        body = bytes([5, 0, 0x15, field, *offset.to_bytes(2), count, 0, 0, 0, 0])
        return self.send(b"\xa2" + body + bytes([sum(body) % 256, 0x16]))

    def read(self, field, offset, count=1):
        answer = self.ask(field, offset, count)
        assert len(answer) == count + 13
        return answer[11:-2]

    def write(self, field, offset, data):
        body = bytes([5, 0, 0x16, field, *offset.to_bytes(2), len(data)]) + data
        return self.send(bytes([0x68, len(body), len(body), 0x68]) + body + bytes([sum(body) % 256, 0x16]))

    def print(self, text, stamp=0):
        return self.write(0xF1, stamp, text.ljust(16))

    def act(self, action, *words):
        command = self.recorder.actions.find(action)
        given = {argument.name: word for argument, word in zip(command.arguments, words, strict=False)}
        return Outcome(command.run(self.recorder, given)).result

    def cut_power(self, seconds=1):
        self.act("power", "off")
        self.clock.run(seconds)
        self.act("power", "on")

    def __getitem__(self, key):
        return self.recorder.state()[key]


@pytest.fixture
def bench():
    return Bench()


# Telegrams


def test_the_self_test_reports_what_the_operator_chose(bench):
    assert bench.send(SELF_TEST) == YES
    bench.act("self-test", "off")
    assert bench.send(SELF_TEST) == NO


def test_identification_gives_four_lengths_then_four_texts(bench):
    answer = bench.send(h("10 05 00 4E 53 16"))
    assert answer[:11] == h("68 2D 2D 68 00 05 15 10 0C 05 05")
    assert answer[11:-2] == b"Gossen Metrawatt43011 L4000MCPU:A01.04"
    assert answer[-2:] == bytes([sum(answer[4:-2]) % 256, 0x16])


def test_a_written_parameter_reads_back(bench):
    assert bench.send(READ_SPEED) == SPEED_IS_20
    assert bench.send(SET_SPEED_60) == YES
    assert bench.send(READ_SPEED) == h("68 08 08 68 00 05 15 10 00 02 01 06 33 16")


def test_the_answer_goes_to_whoever_asked(bench):
    assert bench.send(h("10 06 7E 01 85 16")) == h("10 7E 06 10 94 16")


def test_the_answer_comes_after_20_ms(bench):
    assert bench.send(SELF_TEST, wait=0.019) == b""
    assert bench.send(wait=0.002) == YES


def test_a_late_answer_misses_the_300_ms_window(bench):
    bench.act("fault", "late")
    assert bench.send(SELF_TEST, wait=0.5) == b""
    assert bench.send(wait=0.2) == YES


@pytest.mark.parametrize(
    "telegram",
    [
        "10 07 00 01 08 16",  # another station
        "10 05 00 01 07 16",  # checksum
        "10 05 00 01 06 17",  # end
        "10 05 84 01 8A 16",  # source
        "10 05 00 49 4E 16",  # function
        "68 08 09 68 05 00 16 10 00 02 01 06 34 16",  # the two lengths differ
        "68 08 08 68 05 00 15 10 00 02 01 06 33 16",  # a write with the code of a read
        "68 03 03 68 05 00 16 1B 16",  # no field header
    ],
)
def test_a_faulty_telegram_gets_no_answer_and_does_nothing(bench, telegram):
    assert bench.send(h(telegram)) == b""
    assert bench.send(READ_SPEED) == SPEED_IS_20


def test_a_count_that_disagrees_with_the_length_is_refused(bench):
    assert bench.send(h("68 08 08 68 05 00 16 10 00 02 02 06 35 16")) == NO


@given(st.lists(st.integers(0, 34)))
def test_requests_are_answered_once_however_they_are_split(cuts):
    data = READ_SPEED + SELF_TEST + SET_SPEED_60
    edges = sorted({0, len(data), *cuts})
    pieces = [data[start:end] for start, end in pairwise(edges)]
    assert Bench().send(*pieces) == SPEED_IS_20 + YES + YES


def test_a_telegram_inside_data_is_only_data(bench):
    assert bench.write(0x1E, 0, SELF_TEST) == YES


@given(st.binary(max_size=600), st.sampled_from([b"", h("68 F9 F9 68"), READ_SPEED[:-1]]))
def test_silence_ends_any_garbage(noise, unfinished):
    bench = Bench()
    bench.send(noise + unfinished, wait=0.1)
    assert bench.send(SELF_TEST) == YES


def test_a_request_right_after_another_protocol_is_heard(bench):
    assert bench.send(b"*01D\r\x00\x02h\x10\xa2" + SELF_TEST) == YES


def test_endless_noise_is_not_kept(bench):
    bench.send(h("68 F9 F9 68") * 5000)
    assert len(bench.line._buffer) < 255


def test_a_broadcast_reaches_all_and_none_answers(bench):
    assert bench.send(h("68 08 08 68 84 00 16 10 00 02 01 06 B3 16"), h("10 84 00 01 85 16")) == b""
    assert bench["speed_mm_h"] == bench.other.state()["speed_mm_h"] == 60


@pytest.mark.parametrize("action", ["cable", "power"])
def test_an_unreachable_recorder_ignores_writes(bench, action):
    bench.act(action, "off")
    assert bench.send(SET_SPEED_60) == b""
    bench.act(action, "on")
    assert bench.send(READ_SPEED) == SPEED_IS_20


# Parameters


@pytest.mark.parametrize(("field", "size"), (SIZES | {0x1D: 32, 0x1E: 35}).items())
def test_each_field_has_its_size_and_takes_back_its_own_contents(bench, field, size):
    assert bench.write(field, 0, bench.read(field, 0, size)) == YES
    assert bench.ask(field, 0, size + 1) == bench.ask(field, size, 1) == NO


@pytest.mark.parametrize(("field", "offset", "data"), [(0x15, 0, b"\0"), (0x10, 17, b"\0\0"), (0x10, 0, b"")])
def test_what_is_not_in_a_field_is_refused(bench, field, offset, data):
    assert bench.ask(field, offset, len(data)) == bench.write(field, offset, data) == NO


@pytest.mark.parametrize(
    ("field", "offset", "good", "bad"),
    [
        (0x10, 0x00, "270E", "270F"),
        (0x10, 0x03, "0B", "0C"),
        (0x10, 0x07, "0014", "0013"),
        (0x10, 0x07, "07D0", "07D1"),
        (0x10, 0x0C, "01F4", "01F5"),
        (0x10, 0x0F, "05", "7F"),
        (0x10, 0x10, "04", "06"),
        (0x10, 0x02, "01 02 01", "03 04 02"),
        (0x11, 0x00, "11", "12"),
        (0x11, 0x16, "C1480000", "7FC00000"),  # -12.5, not a number
        (0x12, 0x02, "C47A0000", "C47A4000"),  # -1000, -1001
        (0x13, 0x0E, "461C3C00", "461C4000"),  # 9999, 10000
        (0x14, 0x12, "3C", "3D"),
        (0x14, 0x20, "6B 67 00 00 00 00", "6B 67 20 20 20 20"),
        (0x14, 0x4B, "08", "09"),
        (0x14, 0x4E, "11", "12"),
        (0x18, 0x09, "08", "09"),
        (0x19, 0x12, "173B", "1800"),
        (0x19, 0x00, "173B", "003C"),
        (0x1B, 0x0C, "02", "03"),
        (0x1C, 0x00, "1D 02 1C", "1D 02 1B"),  # 29 February
        (0x1C, 0x02, "63", "64"),
        (0x1C, 0x03, "17 3B", "17 3B 00"),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(bench, field, offset, good, bad):
    assert bench.write(field, offset, h(good)) == YES
    assert bench.write(field, offset, h(bad)) == NO
    assert bench.read(field, offset, len(h(good))) == h(good)


@pytest.mark.parametrize(("field", "offset"), [(0x1D, 0), (0x1E, 0x1E), (0x10, 0x09)])
def test_writes_to_read_only_data_are_ignored(bench, field, offset):
    before = bench.read(field, offset, 2)
    assert bench.write(field, offset, b"\x77\x77") == YES
    assert bench.read(field, offset, 2) == before


@pytest.mark.parametrize(("field", "offset"), [(0x17, 0x70), (0x11, 0x26)])
def test_invalid_characters_become_spaces_and_are_refused(bench, field, offset):
    assert bench.write(field, offset, h("41 0B 0C 81 82")) == NO
    assert bench.read(field, offset, 5) == h("41 20 0C 81 20")


@given(st.sampled_from([*SIZES, 0xF1]), st.integers(0, 80), st.binary(max_size=16))
def test_any_write_gets_a_verdict_and_leaves_a_sound_state(field, offset, data):
    bench = Bench()
    assert bench.write(field, offset, data) in (YES, NO)
    bench.clock.run(86_400)
    state = bench.recorder.state()
    assert json.loads(json.dumps(state, allow_nan=False)) == state


@pytest.mark.parametrize(("wait", "speed"), [(59, 20), (61, 60)])
def test_a_change_survives_a_power_cut_only_after_a_minute(bench, wait, speed):
    bench.send(SET_SPEED_60, wait=wait)
    bench.cut_power(600)
    assert bench["speed_mm_h"] == speed


def test_writes_postpone_saving_and_reads_do_not(bench):
    bench.send(SET_SPEED_60, wait=50)
    bench.print(b"HELLO")
    bench.clock.run(50)
    bench.send(READ_SPEED)
    assert not bench["saved"]
    bench.clock.run(11)
    assert bench["saved"]


def test_a_new_address_takes_effect_after_the_acknowledgement(bench):
    assert bench.write(0x10, 0x0F, b"\x09") == YES
    assert bench.send(SELF_TEST) == b""
    assert bench.send(h("10 09 00 01 0A 16")) == h("10 00 09 10 19 16")
    bench.cut_power()
    assert bench["address"] == 5


def test_another_baud_rate_makes_it_deaf_until_the_panel_restores_it(bench):
    assert bench.write(0x10, 0x10, b"\x05") == YES
    assert bench.send(SELF_TEST, wait=120) == b""
    bench.act("baud", "9600")
    assert bench.send(SELF_TEST) == YES


@pytest.mark.parametrize(("baud", "bits"), [(600, 11), (4800, 10), (19200, 11)])
def test_it_starts_at_the_rate_of_its_line(baud, bits):
    bench = Bench(bits / baud)
    assert bench["baud"] == baud
    assert bench.send(SELF_TEST, wait=0.3) == YES


def test_the_clock_starts_in_local_time():
    assert Bench(zone=ZoneInfo("Europe/Paris")).read(0x1C, 0, 5) == h("02 03 1A 0F 16")


def test_a_set_clock_runs_on_through_a_power_cut(bench):
    bench.write(0x1C, 0, h("1F 0C 1A 17 3B"))
    bench.cut_power(90)
    assert bench["clock"] == "2027-01-01T00:00:30"


# Channels and status


def test_the_status_field_shows_signals_inputs_outputs_and_alarms(bench):
    for channel, value in [("blue", -12.5), ("red", 9.5), ("green", 100), ("violet", 1000)]:
        bench.act("signal", channel, value)
    bench.act("input", 2, "on")
    bench.act("alarm", 0, "on")
    bench.act("alarm", 17, "on")
    bench.act("feed", "speed2")
    assert bench.read(0x1E, 0, 35) == h(
        "C1480000 41180000 42C80000 447A0000 02 02 01 00 00020001 00000C80 06 0F 01 01 01 0C80"
    )
    bench.act("alarm", 17, "off")
    assert bench["alarms"] == [0]


def test_channels_move_within_their_ranges(bench):
    samples = []
    for _ in range(40):
        samples.append(struct.unpack(">4f", bench.read(0x1E, 0, 16)))
        bench.clock.run(10)
    for values, top in zip(zip(*samples, strict=True), (100, 10, 250, 3000), strict=True):
        assert 0 < min(values) < top * 0.3 < top * 0.7 < max(values) < top


def test_a_pinned_channel_stays_until_released(bench):
    bench.act("signal", "blue", "1.5")
    bench.clock.run(100)
    assert bench["values"]["blue"] == 1.5
    bench.act("release", "blue")
    assert bench["values"]["blue"] > 10


def test_a_channel_that_is_off_reads_zero_and_trips_no_limit(bench):
    bench.write(0x11, 0, b"\0")
    assert bench.read(0x1E, 0, 4) + bench.read(0x1E, 0x1C) == bytes(5)


@pytest.mark.parametrize(("pattern", "value"), [(1, 25), (2, 100), (3, 20)])
def test_the_test_patterns_sweep_the_range(bench, pattern, value):
    bench.write(0x10, 6, bytes([pattern, 0, 100]))
    bench.clock.run(25 - bench.clock.seconds())
    assert bench["values"]["blue"] == pytest.approx(value)


def test_a_limit_drives_its_output_and_prints_its_text_once(bench):
    bench.write(0x11, 0x1A, h("3DCCCCCD"))  # a minimum of 0.1
    bench.write(0x11, 0x49, h("04 00 03"))
    for value, outputs in [(0.1, []), (0, [4]), (-1, [4]), (50, []), (95, [1])]:
        bench.act("signal", "blue", value)
        bench.clock.run(10)
        assert bench["outputs"] == outputs
    assert bench["printed"] == ["LIMIT REACHED"]


# Paper and printing


@pytest.mark.parametrize(
    ("american", "stamp", "line"),
    [
        (0, 0, "5μm 20°"),
        (0, 1, "5μm 20° 14:22"),
        (0, 2, "5μm 20° 02.03.26"),
        (0, 3, "5μm 20° 02.03.26 14:22"),
        (1, 3, "5μm 20° 03/02/26 02:22PM"),
    ],
)
def test_a_line_prints_at_once_with_its_stamp(bench, american, stamp, line):
    bench.write(0x10, 5, bytes([american]))
    assert bench.print(b"5\x0cm 20\x81", stamp) == YES
    assert bench["printed"] == [line]


def test_a_malformed_line_is_refused_and_not_printed(bench):
    assert bench.print(b"A", 4) == bench.print(b"\x82") == bench.write(0xF1, 0, b"SHORT") == NO
    assert bench["printed"] == []


def test_the_queue_fills_refuses_and_drains_in_order(bench):
    assert [bench.print(b"%d" % n) for n in range(10)] == [YES] * 9 + [NO]
    assert bench.ask(0xF1, 0, 1) == bench.ask(0xF1, 0, 0x19) == h("68 04 04 68 00 05 15 08 22 16")
    assert bench.read(0x1E, 0x14, 4) == h("00001000")
    bench.clock.run(6)
    assert (bench["queue"], bench["alarms"]) == (6, [])
    bench.clock.run(60)
    assert bench["printed"] == list("012345678")


def test_a_power_cut_loses_the_waiting_lines(bench):
    bench.print(b"A")
    bench.print(b"B")
    bench.cut_power(60)
    assert (bench["printed"], bench["queue"]) == (["A"], 0)


def test_paper_runs_down_at_the_speed_in_force_and_only_with_power(bench):
    bench.clock.run(3600)
    bench.cut_power(3600)
    bench.act("feed", "speed2")
    bench.clock.run(3600)
    bench.write(0x10, 4, b"\x01")
    bench.act("feed", "slow")
    bench.clock.run(7200)
    assert bench["paper_mm"] == 32_000 - 20 - 120 - 2


def test_the_end_of_the_paper_is_signalled_and_holds_the_queue(bench):
    bench.write(0x10, 0x11, b"\x03")
    bench.act("paper", 10)
    bench.clock.run(3600)
    bench.print(b"A")
    assert (bench["paper_mm"], bench["outputs"], bench["printed"]) == (0, [3], [])
    bench.act("paper", 1000)
    assert (bench["outputs"], bench["printed"]) == ([], ["A"])


def test_a_change_of_speed_is_printed_if_asked_for(bench):
    bench.act("feed", "speed2")
    bench.write(0x10, 0x0E, b"\x01")
    bench.act("feed", "speed1")
    assert bench["printed"] == ["20 mm/h"]


def test_an_input_prints_its_text_when_it_closes(bench):
    bench.write(0x1B, 3, b"\x02")
    for number, state in [(1, "on"), (2, "on"), (2, "on"), (2, "off")]:
        bench.act("input", number, state)
    assert (bench["printed"], bench["queue"]) == (["BATCH END"], 0)


def test_periodic_prints_follow_their_sync_time_and_the_record_is_bounded(bench):
    bench.write(0x19, 0x12, h("08 05"))
    bench.write(0x18, 9, b"\x02")
    bench.clock.run(3600)
    assert bench["printed"] == ["02.03.26 14:35", "02.03.26 15:05"]
    bench.clock.run(10 * 86_400)
    assert (len(bench["printed"]), bench["printed"][-1]) == (50, "12.03.26 15:05")


# Actions


@pytest.mark.parametrize("command", list(SimulatedRecorder.actions), ids=lambda command: command.name)
def test_every_example_runs_and_sets_no_timer(bench, command):
    assert isinstance(bench.act(command.name, *command.example.split()), dict)
    assert bench.clock.getDelayedCalls() == []


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("signal pink 1", "channel"),
        ("signal blue 1e9", "value"),
        ("input 3 on", "input"),
        ("alarm 18 on", "bit"),
        ("baud 300", "rate"),
    ],
)
def test_a_bad_action_names_the_cause(bench, words, cause):
    with pytest.raises(BadRequest, match=f"^{cause} must be"):
        bench.act(*words.split())
