import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from twisted.internet.testing import StringTransport

from osysd.core.errors import BadRequest
from osysd.devices.kosmos.simulator import SimulatedDitelLine, SimulatedIsoLine, SimulatedMeter
from tests.fakes import FakeClock, Outcome

ISO_READ = b"\x0101\x020D\x03\x77"
ISO_MINUS_12_5 = b"\x0101\x02-012.5\x03\x26"
ACK, NAK = b"01\x06", b"01\x15"
BOTH = [(SimulatedDitelLine, b"*01D\r", b" -012.5\r"), (SimulatedIsoLine, ISO_READ, ISO_MINUS_12_5)]


class Bench:
    """Meter 01 shows -12.5 and meter 02 shows 7."""

    def __init__(self, line=SimulatedDitelLine, **options):
        self.clock = FakeClock()
        self.meter = SimulatedMeter(self.clock, 1, **options)
        self.other = SimulatedMeter(self.clock, 2)
        self.meter.signal(-12.5)
        self.other.signal(7)
        self.line = line(self.clock, {"one": self.meter, "two": self.other}, 0.001)
        self.wire = StringTransport()
        self.line.makeConnection(self.wire)

    def ask(self, *pieces, wait=2):
        self.wire.clear()
        for piece in pieces:
            self.line.dataReceived(piece)
        self.clock.run(wait)
        return self.wire.value()


@pytest.mark.parametrize(
    ("ditel", "iso", "text", "check"),
    [
        (b"D", b"0D\x03\x77", b"-012.5", b"\x26"),
        (b"P", b"0P\x03\x63", b"+900.0", b"\x2f"),
        (b"V", b"0V\x03\x65", b"-012.5", b"\x26"),
        (b"T", b"0T\x03\x67", b"+000.0", b"\x26"),
        (b"L1", b"L1\x03\x7e", b"+100.0", b"\x27"),
        (b"L2", b"L2\x03\x7d", b"+200.0", b"\x24"),
        (b"L3", b"L3\x03\x7c", b"+300.0", b"\x25"),
        (b"L4", b"L4\x03\x7b", b"+400.0", b"\x22"),
        (b"TT", b"TT\x03\x23", b"MICRA-M 1.0", b"\x38"),
        (b"NB", b"NB\x03\x2f", b"RS6 4RE", b"\x37"),
        (b"I", b"0I\x03\x7a", b"00", b"\x23"),
    ],
)
def test_each_read_is_answered_in_both_protocols(ditel, iso, text, check):
    benches = Bench(), Bench(SimulatedIsoLine)
    for bench in benches:
        bench.meter.signal(900)
        bench.meter.signal(-12.5)
    assert benches[0].ask(b"*01" + ditel + b"\r") == b" " + text + b"\r"
    assert benches[1].ask(b"\x0101\x02" + iso) == b"\x0101\x02" + text + b"\x03" + check


@pytest.mark.parametrize(
    ("ditel", "iso", "key", "value"),
    [
        (b"p", b"0p\x03\x43", "peak", 5),
        (b"v", b"0v\x03\x45", "valley", 5),
        (b"t", b"0t\x03\x47", "tare", 5),
        (b"M1-012.5", b"M1-012.5\x03\x7a", "setpoints", [-12.5, 200, 300, 400]),
        (b"M2 012.5", b"M2 012.5\x03\x74", "setpoints", [100, 12.5, 300, 400]),
        (b"M4+012.5", b"M4+012.5\x03\x79", "setpoints", [100, 200, 300, 12.5]),
    ],
)
def test_orders_and_writes_are_silent_in_ditel_and_acknowledged_in_iso(ditel, iso, key, value):
    for bench, request, answer in [
        (Bench(), b"*01" + ditel + b"\r", b""),
        (Bench(SimulatedIsoLine), b"\x0101\x02" + iso, ACK),
    ]:
        bench.meter.signal(5)
        assert bench.ask(request) == answer
        assert bench.meter.state()[key] == value


def test_tares_add_up_until_they_are_cleared():
    bench = Bench()
    assert bench.ask(b"*01t\r*01D\r") == b" +000.0\r"
    bench.meter.signal(20)
    assert bench.ask(b"*01D\r*01t\r*01T\r") == b" +032.5\r +020.0\r"
    assert bench.ask(b"*01r\r*01D\r*01T\r") == b" +020.0\r +000.0\r"


@pytest.mark.parametrize("value", [b"+12.5", b"012.5", b"+0125", b"+01.25", b"+0012.5", b"!012.5", b""])
def test_a_setpoint_in_another_shape_is_ignored_in_ditel(value):
    assert Bench().ask(b"*01M1" + value + b"\r*01L1\r") == b" +100.0\r"


@pytest.mark.parametrize(
    "block",
    [b"\x02M1+12.5\x03\x4c", b"\x020D\x03\x76", b"\x020Z\x03\x69", b"\x02D\x03\x47", b"0D\x03\x77"],
    ids=["setpoint shape", "check byte", "unknown command", "one letter", "no STX"],
)
def test_a_faulty_iso_request_gets_nak(block):
    assert Bench(SimulatedIsoLine).ask(b"\x0101" + block) == NAK


