import pytest
from hypothesis import given
from hypothesis import strategies as st
from twisted.internet.testing import StringTransport

from osysd.devices.osys.simulator import (
    Dialect,
    SimulatedEthernetTerminal,
    SimulatedOsysLine,
    SimulatedTerminal,
)
from tests.fakes import FakeClock

PLAIN = Dialect(checksum="none")
POLL = b"01\x1bA\r\x4f\x6a"
INIT = b"01INIT\r\x50\x17"
ACK = b"01\x06\r\x1c\x2a"


def connect(protocol):
    protocol.makeConnection(StringTransport())
    return protocol


def bus(clock, dialect=None):
    dialect = dialect or Dialect()
    terminals = {name: SimulatedTerminal(clock, int(name), dialect=dialect) for name in "12"}
    return connect(SimulatedOsysLine(clock, terminals, 0, dialect))


def exchange(protocol, *pieces):
    for piece in pieces:
        protocol.dataReceived(piece)
    sent = protocol.transport.value()
    protocol.transport.clear()
    return sent


class TestLine:
    @pytest.mark.parametrize(
        ("dialect", "poll_check", "init_check"),
        [
            (Dialect(), b"\x4f\x6a", b"\x50\x17"),
            (Dialect(seven_bit=False), b"\xcf\x6a", b"\xd0\x17"),
            (Dialect("modbus", "high-first", seven_bit=False), b"\x6a\xeb", b"\x17\xcb"),
            (Dialect("buypass"), b"\x7d\x5b", b"\x09\x73"),
            (PLAIN, b"", b""),
        ],
    )
    def test_a_poll_fetches_one_message_then_silence(self, clock, dialect, poll_check, init_check):
        line = bus(clock, dialect)
        assert exchange(line, b"01\x1bA\r" + poll_check) == b"01INIT\r" + init_check
        assert exchange(line, b"01\x1bA\r" + poll_check) == b""

    @pytest.mark.parametrize("size", [1, 3, 100])
    def test_check_bytes_may_be_cr_or_esc_however_the_stream_is_split(self, clock, size):
        stream = b"01\x1bNAC44\r\rv01\x1bNAC107\r$\r01\x1bNAC286\r$\x1b" + POLL
        pieces = [stream[start : start + size] for start in range(0, len(stream), size)]
        assert exchange(bus(clock), *pieces) == ACK * 3 + INIT

    @pytest.mark.parametrize("junk", [b"01\x1bZ\r\x61\x1a", b"01\x1bZ\r", b"01\x1bNA", b"\x68\x04\r"])
    def test_a_bad_request_is_ignored_and_the_next_is_served(self, clock, junk):
        assert exchange(bus(clock), junk, POLL) == INIT

    @given(st.binary(max_size=3000))
    def test_any_junk_is_survived(self, junk):
        assert exchange(bus(FakeClock()), junk, POLL).endswith(INIT)

    def test_a_pause_drops_a_partial_request(self, clock):
        line = bus(clock, PLAIN)
        exchange(line, b"01\x1bNAC")
        clock.run(0.2)
        assert exchange(line, b"01\x1bZ\r") == b"01\r"

    def test_a_broadcast_reaches_all_and_gets_no_reply(self, clock):
        line = bus(clock, PLAIN)
        assert exchange(line, b"00\x1bNbA010\r00\x1bA\r") == b""
        assert [(t.state()["buzzing"], len(t.buffer)) for t in line.devices.values()] == [(True, 1)] * 2

    def test_a_terminal_answers_to_its_new_number(self, clock):
        assert exchange(bus(clock, PLAIN), b"01\x1bL09\r01\x1bZ\r09\x1bZ\r") == b"09\r"

    def test_an_unplugged_terminal_keeps_its_messages(self, clock):
        line = bus(clock)
        line.devices["1"].set_cable(False)
        assert exchange(line, POLL) == b""
        line.devices["1"].set_cable(True)
        assert exchange(line, POLL) == INIT


class TestEthernet:
    @pytest.fixture
    def terminal(self, clock):
        return SimulatedTerminal(clock, 1, dialect=PLAIN)

    def test_messages_go_out_unpolled_and_after_the_acknowledgement(self, clock, terminal):
        link = connect(SimulatedEthernetTerminal(clock, terminal, ack=False))
        terminal.scan("A")
        assert exchange(link) == b"01INIT\r01\x1dA\r"
        assert exchange(link, b"01\x1bNRAx\r01\x1bNEB\r") == b"01\x06\r01x\r01\x1fB0\r"

    def test_a_message_is_repeated_until_acknowledged(self, clock, terminal):
        sent = []
        terminal.on_sent = sent.append
        link = connect(SimulatedEthernetTerminal(clock, terminal, ack=True))
        terminal.scan("A")
        clock.run(2)
        assert exchange(link) == b"01INIT\r" * 2
        assert exchange(link, b"01\x06\r") == b"01\x1dA\r"
        link.connectionLost()
        assert not clock.getDelayedCalls()
        link = connect(SimulatedEthernetTerminal(clock, terminal, ack=True))
        assert exchange(link, b"01\x06\r01\x06\r") == b"01\x1dA\r"
        assert sent == [b"INIT", b"\x1dA"]

    def test_a_restart_does_not_wait_for_the_wiped_message(self, clock, terminal):
        link = connect(SimulatedEthernetTerminal(clock, terminal, ack=True))
        assert exchange(link, b"01\x1bT\r") == b"01INIT\r" * 2

    def test_nothing_is_spent_on_a_closing_connection(self, clock, terminal):
        old = connect(SimulatedEthernetTerminal(clock, terminal, ack=False))
        old.transport.loseConnection()
        terminal.scan("A")
        new = connect(SimulatedEthernetTerminal(clock, terminal, ack=False))
        old.connectionLost()
        terminal.scan("B")
        assert exchange(new) == b"01\x1dA\r01\x1dB\r"
