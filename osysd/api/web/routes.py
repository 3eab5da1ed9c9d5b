"""The HTTP routes. Their declarations check query strings and make the OpenAPI document."""

import json
import re
from collections.abc import Callable
from typing import Any, TypeVar

from osysd.api.web.call import Call
from osysd.api.web.exporting import send_text, send_workbook
from osysd.api.web.files import face_urls
from osysd.api.web.metrics import CONTENT_TYPE, render_metrics
from osysd.api.web.openapi import document
from osysd.api.web.route import Route as Route
from osysd.core.arguments import Argument, Choice, Integer, Switch, Text
from osysd.core.commands import Command, Result
from osysd.core.errors import BadRequest, UnknownDevice
from osysd.core.events import MAX_TEXT, TIME_FIELDS, EventFilter, StoredEvent, period_warnings
from osysd.journal.export import FORMATS, WORKBOOK, Exporter
from osysd.journal.reader import HIGHEST_ID

_H = TypeVar("_H", bound=Callable[..., Any])
_MOST_POINTS = 5000
#: A query string turns the plus of an offset into a space.
_LOST_PLUS = re.compile(r"([:h][0-9.]+) ([0-9:]+)$")


ROUTES: list[Route] = []


def route(
    method: str,
    path: str,
    help: str,
    *query: Argument,
    content_type: str = "application/json",
    public: bool = False,
) -> Callable[[_H], _H]:
    def register(handler: _H) -> _H:
        ROUTES.append(Route(method, path, Command(path, help, query, handler), content_type, public))
        return handler

    return register


_AFTER = Integer("after", 0, HIGHEST_ID, default=None, help="only events with a higher id")
_JOURNAL = Text(
    "journal", 128, default=None, help="the id of the journal that you expect; another is refused"
)
_WHICH = (
    Text("device", 128, default=None, help="a name or a glob"),
    Text("type", 2048, default=None, help="with commas between"),
    Text("text", MAX_TEXT, default=None, help="only entries with exactly this text"),
)
_WHEN = (
    Text("since", 40, default=None, help="such as 2026-01-13T08:30 or 13/01/2026 8h30; site time by default"),
    Text("until", 40, default=None, help="the same, not included"),
)
_BY = Choice("by", TIME_FIELDS, default="time", help="the field that since and until apply to")


@route("GET", "/healthz", "Fails with 503 while events cannot be stored.", public=True)
def _health(call: Call) -> None:
    healthy = call.gateway.journal.healthy
    call.send_json({"healthy": healthy}, 200 if healthy else 503)


@route("GET", "/metrics", "Metrics for Prometheus.", content_type="text/plain")
async def _metrics(call: Call) -> None:
    gateway = call.gateway
    devices = [device.state() for device in gateway.devices()]
    call.send(await gateway.journal.readers.run(render_metrics, gateway.status(), devices), CONTENT_TYPE)


@route("GET", "/api/openapi.json", "This document.")
def _openapi(call: Call) -> Result:
    return document(call.gateway, ROUTES)


@route("GET", "/api/session", "Who the caller is. The role is null if a token is needed.", public=True)
async def _session(call: Call) -> Result:
    client = call.session.require_client() if call.session.is_signed_in else None
    return {
        "client": client and client.name,
        "role": client and client.role,
        "open": call.gateway.access.is_open,
    } | call.session.scopes()


@route("GET", "/api/status", "The health of the journal, the buses and the consumers.")
def _status(call: Call) -> Result:
    return call.gateway.status()


@route("POST", "/api/accept-clock", "Confirm that the server's clock is right. Needs the write role.")
async def _accept_clock(call: Call) -> Result:
    if call.body():
        raise BadRequest("accept-clock takes no arguments; send {}")
    return await call.session.accept_clock()


@route("GET", "/api/families", "The installed device families, with their event types and their faces.")
def _families(call: Call) -> Result:
    return {
        "families": [
            {
                "protocol": family.protocol,
                "title": family.title,
                "event_types": list(family.event_types),
                **face_urls(family),
            }
            for family in call.gateway.families
        ]
    }


