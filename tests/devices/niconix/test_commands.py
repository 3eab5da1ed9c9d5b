"""The driver against scripted bytes."""

from itertools import pairwise

import pytest

from osysd.config import parse
from osysd.core.errors import BadRequest, OutcomeUnknown, Refused, StartupError
from osysd.devices.niconix.commands import COMMANDS

TOML = '[device.pad]\nbus = "desk"\n[bus.desk]\nprotocol = "niconix"\nport = "sim://"\n'
ANSWERS = {b"$0A;": b"$0A;", b"$25;": b"$V1.2;"}

CASES = {
    "display A\\nB\\nC\\nD": b"$01A;$02B;$03C;$04D;",
    "display A": b"$01A;$07;$08;$09;",
    "display 10abcdefghij line=2": b"$0210abcdefghij;",
    "display 0123456789abcdefghijKL line=3": b"$030123456789abcdefghij;$04KL;",
    "display █↑ line=4": b"$04\x12\x13;",
    "clear": b"$05;",
    "clear line=1": b"$06;",
    "clear line=2": b"$07;",
    "clear line=3": b"$08;",
    "clear line=4": b"$09;",
    "ping": b"$25;$0A;",
    "cursor on": b"$0B;",
    "cursor off": b"$0C;",
    "cursor-blink on": b"$0D;",
    "cursor-blink off": b"$0E;",
    "character-mode on": b"$0F;",
    "character-mode off": b"$10;",
    "led 1 on": b"$11;",
    "led 1 off": b"$12;",
    "led 1 blink": b"$13;",
    "led 2 on": b"$14;",
    "led 2 off": b"$15;",
    "led 2 blink": b"$16;",
    "led 3 on": b"$17;",
    "led 3 off": b"$18;",
    "led 3 blink": b"$19;",
    "led 4 on": b"$1A;",
    "led 4 off": b"$1B;",
    "led 4 blink": b"$1C;",
    "backlight on": b"$1D;",
    "backlight off": b"$1E;",
    "key-releases on": b"$1F;",
    "key-releases off": b"$20;",
    "buffer on": b"$21;",
    "buffer off": b"$22;",
    "echo on": b"$23;",
    "echo off": b"$24;",
    "version": b"$25;",
    "click on": b"$26;",
    "click off": b"$27;",
    "move-cursor 5": b"$2805;",
    "move-cursor 80": b"$25;$2880;",
    "write a↑": b"$29a\x13;",
    "raw 2Fx": b"$2Fx;",
}


@pytest.fixture
def scripted(rig):
    """`answers` maps a frame to what comes back; the rest is accepted."""

    def make(answers=None, keys=""):
        table = ANSWERS | (answers or {})
        bench = rig(TOML + keys, lambda frame: table.get(frame, b"$OK;"))
        bench.run(0.1)
        bench.sent.clear()
        bench.sent_at.clear()
        return bench

    return make


def keys(bench):
    return [(event["data"]["key"], event["data"]["pressed"]) for event in bench.events("key")]


def test_every_command_and_every_code_has_a_case():
    assert {line.split()[0] for line in CASES} == {command.name for command in COMMANDS}
    codes = [f"{code:02X}" for code in range(0x01, 0x2A)]
    assert sorted(code for command in COMMANDS for code in command.code.split()) == codes
    assert [code for code in codes if b"$" + code.encode() not in b"".join(CASES.values())] == []


@pytest.mark.parametrize(("line", "frames"), CASES.items())
def test_a_command_sends_its_bytes(scripted, line, frames):
    bench = scripted()
    bench.call(f"pad {line}")
    assert b"".join(bench.sent) == frames


def test_the_length_prefix_comes_before_a_line(scripted):
    bench = scripted(keys="length_prefix = true")
    bench.call("pad display abcdefghij\\n█ line=2")
    assert bench.sent == [b"$0210abcdefghij;", b"$0301\x12;"]


def test_a_shorter_text_covers_the_last(scripted):
    bench = scripted()
    bench.call("pad display BONJOUR line=1")
    assert bench.call("pad display OK line=1") == {"shown": "OK"}
    assert bench.sent[1] == b"$01OK     ;"


def test_text_cannot_end_or_start_a_frame(scripted):
    bench = scripted()
    assert bench.call('pad display "é;$05；＄\\u0012" line=1') == {"shown": "e,?05,? "}
    assert bench.sent == [b"$01e,?05,? ;"]


def test_two_milliseconds_follow_each_block(scripted):
    bench = scripted(keys="latency_ms = 0")
    bench.call("pad display A\\nB\\nC\\nD")
    bench.call("pad ping")
    assert min(later - earlier for earlier, later in pairwise(bench.sent_at)) >= 0.003 - 1e-9


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("display " + "a" * 81, "needs 5 lines"),
        ("display a\\nb line=4", "from line 4"),
        ("display a line=5", "from 1 to 4"),
        ("led 5 on", "from 1 to 4"),
        ("led 1 red", "one of"),
        ("move-cursor 81", "from 1 to 80"),
        ("write " + "œ" * 41, "82 characters"),
        ('write ""', "0 characters"),
        ("raw 05;", "other than"),
        ("raw $05", "other than"),
        ("raw é", "ASCII"),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(scripted, line, cause):
    bench = scripted()
    with pytest.raises(BadRequest, match=cause):
        bench.call(f"pad {line}")
    assert bench.sent == []


