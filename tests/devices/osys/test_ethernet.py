"""The listener, against literal bytes."""

import sqlite3

import pytest
from twisted.internet.address import IPv4Address
from twisted.internet.defer import succeed
from twisted.internet.error import ConnectionAborted, ConnectionDone
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure

from osysd.bus.family import Context
from osysd.config import parse
from osysd.core.errors import Offline, OutcomeUnknown
from osysd.devices.osys.ethernet import listener as ethernet
from tests.fakes import Outcome
from tests.rig import open_journal, stored_events

TOML = """
[bus.floor]
protocol = "osys-ethernet"
listen = "tcp:7001"
checksum = "none"
{bus}
[device.door]
bus = "floor"
address = 1
set_clock = false
stamps = false
[device.east]
bus = "floor"
address = 2
host = "127.0.0.21"
set_clock = false
stamps = false
[device.west]
bus = "floor"
address = 2
host = "127.0.0.22"
set_clock = false
stamps = false
"""
SCAN, ACK = b"01\x1dOF-1\r", b"01\x06\r"
OTHER, SPOILT, ASK, HERE = b"01\x1dOF-2\r", b"01\x1dO\x00-1\r", b"01\x1bZ\r", b"01\r"


class Peer(StringTransport):
    room = 1000
    vanished = False

    def __init__(self, clock, protocol):
        super().__init__()
        self.clock, self.protocol, self.closed = clock, protocol, False
        protocol.makeConnection(self)

    def say(self, data, then=0.01):
        self.protocol.dataReceived(data)
        self.clock.run(then)

    def rest(self, seconds):
        """Answers each ESC Z for a while, and returns whatever else it heard."""
        others = b""
        for _ in range(round(seconds / 0.05)):
            heard = self.heard()
            others += heard.replace(ASK, b"")
            self.say(b"" if self.closed else HERE * heard.count(ASK), then=0.05)
        return others

    def writeSomeData(self, data):
        self.write(data[: self.room])
        return len(data[: self.room])

    def heard(self):
        data = self.value()
        self.clear()
        return data

    def abortConnection(self, how=ConnectionAborted):
        if not self.closed:
            self.closed = True
            self.clock.callLater(0, self.protocol.connectionLost, Failure(how()))

    def loseWriteConnection(self):
        if not self.vanished:
            self.clock.callLater(0.005, self.abortConnection, ConnectionDone)


class Floor:
    def __init__(self, clock, folder, bus=""):
        self.clock = clock
        config = parse(TOML.format(bus=bus), folder / "osysd.toml")
        self.journal = open_journal(clock, config.journal)
        self.bus = ethernet.EthernetBus(
            Context(self, clock, self.journal, config.server.zone), config.buses["floor"]
        )
        self.bus.start()

    def listenTCP(self, *arguments, **options):
        self.listening = True
        return self

    def doRead(self):
        pass

    def stopListening(self):
        self.listening = False
        return succeed(None)

    def connect(self, host="127.0.0.1"):
        protocol = self.bus.buildProtocol(IPv4Address("TCP", host, 4000))
        return protocol and Peer(self.clock, protocol)

    def scans(self):
        return [
            (e["device"], e["data"].get("text"), [flag for flag in e["flags"] if flag != "late"])
            for e in stored_events(self.journal, "barcode", "unknown")
        ]

    def call(self, command, device="door", **arguments):
        target = self.bus.devices.get(device) or self.bus.everyone
        return Outcome(target.commands.find(command).run(target, arguments))


@pytest.fixture
def floor(clock, tmp_path):
    return Floor(clock, tmp_path)


def test_a_message_is_acknowledged_only_after_its_commit(floor):
    peer = floor.connect()
    floor.journal.writer.hold()
    peer.say(SCAN, then=0.1)
    assert peer.heard() == b""
    floor.journal.writer.release()
    assert peer.heard() == ACK
    assert floor.scans() == [("door", "OF-1", [])]


def test_a_full_socket_garbles_nothing(floor):
    peer = floor.connect()
    peer.room = 3
    peer.say(SCAN + b"01\x1dOF-2\r")
    assert peer.heard() == ACK * 2


