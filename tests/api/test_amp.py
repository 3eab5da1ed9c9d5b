import json
from datetime import date
from decimal import Decimal

import pytest
from twisted.internet.defer import fail, succeed
from twisted.internet.error import ConnectionLost
from twisted.internet.testing import StringTransport
from twisted.protocols import amp
from twisted.python.failure import Failure

from osysd import client as client_module
from osysd.api.amp import AmpProtocol
from osysd.api.listener import FrontEnd
from osysd.core import errors
from osysd.core.amp import Call
from osysd.core.events import Event
from tests.api.conftest import READER, WRITER
from tests.fakes import Outcome


class End(StringTransport):
    """One end of a connection whose bytes take a turn of the fake clock."""

    def write(self, data):
        self.clock.callLater(0, lambda: self.connected and self.peer.dataReceived(data))

    def abortConnection(self):
        for end in (self, self.other):
            if end.connected:
                end.connected = False
                self.clock.callLater(0, end.peer.connectionLost, Failure(ConnectionLost()))

    loseConnection = abortConnection


def join(clock, server, client):
    near, far = End(), End()
    near.clock, near.peer, near.other = clock, server, far
    far.clock, far.peer, far.other = clock, client, near
    server.makeConnection(far)
    client.makeConnection(near)
    return near


@pytest.fixture
def port(gateway):
    return FrontEnd(gateway, "amp", AmpProtocol)


def finish(clock, work, seconds=1):
    outcome = Outcome(work)
    clock.run(seconds)
    return outcome.result


@pytest.fixture
def stock(clock, port):
    """Twisted's own AMP, with none of our client's code."""
    protocol = amp.AMP()
    join(clock, port.buildProtocol(None), protocol)
    return protocol


def test_a_call_takes_and_gives_json(clock, stock):
    call = stock.callRemote(Call, device="door", command="display", arguments='{"text": "BONJOUR"}')
    assert json.loads(finish(clock, call)["result"]) == {"shown": "BONJOUR"}


@pytest.mark.parametrize(
    ("box", "code"),
    [
        ({"device": b"door", "command": b"buzz", "arguments": b"{"}, b"bad-request"),
        ({"device": b"door", "command": b"buzz", "arguments": b"[1]"}, b"bad-request"),
        ({"device": b"door", "command": b"buzz", "arguments": b"[" * 60_000}, b"bad-request"),
        ({"device": b"door", "command": b"buzz", "arguments": b'{"seconds": NaN}'}, b"bad-request"),
        ({"device": b"door", "command": b"display", "arguments": b'{"text": ["a"]}'}, b"bad-request"),
        ({"device": b"door"}, b"bad-request"),
        ({"device": b"\xff", "command": b"buzz"}, b"bad-request"),
        ({"device": b"x" * 65_000, "command": b"buzz"}, b"unknown-device"),
        ({"device": b"door", "command": b"fly"}, b"unknown-command"),
    ],
)
def test_a_malformed_call_gets_its_error_and_the_connection_lives_on(clock, stock, box, code):
    with pytest.raises(amp.RemoteAmpError) as error:
        finish(clock, stock._sendBoxCommand(b"Call", amp.AmpBox(box)))
    assert error.value.errorCode == code
    assert finish(clock, stock.callRemote(Call, device="door", command="buzz")) == {"result": "{}"}


def test_every_error_code_is_declared():
    codes = b"bad-request unknown-device unknown-command unauthorized forbidden busy offline"
    codes += b" timeout refused outcome-unknown internal"
    assert sorted(Call.errors.values()) == sorted(codes.split())


class Network:
    """Stands in for the client's endpoint."""

    def __init__(self, clock, port):
        self.clock, self.port, self.up, self.ends = clock, port, True, []

    def connect(self, factory):

        if not self.up:
            return fail(ConnectionRefusedError())
        protocol = factory.buildProtocol(None)
        self.ends.append(join(self.clock, self.port.buildProtocol(None), protocol))
        return succeed(protocol)


@pytest.fixture
def network(clock, port, monkeypatch):
    network = Network(clock, port)
    monkeypatch.setattr("osysd.client.for_twisted.HostnameEndpoint", lambda *arguments: network)
    return network


@pytest.fixture
def connect(clock, network):
    return lambda **options: client_module.Client(reactor=clock, **options)


def collect(client, into, **options):
    async def read():
        async for event in client.events(**options):
            into.append(event)

    return Outcome(read())


def test_the_client_raises_our_errors_and_reads_answers_longer_than_an_amp_value(clock, connect, shop):
    client = connect()
    with pytest.raises(errors.UnknownDevice, match="did you mean door"):
        finish(clock, client.call("dor", "buzz"))
    shop.bus.devices["door"].state = lambda: {"name": "é" * 50_000}
    assert finish(clock, client.devices()) == [{"name": "é" * 50_000}]
    assert "buzz" in [command["name"] for command in finish(clock, client.describe("door"))]


