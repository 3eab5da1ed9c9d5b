"""The server as one client may see and use it. Every front end reaches the server through this."""

from collections.abc import Iterator, Mapping
from typing import Any, NoReturn, cast

import attrs

from osysd.api.access import Client
from osysd.api.gateway import Gateway
from osysd.api.scope import Scope, is_glob
from osysd.core.commands import Catalogue, Command, Result
from osysd.core.errors import Forbidden, quoted
from osysd.core.events import EventFilter, StoredEvent
from osysd.core.interfaces import IBus, IDevice
from osysd.journal.summaries import READINGS

_STATUS_FOR_ALL = ("version", "site", "time", "timezone", "utc_offset", "uptime", "healthy", "event_types")
_PAGE = 1000


class _Commands(Catalogue):
    """Lists what is allowed, but finds the rest too, so that a call to it is `forbidden` and recorded."""

    def __init__(self, whole: Catalogue, scope: Scope) -> None:
        self._whole, self._scope = whole, scope

    def find(self, name: str) -> Command:
        return self._whole.find(name)

    def __iter__(self) -> Iterator[Command]:
        return (command for command in self._whole if not self._scope.objection(command))


class _Device:
    def __init__(self, whole: IDevice, scope: Scope) -> None:
        self._whole, self._scope = whole, scope
        self.name = whole.name
        self.commands = _Commands(whole.commands, scope)

    def state(self) -> dict[str, Any]:
        state, scope = dict(self._whole.state()), self._scope
        blanks: dict[str, Any] = {}
        if scope.events is not None:
            # Applications show badges and names on a screen.
            blanks["screen"] = [" " * len(row) for row in state.get("screen") or ()]
        if not scope.has_type("measurement"):
            blanks["reading"] = None
        if not scope.has_type("alarm"):
            blanks["alarms"] = None
        withheld = {key: blank for key, blank in blanks.items() if key in state}
        return state | withheld | ({"withheld": list(withheld)} if withheld else {})


class _Bus:
    def __init__(self, whole: IBus, scope: Scope) -> None:
        self._whole, self._scope = whole, scope
        self.name = whole.name

    @property
    def devices(self) -> dict[str, _Device]:
        scope = self._scope
        return {n: _Device(each, scope) for n, each in self._whole.devices.items() if scope.has_device(n)}

    @property
    def everyone(self) -> _Device | None:
        """A broadcast also reaches devices that are not configured, so its own name must be in scope too."""
        everyone = self._whole.everyone
        if everyone is None or not all(map(self._scope.has_device, [everyone.name, *self._whole.devices])):
            return None
        return _Device(everyone, self._scope)

    def state(self) -> dict[str, Any]:
        if self._scope.devices is None:
            return self._whole.state()
        devices, everyone = self.devices.values(), self.everyone
        return self._whole.state() | {
            "everyone": everyone and everyone.name,
            "devices": len(devices),
            "online": sum(device.state()["online"] for device in devices),
        }


class ScopedGateway(Gateway):
    """Made afresh for each request, so that it follows every reload."""

    def __init__(self, whole: Gateway, client: Client) -> None:
        vars(self).update(vars(whole))
        self._whole, self._client, self._scope = whole, client, client.scope
        self.buses = {
            name: cast(IBus, _Bus(bus, self._scope))
            for name, bus in whole.buses.items()
            if self._scope.devices is None or any(map(self._scope.has_device, bus.devices))
        }

    def device(self, name: str) -> IDevice:
        self._require_device(name)
        for bus in self._whole.buses.values():
            if name in bus.devices:
                return cast(IDevice, _Device(bus.devices[name], self._scope))
            is_broadcast = bus.everyone is not None and name == bus.everyone.name
            if is_broadcast and _Bus(bus, self._scope).everyone is None:
                self._refuse(f"use {name}: it reaches devices that are not among its own")
        return super().device(name)

    def event_types(self) -> tuple[str, ...]:
        return tuple(filter(self._scope.has_type, self._whole.event_types()))

    def event_filter(self, device: str | None, types: str | None, text: str | None = None) -> EventFilter:
        wanted, scope = self._whole.event_filter(device, types, text), self._scope
        if wanted.device and not is_glob(wanted.device):
            self._require_device(wanted.device)
        if scope.events == ():
            self._refuse("read events")
        for type in sorted(wanted.types):
            self._require_type(type)
        return attrs.evolve(wanted, types=wanted.types or frozenset(scope.events or ()), within=scope.devices)

    async def read_events(
        self, wanted: EventFilter, after: int, through: int, limit: int, latest: bool
    ) -> list[StoredEvent]:
        # A search for each glob of the scope can use the journal's indexes.
        globs = [wanted.device] if wanted.device or wanted.within is None else wanted.within
        found: set[StoredEvent] = set()
        for glob in globs:
            found.update(await self._read(attrs.evolve(wanted, device=glob), after, through, limit, latest))
        return sorted(found)[-limit:] if latest else sorted(found)[:limit]

    async def _read(
        self, wanted: EventFilter, after: int, through: int, limit: int, latest: bool
    ) -> list[StoredEvent]:
        found: list[StoredEvent] = []
        size = limit
        while True:
            page = await self.journal.read(wanted, after, through, size, latest)
            found += self._scope.select(page)
            if len(page) < size or len(found) >= limit:
                return found
            after, through = (after, page[0].id - 1) if latest else (page[-1].id, through)
            size = max(limit, _PAGE)

    def require_history(self, device: str) -> None:
        self._require_device(device)
        protocols = [bus.state()["protocol"] for bus in self._whole.buses.values() if device in bus.devices]
        made = {type for each in self.families if each.protocol in protocols for type in each.event_types}
        for type in sorted(made.intersection(READINGS) or READINGS):
            self._require_type(type)

    def status(self) -> Result:
        status, scope = self._whole.status(), self._scope
        if not scope.limits_devices:
            return status
        journal = status["journal"]
        flagged = [row for row in journal["flagged"] if scope.has_device(row["device"])]
        # A warning is free text, which may name any device or client.
        count = len(status.get("warnings", ()))
        return {key: status[key] for key in _STATUS_FOR_ALL} | {
            "journal": journal | {"flagged": flagged},
            "buses": [bus.state() for bus in self.buses.values()],
            "consumers": [
                each
                for each in status["consumers"]
                if not self.consumer_objection(self._client, each["name"])
            ],
            "event_types": list(self.event_types()),
            "warnings": [f"the server has warnings ({count}) that need a token with no scopes"] * bool(count),
        }

    async def call(
        self, client: Client, origin: str, device: str, command: str, given: Mapping[str, Any]
    ) -> Result:
        declared = self.device(device).commands.find(command)
        catalogue = self._whole.device(device).commands
        reason = self._scope.objection_to_call(catalogue, declared, given)
        if reason is None:
            return await self._whole.call(client, origin, device, command, given)

        async def refuse() -> Result:
            self._refuse(f"run {declared.name}: {reason}")

        if declared.changes:
            return await self._recorded(client, origin, device, declared.name, given, refuse)
        return await refuse()

    def _require_device(self, name: str) -> None:
        if not self._scope.has_device(name):
            self._refuse(f"use {quoted(name)}: it is not among its devices")

    def _require_type(self, type: str) -> None:
        if not self._scope.has_type(type):
            self._refuse(f"read events of the type {type}")

    def _refuse(self, what: str) -> NoReturn:
        raise Forbidden(f"{self._client.name} may not {what}")
