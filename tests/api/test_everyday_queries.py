"""The site's zone, typed dates, former names and workbooks, over HTTP."""

import io
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from openpyxl.utils.escape import unescape

from osysd.api.access import Client
from osysd.api.scope import Scope
from osysd.api.web.site import Site
from osysd.config.zone import _from_rule
from osysd.core.events import Event
from tests.api.test_web import Exchange, chunks

TOKEN = "s-0123456789abcdef"


@pytest.fixture(params=[Scope(), Scope(devices=("do*",))], ids=["unscoped", "scoped"])
def http(request, gateway, clock):
    gateway.zone, gateway.journal.formerly = ZoneInfo("Europe/Paris"), {"door": ("hatch",)}
    client = Client("app", "write", TOKEN, request.param)
    gateway.access.clients = (client.with_former_names(gateway.journal.formerly),)
    site = Site(gateway, clock)
    return lambda *arguments: Exchange(site, clock, *arguments, Authorization=f"Bearer {TOKEN}")


def test_status_gives_the_zone(http):
    status = http("GET", "/api/status").json
    assert (status["timezone"], status["utc_offset"]) == ("Europe/Paris", 3600)


def test_a_zone_that_is_only_a_rule_has_no_name(gateway):
    gateway.zone = _from_rule("CET-1CEST,M3.5.0,M10.5.0/3")
    assert (gateway.status()["timezone"], gateway.status()["utc_offset"]) == (None, 3600)


def test_replies_say_how_a_date_was_read(http):
    said = "03/04/2026 8h30 was read as 3 April 2026, with the day first"
    for path in ("events", "devices/door/history"):
        assert http("GET", f"/api/{path}?since=03/04/2026+8h30").json["warnings"] == [f"since {said}"]
    assert said.encode() in http("GET", "/api/events/export?until=03/04/2026+8h30").value()
    reply = http("POST", "/api/devices/door/set-clock", {"time": "03/04/2026 8h30"})
    assert reply.json["warnings"] == [f"time {said}"]


def test_a_device_finds_the_events_of_its_former_names(http, shop):
    for name in ("hatch", "other", "door"):
        shop.journal.append("shop", name, [Event("badge", {"text": "1"})])
    shop.journal.append("shop", "hatch", [Event("measurement", {"values": {"blue": 2}, "units": {}})])
    shop.run(1)
    query = "?device=door&type=badge&after=0"
    page, stream = http("GET", f"/api/events{query}"), http("GET", f"/api/events/stream{query}")
    for events in (page.json["events"], stream.streamed):
        assert [event["device"] for event in events] == ["hatch", "door"]
    assert list(http("GET", "/api/devices/door/history").json["channels"]) == ["blue"]


def test_a_workbook_keeps_any_text_and_leaves_no_file(http, shop, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    texts = ["007", "{=1+1}", "https://example.com", "a\x00\x1db", "<r><t>a</t></r>", "<r>&</r>"]
    shop.journal.append("shop", "door", [Event("badge", {"text": text}) for text in texts])
    shop.run(1)
    body = http("GET", "/api/events/export?format=xlsx&type=badge").value().partition(b"\r\n\r\n")[2]
    _, *cells = openpyxl.load_workbook(io.BytesIO(b"".join(chunks(body))))["events"]["G"]
    assert [(unescape(cell.value), cell.data_type, cell.hyperlink) for cell in cells] == [
        (text, "s", None) for text in texts
    ]
    assert not list(scratch.iterdir())


def test_a_period_can_apply_to_when_it_happened(http, shop):
    waited = Event("badge", {"text": "1001"}, happened="2020-01-31T22:30:00.000Z")
    shop.journal.append("shop", "door", [waited, Event("badge", {"text": "1002"})])
    shop.run(1)
    january = "type=badge&since=2020-01&until=2020-02"
    assert http("GET", f"/api/events?{january}").json["events"] == []
    found = http("GET", f"/api/events?{january}&by=happened").json["events"]
    assert [event["data"]["text"] for event in found] == ["1001"]
    export = http("GET", f"/api/events/export?{january}&by=happened").value()
    assert b",1001," in export and b",1002," not in export
    assert "happened" in http("GET", "/api/events?by=stamp").json["message"]