def test_without_the_ack_protocol_nothing_is_acknowledged(clock, tmp_path):
    floor = Floor(clock, tmp_path, "ack = false")
    peer = floor.connect()
    peer.say(SCAN + SCAN)
    assert peer.heard() == b""
    assert floor.scans() == [("door", "OF-1", [])] * 2


def test_frames_split_or_run_together_are_all_read(floor):
    peer = floor.connect()
    for piece in (b"0", b"1\x1dA\r01\x1dB\r01\x1d", b"C", b"\r"):
        peer.say(piece)
    assert [text for _, text, _ in floor.scans()] == ["A", "B", "C"]
    assert peer.heard() == ACK * 3


def test_the_same_scan_twice_is_two_events(floor):
    peer = floor.connect()
    for _ in range(3):
        peer.say(SCAN)
        assert peer.rest(0.2) == ACK
    assert floor.scans() == [("door", "OF-1", [])] * 3


def test_resends_after_a_stall_of_the_network_share_one_acknowledgement(floor):
    peer = floor.connect()
    peer.say(SCAN * 2, then=1.5)
    peer.say(SCAN)
    assert peer.rest(1) == ACK
    assert [flags for _, _, flags in floor.scans()] == [[], ["possible_duplicate"]]


def test_a_resend_from_a_new_address_is_flagged(floor):
    for host in ("127.0.0.1", "127.0.0.9"):
        floor.connect(host).say(SCAN)
    assert floor.scans()[1][2] == ["possible_duplicate", "unconfigured"]


def test_a_reset_waits_for_a_terminal_that_is_only_waiting_for_our_acknowledgement(floor):
    peer = floor.connect()
    floor.journal.writer.hold()
    peer.say(SCAN)
    floor.call("reset")
    floor.clock.run(0.9)
    floor.journal.writer.release()
    assert peer.rest(0.3) == ACK
    assert peer.rest(0.6) == b"01\x1bT\r"


def test_a_late_acknowledgement_is_not_credited_to_the_next_command(floor):
    peer = floor.connect()
    peer.say(b"01\r")
    first, second = floor.call("barcode-once"), floor.call("badge-once")
    floor.clock.run(2.1)
    peer.say(ACK)
    with pytest.raises(OutcomeUnknown):
        first.check()
    assert not second.done and b"NMB" not in peer.heard()
    peer.say(b"01\r")
    peer.say(ACK)
    assert second.result == {}


def test_an_event_that_crosses_a_command_is_no_proof_that_it_arrived(floor):
    peer = floor.connect()
    peer.say(b"01\r")
    call = floor.call("buzz")
    peer.say(SCAN, then=1)
    assert not call.done
    peer.say(b"01\r")
    assert call.result == {}


def test_a_resend_during_a_slow_commit_is_not_stored_and_shares_the_acknowledgement(floor):
    peer = floor.connect()
    floor.journal.writer.hold()
    peer.say(SCAN, then=2)
    peer.say(SCAN)
    floor.journal.writer.release()
    assert peer.heard() == ACK
    assert floor.scans() == [("door", "OF-1", [])]


def test_a_terminal_that_connects_again_replaces_its_connection_and_its_resend_is_flagged(floor):
    old = floor.connect()
    old.say(SCAN)
    new = floor.connect()
    new.say(SCAN)
    assert old.closed and not new.closed
    assert floor.scans()[1] == ("door", "OF-1", ["possible_duplicate"])
    assert not stored_events(floor.journal, "offline")
    new.heard()
    floor.call("buzz", seconds=1)
    assert new.heard() == b"01\x1bNbA010\r"


def test_the_same_number_on_different_hosts_is_different_terminals(floor):
    for host in ("127.0.0.21", "127.0.0.22", "127.0.0.23"):
        floor.connect(host).say(b"02\x1dX\r")
    for host in ("127.0.0.1", "127.0.0.9"):
        floor.connect(host).say(SCAN)
    devices = [device for device, _, _ in floor.scans()]
    assert devices == ["east", "west", "floor:02@127.0.0.23", "door", "floor:01@127.0.0.9"]


