"""Every command against literal bytes, then what can go wrong with each."""

import pytest

from osysd.config import parse
from osysd.core.errors import (
    BadRequest,
    OutcomeUnknown,
    Refused,
    StartupError,
    Timeout,
    UnknownCommand,
)
from osysd.devices.kosmos.commands import COMMANDS
from tests.devices.kosmos.scripted import Meters, both_protocols, toml

ACK, NAK = b"01\x06", b"01\x15"
ISO_DISPLAY = b"\x0101\x020D\x03w"
ISO_VALUE = b"\x0101\x02-012.5\x03&"
READING = {"value": -12.5, "text": "-012.5", "decimals": 1, "unit": None, "quality": "good"}

# The call, its DITEL request and its ISO request.
READS = [
    ("get display", b"*01D\r", ISO_DISPLAY),
    ("get peak", b"*01P\r", b"\x0101\x020P\x03c"),
    ("get valley", b"*01V\r", b"\x0101\x020V\x03e"),
    ("get tare", b"*01T\r", b"\x0101\x020T\x03g"),
    ("get setpoint1", b"*01L1\r", b"\x0101\x02L1\x03~"),
    ("get setpoint2", b"*01L2\r", b"\x0101\x02L2\x03}"),
    ("get setpoint3", b"*01L3\r", b"\x0101\x02L3\x03|"),
    ("get setpoint4", b"*01L4\r", b"\x0101\x02L4\x03{"),
]
ORDERS = [
    ("tare", b"*01t\r", b"\x0101\x020t\x03G"),
    ("reset peak", b"*01p\r", b"\x0101\x020p\x03C"),
    ("reset valley", b"*01v\r", b"\x0101\x020v\x03E"),
    ("reset tare", b"*01r\r", b"\x0101\x020r\x03A"),
]
WRITES = [
    ("set setpoint1 -12.5", b"*01M1-012.5\r", b"\x0101\x02M1-012.5\x03z"),
    ("set setpoint2 -12.5", b"*01M2-012.5\r", b"\x0101\x02M2-012.5\x03y"),
    ("set setpoint3 -12.5", b"*01M3-012.5\r", b"\x0101\x02M3-012.5\x03x"),
    ("set setpoint4 -12.5", b"*01M4-012.5\r", b"\x0101\x02M4-012.5\x03\x7f"),
]
# The call, its result, then the request and the answer in each protocol.
OTHERS = [
    ("identify", {"text": "M1.0"}, b"*01TT\r", b" M1.0\r", b"\x0101\x02TT\x03#", b"\x0101\x02M1.0\x03a"),
    ("cards", {"text": "0:"}, b"*01NB\r", b" 0:\r", b"\x0101\x02NB\x03/", b"\x0101\x020:\x03)"),
    (
        "alarms",
        {"text": "\x05", "hex": "05"},
        *(b"*01I\r", b" \x05\r", b"\x0101\x020I\x03z", b"\x0101\x02\x05\x03&"),
    ),
    (
        "alarms",
        {"text": "0D", "hex": "3044"},
        *(b"*01I\r", b" 0D\r", b"\x0101\x020I\x03z", b"\x0101\x020D\x03w"),
    ),
    (
        "raw XY",
        {"answer": "-012.5", "confirmed": True},
        *(b"*01XY\r", b" -012.5\r", b'\x0101\x02XY\x03"', ISO_VALUE),
    ),
]


@pytest.fixture
def meter(rig):
    """One meter, online, that answers each request from `answers` in turn."""

    def make(protocol, *answers, device=""):
        coming = [b" -012.5\r" if protocol == "ditel" else ISO_VALUE, *answers]
        line = rig(toml(protocol, device=device), lambda frame: coming.pop(0) if coming else None)
        line.run(0.1)
        line.sent.clear()
        return line

    return make


def test_every_declared_command_and_name_has_a_case_with_literal_bytes():
    calls = [case[0].split() for case in READS + ORDERS + WRITES + OTHERS]
    assert {call[0] for call in calls} == {command.name for command in COMMANDS}
    for name in ("get", "set", "reset"):
        choices = COMMANDS.find(name).arguments[0].choices
        assert {call[1] for call in calls if call[0] == name} == set(choices)


@both_protocols
@pytest.mark.parametrize(("call", "ditel", "iso"), READS)
def test_get_reads_a_value(meter, protocol, call, ditel, iso):
    request, answer = (ditel, b" -012.5\r") if protocol == "ditel" else (iso, ISO_VALUE)
    line = meter(protocol, answer)
    assert line.call(f"m1 {call}") == READING
    assert line.sent == [request]


@both_protocols
@pytest.mark.parametrize(("call", "ditel", "iso"), ORDERS)
def test_an_order_is_confirmed_only_in_iso(meter, protocol, call, ditel, iso):
    request, answer = (ditel, None) if protocol == "ditel" else (iso, ACK)
    line = meter(protocol, answer)
    assert line.call(f"m1 {call}") == {"confirmed": protocol == "iso1745"}
    assert line.sent == [request]


