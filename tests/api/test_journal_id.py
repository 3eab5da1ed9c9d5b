"""A place in one journal is never taken for a place in another, on any front end."""

import json

import pytest
from twisted.protocols import amp

from osysd.api.amp import AmpProtocol
from osysd.api.control.protocol import ControlProtocol
from osysd.api.listener import FrontEnd
from osysd.api.web.site import Site
from osysd.client import Client, JournalChanged
from osysd.core import amp as commands
from osysd.core.errors import BadRequest
from osysd.core.events import Event
from tests.api.test_amp import Network, collect, finish, join
from tests.api.test_control import Console
from tests.api.test_web import Exchange
from tests.rig import open_journal


@pytest.fixture
def http(gateway, clock):
    site = Site(gateway, clock)
    return lambda *arguments, **options: Exchange(site, clock, *arguments, **options)


@pytest.fixture
def network(clock, gateway, monkeypatch):
    network = Network(clock, FrontEnd(gateway, "amp", AmpProtocol))
    monkeypatch.setattr("osysd.client.for_twisted.HostnameEndpoint", lambda *arguments: network)
    return network


@pytest.fixture
def replace(clock, gateway, network, tmp_path):
    """Puts a new journal with this many events in the place of the old one, and cuts the connection."""

    def replace(count):
        gateway.journal = open_journal(clock, tmp_path / "another.sqlite3")
        gateway.journal.append("shop", "door", [Event("key")] * count)
        clock.run(0)
        network.ends[-1].abortConnection()
        clock.run(6)

    return replace


def test_the_control_port_names_the_journal_and_refuses_another(gateway):
    console, ours = Console(FrontEnd(gateway, "control", ControlProtocol)), gateway.journal.id
    assert json.loads(console.ask("status")[0][3:])["journal"]["id"] == ours
    (refusal,) = console.ask("subscribe after=1 consumer=pay journal=other")
    assert refusal.startswith("ERR bad-request") and ours in refusal
    assert gateway.journal.consumers.state() == []
    reply, event = console.ask(f"subscribe after=1 consumer=pay journal={ours}")
    assert json.loads(reply[3:])["journal"] == json.loads(event[6:])["journal"] == ours
    assert console.ask("ack 2 journal=other")[0].startswith("ERR bad-request")
    assert gateway.journal.consumers.state()[0]["acknowledged"] == 1
    assert console.ask(f"ack 2 journal={ours}") == ['OK {"acknowledged": 2}']


@pytest.mark.parametrize("route", ["events?after=1&", "events?", "events/stream?", "events/export?"])
def test_http_refuses_another_journal(http, gateway, route):
    refusal = http("GET", f"/api/{route}journal=other")
    assert refusal.status == 400 and gateway.journal.id in refusal.json["message"]
    assert http("GET", f"/api/{route}journal={gateway.journal.id}").status == 200
    assert http("GET", f"/api/{route}journal=").status == 200


def test_a_page_beyond_the_last_event_is_refused(http, gateway):
    assert http("GET", "/api/events?after=2").json == {"events": [], "next": 2, "journal": gateway.journal.id}
    assert "beyond the last event" in http("GET", "/api/events?after=3").json["message"]
    assert http("GET", "/api/events/stream", Last_Event_ID=3).status == 400


def test_a_stream_keeps_numbers_for_ids_and_checks_its_url_on_resuming(http, gateway):
    resumed = http("GET", f"/api/events/stream?journal={gateway.journal.id}", Last_Event_ID=1)
    assert "\nid: 2\ndata: " in resumed.text
    assert http("GET", "/api/events/stream?journal=other", Last_Event_ID=1).status == 400


def test_an_http_acknowledgement_for_another_journal_leaves_no_consumer(http, gateway):
    assert http("POST", "/api/consumers/pay/ack?journal=other", {"id": 1}).status == 400
    assert http("POST", "/api/consumers/pay/ack", {"id": 1, "journal": "other"}).status == 400
    assert gateway.journal.consumers.state() == []
    assert http("POST", "/api/consumers/pay/ack", {"id": 1, "journal": gateway.journal.id}).status == 200


@pytest.mark.parametrize("count", [1, 9])
def test_the_client_stops_when_it_reconnects_to_another_journal(clock, gateway, replace, count):
    events, first = [], gateway.journal.id
    reading = collect(Client(reactor=clock), events, after=0)
    clock.run(1)
    replace(count)
    with pytest.raises(JournalChanged, match=gateway.journal.id):
        reading.check()
    assert [(event.journal, event.id) for event in events] == [(first, 1), (first, 2)]


def test_the_client_checks_a_saved_place(clock, gateway, network):
    events = []
    refused = collect(Client(reactor=clock), events, after=1, journal="other")
    collect(Client(reactor=clock), events, after=1, journal=gateway.journal.id)
    clock.run(1)
    with pytest.raises(JournalChanged):
        refused.check()
    assert [event.id for event in events] == [2]


def test_an_old_acknowledgement_never_covers_events_of_a_new_journal(clock, gateway, replace):
    client, old, new = Client(reactor=clock), [], []
    reading = collect(client, old, consumer="pay")
    clock.run(1)
    finish(clock, client.acknowledge(old[-1]))
    replace(9)
    with pytest.raises(JournalChanged):
        reading.check()
    collect(client, new, consumer="pay")
    clock.run(6)
    with pytest.raises(BadRequest, match="journal"):
        finish(clock, client.acknowledge(old[-1]))
    assert len(new) == 9
    assert gateway.journal.consumers.state()[0]["acknowledged"] == 0


class ReleasedServer(amp.CommandLocator):
    """Subscribes as 1.0.0 does: it knows no journal's id, and refuses an unknown argument."""

    def __init__(self):
        self.asked = []

    def locateResponder(self, name):
        def respond(box):
            if name == b"Subscribe":
                if b"journal" in box:
                    raise amp.RemoteAmpError(b"bad-request", "Subscribe has no argument 'journal'")
                self.asked.append(sorted(key for key in box if not key.startswith(b"_")))
            return amp.AmpBox(result=b'{"after": 4, "last_id": 4, "missed": 0}')

        return respond

    def buildProtocol(self, address):
        return amp.AMP(locator=self)


def test_the_client_sends_a_released_server_only_what_it_knows(clock, network):
    network.port = server = ReleasedServer()
    collect(Client(reactor=clock), [])
    clock.run(1)
    network.ends[-1].abortConnection()
    clock.run(6)
    assert server.asked == [[b"paced", b"type"], [b"after", b"paced", b"type"]]
    checking = collect(Client(reactor=clock), [], journal="saved")
    clock.run(1)
    with pytest.raises(BadRequest, match="too old"):
        checking.check()


def test_the_calls_of_a_released_client_are_served(clock, gateway):
    stock = amp.AMP()
    join(clock, FrontEnd(gateway, "amp", AmpProtocol).buildProtocol(None), stock)
    reply = finish(clock, stock._sendBoxCommand(b"Subscribe", amp.AmpBox(after=b"2", consumer=b"pay")))
    assert json.loads(reply[b"result"])["after"] == 2
    assert finish(clock, stock.callRemote(commands.Acknowledge, id=2)) == {"result": '{"acknowledged": 2}'}
