"""The part of the clients that does no I/O."""

import pytest

from osysd.client import Busy, CaughtUp, Client
from osysd.client.boxes import Decoder, encode
from osysd.client.connection import Connection, Lost, result_of
from osysd.core.events import Event
from tests.api.test_amp import collect, network, port  # noqa: F401

BOX = b"\x00\x04_ask\x00\x011\x00\x05paced\x00\x04True\x00\x04type\x00\x00\x00\x01t\x00\x02\xc3\xa9\x00\x00"


def test_a_box_is_written_as_amp_and_read_however_it_is_split():
    assert encode({"_ask": 1, "paced": True, "after": None, "type": "", "t": "é"}) == BOX
    box = {b"_ask": b"1", b"paced": b"True", b"type": b"", b"t": b"\xc3\xa9"}
    for cut in range(2 * len(BOX)):
        decoder = Decoder()
        assert decoder.feed((BOX * 2)[:cut]) + decoder.feed((BOX * 2)[cut:]) == [box, box]


def test_a_peer_that_speaks_something_else_is_dropped():
    connection, calls = Connection(), []
    connection.made(len, lambda: None, lambda: calls.append("abort"))
    answer = connection.ask("ListDevices", {})
    connection.received(b"HTTP/1.1 400 Bad Request\r\n")
    assert calls == ["abort"] and "does not speak AMP" in connection.problem
    with pytest.raises(Lost):
        result_of(answer.value)


@pytest.mark.usefixtures("network")
def test_catching_up_follows_a_backlog_of_many_pages(clock, shop):
    shop.journal.append("shop", "door", [Event("key")] * 3000)
    clock.run(0)
    items = []
    collect(Client(reactor=clock), items, after=0, caught_up=True)
    clock.run(1)
    assert [event.id for event in items[1:-1]] == list(range(1, 3003))
    assert items[-1] == CaughtUp(3002)


def test_an_exclusive_reader_whose_name_was_taken_gives_up_after_a_minute(clock, network):  # noqa: F811
    first = collect(Client(reactor=clock), [], consumer="pay", exclusive=True)
    clock.run(1)
    network.ends[-1].abortConnection()
    second = collect(Client(reactor=clock), [], consumer="pay", exclusive=True)
    clock.run(55)
    assert not first.done
    clock.run(10)
    with pytest.raises(Busy):
        first.check()
    assert not second.done
