"""The HTTP API, through Twisted's own parser."""

import json
import sqlite3

import pytest
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families
from twisted.internet.error import ConnectionDone
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure

from osysd.api.web.call import STATUS
from osysd.api.web.site import Site
from osysd.core import limits
from osysd.core.errors import ERRORS
from osysd.core.events import Event
from tests.api.conftest import READER, WRITER


class Exchange(StringTransport):
    def __init__(self, site, clock, method, path, body=None, wait=1, **headers):
        super().__init__()
        self.channel = site.buildProtocol(None)
        self.channel.makeConnection(self)
        headers = {"Host": "127.0.0.1:7080"} | {
            name.replace("_", "-"): value for name, value in headers.items()
        }
        if body is not None:
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            headers = {"Content-Type": "application/json", "Content-Length": len(body)} | headers
        lines = [
            f"{method} {path} HTTP/1.1",
            *(f"{k}: {v}" for k, v in headers.items() if v is not None),
            "",
            "",
        ]
        self.channel.dataReceived("\r\n".join(lines).encode() + (body or b""))
        clock.run(wait)

    @property
    def status(self):
        return int(self.value().split()[1])

    @property
    def text(self):
        head, _, body = self.value().partition(b"\r\n\r\n")
        return (b"".join(chunks(body)) if b"chunked" in head else body).decode()

    @property
    def json(self):
        return json.loads(self.text)

    @property
    def streamed(self):
        return [json.loads(line[6:]) for line in self.text.splitlines() if line.startswith("data: ")]


def chunks(body):
    while body:
        size, _, body = body.partition(b"\r\n")
        yield body[: int(size, 16)]
        body = body[int(size, 16) + 2 :]


@pytest.fixture
def http(gateway, clock):
    site = Site(gateway, clock)
    return lambda *arguments, **options: Exchange(site, clock, *arguments, **options)


def buzzed(shop):
    return any(b"NbA" in frame for frame in shop.sent)


def test_devices_and_their_commands(http):
    assert [device["name"] for device in http("GET", "/api/devices").json["devices"]] == ["door"]
    assert http("POST", "/api/devices/door/display", {"text": "Entrée"}).json == {"shown": "Entree"}
    assert http("GET", "/api/devices/door").json["screen"][0].rstrip() == "Entree"
    assert http("POST", "/api/devices/shop%3Aall/clear", b"").json == {}
    assert "buzz" in [
        command["name"] for command in http("GET", "/api/devices/door/commands").json["commands"]
    ]


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "code"),
    [
        ("POST", "/api/devices/dor/buzz", {}, 404, "unknown-device"),
        ("POST", "/api/devices/door/buz", {}, 404, "unknown-command"),
        ("POST", "/api/devices/door/buzz", {"seconds": 0}, 400, "bad-request"),
        ("POST", "/api/devices/door/buzz", b"{", 400, "bad-request"),
        ("POST", "/api/devices/door/buzz", b"\xff\xfe\xfd", 400, "bad-request"),
        ("POST", "/api/devices/door/buzz", b"[" * 60_000, 400, "bad-request"),
        ("POST", "/api/devices/door/buzz?seconds=1", {}, 400, "bad-request"),
        ("POST", "/api/devices/door/ask", {"prompt": "?", "timeout": 0.1}, 504, "timeout"),
        ("POST", "/api/devices/door/sim-key", {"key": "é"}, 409, "refused"),
        ("GET", "/api/devices/door/buzz", None, 405, "bad-request"),
        ("GET", "/api/event", None, 404, "bad-request"),
        ("GET", "/static/../resource.py", None, 404, "bad-request"),
        ("GET", "/api/events?limit=0", None, 400, "bad-request"),
        ("GET", "/api/events?after=99999999999999999999", None, 400, "bad-request"),
        ("GET", "/api/events?since=01/13/2026", None, 400, "bad-request"),
        ("GET", "/api/events/stream?after=99", None, 400, "bad-request"),
    ],
)
def test_errors_are_json_with_our_codes(http, method, path, body, status, code):
    response = http(method, path, body)
    assert (response.status, response.json["error"]) == (status, code)


def test_every_code_has_a_status():
    assert STATUS.keys() == ERRORS.keys()


def test_events_come_in_pages_with_filters(http, shop):
    shop.journal.append("shop", "press", [Event("badge"), Event("key")] * 5)
    shop.run(0)

    def ids(query):
        page = http("GET", f"/api/events?{query}").json
        return [event["id"] for event in page["events"]], page["next"]

    assert ids("after=2&limit=3") == ([3, 4, 5], 5)
    assert ids("after=5&type=badge&device=pr*") == ([7, 9, 11], 12)
    assert ids("device=press&latest=true&limit=2&before=12")[0] == [10, 11]
    assert ids("until=2026-03-02T14:22:08Z")[0] == [1, 2]
    assert ids("since=2026-03-03") == ([], 12)


def test_the_stream_resumes_from_last_event_id_and_goes_on_live(http, shop):
    stream = http("GET", "/api/events/stream?after=0", Last_Event_ID=1)
    shop.door.scan("LIVE")
    shop.run(1)
    assert [event["type"] for event in stream.streamed] == ["init", "barcode"]
    assert "id: 3\ndata: " in stream.text


