"""Finding entries by their text, a device's history, and accepting the clock."""

import json

import pytest

from osysd.api.control.protocol import ControlProtocol
from osysd.api.listener import FrontEnd
from osysd.api.web.site import Site
from osysd.core.events import Event
from tests.api.conftest import READER, WRITER
from tests.api.test_control import Console
from tests.api.test_web import Exchange


@pytest.fixture
def http(gateway, clock):
    site = Site(gateway, clock)
    return lambda *arguments, **options: Exchange(site, clock, *arguments, **options)


@pytest.fixture
def console(gateway):
    return lambda: Console(FrontEnd(gateway, "control", ControlProtocol))


@pytest.mark.parametrize(("query", "ids"), [("1001", [3, 7]), ("%25", []), ("%C3%A9+%22'", [6]), ("100", [])])
def test_text_matches_whole_and_exactly(http, shop, query, ids):
    texts = ["1001", "01001", "10010", "é \"'", "1001"]
    shop.journal.append("shop", "door", [Event("badge", {"text": text}) for text in texts])
    shop.run(0)
    exported = http("GET", f"/api/events/export?format=jsonl&text={query}").text.splitlines()
    for events in (
        http("GET", f"/api/events?text={query}").json["events"],
        http("GET", f"/api/events/stream?after=0&text={query}").streamed,
        map(json.loads, exported),
    ):
        assert [event["id"] for event in events] == ids


def test_a_subscription_takes_a_text(console, shop):
    port = console()
    port.ask("subscribe text=007")
    shop.journal.append("shop", "door", [Event("badge", {"text": text}) for text in ("7", "007")])
    assert [json.loads(line[6:])["id"] for line in port.ask("")] == [4]


def test_history_shows_a_spike_and_a_gap_of_a_device_that_is_no_longer_configured(http, shop):
    for value in (1.0, 9.0, 2.0):
        shop.journal.append("ovens", "oven", [Event("measurement", {"values": {"blue": value}, "units": {}})])
        shop.run(1)
    shop.journal.append("ovens", "oven", [Event("offline")])
    shop.run(0)
    query = "since=2026-03-02T15:00+01:00&until=2026-03-02T16:00Z&points=2"
    points = http("GET", f"/api/devices/oven/history?{query}").json["channels"]["blue"]
    assert [(point["min"], point["mean"], point["max"]) for point in points] == [(1, 4, 9), (None,) * 3]
    assert http("GET", "/api/devices/oven/history?since=2020-01-01&until=2020-01-02").status == 200
    assert http("GET", "/api/devices/door/history").json["channels"] == {}


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("dor/history", 404, "did you mean door"),
        ("door/history?points=0", 400, "points"),
        ("door/history?points=5001", 400, "5000"),
        ("door/history?since=yesterday", 400, "since"),
        ("door/history?since=2026-03-02&until=2026-03-01", 400, "after since"),
    ],
)
def test_a_mistaken_history_is_refused_with_its_cause(http, path, status, cause):
    refusal = http("GET", f"/api/devices/{path}")
    assert refusal.status == status and cause in refusal.json["message"]


def test_accepting_the_clock_needs_the_write_role_and_is_recorded(http, console, secured, monkeypatch):
    calls, accept = [], secured.journal.accept_clock
    monkeypatch.setattr(secured.journal, "accept_clock", lambda: calls.append(1) or accept())
    reader, writer = console(), console()
    reader.ask(f"auth {READER.token}")
    writer.ask(f"auth {WRITER.token}")
    assert reader.ask("accept-clock")[0].startswith("ERR forbidden")
    assert http("POST", "/api/accept-clock", {}, Authorization=f"Bearer {READER.token}").status == 403
    assert http("POST", "/api/accept-clock", Authorization=f"Bearer {WRITER.token}").status == 415
    assert calls == []
    assert writer.ask("accept-clock")[0].startswith("OK")
    assert http("POST", "/api/accept-clock", {}, Authorization=f"Bearer {WRITER.token}").status == 200
    assert len(calls) == 2
    records = json.loads(writer.ask("audit")[0][3:])["commands"]
    assert [(each["client"].split()[0], each["command"], each["outcome"][:9]) for each in records] == [
        ("board", "accept-clock", "forbidden"),
        *[("sfao", "accept-clock", "ok")] * 2,
    ]
