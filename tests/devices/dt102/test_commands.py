"""The driver against scripted bytes."""

import pytest

from osysd.config import parse
from osysd.core.errors import BadRequest, OutcomeUnknown, Refused, StartupError
from osysd.devices.dt102.commands import COMMANDS

BUS = '[bus.signs]\nprotocol = "dt102"\nport = "sim://"\n'
TOML = BUS + '[device.sign]\nbus = "signs"\naddress = 2\n'

PROBE = bytes.fromhex("00 02 02 06 00 0D 02 0B 00 03")
REPLY = {
    0: bytes.fromhex("00 02 02 08 05 00 00 0D 07 05 00 03"),
    1: bytes.fromhex("00 02 02 08 05 01 00 0D 07 04 00 03"),
    2: bytes.fromhex("00 02 02 08 05 02 00 0D 07 07 00 03"),
    3: bytes.fromhex("00 02 02 08 05 03 00 0D 07 06 00 03"),
    4: bytes.fromhex("00 02 02 08 05 04 00 0D 07 01 00 03"),
    5: bytes.fromhex("00 02 02 08 05 05 00 0D 07 00 00 03"),
    9: bytes.fromhex("00 02 02 08 05 09 00 0D 07 0C 00 03"),
}
FROM_ANOTHER = bytes.fromhex("00 02 01 08 05 00 00 0D 04 05 00 03")

CASES = {
    'sign display "LARTET\\n123456"': (
        "00 02 02 18 00 1B 06 4C 41 52 54 45 54 00 14 02 31 32 33 34 35 36 00 0D 66 67 00 03"
    ),
    "sign display A line=1": "00 02 02 0A 00 1B 06 41 00 0D 04 5D 00 03",
    "sign display A line=2": "00 02 02 0C 00 1B 00 14 02 41 00 0D 00 4F 00 03",
    "sign display A": "00 02 02 0E 00 1B 06 41 00 14 02 20 00 0D 06 6D 00 03",
    "sign display ABC line=1 blink=1:2": "00 02 02 10 00 1B 06 41 00 08 42 00 09 43 00 0D 4F 0C 00 03",
    "sign clear": "00 02 02 0E 00 1B 06 20 00 14 02 20 00 0D 06 0C 00 03",
    "sign clear line=2": "00 02 02 0C 00 1B 00 14 02 20 00 0D 00 2E 00 03",
    "sign presentation": "00 02 02 08 00 1D 00 0D 02 18 00 03",
    "signs:all presentation": "00 02 00 08 00 1D 00 0D 00 18 00 03",
    "signs:all display A line=1": "00 02 00 0A 00 1B 06 41 00 0D 06 5D 00 03",
    "sign raw 00 1B 06 41": "00 02 02 0A 00 1B 06 41 00 0D 04 5D 00 03",
}


@pytest.fixture
def scripted(rig):
    """Commands get these replies in turn, and are accepted after that."""

    def make(*replies):
        waiting = list(replies)

        def script(frame):
            if frame[2] == 0:
                return None
            return REPLY[3] if frame == PROBE else waiting.pop(0) if waiting else REPLY[0]

        bench = rig(TOML, script)
        bench.run(0.1)
        bench.sent.clear()
        return bench

    return make


def state(bench):
    return bench.bus.devices["sign"].state()


def test_every_command_has_a_case():
    assert {line.split()[1] for line in CASES} == {command.name for command in COMMANDS}


@pytest.mark.parametrize(("line", "frame"), CASES.items())
def test_a_command_sends_its_bytes(scripted, line, frame):
    bench = scripted()
    bench.call(line)
    assert bench.sent == [bytes.fromhex(frame)]


def test_two_long_lines_go_in_two_blocks_with_line_1_first(scripted):
    bench = scripted()
    bench.call(f"sign display {'A' * 160}\\n{'B' * 160}")
    assert bench.sent == [
        b"\x00\x02\x02\xa9\x00\x1b\x06" + b"A" * 160 + b"\x00\x0d\x09\xb2\x00\x03",
        b"\x00\x02\x02\xab\x00\x1b\x00\x14\x02" + b"B" * 160 + b"\x00\x0d\x0d\xa4\x00\x03",
    ]


def test_the_longest_line_with_the_most_spans_fits_a_block(scripted):
    bench = scripted()
    bench.call(f"sign display {'A' * 160} line=2 blink=" + ",".join(f"2:{n}" for n in range(1, 39, 2)))
    assert [frame[3] for frame in bench.sent] == [247]


def test_text_is_never_markup(scripted):
    bench = scripted()
    assert bench.call('sign display "é\\u0000\\b*x*\\u0000\\r" line=1') == {"shown": "e  *x*  "}
    assert bench.sent[0][7:-6] == b"e  *x*  "