def test_the_client_resumes_its_events_with_no_gap_or_repeat(clock, connect, network, shop):
    client, events = connect(), []
    reading = collect(client, events, types=["barcode"])
    clock.run(0.1)
    for number in range(6):
        network.ends[-1].abortConnection()
        network.up = False
        shop.door.scan(f"S{number}")
        clock.run(1)
        network.up = True
        clock.run(6)
    assert [event.text for event in events] == [f"S{number}" for number in range(6)]
    finish(clock, client.close())
    reading.check()


def test_a_slow_application_holds_a_bounded_number_of_events(clock, connect, shop, network):
    shop.journal.append("shop", "door", [Event("key")] * 5000)
    client = connect()
    stream = client.events(after=0)

    async def first():
        return await anext(stream)

    assert finish(clock, first()).id == 1
    assert len(client._reading.inbox) < 1024


def test_an_acknowledgement_made_while_cut_off_arrives_later(clock, connect, network, shop):
    client, events = connect(), []
    collect(client, events, consumer="sfao")
    clock.run(0.1)
    network.up = False
    network.ends[-1].abortConnection()
    finish(clock, client.acknowledge(events[-1]))
    network.up = True
    clock.run(6)
    assert shop.journal.consumers.state()[0]["acknowledged"] == events[-1].id == 2


def test_a_call_is_never_sent_twice(clock, connect, network, shop):
    client = connect(timeout=5)
    call = Outcome(client.call("door", "buzz"))
    clock.run(0)
    network.up = False
    network.ends[-1].abortConnection()
    clock.run(1)
    with pytest.raises(errors.OutcomeUnknown):
        call.check()
    with pytest.raises(errors.Offline, match="nothing was sent"):
        finish(clock, client.call("door", "buzz"), 6)
    assert len([frame for frame in shop.sent if b"NbA" in frame]) == 1


def test_roles_apply_on_amp(clock, secured, connect):
    for token in (None, "wrong"):
        with pytest.raises(errors.Unauthorized):
            finish(clock, connect(token=token, timeout=9).devices(), 3)
    with pytest.raises(errors.Forbidden):
        finish(clock, connect(token=READER.token).call("door", "buzz"), 9)
    assert finish(clock, connect(token=WRITER.token).call("door", "buzz"), 9) == {}


@pytest.mark.parametrize(
    ("command", "box", "kind", "message"),
    [
        (b"Subscribe", {"consumers": b"a"}, amp.RemoteAmpError, "bad-request.*did you mean consumer"),
        (b"Acknowledge", {"id": b"-5"}, amp.RemoteAmpError, "bad-request.*negative"),
        (b"call", {}, amp.UnhandledCommand, "did you mean Call"),
        (b"x" * 65_530, {}, amp.UnhandledCommand, "no AMP command"),
    ],
    ids=["argument", "id", "command", "long command"],
)
def test_a_mistaken_box_is_refused_with_its_cause(clock, stock, command, box, kind, message):
    with pytest.raises(kind, match=message):
        finish(clock, stock._sendBoxCommand(command, amp.AmpBox(box)))
    assert finish(clock, stock.callRemote(Call, device="door", command="buzz")) == {"result": "{}"}


@pytest.mark.parametrize("command", [b"Call", b"Fly"])
def test_a_failed_call_that_wants_no_answer_leaves_the_connection_open(clock, stock, command):
    stock._sendBoxCommand(command, amp.AmpBox(device=b"dor", command=b"buzz"), requiresAnswer=False)
    clock.run(1)
    assert finish(clock, stock.callRemote(Call, device="door", command="buzz")) == {"result": "{}"}


def test_the_client_sends_decimals_and_times_and_refuses_what_cannot_be_sent(clock, connect):
    client = connect()
    assert finish(clock, client.call("door", "display", text=Decimal("1.50"))) == {"shown": "1.50"}
    assert finish(clock, client.call("door", "display", text=date(2026, 3, 2))) == {"shown": "2026-03-02"}
    for device, text, cause in [
        ("door", "x" * 70_000, "longer"),
        ("\ud800", "", "Unicode"),
        ("door", b"", "bytes"),
    ]:
        with pytest.raises(errors.BadRequest, match=cause):
            finish(clock, client.call(device, "display", text=text))
    with pytest.raises(errors.BadRequest):
        finish(clock, client.call("door", "ask", timeout="soon"))


def test_a_refused_acknowledgement_is_never_sent_again(clock, connect, network, shop):
    client, events = connect(), []
    collect(client, events, consumer="sfao", types="key")
    clock.run(0.1)
    with pytest.raises(errors.BadRequest, match="no event 5"):
        finish(clock, client.acknowledge(5))
    network.ends[-1].abortConnection()
    shop.journal.append("shop", "door", [Event("key")] * 9)
    clock.run(6)
    assert len(events) == 9
    assert shop.journal.consumers.state()[0]["acknowledged"] == 0