@both_protocols
@pytest.mark.parametrize(("call", "ditel", "iso"), ORDERS)
def test_a_broadcast_goes_once_to_address_00_unconfirmed(meter, protocol, call, ditel, iso):
    line = meter(protocol)
    assert line.call(f"line:all {call}") == {"confirmed": False}
    assert line.sent == [(ditel if protocol == "ditel" else iso).replace(b"01", b"00")]


@both_protocols
@pytest.mark.parametrize(("write", "read"), list(zip(WRITES, READS[4:], strict=True)))
def test_set_learns_the_digits_writes_and_reads_back(meter, protocol, write, read):
    if protocol == "ditel":
        line, column = meter(protocol, b" +100.0\r", None, b" -012.5\r"), 1
    else:
        line, column = meter(protocol, b"\x0101\x02+100.0\x03'", ACK, ISO_VALUE), 2
    assert line.call(f"m1 {write[0]}") == READING | {"confirmed": True}
    assert line.sent == [read[column], write[column], read[column]]


@both_protocols
@pytest.mark.parametrize("case", OTHERS, ids=lambda case: case[0])
def test_other_answers_come_as_text(meter, protocol, case):
    call, result, *wire = case
    request, answer = wire[:2] if protocol == "ditel" else wire[2:]
    line = meter(protocol, answer)
    assert line.call(f"m1 {call}") == result
    assert line.sent == [request]


@pytest.mark.parametrize("call", ["get display", "set setpoint1 1", "raw L1", "identify"])
def test_only_orders_can_be_broadcast(meter, call):
    with pytest.raises(UnknownCommand):
        meter("ditel").call(f"line:all {call}")