@pytest.mark.parametrize(
    ("line", "result"),
    [
        ("version", {"version": "1.2"}),
        ("raw 25", {"answer": "V1.2"}),
        ("raw 0A", {"answer": "0A"}),
        ("raw 1D", {"answer": "OK"}),
        ("raw 30", {"answer": "T21"}),
    ],
)
def test_an_answer_is_returned(scripted, line, result):
    assert scripted({b"$30;": b"$T21;"}).call(f"pad {line}") == result


def test_a_refused_text_is_never_shown_later(scripted):
    bench = scripted({b"$02B;": b"$NOK;"})
    with pytest.raises(Refused, match="NOK to command 02"):
        bench.call("pad display A\\nB")
    bench.run(70)
    assert [frame for frame in bench.sent if frame not in ANSWERS] == [b"$01A;", b"$02B;"]
    assert bench.bus.devices["pad"].state()["screen"] == ["", "", "", ""]


@pytest.mark.parametrize("answer", [None, b"$OJ;", b"$OK", b"$0A;", b"$V1.2;", b"$2811;"])
@pytest.mark.parametrize("line", ["write a", "raw 29a"])
def test_what_must_not_be_repeated_is_sent_once_and_confirmed_only_by_ok(scripted, line, answer):
    bench = scripted({b"$29a;": answer})
    with pytest.raises(OutcomeUnknown):
        bench.call(f"pad {line}")
    bench.run(70)
    assert bench.sent.count(b"$29a;") == 1


def test_a_key_is_stored_with_its_bytes_however_it_is_split(scripted):
    bench = scripted()
    for index, byte in enumerate(b"$2831;"):
        bench.receive(bytes([byte]), index * 0.02)
    bench.run(1)
    (event,) = bench.events("key")
    assert (event["data"], event["raw"]) == ({"key": "3", "pressed": True}, "24323833313b")


def test_keys_before_and_after_an_acknowledgement_keep_their_order(scripted):
    bench = scripted({b"$22;": b"$2811;$OK;$28212081;$28;"})
    assert bench.call("pad buffer off") == {}
    assert keys(bench) == [("1", True), ("2", True), ("2", False), ("8", True)]
    assert (bench.sent, bench.events("unknown")) == ([b"$22;"], [])


@pytest.mark.parametrize("copies", [0, 1, 2])
@pytest.mark.parametrize("pressed", [0, 1])
def test_a_key_with_the_bytes_of_a_cursor_frame_counts_and_an_echo_does_not(rig, copies, pressed):
    table = ANSWERS | {b"$2831;": b"$2831;" * pressed + b"$OK;"}
    bench = rig(TOML, lambda frame: frame * copies + table[frame])
    bench.call("pad move-cursor 31")
    bench.run(20)
    assert keys(bench) == [("3", True)] * pressed
    assert bench.events("unknown", "offline") == []


@pytest.mark.parametrize("setting", ["", "echo = true"])
def test_a_key_that_gets_ahead_of_an_echo_is_the_only_key(rig, setting):
    bench = rig(
        TOML + setting, lambda frame: b"$2851;" * (frame == b"$2831;") + frame + ANSWERS.get(frame, b"$OK;")
    )
    bench.call("pad move-cursor 31")
    assert keys(bench) == [("5", True)]


def test_a_damaged_echo_of_the_test_frame_does_not_turn_the_next_echo_into_a_key(rig):
    echoes = {}
    bench = rig(TOML, lambda frame: echoes.get(frame, frame) + ANSWERS.get(frame, b"$OK;"))
    bench.run(1)
    echoes[b"$25;"] = b"$2u;"
    bench.call("pad move-cursor 31")
    assert keys(bench) == []


@pytest.mark.parametrize("setting", ["", "echo = true"])
@pytest.mark.parametrize("delay", [0.001, 0.1])
def test_an_adapter_that_echoes_is_no_keypad(rig, setting, delay):
    heard = []
    bench = rig(TOML + setting, heard.append)
    bench.script = lambda frame: bench.receive(frame, delay)
    bench.receive(heard[0], delay)
    bench.run(70)
    assert [event["type"] for event in bench.events()] == ["offline"]


@pytest.mark.parametrize(("answered", "event"), [(b"$0A;", "online"), (b"$25;", "offline")])
def test_the_echo_command_decides_presence(rig, answered, event):
    bench = rig(TOML, lambda frame: ANSWERS[frame] if frame == answered else None)
    bench.run(70)
    assert [each["type"] for each in bench.events()] == [event]


@pytest.mark.parametrize(
    ("raw", "flags"), [(b"$2891;", []), (b"$\xff;", []), (b"$283", ["damaged"]), (b"%2831;", ["damaged"])]
)
def test_a_frame_that_cannot_be_read_is_kept(scripted, raw, flags):
    bench = scripted()
    bench.receive(raw)
    bench.run(1)
    assert [(e["type"], e["raw"], e["flags"]) for e in bench.events()[1:]] == [("unknown", raw.hex(), flags)]


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ('[device.two]\nbus = "desk"', "takes one device"),
        ('[device.two]\nbus = "desk"\naddress = 1', "address"),
    ],
)
def test_a_link_has_one_keypad_and_no_address(tmp_path, extra, cause):
    with pytest.raises(StartupError, match=cause):
        parse(TOML + extra, tmp_path / "osysd.toml")
