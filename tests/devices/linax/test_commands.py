"""Each command against literal bytes."""

import json

import pytest
from pyprofibus.fdl import FdlTelegram

from osysd.core.errors import BadRequest, OutcomeUnknown, Refused, UnknownCommand
from osysd.core.words import parse_call
from osysd.devices.linax.commands import COMMANDS
from tests.devices.linax.manual import ACK, NAK, READ_ONLY, WRITABLE, sd2, sd3, settled, writes

h = bytes.fromhex

READ_SPEED = "a2 05 00 15 10 00 02 01 00 00 00 00 2d 16"
WRITE_SPEED = "68 08 08 68 05 00 16 10 00 02 01 04 32 16"
SPEED_IS_20 = "68 08 08 68 00 05 15 10 00 02 01 04 31 16"
ACCEPTED = "10 00 05 10 15 16"
READ_QUEUE = "a2 05 00 15 f1 00 00 01 00 00 00 00 0c 16"
READ_CLOCK = "a2 05 00 15 1c 00 00 05 00 00 00 00 3b 16"
WRITE_CLOCK = "68 0c 0c 68 05 00 16 1c 00 00 05 02 03 1a 0f 16 80 16"
STATUS = "41ac0000 c1480000 7fc00000 42c80000 01 0a 01 00 00012000 00011170 160f 01 01 01 0334"
NAMES = "10 0c 05 05" + b"Gossen Metrawatt43011 L4000MCPU:A01.04".hex()
IDENTITY = {"vendor": "Gossen Metrawatt", "product": "43011 L4000M", "hardware": "CPU:A", "software": "01.04"}
DOCUMENT = '{"format": "osysd-linax-backup", "version": 1, "parameters": {"system.speed1": 20}}'
TWENTY = {"value": 20, "unit": "mm/h"}


def printing(options, check):
    return [(f"68 17 17 68 05 00 16 f1 00 {options} 10 4c 4f 54 20 34 32 {'20' * 10} {check} 16", ACCEPTED)]


#: The call; each request with its answer, or with None for the script's own; what the result holds.
CASES = [
    ("self-test", [("10 05 00 01 06 16", ACCEPTED)], {"passed": True}),
    ("self-test", [("10 05 00 01 06 16", "10 00 05 11 16 16")], {"passed": False}),
    ("identify", [("10 05 00 4e 53 16", sd2("00 05 15" + NAMES).hex())], IDENTITY),
    ("identify", [("10 05 00 4e 53 16", sd2("00 05 16 00 0000 2a" + NAMES).hex())], IDENTITY),
    ("get system.speed1", [(READ_SPEED, SPEED_IS_20)], TWENTY),
    ("get SYSTEM.SPEED1", [(READ_SPEED, "68 08 08 68 00 05 16 10 00 02 01 04 32 16")], TWENTY),
    (
        "get system.speed1",
        [(READ_SPEED, "68 08 08 68 00 05 15 10 00 02 01 0e 3b 16")],
        {"value": None, "raw": "0e"},
    ),
    (
        "set system.speed1 20",
        [(WRITE_SPEED, ACCEPTED), (READ_SPEED, SPEED_IS_20)],
        TWENTY | {"verified": True},
    ),
    (
        "get-password",
        [("a2 05 00 15 10 00 00 02 00 00 00 00 2c 16", "68 09 09 68 00 05 15 10 00 00 02 03 34 63 16")],
        {"value": 820},
    ),
    (
        "measure",
        [("a2 05 00 15 1e 00 00 23 00 00 00 00 5b 16", sd2("00 05 15 1e 0000 23" + STATUS).hex())],
        {
            "values": {"blue": 21.5, "red": -12.5, "green": None, "violet": 100.0},
            "units": {"blue": "bar", "red": "bar", "green": "bar", "violet": "bar"},
            "quality": "bad",
            "alarms": ["print_head_stuck", "input_unsupported"],
            "inputs": {"DI1": True, "DI2": False},
            "outputs": {"DO1": False, "DO2": True, "DO3": False, "DO4": True},
            "paper_left": 70000,
            "speed2_selected": True,
            "slow_feed_selected": False,
            "limit_bits": 0x160F,
        },
    ),
    ("print LOT 42", printing("00", "d1"), {"shown": "LOT 42"}),
    ("print LOT 42 time=on", printing("01", "d2"), {"shown": "LOT 42"}),
    ("print LOT 42 date=on", printing("02", "d3"), {"shown": "LOT 42"}),
    ('print "LÔT\\n42" date=on time=on', printing("03", "d4"), {"shown": "LOT 42"}),
    ("print-queue", [(READ_QUEUE, "68 04 04 68 00 05 16 03 1e 16")], {"length": 3}),
    ("print-queue", [(READ_QUEUE, "68 04 04 68 00 05 15 00 1a 16")], {"length": 0}),
    ("print-queue", [(READ_QUEUE, "68 08 08 68 00 05 15 f1 00 00 01 02 0e 16")], {"length": 2}),
    ("set-clock", [(WRITE_CLOCK, ACCEPTED)], {"time": "2026-03-02T15:22:00+01:00"}),
    ("set-clock 2026-03-02T15:22", [(WRITE_CLOCK, ACCEPTED)], {"time": "2026-03-02T15:22:00+01:00"}),
    ("set-clock 2026-03-02T14:21:59Z", [(WRITE_CLOCK, ACCEPTED)], {"time": "2026-03-02T15:22:00+01:00"}),
    (
        "get-clock",
        [(READ_CLOCK, "68 0c 0c 68 00 05 15 1c 00 00 05 02 03 1a 0f 16 7f 16")],
        {"time": "2026-03-02T15:22:00+01:00"},
    ),
    (
        "get-clock",
        [(READ_CLOCK, "68 0c 0c 68 00 05 15 1c 00 00 05 1f 02 1a 0f 16 9b 16")],
        {"time": None, "text": "31.02.26 15:22"},
    ),
    (
        "parameters *.filter",
        [],
        {
            "parameters": [
                {
                    "name": f"{channel}.filter",
                    "accepts": "a whole number from 0 to 60",
                    "unit": "s",
                    "read_only": False,
                    "help": "Filter time",
                }
                for channel in ("blue", "red", "green", "violet")
            ]
        },
    ),
    (
        "backup",
        [
            ("a2 05 00 15 10 00 02 10 00 00 00 00 3c 16", None),
            ("a2 05 00 15 11 00 00 4f 00 00 00 00 7a 16", None),
            ("a2 05 00 15 12 00 00 4f 00 00 00 00 7b 16", None),
            ("a2 05 00 15 13 00 00 4f 00 00 00 00 7c 16", None),
            ("a2 05 00 15 14 00 00 4f 00 00 00 00 7d 16", None),
            ("a2 05 00 15 17 00 00 80 00 00 00 00 b1 16", None),
            ("a2 05 00 15 18 00 00 0a 00 00 00 00 3c 16", None),
            ("a2 05 00 15 19 00 00 14 00 00 00 00 47 16", None),
            ("a2 05 00 15 1b 00 00 0d 00 00 00 00 42 16", None),
        ],
        {
            "format": "osysd-linax-backup",
            "version": 1,
            "device": "oven",
            "software_version": 260,
            "invalid": {},
        },
    ),
    (
        f"restore {DOCUMENT}",
        [
            (READ_SPEED, "68 08 08 68 00 05 15 10 00 02 01 06 33 16"),
            (WRITE_SPEED, ACCEPTED),
            (READ_SPEED, SPEED_IS_20),
        ],
        {"differences": [{"name": "system.speed1", "from": 60, "to": 20}], "written": 1, "link_cut": False},
    ),
    ("raw 01", [("10 05 00 01 06 16", ACCEPTED)], {"function": "10", "data": ""}),
    ("raw 15 10 0002 01", [(READ_SPEED, SPEED_IS_20)], {"function": "15", "data": "1000020104"}),
    ("raw 16 10 0002 01 04", [(WRITE_SPEED, ACCEPTED)], {"function": "10", "data": ""}),
]