@pytest.mark.parametrize(
    ("blink", "spans"),
    [
        ("all", [[[0, 8]], [[0, 2]]]),
        ("2", [[], [[0, 2]]]),
        ("1:5-7", [[[5, 8]], []]),
        ("1:2-3,1:1-2,1:7", [[[0, 4], [7, 8]], []]),
    ],
)
def test_blinking_follows_the_characters_as_typed(scripted, blink, spans):
    bench = scripted()
    assert bench.call(f'sign display "œuf dur\\nOK" blink={blink}') == {"shown": "oeuf dur\nOK"}
    assert state(bench)["blinking"] == spans


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("display a\\nb\\nc", "3 lines"),
        ("display a\\nb line=2", "from line 2"),
        ("display a line=3", "from 1 to 2"),
        ("display " + "a" * 161, "161 characters"),
        ("display " + "œ" * 81, "162 characters"),
        ("display abc blink=1:2-4", "has 3 characters"),
        ("display abc blink=1:3-2", "no span"),
        ("display abc blink=1:0", "no span"),
        ("display abc line=1 blink=2", "does not write"),
        ("display abc blink=yes", "such as"),
        (f"display {'a' * 40} blink=" + ",".join(f"1:{n}" for n in range(1, 41, 2)), "20 blinking spans"),
        ("raw hello", "hexadecimal"),
        ("raw " + "41" * 245, "245 bytes"),
        ("raw 05 00", "reply"),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(scripted, line, cause):
    bench = scripted()
    with pytest.raises(BadRequest, match=cause):
        bench.call(f"sign {line}")
    assert bench.sent == []


@pytest.mark.parametrize("code", [1, 2, 4, 5])
def test_a_line_error_is_tried_again(scripted, code):
    bench = scripted(REPLY[code])
    assert bench.call("sign display A") == {"shown": "A"}
    assert len(bench.sent) == 2


@pytest.mark.parametrize(
    ("code", "tries", "cause"),
    [
        (1, 3, "communication"),
        (2, 3, "check bytes"),
        (3, 1, "in the data"),
        (4, 3, "no end of data"),
        (5, 3, "byte count"),
        (9, 1, "undocumented"),
    ],
)
def test_a_refused_text_is_never_shown_later(scripted, code, tries, cause):
    bench = scripted(*[REPLY[code]] * tries)
    with pytest.raises(Refused, match=cause):
        bench.call("sign display A")
    bench.run(70)
    assert len([frame for frame in bench.sent if frame != PROBE]) == tries
    assert state(bench)["screen"] == ["", ""]


def test_the_old_text_returns_when_only_one_of_two_blocks_is_accepted(scripted):
    bench = scripted(REPLY[0], REPLY[0], REPLY[3])
    bench.call("sign display A")
    with pytest.raises(Refused):
        bench.call(f"sign display {'X' * 160}\\n{'Y' * 160}")
    bench.run(1)
    assert bench.sent[3:] == [bytes.fromhex(CASES["sign display A"])]


@pytest.mark.parametrize("reply", [FROM_ANOTHER, REPLY[0][:-1], REPLY[0][:8] + b"\x06\x05\x00\x03"])
def test_a_misaddressed_or_damaged_reply_confirms_nothing(scripted, reply):
    bench = scripted(reply)
    with pytest.raises(OutcomeUnknown):
        bench.call("sign raw 00 1D")


@pytest.mark.parametrize(("reply", "error"), [(None, OutcomeUnknown), (REPLY[2], Refused)])
def test_raw_is_sent_only_once(scripted, reply, error):
    bench = scripted(reply)
    with pytest.raises(error):
        bench.call("sign raw 00 1D")
    bench.run(70)
    assert len([frame for frame in bench.sent if frame != PROBE]) == 1


@pytest.mark.parametrize("code", REPLY)
def test_any_reply_to_an_empty_block_proves_presence(rig, code):
    bench = rig(TOML, lambda frame: REPLY[code])
    bench.run(70)
    assert set(bench.sent) == {PROBE}
    assert [event["type"] for event in bench.events()] == ["online"]


@pytest.mark.parametrize("script", [lambda frame: frame, lambda frame: FROM_ANOTHER])
def test_an_echo_or_another_display_proves_no_presence(rig, script):
    bench = rig(TOML, script)
    bench.run(20)
    assert [event["type"] for event in bench.events()] == ["offline"]


@pytest.mark.parametrize(
    ("toml", "key"),
    [
        (TOML.replace("= 2", "= 0"), "address"),
        (TOML.replace("= 2", "= 256"), "address"),
        (TOML + "refresh_seconds = 0.001", "0 .off."),
        (TOML + 'setup = ["raw 00 1D"]', "every restart"),
        (BUS + 'format = "7E1"', "8 data bits"),
    ],
)
def test_a_bad_setting_is_refused(tmp_path, toml, key):
    with pytest.raises(StartupError, match=key):
        parse(toml, tmp_path / "osysd.toml")


def test_check_warns_of_a_crowded_line_and_of_a_setup_text_that_does_not_fit(tmp_path):
    def warnings(toml):
        return "\n".join(parse(toml, tmp_path / "osysd.toml").warnings)

    crowd = "".join(f'[device.d{n}]\nbus = "signs"\naddress = {n}\n' for n in range(1, 256))
    assert "of the line" in warnings(BUS + crowd)
    assert "is left out: the text has 3 lines" in warnings(TOML + r"setup = ['display a\nb\nc']")
    assert warnings(TOML) == ""