@route("GET", "/api/devices", "Every device, with its state.")
def _devices(call: Call) -> Result:
    return {"devices": [device.state() for device in call.gateway.devices()]}


@route("GET", "/api/devices/{device}", "One device's state.")
def _device(call: Call, device: str) -> Result:
    return call.gateway.device(device).state()


@route("GET", "/api/devices/{device}/commands", "A device's command declarations.")
def _commands(call: Call, device: str) -> Result:
    return call.gateway.describe(device)


@route(
    "GET",
    "/api/devices/{device}/history",
    "The lowest, mean and highest reading of each channel, in equal steps of time. A gap has nulls.",
    *_WHEN,
    Integer("points", 1, _MOST_POINTS, default=500, help="the most steps to give"),
)
async def _history(call: Call, device: str, since: str | None, until: str | None, points: int) -> None:
    call.gateway.require_history(device)
    journal, period = call.gateway.journal, _filter(call, None, None, None, since, until)
    try:
        call.gateway.device(device)
    except UnknownDevice:
        # One that has left the configuration keeps its history.
        if not (await journal.history(device, None, None, 1))["channels"]:
            raise
    history = await journal.history(device, period.since, period.until, points)
    history |= _warnings(call, period, since, until)
    call.send(f"{await journal.readers.run(json.dumps, history)}\n".encode(), "application/json")


@route("POST", "/api/devices/{device}/{command}", "Run a command. The body holds its arguments.")
async def _command(call: Call, device: str, command: str) -> Result:
    return await call.session.call(device, command, call.body())


@route(
    "GET",
    "/api/events",
    "A page of events, in order. Pass its `next` as `after` for the following page.",
    _AFTER,
    _JOURNAL,
    Integer("limit", 1, 10_000, default=100),
    *_WHICH,
    *_WHEN,
    _BY,
    Integer("before", 1, HIGHEST_ID, default=None, help="only events with a lower id"),
    Switch("latest", default=False, help="the last matching events, not the first"),
)
async def _events(
    call: Call,
    after: int | None,
    journal: str | None,
    limit: int,
    before: int | None,
    latest: bool,
    **which: Any,
) -> None:
    ours = call.gateway.journal
    ours.require_place(after, journal or None)
    through = min(ours.last_id, (before or HIGHEST_ID) - 1)
    wanted = _filter(call, **which)
    events = await call.gateway.read_events(wanted, after or 0, through, limit, latest)
    following = events[-1].id if len(events) == limit and not latest else max(through, after or 0)
    warned = _warnings(call, wanted, which["since"], which["until"])
    listed = ", ".join(event.json for event in call.session.visible(events))
    rest = json.dumps({"next": following, "journal": ours.id} | warned)
    body = f'{{"events": [{listed}], {rest[1:]}\n'
    call.send(body.encode(), "application/json")


@route(
    "GET",
    "/api/events/stream",
    "Server-sent events. Last-Event-ID resumes with no gap.",
    _AFTER,
    _JOURNAL,
    Text("consumer", 128, default=None, help="resume after what this consumer has acknowledged"),
    *_WHICH,
    Switch("exclusive", default=False, help="be the only subscriber under the consumer's name"),
    Switch("caught_up", default=False, help="send an event named caught_up once the backlog is sent"),
    content_type="text/event-stream",
)
def _stream(
    call: Call,
    after: int | None,
    journal: str | None,
    consumer: str | None,
    exclusive: bool,
    caught_up: bool,
    **which: Any,
) -> None:
    # Clients read this id as a number, so it can't name the journal. A browser repeats the URL, which can.
    if resumed := call.header("Last-Event-ID"):
        after = Integer("Last-Event-ID", 0, HIGHEST_ID).parse(resumed)

    def deliver(events: list[StoredEvent]) -> None:
        call.write("".join([f"id: {event.id}\ndata: {event.json}\n\n" for event in events]))

    def announce(id: int) -> None:
        call.write(f"event: caught_up\ndata: {json.dumps({'id': id})}\n\n")

    wanted = _filter(call, **which)
    subscription = call.session.subscribe(
        deliver, wanted, after, consumer, journal, exclusive, announce if caught_up else None
    )
    call.request.setHeader(
        "Osysd-Subscription", json.dumps(subscription.describe() | call.session.warnings(wanted))
    )
    call.begin_events()
    if after is None and consumer is None:
        # An id with no data, so that a client cut off before the first event still resumes from here.
        # A browser keeps it only at a blank line, of which some libraries would make an empty event.
        is_browser = (call.header("User-Agent") or "").startswith("Mozilla/")
        call.write(f"id: {subscription.position}\n" + "\n" * is_browser)
    call.on_flow = lambda: subscription.pause() if call.congested else subscription.resume()
    call.on_flow()


