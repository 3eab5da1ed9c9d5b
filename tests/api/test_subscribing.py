"""Exclusive subscriptions, the caught-up notice, and warnings about a filter."""

import json

import pytest

from osysd.api.control.protocol import ControlProtocol
from osysd.api.listener import FrontEnd
from osysd.api.web.site import Site
from tests.api.test_control import Console
from tests.api.test_web import Exchange


@pytest.fixture
def port(gateway):
    return FrontEnd(gateway, "control", ControlProtocol)


@pytest.fixture
def get(gateway, clock):
    return lambda path, **options: Exchange(Site(gateway, clock), clock, "GET", path, **options)


def test_caught_up_follows_the_backlog_and_only_on_request(port, get):
    lines = Console(port).ask("subscribe after=0 caught_up=on")
    assert [line.split()[0] for line in lines[:3]] == ["OK", "EVENT", "EVENT"]
    assert lines[3:] == ['CAUGHT_UP {"id": 2}']
    assert len(Console(port).ask("subscribe after=0")) == 3
    assert get("/api/events/stream?after=0&caught_up=1").text.endswith(
        'event: caught_up\ndata: {"id": 2}\n\n'
    )
    assert "caught_up" not in get("/api/events/stream?after=0").text


def test_an_exclusive_subscription_keeps_others_out_but_can_be_replaced(port, get):
    first = Console(port)
    for _ in range(2):
        assert first.ask("subscribe consumer=app exclusive=on")[0].startswith("OK")
    assert Console(port).ask("subscribe consumer=app")[0].startswith("ERR busy")
    assert get("/api/events/stream?consumer=app&exclusive=true").status == 429


def test_a_device_that_matches_nothing_is_warned_of(port, get):
    [warning] = json.loads(Console(port).ask("subscribe device=dor")[0][3:])["warnings"]
    assert warning.startswith("no configured device matches") and warning.endswith("did you mean door?")
    assert get("/api/events?device=dor").json["warnings"] == [warning]
    for route in ("stream", "export"):
        assert b"no configured device matches" in get(f"/api/events/{route}?device=dor").value()
    assert "warnings" not in get("/api/events?device=d*").json


def test_a_quiet_stream_ends_no_event(get):
    assert get("/api/events/stream", wait=11).text == ": alive\nid: 2\n: alive\n"
    assert get("/api/events/stream", User_Agent="Mozilla/5.0").text == ": alive\nid: 2\n\n"
