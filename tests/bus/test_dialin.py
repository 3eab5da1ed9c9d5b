"""Serial servers that connect to us, with each family's real bus and simulator."""

import pytest
from twisted.internet.address import IPv4Address
from twisted.internet.error import ConnectionDone
from twisted.internet.testing import MemoryReactor, StringTransport
from twisted.python.failure import Failure

from osysd.bus.family import Context
from tests.e2e.plant import PLANT

IMEI = b"860000000000017"


class Converter(StringTransport):
    """One connection. If it is `wired`, the simulated devices are behind it."""

    def __init__(self, shop, host="192.0.2.1", greeting=b"", wired=True):
        super().__init__()
        self.shop, self.wired, self.closed = shop, wired, False
        self.end = shop.reactor.tcpServers[0][1].buildProtocol(IPv4Address("TCP", host, 1))
        if self.end is not None:
            self.end.makeConnection(self)
            if greeting:
                self.end.dataReceived(greeting)
        if wired:
            shop.simulation.line.transport = StringTransport()
            shop.simulation.line.transport.write = lambda data: shop.clock.callLater(0, self.say, data)

    def say(self, data):
        if not self.closed:
            self.end.dataReceived(data)

    def write(self, data):
        super().write(data)
        if self.wired:
            self.shop.clock.callLater(0, self.shop.simulation.line.dataReceived, data)

    def abortConnection(self):
        self.closed = True
        self.shop.clock.callLater(0, self.end.connectionLost, Failure(ConnectionDone()))


@pytest.fixture
def dialled(rig, monkeypatch):
    reactor = MemoryReactor()
    monkeypatch.setattr("tests.rig.Context", lambda _, *rest, **more: Context(reactor, *rest, **more))

    def make(name="door", keys=""):
        protocol, device = PLANT[name]
        shop = rig(
            f'[bus.a]\nprotocol="{protocol}"\nlisten="tcp:7002"\n{keys}\n[device.d]\nbus="a"\n{device}'
        )
        shop.reactor = reactor
        return shop

    return make


def kinds(shop):
    return [event["type"] for event in shop.events() if event["type"] not in ("measurement", "restart")]


@pytest.mark.parametrize("name", PLANT)
@pytest.mark.parametrize("keepalive", [IMEI, b"\xfe", b"www.example.com\r\n"])
def test_a_greeting_and_keep_alives_make_no_event(dialled, name, keepalive):
    shop = dialled(name)
    converter = Converter(shop, greeting=IMEI)
    shop.run(5)
    before = kinds(shop)
    assert shop.bus.devices["d"].online and not shop.bus.counters.damaged
    for _ in range(12):
        converter.say(keepalive)
        shop.run(1.37)
    assert kinds(shop) == before
    assert keepalive != IMEI or not shop.bus.counters.damaged


def test_a_greeting_that_looks_like_a_frame_is_no_entry(dialled):
    shop = dialled(keys='checksum="none"')
    Converter(shop, greeting=b"010000000000017\r")
    shop.run(5)
    assert shop.bus.devices["d"].online and not [e for e in shop.events() if "0000017" in str(e["data"])]


def test_a_key_that_the_converter_kept_is_not_taken_for_a_greeting(dialled):
    shop = dialled("pad")
    Converter(shop, greeting=IMEI + b"$2831;")
    shop.run(5)
    assert len(shop.events("key")) == 1


@pytest.mark.parametrize("moment", range(0, 120, 15))
def test_a_new_connection_replaces_a_dead_one_with_nothing_lost_or_doubled(dialled, moment):
    shop = dialled()
    old = Converter(shop)
    shop.run(5)
    for text in "ABC":
        shop.simulators["d"].scan(text)
    shop.run(moment / 1000)
    new = Converter(shop, greeting=IMEI)
    old.wired = False
    shop.run(10)
    assert old.closed and not new.closed
    assert [event["data"]["text"] for event in shop.events("barcode")] == ["A", "B", "C"]


def test_strangers_and_port_scans_leave_a_working_link_alone(dialled, log):
    shop = dialled()
    converter = Converter(shop)
    shop.run(5)
    Converter(shop, wired=False).abortConnection()
    strangers = [Converter(shop, "192.0.2.66", b"GET / HTTP/1.0\r\n\r\n", wired=False) for _ in range(20)]
    shop.run(20)
    assert not converter.closed and not shop.events("offline")
    assert all(each.closed and not each.value() for each in strangers)
    assert log.lines("refused 192.0.2.66, as the link from 192.0.2.1 works")


def test_a_modem_with_a_new_address_replaces_its_dead_link(dialled):
    shop = dialled()
    old = Converter(shop)
    shop.run(5)
    old.wired = False
    Converter(shop, "192.0.2.2")
    shop.run(12)
    assert old.closed and shop.bus.devices["d"].online and shop.bus.state()["peer"] == "192.0.2.2"


def test_a_host_outside_allow_is_refused_and_status_says_that_nobody_came(dialled, log):
    shop = dialled(keys='allow=["192.0.2.0/28"]')
    assert Converter(shop, "192.0.2.66", wired=False).end is None
    shop.run(6)
    assert log.lines("refused 192.0.2.66, which is not in allow")
    state = shop.bus.state()
    assert (state["open"], state["port"]) == (False, "tcp:7002")
    assert state["problem"] == "no serial server has connected to tcp:7002"


@pytest.mark.parametrize("name", PLANT)
@pytest.mark.parametrize("keepalive", [IMEI, b"\xfe", b"PING 7\r\n"])
def test_a_keep_alive_between_a_request_and_its_reply_makes_no_event(dialled, name, keepalive):
    shop = dialled(name)
    converter = Converter(shop)
    shop.run(5)
    before = kinds(shop)
    for _ in range(5):
        converter.clear()
        shop.until(converter.value)
        converter.say(keepalive)
        shop.run(6)
    assert kinds(shop) == before
