import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from twisted.internet.testing import StringTransport

from osysd.devices.dt102.simulator import SimulatedDisplay, SimulatedDt102Line
from tests.fakes import FakeClock, Outcome

LARTET = bytes.fromhex("00 02 02 18 00 1B 06 4C 41 52 54 45 54 00 14 02 31 32 33 34 35 36 00 0D 66 67 00 03")
ALL_PRESENT = bytes.fromhex("00 02 00 08 00 1D 00 0D 00 18 00 03")
OK_FROM_1 = bytes.fromhex("00 02 01 08 05 00 00 0D 04 05 00 03")
OK, LINE_ERROR, BAD_CHECK, BAD_DATA, NO_END, BAD_COUNT = (
    bytes.fromhex(f"00 02 02 08 05 {code} 00 0D 07 {check} 00 03")
    for code, check in [("00", "05"), ("01", "04"), ("02", "07"), ("03", "06"), ("04", "01"), ("05", "00")]
)


def block(data, address=2):
    body = bytes([address, (len(data) + 6) % 256]) + data + b"\x00\x0d"
    check = bytearray(2)
    for place, byte in enumerate(body):
        check[place % 2] ^= byte
    return b"\x00\x02" + body + check + b"\x00\x03"


class Bench:
    def __init__(self):
        self.clock = FakeClock()
        self.other, self.display = SimulatedDisplay(self.clock, 1), SimulatedDisplay(self.clock, 2)
        self.line = SimulatedDt102Line(self.clock, {"one": self.other, "two": self.display}, 0.001)
        self.wire = StringTransport()
        self.line.makeConnection(self.wire)

    def ask(self, *pieces):
        self.wire.clear()
        for piece in pieces:
            self.line.dataReceived(piece)
        self.clock.run(10)
        return self.wire.value()

    def __getitem__(self, key):
        return json.loads(json.dumps(self.display.state()))[key]


@pytest.fixture
def bench():
    return Bench()


def test_the_worked_example_writes_both_lines_of_one_display(bench):
    assert bench["presentation"]
    assert bench.ask(LARTET) == OK
    assert (bench["presentation"], bench["screen"]) == (False, ["LARTET", "123456"])
    assert bench.other.state()["presentation"]


def test_a_reply_carries_the_address_of_its_display(bench):
    assert bench.ask(bytes.fromhex("00 02 01 08 00 1D 00 0D 01 18 00 03")) == OK_FROM_1


def test_a_broadcast_reaches_every_display_and_none_answers(bench):
    assert bench.ask(block(b"\x00\x1b\x06HELLO", address=0)) == b""
    assert bench["screen"] == bench.other.state()["screen"] == ["HELLO", ""]
    assert bench.ask(ALL_PRESENT) == b""
    assert bench["presentation"]
    assert bench.other.state()["presentation"]


def test_each_line_is_written_or_emptied_on_its_own(bench):
    assert bench.ask(LARTET, block(b"\x00\x1b\x00\x14\x02TWO")) == OK * 2
    assert bench["screen"] == ["LARTET", "TWO"]
    assert bench.ask(block(b"\x00\x1b\x06")) == OK
    assert bench["screen"] == ["", "TWO"]


def test_blinking_runs_to_its_end_mark_or_to_the_end_of_the_line(bench):
    bench.ask(block(b"\x00\x1b\x06A\x00\x08BC\x00\x09D\x00\x08E\x00\x14\x02FG"))
    assert bench["screen"] == ["ABCDE", "FG"]
    assert bench["blinking"] == [[[1, 3], [4, 5]], []]


def test_a_line_scrolls_past_20_characters_and_holds_160(bench):
    assert bench.ask(block(b"\x00\x1b\x06" + b"A" * 20 + b"\x00\x14\x02\x00\x08" + b"B" * 160)) == OK
    assert bench["screen"] == ["A" * 20, "B" * 160]
    assert bench["scrolling"] == [False, True]


@pytest.mark.parametrize(
    ("request_", "answer"),
    [
        (LARTET.replace(b"456", b"446"), BAD_CHECK),
        (LARTET.replace(b"\x00\x0d", b"\x00\x0e"), NO_END),
        (LARTET.replace(b"\x18", b"\x17"), BAD_COUNT),
        (LARTET.replace(b"\x18", b"\x40"), BAD_COUNT),
        (LARTET.replace(b"\x18", b"\x00"), BAD_COUNT),
        (block(b"\x00\x1b\x06" + b"A" * 120 + b"\x00\x14\x02" + b"B" * 119), BAD_COUNT),
        (block(b"\x00\x1b\x06" + b"A" * 160 + b"\x00\x14\x02" + b"B" * 160), BAD_COUNT),
        (block(b""), BAD_DATA),
        (block(b"HELLO"), BAD_DATA),
        (block(b"\x00\x1b"), BAD_DATA),
        (block(b"\x00\x1b\x06" + b"A" * 161), BAD_DATA),
        (block(b"\x00\x1b\x06caf\xe9"), BAD_DATA),
        (block(b"\x00\x1b\x00\x14\x03THREE"), BAD_DATA),
        (block(b"\x00\x1b\x00\x14\x02TWO\x06ONE"), BAD_DATA),
    ],
    ids=lambda value: f"{len(value)} bytes",
)
def test_a_faulty_block_gets_its_code_and_changes_nothing(bench, request_, answer):
    before = bench.display.state()
    assert bench.ask(request_) == answer
    assert bench.display.state() == before
    assert bench.ask(LARTET) == OK


def test_the_longest_block_counts_250(bench):
    assert bench.ask(block(b"\x00\x1b\x06" + b"A" * 120 + b"\x00\x14\x02" + b"B" * 118)) == OK


@pytest.mark.parametrize(
    ("text", "check"), [(b" @vDL", b"\x00\x02"), (b" @vDM", b"\x00\x03"), (b" @vDC", b"\x00\x0d")]
)
def test_check_bytes_may_look_like_markers(bench, text, check):
    assert bench.ask(b"\x00\x02\x02\x0e\x00\x1b\x06" + text + b"\x00\x0d" + check + b"\x00\x03") == OK
    assert bench["screen"] == [text.decode(), ""]


def test_line_errors_answer_the_next_blocks_without_acting(bench):
    Outcome(bench.display.actions.find("line-error").run(bench.display, {"count": 2})).check()
    assert bench.ask(LARTET, LARTET) == LINE_ERROR * 2
    assert bench["presentation"]
    assert bench.ask(LARTET) == OK


def test_a_power_cut_silently_brings_presentation_mode_back(bench):
    bench.ask(LARTET)
    bench.display.set_power(False)
    assert bench.ask(LARTET) == b""
    assert bench["screen"] == ["", ""]
    bench.display.set_power(True)
    assert bench.ask() == b""
    assert bench["presentation"]
    bench.ask(block(b"\x00\x1b\x06NEW"))
    assert bench["screen"] == ["NEW", ""]


def test_an_absent_address_gets_no_reply(bench):
    assert bench.ask(block(b"\x00\x1d", address=3)) == b""


@pytest.mark.parametrize("kept", range(1, len(LARTET) - 1))
def test_a_block_cut_short_does_not_hide_the_next(bench, kept):
    assert bench.ask(LARTET[:kept], *(bytes([byte]) for byte in LARTET)) == OK


@given(noise=st.binary(max_size=700), cut=st.integers(0, len(LARTET)))
def test_a_split_block_after_noise_is_answered_once(noise, cut):
    bench = Bench()
    bench.ask(noise)
    assert bench.ask(LARTET[:cut], LARTET[cut:]) == OK
