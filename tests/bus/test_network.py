"""RFC 2217 against literal bytes, and the silence watchdog."""

import pytest
from twisted.internet.error import ConnectionDone
from twisted.internet.testing import AccumulatingProtocol, StringTransport
from twisted.python.failure import Failure

from osysd.bus.serialport import LinkError
from osysd.bus.serialserver import RawEnd, Rfc2217End
from osysd.bus.settings import SerialSettings
from tests.fakes import Outcome

AGREE = bytes.fromhex("fffd00 fffb00 fffd03 fffb03 fffd2c")
REQUESTS = "fffa2c01000012c0fff0 fffa2c0207fff0 fffa2c0303fff0 fffa2c0401fff0 fffa2c0501fff0"
ANSWERS = "fffa2c65000012c0fff0 fffa2c6607fff0 fffa2c6703fff0 fffa2c6801fff0 fffa2c6901fff0"


@pytest.fixture
def end(clock):
    settings = SerialSettings(protocol="osys", port="rfc2217://server:4001", baud=4800, format="7E1")
    warnings, line = [], AccumulatingProtocol()
    end = Rfc2217End(clock, settings, line, warnings.append)
    end.warnings, end.line, end.outcome = warnings, line, Outcome(end.ready)
    end.makeConnection(StringTransport())
    return end


def test_the_port_is_set_up_before_the_line_starts(end):
    end.dataReceived(AGREE)
    assert end.transport.value().endswith(bytes.fromhex(REQUESTS))
    assert not end.line.made
    end.dataReceived(bytes.fromhex(ANSWERS))
    assert end.line.made and end.outcome.done and end.warnings == []


@pytest.mark.parametrize("step", [1, 100])
def test_every_byte_passes_unchanged_and_ff_is_escaped_both_ways(end, step):
    end.dataReceived(AGREE + bytes.fromhex(ANSWERS))
    end.transport.clear()
    end.write(b"\xff\r\n\r\0\xff")
    assert end.transport.value() == b"\xff\xff\r\n\r\0\xff\xff"
    incoming = b"a\r\n\r\0\xff\xff" + bytes.fromhex("fffa2c6b30fff0") + b"b\r"
    for start in range(0, len(incoming), step):
        end.dataReceived(incoming[start : start + step])
    assert end.line.data == b"a\r\n\r\0\xffb\r"


def test_an_ignored_or_changed_setting_is_named_and_the_line_goes_on(end, clock):
    end.dataReceived(AGREE + bytes.fromhex(ANSWERS.replace("6703", "6701").replace("fffa2c6901fff0", "")))
    clock.run(2)
    assert end.line.made
    assert "did not take: parity, flow control." in end.warnings[0]


def test_a_server_that_knows_no_telnet_is_named_and_its_early_bytes_kept(end, clock):
    end.dataReceived(b"$2831;")
    clock.run(2)
    assert "RFC 2217" in end.warnings[0] and end.line.data == b"$2831;"


def test_a_server_that_hangs_up_is_quoted(end):
    end.dataReceived(b"Port already in use\r\n")
    end.connectionLost(Failure(ConnectionDone()))
    with pytest.raises(LinkError, match="hung up at once: Port already in use"):
        end.outcome.check()


@pytest.fixture
def raw(clock):
    settings = SerialSettings(protocol="osys", port="socket://server:4001")
    warnings, line = [], AccumulatingProtocol()
    end = RawEnd(clock, settings, line, warnings.append)
    end.warnings, end.line = warnings, line
    end.makeConnection(StringTransport())
    return end


@pytest.mark.parametrize("kind", ["raw", "end"])
@pytest.mark.parametrize("words", ["Device open failure: Value or file not found", "Port already in use"])
def test_a_complaint_is_quoted_and_never_reaches_the_line(request, kind, words):
    end = request.getfixturevalue(kind)
    if kind == "end":
        end.dataReceived(AGREE + bytes.fromhex(ANSWERS))
    end.dataReceived(words.encode())
    end.dataReceived(b"\r\n")
    end.connectionLost(Failure(ConnectionDone()))
    assert end.line.data == b""
    assert end.line.closedReason.getErrorMessage().endswith(f"://server:4001 hung up: {words}")


def test_words_with_no_hang_up_reach_the_line_and_a_frame_is_never_quoted(raw, clock):
    raw.dataReceived(b"Sensor error 4")
    clock.run(1)
    raw.dataReceived(b"01Port in use\r\n")
    raw.connectionLost(Failure(ConnectionDone()))
    assert raw.line.data == b"Sensor error 401Port in use\r\n"
    assert raw.line.closedReason.check(ConnectionDone)


def test_a_telnet_port_used_raw_is_named(raw):
    raw.dataReceived(bytes.fromhex("fffb03 fffd03"))
    raw.dataReceived(bytes.fromhex("fffb01") + b"01\r")
    assert "use rfc2217://server:4001" in raw.warnings[0] and raw.line.data == b"01\r"


def test_data_that_looks_like_telnet_passes_unchanged(raw):
    raw.dataReceived(b"\xff01\r")
    raw.dataReceived(b"\xff\xfb\x01")
    assert (raw.warnings, raw.line.data) == ([], b"\xff01\r\xff\xfb\x01")


def test_a_peer_that_goes_silent_is_dropped_and_called_again(rig, log):
    toml = (
        '[bus.a]\nprotocol="osys"\nport="socket://server:1"\nchecksum="none"\n[device.d]\nbus="a"\naddress=1'
    )
    shop = rig(toml, lambda frame: {b"Z": b"01\r", b"N": b"01\x06\r"}.get(frame[3:4]))
    shop.run(120)
    assert not log.lines("sent nothing")
    shop.script = lambda frame: None
    shop.run(29)
    assert len(log.lines("socket://server:1 sent nothing for 15 s")) == 1
    assert len(log.lines("is open")) == 2


def test_a_fault_that_lasts_for_days_is_summarised(rig, log):
    shop = rig('[bus.a]\nprotocol="osys"\nport="socket://server:1"', lambda frame: None)
    shop.port_error = "refused"
    shop.unplug()
    shop.run(2 * 86_400)
    assert len(log.lines("refused")) <= 2 * 24 * 6 + 2
    assert "(120 times in 10 minutes)" in log.lines("refused")[-1]