def test_a_stream_that_is_not_read_waits_and_one_that_closes_is_released(http, shop, gateway):
    stream = http("GET", "/api/events/stream?consumer=web&type=key")
    stream.producer.pauseProducing()
    shop.journal.append("shop", "door", [Event("key")] * 1000)
    shop.run(100)
    assert stream.streamed == []
    stream.producer.resumeProducing()
    shop.run(1)
    assert len(stream.streamed) == 1000
    stream.channel.connectionLost(Failure(ConnectionDone()))
    assert not gateway.sessions and not shop.journal.is_connected("web")
    assert http("POST", "/api/consumers/web/ack", {"id": 1001}).status == 200
    assert [event["id"] for event in http("GET", "/api/events/stream?consumer=web").streamed] == [1002]


def test_an_export_streams_every_matching_event(http, shop):
    shop.journal.append("shop", "door", [Event("badge", {"text": "=1+1"})] * 1200)
    shop.run(0)
    rows = http("GET", "/api/events/export?type=badge").text.splitlines()
    assert len(rows) == 1201 and ",'=1+1," in rows[-1]


def test_a_large_body_is_refused_from_its_headers(http, shop):
    response = http("POST", "/api/devices/door/buzz", b"", Content_Length=10**9, Expect="100-continue")
    assert (response.status, response.json["error"]) == (413, "bad-request")
    shop.run(2)
    assert response.disconnected


def test_a_chunked_body_is_refused_as_it_grows(http, shop):
    body = (b"1000\r\n" + b" " * 4096 + b"\r\n") * 17 + b"0\r\n\r\n"
    response = http("POST", "/api/devices/door/buzz", body, Content_Length=None, Transfer_Encoding="chunked")
    assert response.status == 413 and not buzzed(shop)


def test_connections_are_limited(http, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS_PER_LISTENER", 2)
    assert [http("GET", "/healthz").status for _ in range(3)] == [200, 200, 503]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:8000"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "cross-site"}, 403),
        ({"Host": "rebound.example:7080", "Origin": "http://rebound.example:7080"}, 403),
        ({"Host": "localhost.rebound.example"}, 403),
        ({"Content_Type": "text/plain"}, 415),
        ({"Content_Type": "application/x-www-form-urlencoded"}, 415),
        ({"Content_Type": None}, 415),
    ],
)
def test_another_sites_page_can_neither_call_nor_read(http, shop, headers, status):
    assert http("POST", "/api/devices/door/buzz", {}, **headers).status == status
    assert not buzzed(shop)
    if status == 403:
        assert http("GET", "/api/events", **headers).status == 403


def test_our_own_page_can_call_under_a_configured_name(http, gateway):
    gateway.web_hosts = ["osysd.example"]
    response = http(
        "POST", "/api/devices/door/buzz", {}, Host="OSYSD.example", Origin="https://osysd.example"
    )
    assert response.status == 200 and b"access-control" not in response.value().lower()


def test_tokens_and_roles_apply(http, secured):
    for path in ("/api/devices", "/api/events", "/api/events/stream", "/metrics", "/api/openapi.json"):
        assert http("GET", path).status == 401
    assert [http("GET", path).status for path in ("/", "/healthz")] == [200, 200]
    assert not http("GET", "/api/devices", wait=0.4, Authorization="Bearer wrong").value()
    assert http("GET", "/metrics", Authorization=f"Bearer {READER.token}").status == 200
    for client, status in ((READER, 403), (WRITER, 200)):
        assert (
            http("POST", "/api/devices/door/buzz", {}, Authorization=f"Bearer {client.token}").status
            == status
        )


def test_health_fails_while_events_cannot_be_stored(http, shop):
    shop.journal.writer.error = sqlite3.OperationalError("database or disk is full")
    shop.door.scan("X")
    shop.run(1)
    assert http("GET", "/healthz").status == 503
    shop.journal.writer.error = None
    shop.run(2)
    assert http("GET", "/healthz").status == 200


def test_the_openapi_document_is_valid_and_follows_the_declarations(http):
    document = http("GET", "/api/openapi.json").json
    validate(document)
    body = document["paths"]["/api/devices/{device}/buzz"]["post"]["requestBody"]
    assert body["content"]["application/json"]["schema"]["properties"]["seconds"]["maximum"] == 99.9


def test_metrics_parse_and_tell_the_truth(http, shop):
    shop.journal.consumers.connect("sfao", 0)
    shop.door.faults.append("cut")
    shop.door.scan("X")
    shop.run(3)
    families = text_string_to_metric_families(http("GET", "/metrics").text)
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }
    assert samples["osysd_device_online", "shop", "door"] == 1
    assert samples["osysd_device_checksum_errors_total", "shop", "door"] == 1
    assert samples["osysd_consumer_lag_events", "sfao"] == 3
    assert samples["osysd_bus_cycle_seconds", "shop"] == pytest.approx((7 + 7 + 9) / 480 + 0.008, abs=0.001)
    assert samples[("osysd_journal_commit_seconds_count",)] > 0


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b'{"text": 1e999}', "too large"),
        (b'{"text": ' + b"9" * 5000 + b"}", "too large"),
        (b'{"text": "a", "text": "b"}', "given twice"),
        (b'{"text": "\xe9"}', "not UTF-8"),
    ],
    ids=["infinite", "long", "repeated", "latin-1"],
)
def test_json_that_could_be_misread_is_refused(http, body, cause):
    reply = http("POST", "/api/devices/door/display", body)
    assert reply.status == 400 and cause in reply.json["message"]


def test_a_refused_acknowledgement_makes_no_consumer(http, shop):
    assert http("POST", "/api/consumers/web/ack", {"id": 999}).status == 400
    assert shop.journal.consumers.state() == []


def test_the_plus_of_an_offset_needs_no_escape(http):
    assert len(http("GET", "/api/events?since=2001-01-01T00:00+01:00").json["events"]) == 2