@pytest.fixture
def bench(rig):
    return settled(rig)


def test_every_command_has_a_case_with_literal_bytes():
    assert {call.split()[0] for call, _, _ in CASES} == {command.name for command in COMMANDS}


@pytest.mark.parametrize(("call", "dialogue", "expected"), CASES, ids=[case[0][:30] for case in CASES])
def test_a_command_sends_its_telegrams_and_reads_their_answers(bench, call, dialogue, expected):
    answers = iter([answer and h(answer) for _, answer in dialogue])
    bench.script.override = lambda frame: next(answers)
    result = json.loads(json.dumps(bench.call(f"oven {call}"), allow_nan=False))
    assert bench.sent == [h(request) for request, _ in dialogue]
    assert {key: result[key] for key in expected} == expected
    assert [FdlTelegram.fromRawData(frame).getRawData() for frame in bench.sent] == bench.sent


@pytest.mark.parametrize(("name", "field", "offset", "value", "data"), WRITABLE, ids=[c[0] for c in WRITABLE])
def test_a_parameter_is_written_at_its_address_and_read_back(bench, name, field, offset, value, data):
    header = f"{field:02x} {offset:04x} {len(h(data)):02x}"
    stored = bench.call(f"oven set {name} {json.dumps(value)}")["value"]
    assert bench.sent[:2] == [sd2(f"05 00 16 {header} {data}"), sd3(f"05 00 15 {header}")]
    assert (stored, type(stored)) == (value, type(value))