@route(
    "GET",
    "/api/buses/{bus}/trace",
    "The frames on a bus, as server-sent events. Needs the write role.",
    Switch("idle", default=False, help="also polls that find nothing, and presence checks"),
    content_type="text/event-stream",
)
def _trace(call: Call, bus: str, idle: bool) -> None:
    call.session.trace(
        bus, idle, lambda record: call.write(f"data: {json.dumps(record)}\n\n"), lambda: call.congested
    )
    call.begin_events()


@route(
    "POST",
    "/api/consumers/{consumer}/ack",
    'Acknowledge every event up to {"id": N} for a consumer.',
    _JOURNAL,
)
async def _acknowledge(call: Call, consumer: str, journal: str | None) -> Result:
    body = call.body()
    id = Integer("id", 0, HIGHEST_ID).parse(body.get("id"))
    # Before the consumer is made: a refused request must leave none behind to hold back retention.
    for expected in (journal, body.get("journal")):
        if expected not in (None, ""):
            call.gateway.journal.require_place(id, _JOURNAL.parse(expected))
    if id > (last := call.gateway.journal.last_id):
        raise BadRequest(f"there is no event {id}; the last is {last}")
    call.session.subscribe(lambda events: None, EventFilter(), None, consumer)
    await call.session.acknowledge(id)
    return {"acknowledged": id}


@route(
    "GET",
    "/api/events/export",
    "Every matching event, as a file.",
    Choice("format", (*FORMATS, WORKBOOK), default="csv"),
    Switch("keep_zeros", default=False, help='write a badge such as 007 as ="007"'),
    _JOURNAL,
    *_WHICH,
    *_WHEN,
    _BY,
    content_type="text/csv",
)
async def _export(call: Call, format: str, keep_zeros: bool, journal: str | None, **which: Any) -> None:
    ours, wanted = call.gateway.journal, _filter(call, **which)
    ours.require_place(None, journal or None)
    if warned := _warnings(call, wanted, which["since"], which["until"]):
        call.request.setHeader("Osysd-Warnings", json.dumps(warned["warnings"]))
    if format == WORKBOOK:
        await send_workbook(call, wanted)
    else:
        await send_text(call, wanted, Exporter(format, call.gateway.zone, keep_zeros))


def _warnings(call: Call, wanted: EventFilter, since: str | None, until: str | None) -> Result:
    doubts = period_warnings(_with_plus(since), _with_plus(until), call.gateway.zone)
    warnings = [*call.session.warnings(wanted).get("warnings", ()), *doubts]
    return {"warnings": warnings} if warnings else {}


def _with_plus(time: str | None) -> str | None:
    return time and _LOST_PLUS.sub(r"\1+\2", time)


def _filter(
    call: Call,
    device: str | None,
    type: str | None,
    text: str | None,
    since: str | None = None,
    until: str | None = None,
    by: str = "time",
) -> EventFilter:
    since, until = _with_plus(since), _with_plus(until)
    return call.gateway.event_filter(device, type, text).between(since, until, call.gateway.zone, by)
