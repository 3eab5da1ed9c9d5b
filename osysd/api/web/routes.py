"""The HTTP routes. Their declarations check query strings and make the OpenAPI document."""

import json
import re
from collections.abc import Callable
from typing import Any, TypeVar

from twisted.internet.defer import Deferred

from osysd.api.web.call import Call
from osysd.api.web.files import face_urls
from osysd.api.web.metrics import CONTENT_TYPE, render_metrics
from osysd.api.web.openapi import document
from osysd.api.web.route import Route as Route
from osysd.core.arguments import Argument, Choice, Integer, Switch, Text
from osysd.core.commands import Command, Result
from osysd.core.errors import BadRequest
from osysd.core.events import EventFilter, StoredEvent
from osysd.journal.export import FORMATS, Exporter
from osysd.journal.reader import HIGHEST_ID

_H = TypeVar("_H", bound=Callable[..., Any])
_EXPORT_PAGE = 500
#: A query string turns the plus of an offset into a space.
_LOST_PLUS = re.compile(r"(:[0-9.]+) ([0-9:]+)$")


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
_WHICH = (
    Text("device", 128, default=None, help="a name or a glob"),
    Text("type", 2048, default=None, help="with commas between"),
)
_WHEN = (
    Text("since", 40, default=None, help="an ISO 8601 date or time; the site's time if it has no offset"),
    Text("until", 40, default=None, help="the same, not included"),
)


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
    }


@route("GET", "/api/status", "The health of the journal, the buses and the consumers.")
def _status(call: Call) -> Result:
    return call.gateway.status()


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


@route("POST", "/api/devices/{device}/{command}", "Run a command. The body holds its arguments.")
async def _command(call: Call, device: str, command: str) -> Result:
    return await call.session.call(device, command, call.body())


@route(
    "GET",
    "/api/events",
    "A page of events, in order. Pass its `next` as `after` for the following page.",
    _AFTER,
    Integer("limit", 1, 10_000, default=100),
    *_WHICH,
    *_WHEN,
    Integer("before", 1, HIGHEST_ID, default=None, help="only events with a lower id"),
    Switch("latest", default=False, help="the last matching events, not the first"),
)
async def _events(
    call: Call, after: int | None, limit: int, before: int | None, latest: bool, **which: Any
) -> None:
    journal = call.gateway.journal
    through = min(journal.last_id, (before or HIGHEST_ID) - 1)
    events = await journal.read(_filter(call, **which), after or 0, through, limit, latest)
    following = events[-1].id if len(events) == limit and not latest else max(through, after or 0)
    body = f'{{"events": [{", ".join(event.json for event in events)}], "next": {following}}}\n'
    call.send(body.encode(), "application/json")


@route(
    "GET",
    "/api/events/stream",
    "Server-sent events. Last-Event-ID resumes with no gap.",
    _AFTER,
    Text("consumer", 128, default=None, help="resume after what this consumer has acknowledged"),
    *_WHICH,
    content_type="text/event-stream",
)
def _stream(call: Call, after: int | None, consumer: str | None, **which: Any) -> None:
    if resumed := call.header("Last-Event-ID"):
        after = Integer("Last-Event-ID", 0, HIGHEST_ID).parse(resumed)

    def deliver(events: list[StoredEvent]) -> None:
        call.write("".join([f"id: {event.id}\ndata: {event.json}\n\n" for event in events]))

    subscription = call.session.subscribe(deliver, _filter(call, **which), after, consumer)
    call.request.setHeader("Osysd-Subscription", json.dumps(subscription.describe()))
    call.begin_events()
    if after is None and consumer is None:
        # An id with no data: a browser cut off before the first event still resumes from here.
        call.write(f"id: {subscription.position}\n\n")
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


@route("POST", "/api/consumers/{consumer}/ack", 'Acknowledge every event up to {"id": N} for a consumer.')
async def _acknowledge(call: Call, consumer: str) -> Result:
    id = Integer("id", 0, HIGHEST_ID).parse(call.body().get("id"))
    # Before the consumer is made: a refused request must leave none behind to hold back retention.
    if id > (last := call.gateway.journal.last_id):
        raise BadRequest(f"there is no event {id}; the last is {last}")
    call.session.subscribe(lambda events: None, EventFilter(), None, consumer)
    await call.session.acknowledge(id)
    return {"acknowledged": id}


@route(
    "GET",
    "/api/events/export",
    "Every matching event, as a file.",
    Choice("format", FORMATS, default="csv"),
    Switch("keep_zeros", default=False, help='write a badge such as 007 as ="007"'),
    *_WHICH,
    *_WHEN,
    content_type="text/csv",
)
async def _export(call: Call, format: str, keep_zeros: bool, **which: Any) -> None:
    journal, wanted = call.gateway.journal, _filter(call, **which)
    exporter = Exporter(format, call.gateway.zone, keep_zeros)
    call.request.setHeader(
        "Content-Disposition", f"attachment; filename=events.{'jsonl' if format == 'jsonl' else 'csv'}"
    )
    call.begin_stream("application/jsonl" if format == "jsonl" else "text/csv; charset=utf-8")
    call.write(exporter.heading())
    position, last = 0, journal.last_id
    while position < last and call.open:
        events, position = await journal.read_page(wanted, position, _EXPORT_PAGE)
        call.write(await journal.readers.run(exporter.events, events))
        await _drained(call)
    call.end_stream()


async def _drained(call: Call) -> None:
    while call.congested and call.open:
        changed: Deferred[None] = Deferred()
        call.on_flow = lambda changed=changed: None if changed.called else changed.callback(None)  # type: ignore[misc]
        await changed


def _filter(
    call: Call, device: str | None, type: str | None, since: str | None = None, until: str | None = None
) -> EventFilter:
    since, until = (time and _LOST_PLUS.sub(r"\1+\2", time) for time in (since, until))
    return call.gateway.event_filter(device, type).between(since, until, call.gateway.zone)