@pytest.mark.parametrize(
    ("name", "field", "offset", "value", "data"), READ_ONLY, ids=[c[0] for c in READ_ONLY]
)
def test_a_read_only_parameter_is_read_and_never_written(bench, name, field, offset, value, data):
    assert bench.call(f"oven get {name}")["value"] == value
    with pytest.raises(BadRequest, match=f"{name} is read-only"):
        bench.call(f"oven set {name} 1")
    assert bench.sent == [sd3(f"05 00 15 {field:02x} {offset:04x} {len(h(data)):02x}")]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("oven get system.sped1", "did you mean system.speed1"),
        ("oven get system.password", "use get-password"),
        ("oven set system.speed1 25", "system.speed1 must be one of"),
        ("oven print seventeen letters", "room for 16"),
        ("oven set-clock 1999-12-31T23:59", "2000 to 2099"),
        ("oven set-clock 2099-12-31T23:30Z", "2000 to 2099"),
        ("oven set-clock 0001-01-01T00:00+14:00", "2000 to 2099"),
        ("oven raw 1", "pairs of hexadecimal"),
        ('oven raw ""', "pairs of hexadecimal"),
        ("oven raw 16" + "00" * 247, "the most is 246"),
        ("lab:all set system.address 7", "same address"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_is_refused_before_anything_is_sent(bench, call, cause):
    with pytest.raises(BadRequest, match=cause):
        bench.call(call)
    assert bench.sent == []


def test_a_bad_value_is_found_with_no_recorder_so_that_setup_can_be_checked():
    with pytest.raises(BadRequest, match="did you mean 4-20mA"):
        parse_call(COMMANDS, "set blue.input 4-21mA")


def test_set_takes_json_values_and_unquoted_text(bench):
    assert COMMANDS.find("set").check({"name": "system.slow_feed", "value": False})["data"] == b"\0"
    assert bench.call("oven set text.line1 Début du lot")["value"] == "Debut du lot"


def test_only_the_write_role_can_get_the_password(bench):
    assert COMMANDS.find("get-password").changes
    assert "system.password" not in bench.call("oven backup")["parameters"]


def test_the_list_of_parameters_fits_an_amp_value(bench):
    result = bench.call("oven parameters")
    assert len(result["parameters"]) == len(WRITABLE + READ_ONLY)
    assert len(json.dumps(result)) < 65_535


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("print A", "queue is full"),
        ("set system.speed1 20", "that value of system.speed1"),
        ("get red.limit1", "read of field 12H"),
        ("raw 02", "11H"),
    ],
)
def test_a_negative_acknowledgement_is_a_refusal(bench, call, cause):
    bench.script.override = lambda frame: NAK
    with pytest.raises(Refused, match=cause):
        bench.call(f"oven {call}")
    assert len(bench.sent) == 1


@pytest.mark.parametrize(
    "call", ["print A", "raw 16 10 0002 01 04", "set system.address 7", "set system.baud 600"]
)
@pytest.mark.parametrize("answer", [b"", h("10 00 05 10 14 16")])
def test_what_may_have_acted_is_not_sent_again(bench, call, answer):
    bench.script.override = lambda frame: answer if frame[0] == 0x68 else None
    with pytest.raises(OutcomeUnknown):
        bench.call(f"oven {call}")
    bench.run(10)
    assert len(writes(bench)) == 1


def test_a_write_that_is_acknowledged_but_not_kept_is_a_refusal(bench):
    bench.script.override = lambda frame: ACK if frame[0] == 0x68 else None
    with pytest.raises(Refused, match="reads back as 20"):
        bench.call("oven set system.speed1 60")


def test_a_write_that_cannot_be_read_back_says_so(bench):
    bench.script.override = lambda frame: b"" if frame[0] == 0xA2 else None
    with pytest.raises(OutcomeUnknown, match="acknowledged, but not read back"):
        bench.call("oven set system.speed1 60")


def test_two_writes_of_one_parameter_each_read_back_their_own(bench):
    first, second = bench.start("oven set system.speed1 60"), bench.start("oven set system.speed1 5")
    bench.run(1)
    assert (first.result["value"], second.result["value"]) == (60, 5)


@pytest.mark.parametrize("acknowledgement", ["10 00 05 10 15 16", "10 00 07 10 17 16"])
def test_a_new_address_says_that_the_link_is_cut_whichever_address_answers(bench, acknowledgement):
    bench.script.override = lambda frame: h(acknowledgement)
    result = bench.call("oven set system.address 7")
    assert bench.sent == [h("68 08 08 68 05 00 16 10 00 0f 01 07 42 16")]
    assert (result["value"], result["link_cut"], result["verified"]) == (7, True, False)
    assert "device.oven.address = 7" in result["warning"]


@pytest.mark.parametrize(
    ("call", "frame"),
    [
        ("set system.speed1 20", "68 08 08 68 84 00 16 10 00 02 01 04 b1 16"),
        ("set-clock", "68 0c 0c 68 84 00 16 1c 00 00 05 02 03 1a 0f 16 ff 16"),
        ("print LOT 42", f"68 17 17 68 84 00 16 f1 00 00 10 4c 4f 54 20 34 32 {'20' * 10} 50 16"),
        ("raw 16 10 0002 01 04", "68 08 08 68 84 00 16 10 00 02 01 04 b1 16"),
    ],
)
def test_a_broadcast_goes_once_to_132_and_awaits_no_answer(bench, call, frame):
    assert not bench.call(f"lab:all {call}").get("verified")
    assert bench.sent == [h(frame)]


def test_a_question_cannot_be_broadcast(bench):
    with pytest.raises(UnknownCommand):
        bench.call("lab:all measure")
