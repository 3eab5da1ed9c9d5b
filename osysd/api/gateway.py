"""The server as every front end sees it."""

import json
from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from pathlib import Path
from typing import Any, Protocol
from zoneinfo import ZoneInfo

from osysd import __version__
from osysd.api.access import Access, Client
from osysd.core.clock import iso_time
from osysd.core.commands import Result
from osysd.core.errors import Forbidden, Internal, OsysdError, UnknownDevice, did_you_mean, quoted
from osysd.core.events import EventFilter, Source, StoredEvent, known_types
from osysd.core.faultlog import log_bug
from osysd.core.interfaces import IBus, IDevice
from osysd.core.text import one_line
from osysd.journal.journal import Journal
from osysd.journal.store import CommandRecord

_RECORDED_ARGUMENTS = 8192


class InstalledFamily(Protocol):
    """All that the front ends know of a device family."""

    @property
    def protocol(self) -> str: ...

    @property
    def title(self) -> str: ...

    @property
    def event_types(self) -> tuple[str, ...]: ...

    @property
    def face(self) -> Path | None: ...


class _OpenSession(Protocol):
    def recheck(self) -> None:
        """Applies the clients' tokens, roles and scopes as they are now."""


class Gateway:
    def __init__(
        self,
        journal: Journal,
        access: Access,
        buses: Mapping[str, IBus],
        reload: Callable[[], Awaitable[Result]],
        report: Callable[[], Result] = dict,
        families: Collection[InstalledFamily] = (),
    ) -> None:
        """`report` gives the server's own part of `status`."""
        self.journal = journal
        self.access = access
        self.buses = buses
        self.reload = reload
        self.families = families
        #: The time zone of any time that a client writes with no offset.
        self.zone: tzinfo = UTC
        #: What people call each device, under its present and its former names.
        self.labels: Mapping[str, str] = {}
        #: Names that the web listener answers to, beyond its addresses.
        self.web_hosts: Collection[str] = ()
        #: The consumers of the sinks and mailboxes that are configured.
        self.outlet_consumers: Collection[str] = ()
        self.sessions: dict[_OpenSession, None] = {}
        self._report = report
        self._started = journal.clock.seconds()

    def devices(self) -> Iterator[IDevice]:
        for bus in self.buses.values():
            yield from bus.devices.values()

    def device(self, name: str) -> IDevice:
        for bus in self.buses.values():
            if name in bus.devices:
                return bus.devices[name]
            if bus.everyone is not None and name == bus.everyone.name:
                return bus.everyone
        hint = did_you_mean(name, [device.name for device in self.devices()])
        raise UnknownDevice(f"no device {quoted(name)}{hint}")

    def describe(self, name: str) -> Result:
        return {"device": name, "commands": [command.describe() for command in self.device(name).commands]}

    def event_types(self) -> tuple[str, ...]:
        """Includes the stored types of a plugin that is gone, so that filters that name them still work."""
        return known_types(self.journal.store.plugin_types, *(family.event_types for family in self.families))

    def event_filter(self, device: str | None, types: str | None, text: str | None = None) -> EventFilter:
        wanted = EventFilter.parse(device, types, self.event_types()).with_text(text)
        return wanted.with_former_names(self.journal.formerly)

    async def read_events(
        self, wanted: EventFilter, after: int, through: int, limit: int, latest: bool
    ) -> list[StoredEvent]:
        return await self.journal.read(wanted, after, through, limit, latest)

    def require_history(self, device: str) -> None:
        """Only a scope can forbid it."""

    def consumer_objection(self, client: Client, name: str) -> str | None:
        """Why the client may not subscribe, acknowledge or forget under that name, if it may not."""
        if name in self.outlet_consumers:
            return "it belongs to a sink or a mailbox in the server's configuration"
        if client.scope.consumers is not None:
            return None if name in client.scope.consumers else "it is not among its consumers"
        if any(name in (other.scope.consumers or ()) for other in self.access.clients):
            return "it is reserved for the clients that list it"
        if client.scope.hides_events and self._owners.notes.get(name) != client.name:
            taken = any(name == consumer["name"] for consumer in self.journal.consumers.state())
            if taken:
                return "it could acknowledge another's events unseen; list the name in its consumers"
        return None

    def note_consumer(self, client: Client, name: str) -> None:
        """A name belongs to the client with a partial view that made it, until any other client uses it."""
        owner, owners = client.name if client.scope.hides_events else None, self._owners
        if owners.notes.get(name) != owner:
            known = {consumer["name"] for consumer in self.journal.consumers.state()}
            notes = owners.notes | {name: owner}
            owners.notes = {each: notes[each] for each in notes if notes[each] and each in known}
            self.journal.append("", "", [], owners)

    @property
    def _owners(self) -> Source:
        """Kept as a terminal's notes are, so that it outlives a restart."""
        return self.journal.source("owners of consumers")

    def status(self) -> Result:
        offset = datetime.fromtimestamp(self.journal.clock.wall(), self.zone).utcoffset() or timedelta()
        return {
            "version": __version__,
            "site": self.journal.site,
            "time": iso_time(self.journal.clock.wall()),
            "timezone": _iana_name(self.zone),
            "utc_offset": int(offset.total_seconds()),
            "uptime": round(self.journal.clock.seconds() - self._started),
            "healthy": self.journal.healthy,
            "journal": {"id": self.journal.id} | self.journal.state(),
            "buses": [bus.state() for bus in self.buses.values()],
            "consumers": self.journal.consumers.state(),
            "event_types": list(self.event_types()),
            **self._report(),
        }

    async def call(
        self, client: Client, origin: str, device: str, command: str, given: Mapping[str, Any]
    ) -> Result:
        """Raises nothing but `OsysdError`. `origin` is the front end and the peer, for the record."""
        target = self.device(device)
        declared = target.commands.find(command)
        if not declared.changes:
            return await _run(lambda: declared.run(target, given))
        return await self._recorded(
            client, origin, device, declared.name, given, lambda: declared.run(target, given)
        )

    async def accept_clock(self, client: Client, origin: str) -> Result:
        """A person vouches for the server's clock. The record names no device."""

        async def accept() -> Result:
            require_unscoped(client, "accept-clock")
            await self.journal.accept_clock()
            return {"accepted": iso_time(self.journal.clock.wall())}

        return await self._recorded(client, origin, "", "accept-clock", {}, accept)

    async def _recorded(
        self,
        client: Client,
        origin: str,
        device: str,
        command: str,
        given: Mapping[str, Any],
        work: Callable[[], Awaitable[Result]],
    ) -> Result:
        # Written before and after, so that a crash in between leaves its trace.
        time, arguments = iso_time(self.journal.clock.wall()), json.dumps(given)[:_RECORDED_ARGUMENTS]
        record = CommandRecord(0, time, f"{client.name} ({origin})", device, command, arguments, "started")
        record = self.journal.save_command(record)
        try:
            require_write(client, command)
            result = await _run(work)
        except OsysdError as error:
            self.journal.save_command(record._replace(outcome=one_line(f"{error.code}: {error}")))
            raise
        self.journal.save_command(record._replace(outcome="ok"))
        return result

    def drop_revoked(self) -> None:
        for session in list(self.sessions):
            session.recheck()


@cache
def _iana_name(zone: tzinfo) -> str | None:
    """The machine's zone may come from a nameless file, or from a rule such as `CET-1CEST`."""
    try:
        return ZoneInfo(str(zone)).key
    except (LookupError, ValueError, OSError):
        return None


def require_write(client: Client, what: str) -> None:
    if client.role != "write":
        raise Forbidden(f"{what} needs the write role, and {client.name} may only read")


def require_unscoped(client: Client, what: str) -> None:
    if client.scope.is_set:
        raise Forbidden(f"{what} affects the whole server, and {client.name} has scopes")


def require_full_view(client: Client, what: str) -> None:
    if client.scope.limits_devices:
        raise Forbidden(f"{what} shows what every device and client does, and {client.name} has scopes")


def as_client_error(error: BaseException) -> OsysdError:
    """Call it while handling `error`: anything unexpected is logged, and its details stay here."""
    if isinstance(error, OsysdError):
        return error
    log_bug("request")
    return Internal("the server met an unexpected error; see its log")


async def _run(work: Callable[[], Awaitable[Result]]) -> Result:
    try:
        return await work()
    except Exception as error:
        raise as_client_error(error) from None