def test_a_check_byte_of_32_stays_32():
    bench = Bench(SimulatedIsoLine, decimals=0)
    bench.meter.signal(8)
    assert bench.ask(ISO_READ) == b"\x0101\x02+0008\x03\x20"


def test_an_earlier_model_knows_none_of_the_later_commands():
    assert Bench(later_model=False).ask(b"*01L3\r*01L4\r*01TT\r*01NB\r*01I\r") == b""
    bench = Bench(SimulatedIsoLine, later_model=False)
    for block in (b"L3\x03\x7c", b"TT\x03\x23", b"NB\x03\x2f", b"0I\x03\x7a", b"M4+012.5\x03\x79"):
        assert bench.ask(b"\x0101\x02" + block) == NAK
    assert bench.meter.state()["setpoints"] == [100, 200]


def test_the_model_sets_the_shape_of_values():
    bench = Bench(digits=5, decimals=2)
    assert bench.ask(b"*01D\r*01M1+001.25\r*01L1\r") == b" -012.50\r +001.25\r"
    with pytest.raises(ValueError, match="4 digits cannot show 4 decimals"):
        Bench(decimals=4)


def test_the_alarm_byte_has_a_bit_for_each_setpoint_reached():
    bench = Bench()
    bench.meter.signal(200)
    assert bench.ask(b"*01I\r") == b" 03\r"


def test_an_overflow_is_not_a_number_and_cannot_be_tared():
    bench = Bench()
    bench.meter.signal(999.9)
    assert bench.ask(b"*01D\r") == b" +999.9\r"
    bench.meter.signal(1000)
    assert bench.ask(b"*01t\r*01D\r*01T\r") == b" +oUEr\r +000.0\r"


@pytest.mark.parametrize(
    ("line", "requests"),
    [(SimulatedDitelLine, b"*00t\r*00D\r"), (SimulatedIsoLine, b"\x0100\x020t\x03\x47\x0100\x020D\x03\x77")],
)
def test_a_broadcast_reaches_every_meter_and_none_answers(line, requests):
    bench = Bench(line)
    assert bench.ask(requests) == b""
    assert (bench.meter.state()["tare"], bench.other.state()["tare"]) == (-12.5, 7)


def test_only_a_reachable_meter_with_that_address_hears():
    bench = Bench()
    bench.meter.set_cable(False)
    assert bench.ask(b"*01t\r*01D\r*03D\r*02D\r") == b" +007.0\r"
    assert bench.meter.state()["tare"] == 0


def test_peak_and_valley_follow_the_wave_while_nobody_reads():
    bench = Bench()
    bench.meter.release()
    bench.ask(b"*01p\r*01v\r", wait=1)
    first = bench.meter.state()
    assert first["peak"] - first["valley"] < 10
    assert bench.clock.getDelayedCalls() == []
    bench.clock.run(200)
    later = bench.meter.state()
    assert (later["peak"], later["valley"]) == (350, 150)
    assert later["display"] != first["display"]


def test_a_power_cut_keeps_tare_and_setpoints_but_not_peak_and_valley():
    bench = Bench()
    bench.ask(b"*01t\r*01M1+001.0\r")
    bench.meter.set_power(False)
    assert bench.meter.state()["display"] == ""
    bench.meter.set_power(True)
    state = bench.meter.state()
    assert (state["tare"], state["setpoints"][0], state["peak"], state["valley"]) == (-12.5, 1, 0, 0)


@pytest.mark.parametrize(("line", "read", "answer"), BOTH)
def test_an_answer_takes_a_quarter_of_a_second(line, read, answer):
    bench = Bench(line)
    assert bench.ask(read, wait=0.25) == b""
    assert bench.ask(wait=0.03) == answer


@pytest.mark.parametrize(("line", "read", "answer"), BOTH)
@given(noise=st.binary(max_size=80), cut=st.integers(0, 8))
def test_a_split_request_after_noise_is_answered(line, read, answer, noise, cut):
    bench = Bench(line)
    bench.ask(noise)
    assert bench.ask(read[:cut], read[cut:]) == answer


def test_an_endless_request_is_dropped():
    assert Bench(SimulatedIsoLine).ask(b"\x0101\x02" + b"9" * 1000 + b"\x03\x23", ISO_READ) == ISO_MINUS_12_5


def test_actions_pin_and_release_the_input():
    meter = Bench().meter
    Outcome(meter.actions.find("signal").run(meter, {"value": "3.2"})).check()
    assert json.loads(json.dumps(meter.state()))["display"] == "+003.2"
    Outcome(meter.actions.find("release").run(meter, {})).check()
    assert 150 <= float(meter.state()["display"]) <= 350
    with pytest.raises(BadRequest, match="value must be a number"):
        Outcome(meter.actions.find("signal").run(meter, {"value": "high"})).check()