def test_only_allowed_and_configured_hosts_may_connect(clock, tmp_path, log):
    floor = Floor(clock, tmp_path, 'allow = ["127.0.1.0/24"]')
    assert floor.connect("127.0.1.7") and floor.connect("127.0.0.21")
    assert floor.connect("127.0.0.99") is None
    assert log.lines("refused a connection from 127.0.0.99")


def test_a_silent_terminal_is_asked_for_its_number(floor):
    peer = floor.connect()
    floor.clock.run(0.3)
    assert peer.heard() == b"01\x1bZ\r"
    peer.say(b"01\r")
    assert floor.bus.devices["door"].online


def test_connections_that_send_nothing_valid_are_limited(floor):
    babbler = floor.connect()
    babbler.say(b"x" * 5000)
    assert babbler.closed
    peers = [floor.connect() for _ in range(ethernet.MOST_NAMELESS + 1)]
    assert [peer.closed for peer in peers[:2]] == [True, False]
    floor.clock.run(ethernet.NAMELESS_SECONDS + 1)
    assert all(peer.closed for peer in peers)


def test_a_peer_that_vanishes_goes_offline(floor):
    peer = floor.connect()
    peer.say(SCAN, then=15)
    assert peer.closed
    assert "door" in [event["device"] for event in stored_events(floor.journal, "offline")]
    with pytest.raises(Offline):
        floor.call("buzz").check()


def test_a_frame_that_is_always_damaged_is_kept_once_and_not_acknowledged(floor):
    peer = floor.connect()
    peer.say(HERE)
    for _ in range(15):
        peer.say(SPOILT)
        assert peer.rest(2) == b""
    assert floor.scans() == [("door", None, ["damaged", "possible_loss"])]


def test_an_event_before_an_answer_is_not_taken_for_it(floor):
    peer = floor.connect()
    peer.say(b"01\r")
    call = floor.call("get-counter", input=1)
    peer.say(SCAN, then=1)
    peer.say(b"01\x1fW010019\r")
    assert call.result == {"input": 1, "count": 19}
    assert peer.heard() == b"01\x1bNEW01\r" + ACK + b"01\x1bZ\r" + ACK
    assert len(floor.scans()) == 1


def test_a_broadcast_goes_to_every_connection(floor):
    peers = [floor.connect(), floor.connect("127.0.0.21")]
    peers[0].say(b"01\r")
    peers[1].say(b"02\r")
    floor.call("backlight", on=True)
    call = floor.call("buzz-stop", "floor:all")
    assert [peer.heard() for peer in peers] == [b"01\x1bNAA1\r", b"00\x1bNbB\r"]
    peers[0].say(ACK)
    assert call.result == {} and peers[0].heard() == b"00\x1bNbB\r"


def test_a_full_disk_keeps_terminals_away_until_there_is_room(floor):
    peer = floor.connect()
    floor.journal.writer.error = sqlite3.OperationalError("database or disk is full")
    peer.say(SCAN, then=3)
    assert peer.closed and peer.heard() == b"" and not floor.listening
    floor.journal.writer.error = None
    floor.clock.run(2)
    assert floor.listening
    peer = floor.connect()
    peer.say(SCAN)
    assert peer.heard() == ACK and floor.scans() == [("door", "OF-1", [])]


@pytest.mark.parametrize(
    ("clean", "vanished", "flags"),
    [(True, False, []), (True, True, ["possible_duplicate"]), (False, False, ["possible_duplicate"])],
)
def test_the_first_message_is_suspect_unless_both_ends_closed_in_order(
    floor, clock, tmp_path, clean, vanished, flags
):
    peer = floor.connect()
    peer.vanished = vanished
    peer.say(SCAN)
    if clean:
        for step in (floor.bus.stop, floor.journal.close):
            outcome = Outcome(step())
            clock.run(1.1)
            outcome.check()
    else:
        floor.journal.store.close()
    floor = Floor(clock, tmp_path)
    floor.connect().say(SCAN)
    assert floor.scans()[1] == ("door", "OF-1", flags)
