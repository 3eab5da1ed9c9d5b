"""The OpenAPI document, made from the declarations of routes and commands."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from osysd import __version__
from osysd.api.gateway import Gateway
from osysd.api.web.call import STATUS
from osysd.api.web.route import Route
from osysd.core.commands import Command

_TEXT, _OPTIONAL_TEXT = {"type": "string"}, {"type": ["string", "null"]}
_EVENT = {
    "id": {"type": "integer"},
    "time": _TEXT | {"format": "date-time"},
    **dict.fromkeys(("site", "bus", "device"), _TEXT),
    "type": _TEXT,
    "data": {"type": "object"},
    "device_time": _OPTIONAL_TEXT,
    "flags": {"type": "array", "items": _TEXT},
    "raw": _OPTIONAL_TEXT,
    "happened": _TEXT | {"format": "date-time", "description": "From a trusted stamp, or else `time`."},
    "journal": _TEXT | {"description": "The id of the journal that gave this event its `id`."},
}


def _object(properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _json(schema: dict[str, Any]) -> dict[str, Any]:
    return {"application/json": {"schema": schema}}


_POINT = _object(
    {
        "time": _TEXT | {"format": "date-time"},
        **{name: {"type": ["number", "null"]} for name in ("min", "mean", "max")},
    }
)
_RESULTS = {
    "/api/devices/{device}/history": _object(
        {"channels": {"type": "object", "additionalProperties": {"type": "array", "items": _POINT}}}
    ),
    "/api/events": _object(
        {
            "events": {"type": "array", "items": {"$ref": "#/components/schemas/Event"}},
            "next": {"type": "integer"},
            "journal": _TEXT,
        }
    ),
}
_BODIES = {
    "/api/consumers/{consumer}/ack": _object({"id": {"type": "integer", "minimum": 0}, "journal": _TEXT})
    | {"required": ["id"]}
}


def document(gateway: Gateway, routes: Sequence[Route]) -> dict[str, Any]:
    paths: dict[str, dict[str, Any]] = defaultdict(dict)
    for route in routes:
        paths[route.path][route.method.lower()] = _route(route)
    for name, variants in _commands_by_name(gateway).items():
        paths[f"/api/devices/{{device}}/{name}"]["post"] = _command(name, variants)
    error = _object({"error": {"type": "string", "enum": list(STATUS)}, "message": _TEXT})
    event = _object(_EVENT | {"type": _TEXT | {"examples": list(gateway.event_types())}})
    statuses = ", ".join(f"{code} is {status}" for code, status in STATUS.items())
    return {
        "openapi": "3.1.0",
        "info": {"title": f"osysd at {gateway.journal.site}", "version": __version__},
        "security": [] if gateway.access.is_open else [{"token": []}],
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": {"Event": event, "Error": error},
            "responses": {
                "Error": {"description": statuses, "content": _json({"$ref": "#/components/schemas/Error"})}
            },
        },
    }


def _operation(method: str, path: str, summary: str, content: dict[str, Any]) -> dict[str, Any]:
    return {
        "operationId": "_".join([method.lower(), *re.findall(r"\w+", path.removeprefix("/api"))]),
        "summary": summary,
        "parameters": [
            {"name": name, "in": "path", "required": True, "schema": _TEXT}
            for name in re.findall(r"\{(\w+)\}", path)
        ],
        "responses": {
            "200": {"description": "Done.", "content": content},
            "default": {"$ref": "#/components/responses/Error"},
        },
    }


def _route(route: Route) -> dict[str, Any]:
    schema = _RESULTS.get(route.path, {"type": "object"}) if route.content_type.endswith("json") else _TEXT
    operation = _operation(
        route.method, route.path, route.command.help, {route.content_type: {"schema": schema}}
    )
    for name, kind in route.command.schema()["properties"].items():
        operation["parameters"].append({"name": name, "in": "query", "schema": kind})
    if route.method == "POST":
        operation["requestBody"] = {
            "required": True,
            "content": _json(_BODIES.get(route.path, {"type": "object"})),
        }
    return operation | ({"security": []} if route.public else {})


def _commands_by_name(gateway: Gateway) -> dict[str, dict[str, Command]]:
    """Each name with its declaration in each protocol that is in use."""
    found: dict[str, dict[str, Command]] = defaultdict(dict)
    for bus in gateway.buses.values():
        protocol = bus.state()["protocol"]
        for catalogue in dict.fromkeys(device.commands for device in bus.devices.values()):
            for command in catalogue:
                found[command.name][protocol] = command
    return found


def _any_of(schemas: list[dict[str, Any]]) -> dict[str, Any]:
    return schemas[0] if len(schemas) == 1 else {"anyOf": schemas}


def _command(name: str, variants: dict[str, Command]) -> dict[str, Any]:
    first = next(iter(variants.values()))
    results = [command.result_schema() | {"title": protocol} for protocol, command in variants.items()]
    operation = _operation("POST", f"/run/{name}", first.help, _json(_any_of(results)))
    operation["parameters"] = [{"name": "device", "in": "path", "required": True, "schema": _TEXT}]
    schemas = [command.schema() | {"title": protocol} for protocol, command in variants.items()]
    notes = [
        f"{protocol}: {command.help}" + f" Returns {command.returns}." * bool(command.returns)
        for protocol, command in variants.items()
    ]
    return operation | {
        "tags": list(variants),
        "description": "\n\n".join(notes),
        "requestBody": {
            "required": True,
            "content": _json(_any_of(schemas)),
        },
    }
