import pytest
from twisted.internet.address import IPv4Address, IPv6Address
from twisted.internet.error import CannotListenError
from twisted.internet.testing import MemoryReactor

from osysd.outlets.modbus.readings import reading_registers
from osysd.outlets.modbus.server import ModbusServer
from osysd.outlets.modbus.settings import ModbusSettings

READ = bytes.fromhex("1234 0000 0006 ff 04 0062 0001")
REPLY = bytes.fromhex("1234 0000 0005 ff 04 02 0008")


def oven(value=21.5, quality="good", stale=False, online=True):
    reading = {"values": {"blue": value}, "qualities": {"blue": quality}, "stale": stale}
    return {"online": online, "reading": reading | {"acquired": "1970-01-01T00:00:10.000Z"}}


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        (oven(), "41ac0000 0001 0005"),
        (oven(quality="unchecked"), "7fc00000 0002 0005"),
        (oven(None, "off"), "7fc00000 0003 0005"),
        (oven(quality="overrange"), "7fc00000 0004 0005"),
        (oven(quality="underrange"), "7fc00000 0005 0005"),
        (oven(None, "bad"), "7fc00000 0006 0005"),
        (oven(1e39), "7fc00000 0006 0005"),
        (oven(stale=True), "7fc00000 0007 0005"),
        (oven(online=False), "7fc00000 0008 0005"),
        ({"online": True, "reading": None}, "7fc00000 0000 7fff"),
    ],
)
def test_only_a_good_value_is_a_number(state, expected):
    assert reading_registers(state, "blue", 15.5, False) == bytes.fromhex(expected)


@pytest.mark.parametrize("wall", [0, 100_000])
def test_the_other_word_order_and_an_age_out_of_range(wall):
    assert reading_registers(oven(), "blue", wall, True) == bytes.fromhex("000041ac 0001 7fff")


@pytest.mark.parametrize(
    ("asked", "reply"),
    [
        ("03 0062 0003", "03 06 0008 7fff 0000"),
        ("01 0060 0001", "81 01"),
        ("03 005f 0002", "83 02"),
        ("04 006b 0002", "84 02"),
        ("03 0060 0000", "83 03"),
        ("03 0060 007e", "83 03"),
        ("03 0060", "83 03"),
        ("06 0065 0001", "86 02"),
        ("06 0060 0001", "86 02"),
        ("10 0064 0002 04 00000000", "90 02"),
        ("10 0064 0001 04 0000", "90 03"),
    ],
)
def test_requests_and_their_exceptions(plant, asked, reply):
    assert plant.ask(bytes.fromhex(asked)) == bytes.fromhex(reply)


def test_split_and_pipelined_requests(plant):
    assert b"".join(plant.send(bytes([byte])) for byte in READ) == REPLY
    assert plant.send(READ * 1000) == REPLY * 1000
    assert plant.wire.producerState == "producing"


def test_a_client_that_does_not_read_is_not_read(plant):
    plant.connection.pauseProducing()
    assert (plant.send(READ * 1000), plant.wire.producerState) == (b"", "paused")
    plant.connection.resumeProducing()
    assert plant.send() == REPLY * 1000


@pytest.mark.parametrize(("rest", "seconds"), [(b"GET / HTTP/1.1", 0), (bytes(7), 0), (READ[:-1], 10)])
def test_a_bad_or_incomplete_frame_closes_the_connection(plant, log, rest, seconds):
    assert plant.send(READ + rest, seconds) == REPLY
    assert plant.wire.disconnecting
    assert log.lines("disconnected")


def test_who_may_connect(plant):
    server = ModbusServer(None, plant.journal, None, ModbusSettings(allow=["192.0.2.10"]))
    assert server.buildProtocol(IPv6Address("TCP", "::ffff:192.0.2.10", 1))
    assert server.buildProtocol(IPv4Address("TCP", "192.0.2.11", 1)) is None
    assert plant.server.buildProtocol(IPv4Address("TCP", "192.0.2.10", 1)) is None
    for _ in range(63):
        plant.connect()
    assert plant.server.buildProtocol(IPv4Address("TCP", "127.0.0.1", 1)) is None


def test_a_port_that_is_taken_is_named_and_tried_again(plant, clock):
    def taken(*_):
        raise CannotListenError("", 5020, OSError("Address already in use"))

    reactor = MemoryReactor()
    reactor.listenTCP = taken
    server = ModbusServer(reactor, plant.journal, None, ModbusSettings(listen=plant.settings.listen))
    server.start()
    assert "Address already in use" in server.warnings()[0]
    del reactor.listenTCP
    clock.run(2)
    assert (server.warnings(), reactor.tcpServers[0][0]) == ([], 5020)
