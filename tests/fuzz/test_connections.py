"""Control lines and RFC 2217, whatever the other end sends."""

from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.internet.protocol import Protocol
from twisted.internet.testing import StringTransport

from osysd.api.control.lines import LineReader
from osysd.bus.serialserver import NEGOTIATION_SECONDS, Rfc2217End
from osysd.bus.settings import SerialSettings
from osysd.core.errors import BadRequest, UnknownCommand
from osysd.core.limits import LINE_BYTES
from osysd.core.words import parse_call
from osysd.devices.osys.commands import COMMANDS
from tests.fakes import FakeClock, Outcome
from tests.fuzz.inputs import arbitrary, deliveries, fuzz, held_bytes, memory_in_proportion_to, streams

TELNET = [
    *(b"\r", b"\xff", b"\xff\xff", b"\xff\xfa", b"\xff\xf0", b"\xff\xfa\x2c\xff\xf0"),
    *(b"\xff\xfb\0", b"\xff\xfc\0", b"\xff\xfd\x2c", b"\xff\xfe\x2c"),
]
LINES = [b"call door buzz 1\r\n", b'@7 call door text "caf\xc3\xa9"\n', b"x\x7fhelp\r\0", b"\xff\xfd\x03\n"]
CALLS = [f"{command.name} {command.example}".encode() for command in COMMANDS]
NEGOTIATION = [
    bytes.fromhex("fffd00 fffb00 fffd03 fffb03 fffd2c"),
    bytes.fromhex("fffa2c65000012c0fff0 fffa2c6607fff0 fffa2c6703fff0 fffa2c6801fff0 fffa2c6901fff0"),
    b"01\x06\r\xff\xff",
]
SETTINGS = SerialSettings(protocol="osys", port="rfc2217://server:4001", baud=4800, format="7E1")
#: The start of something, and what then comes without end.
ENDLESS = st.tuples(st.sampled_from([b"", *TELNET]), st.binary(min_size=1, max_size=2) | st.just(b"x"))


@fuzz
@given(streams(LINES, TELNET))
def test_any_bytes_on_the_control_port_give_lines_or_refusals(pieces):
    for delivery in deliveries(pieces):
        reader = LineReader(lambda data: None)
        for line in [line for piece in delivery for line in reader.feed(piece)] + reader.finish():
            assert "\n" not in line if isinstance(line, str) else isinstance(line[0], BadRequest)


@settings(fuzz, max_examples=fuzz.max_examples // 5 + 1)
@given(ENDLESS)
def test_the_control_port_holds_little_more_than_a_line(endless):
    start, filler = endless
    reader = LineReader(lambda data: None)
    reader.feed(start)
    for _ in range(3):
        reader.feed(filler * (LINE_BYTES // len(filler)))
    assert held_bytes(reader) < 2 * LINE_BYTES


@fuzz
@given(arbitrary(CALLS, [b'"', b"=", b'{"a":', b"\\ud800", b"1e999", b"nan", b"-", b"9" * 5000]))
def test_any_call_is_understood_or_refused(data):
    with memory_in_proportion_to(data), suppress(BadRequest, UnknownCommand):
        command, _ = parse_call(COMMANDS, data.decode(errors="replace"))
        assert command in list(COMMANDS)


def _connected(clock):
    line = Protocol()
    end = Rfc2217End(clock, SETTINGS, line, lambda warning: None)
    end.makeConnection(StringTransport())
    return end, line


@fuzz
@given(streams(NEGOTIATION, TELNET))
def test_the_line_starts_whatever_a_serial_server_says(pieces):
    for delivery in deliveries(pieces):
        clock = FakeClock()
        end, line = _connected(clock)
        ready = Outcome(end.ready)
        for piece in delivery:
            end.dataReceived(piece)
        clock.run(NEGOTIATION_SECONDS)
        ready.check()
        assert line.transport is end


@settings(fuzz, max_examples=fuzz.max_examples // 5 + 1)
@given(ENDLESS)
def test_little_is_held_of_what_a_serial_server_says(endless):
    start, filler = endless
    end, _ = _connected(FakeClock())
    empty = held_bytes(end)
    end.dataReceived(start + (filler * 100_000)[:100_000])
    end.transport.clear()
    assert held_bytes(end) - empty < 75_000