@both_protocols
@pytest.mark.parametrize(
    "call",
    [
        *("get setpoint5", "set display 1", "set setpoint1 1e12", "set setpoint1 nan", "reset display"),
        *('raw ""', 'raw "D\\r"', 'raw "0\\u0003"', "raw é", "raw " + "D" * 49),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(meter, protocol, call):
    line = meter(protocol)
    with pytest.raises(BadRequest):
        line.call(f"m1 {call}")
    assert line.sent == []


def test_raw_cannot_start_a_second_ditel_request(meter):
    with pytest.raises(BadRequest, match="starts a DITEL request"):
        meter("ditel").call("m1 raw D*02t")


def test_raw_reports_an_acknowledgement(meter):
    assert meter("iso1745", ACK).call("m1 raw 0t") == {"answer": None, "confirmed": True}


def test_raw_expects_no_answer_to_a_ditel_order(meter):
    assert meter("ditel").call("m1 raw t") == {"answer": None, "confirmed": False}


@both_protocols
def test_raw_is_never_repeated(meter, protocol):
    line = meter(protocol)
    with pytest.raises(OutcomeUnknown):
        line.call("m1 raw XY")
    assert len(line.sent) == 1


@pytest.mark.parametrize("call", ["get peak", "identify", "alarms", "tare", "reset peak", "raw XY"])
def test_nak_is_refused_and_not_repeated(meter, call):
    line = meter("iso1745", NAK)
    with pytest.raises(Refused, match="NAK"):
        line.call(f"m1 {call}")
    assert len(line.sent) == 1


@pytest.mark.parametrize(
    "wrong",
    [
        b"\x0102\x02+1234\x03,",
        b"\x0101\x02+1234\x03-",
        b"\x0101\x02+12",
        b"02\x15",
        ACK,
        b"\xff" + ISO_DISPLAY,
    ],
    ids=["misaddressed", "wrong check", "cut", "another's NAK", "ACK", "echo after a glitch"],
)
def test_a_wrong_iso_answer_is_dropped_and_the_question_repeated(meter, wrong):
    line = meter("iso1745", wrong, ISO_VALUE)
    assert line.call("m1 get display") == READING
    assert line.sent[:2] == [ISO_DISPLAY] * 2


@pytest.mark.parametrize(
    "wrong", [b" -12.5\r", b" -0125\r", b" -0125.\r", b" 012.5\r", b" -0q2.5\r", b"!-012.5\r", b" -012."]
)
def test_a_ditel_answer_of_the_wrong_shape_is_counted_and_the_question_repeated(meter, wrong):
    line = meter("ditel", wrong, b" -012.5\r")
    assert line.call("m1 get display") == READING
    assert line.bus.devices["m1"].damaged == 1


def test_a_new_ditel_shape_is_believed_once_seen_twice(meter):
    line = meter("ditel", b" +01.25\r", b" +01.26\r", b" +01.27\r")
    assert [line.call("m1 get display")["value"] for _ in range(2)] == [1.26, 1.27]
    assert line.bus.devices["m1"].damaged == 0


def test_ditel_answers_that_never_agree_give_no_value(meter):
    with pytest.raises(Timeout, match="different shapes"):
        meter("ditel", b" +1\r", b" +12\r", b" +123\r").call("m1 get display")


@both_protocols
def test_an_answer_that_is_no_number_is_a_bad_reading(rig, clock, protocol):
    meters = Meters(rig, clock, protocol, device='unit = "kg"')
    meters.texts["P"] = ["+oUEr"]
    result = meters.online().call("m1 get peak")
    assert result == {"value": None, "text": "+oUEr", "decimals": None, "unit": "kg", "quality": "bad"}


def test_an_old_ditel_meter_that_ignores_a_later_read_stays_online(rig, clock):
    meters = Meters(rig, clock, "ditel")
    meters.ignored = {"TT"}
    line = meters.online()
    with pytest.raises(Timeout, match="did not answer"):
        line.call("m1 identify")
    line.run(10)
    assert line.events("offline") == []


@both_protocols
class TestSetpoints:
    @pytest.fixture
    def meters(self, rig, clock, protocol):
        meters = Meters(rig, clock, protocol, bus="presence_seconds = 100")
        meters.texts |= {"D": ["+000.0"], "L1": ["+100.0"]}
        meters.online().call("m1 get display")
        meters.asked.clear()
        meters.rig.bus.devices["m1"].damaged = 0
        return meters

    @pytest.mark.parametrize("value", ["12.55", "1000"])
    def test_one_that_does_not_fit_is_not_written(self, meters, value):
        with pytest.raises(BadRequest, match=r"999\.9 in steps of 0\.1"):
            meters.rig.call(f"m1 set setpoint1 {value}")
        assert meters.payloads() == ["L1"]

    def test_nothing_is_written_if_the_digits_cannot_be_learned(self, meters):
        meters.texts["L1"] = ["----"]
        with pytest.raises(Refused, match="digits are unknown"):
            meters.rig.call("m1 set setpoint1 1")
        assert set(meters.payloads()) == {"L1"}

    def test_a_read_back_that_differs_is_refused(self, meters):
        with pytest.raises(Refused, match=r"holds \+100\.0"):
            meters.rig.call("m1 set setpoint1 25")

    def test_a_read_back_that_is_no_number_leaves_the_outcome_unknown(self, meters):
        meters.texts["L1"] = ["+100.0", "----"]
        with pytest.raises(OutcomeUnknown, match="now reads '----'"):
            meters.rig.call("m1 set setpoint1 25")

    def test_a_lost_read_back_leaves_the_outcome_unknown(self, meters):
        outcome = meters.rig.start("m1 set setpoint1 25")
        meters.ignored = {"L1"}
        meters.rig.until(lambda: outcome.done)
        with pytest.raises(OutcomeUnknown, match="not read back"):
            outcome.check()
        assert meters.payloads().count("M1+025.0") == 1

    def test_two_writes_do_not_interleave(self, meters):
        meters.texts["L1"] = ["+100.0", "+001.0", "+001.0", "+002.0"]
        first, second = (meters.rig.start(f"m1 set setpoint1 {value}") for value in (1, 2))
        meters.rig.run(5)
        assert (first.result["value"], second.result["value"]) == (1, 2)
        assert meters.payloads() == ["L1", "M1+001.0", "L1", "L1", "M1+002.0", "L1"]


def test_a_write_answered_by_nak_is_refused(meter):
    line = meter("iso1745", ISO_VALUE, NAK)
    with pytest.raises(Refused, match="NAK"):
        line.call("m1 set setpoint1 25")
    assert len(line.sent) == 2


def test_one_wrong_digit_in_a_ditel_read_back_does_not_fail_the_write(meter):
    line = meter("ditel", b" +100.0\r", None, b" -013.5\r", b" -012.5\r")
    assert line.call("m1 set setpoint1 -12.5")["value"] == -12.5


@pytest.mark.parametrize(("protocol", "format"), [("ditel", "8N1"), ("iso1745", "7E1")])
def test_a_bus_defaults_to_its_protocols_line(tmp_path, protocol, format):
    settings = parse(toml(protocol), tmp_path / "osysd.toml").buses["line"].settings
    assert (settings.baud, settings.format) == (9600, format)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (toml("ditel").replace("address = 1", "address = 0"), "address"),
        (toml("ditel").replace("address = 1", "address = 100"), "address"),
        (toml("ditel", bus="baud = 300"), "baud"),
        (toml("iso1745", bus='format = "8N1"'), "7E1"),
        (toml("ditel", device='unit = "k\\ng"'), "printable"),
        (toml("ditel", device='setup = ["tare"]'), "every restart"),
    ],
)
def test_a_bad_configuration_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(StartupError, match=cause):
        parse(text, tmp_path / "osysd.toml")
