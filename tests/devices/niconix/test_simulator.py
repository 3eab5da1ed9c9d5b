import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from twisted.internet.testing import StringTransport

from osysd.core.errors import BadRequest
from osysd.devices.niconix.simulator import SimulatedKeypad, SimulatedNiconixLine
from tests.fakes import FakeClock, Outcome

OK, NOK = b"$OK;", b"$NOK;"


class Bench:
    def __init__(self, **options):
        self.clock = FakeClock()
        self.keypad = SimulatedKeypad(self.clock, **options)
        self.line = SimulatedNiconixLine(self.clock, {"pad": self.keypad}, 0.00026)
        self.wire = StringTransport()
        self.line.makeConnection(self.wire)

    def ask(self, *pieces):
        """Gives all that the terminal has sent since the last call."""
        for piece in pieces:
            self.line.dataReceived(piece)
        self.clock.run(5)
        sent = self.wire.value()
        self.wire.clear()
        return sent

    def __getitem__(self, key):
        return json.loads(json.dumps(self.keypad.state()))[key]

    @property
    def lines(self):
        return [line.rstrip() for line in self["screen"]]


@pytest.fixture
def bench():
    return Bench()


def test_the_worked_example_is_text_on_line_2(bench):
    assert bench.ask(b"$0210abcdefghij;") == OK
    assert bench["screen"] == [" " * 20, "10abcdefghij        ", " " * 20, " " * 20]


def test_with_a_length_prefix_the_length_must_be_right():
    bench = Bench(length_prefix=True)
    assert bench.ask(b"$0210abcdefghij;$0100;$0209abcdefghij;$02abc;$02;") == OK * 2 + NOK * 3
    assert bench.lines == ["", "abcdefghij", "", ""]


def test_text_replaces_the_whole_line_and_has_two_special_characters(bench):
    assert bench.ask(b"$01" + b"x" * 20 + b";$01\x12\x13!;") == OK * 2
    assert bench.lines[0] == "█↑!"


@pytest.mark.parametrize(
    ("frame", "left"),
    [(b"$05;", ""), (b"$06;", "bcd"), (b"$07;", "acd"), (b"$08;", "abd"), (b"$09;", "abc")],
)
def test_lines_are_cleared_together_or_one_at_a_time(bench, frame, left):
    assert bench.ask(b"$01a;$02b;$03c;$04d;", frame) == OK * 5
    assert "".join(bench.lines) == left


@pytest.mark.parametrize(
    ("led", "codes"), list(enumerate([b"11 13 12", b"14 16 15", b"17 19 18", b"1A 1C 1B"]))
)
def test_each_led_lights_blinks_and_goes_out(bench, led, codes):
    for code, light in zip(codes.split(), ["on", "blink", "off"], strict=True):
        assert bench.ask(b"$" + code + b";") == OK
        assert bench["leds"] == ["off"] * led + [light] + ["off"] * (3 - led)


@pytest.mark.parametrize(
    ("key", "on", "off"),
    [
        ("character_mode", b"$0F;", b"$10;"),
        ("backlight", b"$1D;", b"$1E;"),
        ("key_releases", b"$1F;", b"$20;"),
        ("buffering", b"$21;", b"$22;"),
        ("click", b"$26;", b"$27;"),
    ],
)
def test_each_mode_goes_on_and_off(bench, key, on, off):
    assert (bench.ask(on), bench[key]) == (OK, True)
    assert (bench.ask(off), bench[key]) == (OK, False)


def test_the_cursor_shows_and_blinks_independently(bench):
    assert bench.ask(b"$0B;$0D;$0E;") == OK * 3
    assert bench["cursor"] == {"position": 1, "visible": True, "blink": False}
    assert bench.ask(b"$0D;$0C;") == OK * 2
    assert bench["cursor"] == {"position": 1, "visible": False, "blink": True}


def test_the_echo_test_and_the_version_have_their_own_answers(bench):
    assert bench.ask(b"$0A;$25;") == b"$0A;$V1.0;"


def test_echo_mode_sends_requests_back_and_leaves_faults_to_the_answers(bench):
    assert bench.ask(b"$23;$05;") == b"$OK;$05;$OK;"
    bench.keypad.faults.append("drop")
    assert bench.ask(b"$", b"05;$24;$05;") == b"$05;$24;$OK;$OK;"


