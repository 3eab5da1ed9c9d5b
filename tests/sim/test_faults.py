"""The faults that a user can rehearse, through the actions that make them."""

import pytest
from twisted.internet.testing import StringTransport

from osysd.core.errors import Refused
from osysd.core.words import bind, split_words
from osysd.devices.osys.simulator import (
    Dialect,
    SimulatedEthernetTerminal,
    SimulatedOsysLine,
    SimulatedTerminal,
)
from tests.fakes import Outcome

POLL, REPEAT, PRESENCE = b"01\x1bA\r", b"01\x1bB\r", b"01\x1bZ\r"
INIT = b"01INIT\r"


class Bench:
    def __init__(self, clock):
        plain = Dialect(checksum="none")
        self.terminal = SimulatedTerminal(clock, 1, dialect=plain)
        self.line = SimulatedOsysLine(clock, {"door": self.terminal}, 0, plain)
        self.line.makeConnection(StringTransport())

    def act(self, line):
        name, *words = split_words(line)
        action = self.terminal.actions.find(name.text)
        Outcome(action.run(self.terminal, bind(action, words))).check()

    def send(self, *requests):
        for request in requests:
            self.line.dataReceived(request)
        heard = self.line.transport.value()
        self.line.transport.clear()
        return heard


@pytest.fixture
def bench(clock):
    return Bench(clock)


def test_a_terminal_that_cannot_send_still_gives_up_its_message(bench):
    bench.act("wire send off")
    assert bench.send(POLL) == b""
    bench.act("wire send on")
    assert (bench.send(POLL), bench.send(REPEAT)) == (b"", INIT)


def test_a_terminal_that_cannot_hear_keeps_its_message(bench):
    bench.act("wire hear off")
    assert bench.send(POLL) == b""
    bench.act("wire hear on")
    assert bench.send(POLL) == INIT


def test_on_ethernet_a_terminal_that_cannot_hear_goes_on_sending(bench, clock):
    bench.line = SimulatedEthernetTerminal(clock, bench.terminal, ack=True)
    bench.act("wire hear off")
    bench.line.makeConnection(StringTransport())
    assert bench.send(b"01\x06\r") == INIT
    clock.run(2)
    assert bench.send() == INIT


@pytest.mark.parametrize(("reading", "repeated"), [("frames", b"01\r"), ("messages", INIT), ("never", b"")])
def test_each_reading_of_a_repeat(bench, reading, repeated):
    bench.act(f"repeats {reading}")
    bench.send(POLL, PRESENCE)
    assert bench.send(REPEAT) == repeated


@pytest.mark.parametrize("command", [b"NHD0", b"NHE", b"NDB", b"m10:00:00", b"d01:02:26", b"n"])
def test_a_terminal_with_no_clock_ignores_clock_commands(bench, command):
    bench.terminal.has_clock = False
    assert bench.send(b"01\x1b" + command + b"\r") == b""
    bench.terminal.has_clock = True
    assert bench.send(b"01\x1b" + command + b"\r") != b""


@pytest.mark.parametrize(("path", "waiting"), [("return", 0), ("forward", 1)])
def test_a_stall_holds_bytes_and_keeps_their_order(bench, clock, path, waiting):
    bench.act(f"stall {path} 1.5")
    bench.send(POLL, PRESENCE)
    clock.run(1.4)
    assert (bench.send(), len(bench.terminal.buffer)) == (b"", waiting)
    clock.run(0.2)
    assert bench.send() == INIT + b"01\r"


def test_a_dropped_connection_loses_the_held_bytes(bench, clock):
    with pytest.raises(Refused, match="socket://"):
        bench.act("stall return 1.5 drop=on")
    bench.line.networked = True
    bench.act("stall return 1.5 drop=on")
    bench.send(POLL)
    clock.run(2)
    assert bench.line.transport.disconnecting and bench.send() == b""


def test_a_shorter_delay_does_not_let_a_reply_overtake(bench, clock):
    bench.act("delay 16")
    bench.send(POLL)
    bench.act("delay 0")
    clock.run(0.015)
    assert bench.send(PRESENCE) == b""
    clock.run(0.002)
    assert bench.send() == INIT + b"01\r"


def test_stray_bytes_wait_for_the_frame_ahead(bench, clock):
    bench.act("fault late")
    bench.send(POLL)
    bench.act("stray 860000000000017")
    clock.run(1)
    assert bench.send() == INIT + b"860000000000017"


@pytest.mark.parametrize("kind", ["drop", "damage"])
def test_a_spoiled_request_fetches_nothing(bench, clock, kind):
    bench.act(f"request-fault {kind}")
    assert INIT not in bench.send(POLL)
    clock.run(1)
    assert bench.send(POLL) == INIT


def test_an_orderly_close_does_not_overtake_a_stalled_acknowledgement(bench, clock):
    bench.line = SimulatedEthernetTerminal(clock, bench.terminal, ack=True)
    bench.line.makeConnection(StringTransport())
    bench.act("stall forward 1")
    bench.send(b"01\x06\r")
    bench.line.readConnectionLost()
    assert bench.terminal.buffer and not bench.line.transport.disconnecting
    clock.run(1.1)
    assert not bench.terminal.buffer and bench.line.transport.disconnecting