def test_character_mode_writes_at_the_cursor_and_wraps(bench):
    assert bench.ask(b"ignored$0F;$2820;$29ab;c$2880;$29yz;") == OK * 5
    assert bench.lines == ["z" + " " * 18 + "a", "bc", "", " " * 19 + "y"]
    assert bench["cursor"]["position"] == 2


@pytest.mark.parametrize(
    ("mode", "inside"),
    [(b"$10;", i) for i in (b"", b"00", b"2A", b"0a", b"05x", b"0Ax", b"01\xe9", b"01" + b"x" * 21)]
    + [(b"$10;", b"2801"), (b"$10;", b"29a")]
    + [(b"$0F;", i) for i in (b"01a", b"2800", b"2881", b"281", b"28+1", b"29\r", b"29" + b"x" * 300)],
    ids=lambda value: repr(value[:8]),
)
def test_wrong_data_or_the_wrong_mode_is_refused_and_changes_nothing(bench, mode, inside):
    bench.ask(mode)
    before = bench.keypad.state()
    assert bench.ask(b"$" + inside + b";") == NOK
    assert bench.keypad.state() == before


def test_releases_are_sent_only_when_asked_for(bench):
    bench.keypad.press(3)
    assert bench.ask(b"$1F;") == b"$2831;$OK;"
    bench.keypad.press(8)
    assert bench.ask() == b"$2881;$2880;"


def test_a_key_goes_out_in_the_middle_of_a_request(bench):
    bench.ask(b"$01ab")
    bench.keypad.press(1)
    assert bench.ask(b"c;") == b"$2811;$OK;"
    assert bench.lines[0] == "abc"


def test_actions_report_only_real_changes_of_a_key(bench):
    bench.ask(b"$1F;$26;")
    for action, key in [("release", 2), ("hold", 2), ("hold", 2), ("key", 5), ("release", 2)]:
        Outcome(bench.keypad.actions.find(action).run(bench.keypad, {"key": key})).check()
    assert bench.ask() == b"$2821;$2851;$2850;$2820;"
    assert bench["clicks"] == 2


def test_there_is_no_ninth_key(bench):
    with pytest.raises(BadRequest, match="from 1 to 8"):
        bench.keypad.press(9)


def test_the_buffer_holds_16_characters_and_empties_in_one_frame(bench):
    bench.ask(b"$21;")
    for key in "1234567812":
        bench.keypad.press(key)
    assert bench.ask() == b""
    assert bench["buffered"] == ["11", "21", "31", "41", "51", "61", "71", "81"]
    assert bench.ask(b"$22;") == b"$281121314151617181;$OK;"
    assert bench.ask(b"$22;") == OK


def test_with_the_cable_out_keys_are_lost_and_commands_unheard(bench):
    bench.keypad.set_cable(False)
    bench.keypad.press(1)
    bench.line.dataReceived(b"$01a;")
    bench.keypad.set_cable(True)
    assert bench.ask() == b""
    assert bench.lines[0] == ""


def test_keys_go_to_the_next_connection_but_none_from_before_it(bench):
    bench.line.connectionLost()
    bench.keypad.press(1)
    bench.line.transport = bench.wire
    bench.keypad.press(2)
    assert bench.ask() == b"$2821;"


def test_a_power_cut_resets_everything(bench):
    fresh = bench.keypad.state()
    bench.ask(b"$01a;$0B;$0F;$2805;$11;$1E;$1F;$21;$26;$23;")
    bench.keypad.hold(1)
    bench.keypad.set_power(False)
    bench.keypad.hold(2)
    bench.keypad.set_power(True)
    assert bench.keypad.state() == fresh
    assert bench.ask() == b""


def test_a_link_has_one_terminal_or_none():
    clock, wire = FakeClock(), StringTransport()
    line = SimulatedNiconixLine(clock, {}, 0)
    line.makeConnection(wire)
    line.dataReceived(b"$0A;")
    clock.run(1)
    assert wire.value() == b""
    with pytest.raises(ValueError, match="one terminal, not 2"):
        SimulatedNiconixLine(clock, {"a": SimulatedKeypad(clock), "b": SimulatedKeypad(clock)}, 0)


@given(noise=st.binary(max_size=400), cut=st.integers(0, 4))
def test_a_split_request_after_noise_is_answered_once(noise, cut):
    bench = Bench()
    bench.ask(noise)
    assert bench.ask(b"$25;"[:cut], b"$25;"[cut:]) == b"$V1.0;"
