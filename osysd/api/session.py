"""What one connection has proved and asked for, whatever its protocol."""

from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from typing import Any

import attrs
from twisted.internet.defer import Deferred

from osysd.api.access import LOCAL, Client
from osysd.api.gateway import Gateway, require_full_view, require_unscoped, require_write
from osysd.api.scope import Scope, handles_entries
from osysd.api.scoped import ScopedGateway
from osysd.core import limits
from osysd.core.arguments import Moment
from osysd.core.commands import Result
from osysd.core.dates import how_read
from osysd.core.errors import BadRequest, Busy, Forbidden, Unauthorized, did_you_mean, quoted
from osysd.core.events import EventFilter, StoredEvent
from osysd.core.trace import Record
from osysd.journal.store import CommandRecord
from osysd.journal.subscription import Subscription

MQTT_CONSUMER = "mqtt"


class Session:
    def __init__(self, gateway: Gateway, front_end: str, host: str, hang_up: Callable[[], object]) -> None:
        self._gateway = gateway
        self.subscription: Subscription | None = None
        self._client = LOCAL if gateway.access.is_open else None
        self._subscribed_as = LOCAL
        self._host = host
        self._origin = f"{front_end} {host}"
        self._hang_up = hang_up
        self._pending = 0
        self._tracer: Callable[[Record], None] | None = None
        gateway.sessions[self] = None

    @property
    def gateway(self) -> Gateway:
        """The server as this client may see it."""
        client = self._client
        return ScopedGateway(self._gateway, client) if client and client.scope.is_set else self._gateway

    @property
    def is_signed_in(self) -> bool:
        return self._client is not None

    def require_client(self) -> Client:
        if self._client is None:
            raise Unauthorized("send a token first")
        return self._client

    async def authenticate(self, token: str) -> Result:
        client = await self._gateway.access.authenticate(token, self._host)
        if not self._gateway.access.is_valid(client):
            raise Unauthorized("the token has just been withdrawn")
        self._become(client)
        return {"client": client.name, "role": client.role} | self.scopes()

    def scopes(self) -> Result:
        """What to add to a reply that says who the client is."""
        scope = self._client.scope if self._client else Scope()
        listed = {name: list(value) for name, value in attrs.asdict(scope).items() if value is not None}
        return {"scopes": listed} if listed else {}

    def visible(self, events: list[StoredEvent]) -> list[StoredEvent]:
        """Applied last, as events go out, so that it follows a reload that came in the meantime."""
        return self._client.scope.select(events) if self._client else []

    async def call(self, device: str, command: str, arguments: Mapping[str, Any]) -> Result:
        client = self.require_client()
        if self._pending >= limits.PENDING_PER_CONNECTION:
            raise Busy(f"{limits.PENDING_PER_CONNECTION} commands from this connection are already pending")
        self._pending += 1
        try:
            declared = self.gateway.device(device).commands.find(command)
            result = await self.gateway.call(client, self._origin, device, command, arguments)
        finally:
            self._pending -= 1
        # A question can wait for minutes, and its answer is an entry.
        now = (self._client or client).scope
        if handles_entries(declared) and (not now.has_device(device) or now.objection(declared)):
            raise Forbidden(f"{declared.name} ran, but {client.name} may no longer see its result")
        doubts = [
            warning
            for each in declared.arguments
            if isinstance(each, Moment) and arguments.get(each.name)
            for warning in how_read(each.name, arguments[each.name], self._gateway.zone)
        ]
        return result | {"warnings": [*result.get("warnings", ()), *doubts]} if doubts else result

    async def reload(self) -> Result:
        require_unscoped(self.require_client(), "reload")
        return await self._gateway.reload()

    async def audit(self, limit: int) -> list[CommandRecord]:
        require_full_view(self.require_client(), "audit")
        return await self._gateway.journal.latest_commands(limit)

    async def forget(self, consumer: str) -> None:
        client = self.require_client()
        if client.scope.consumers is None:
            require_unscoped(client, "forget")
        self._require_consumer(consumer)
        await self._gateway.journal.consumers.forget(consumer)

    def _require_consumer(self, name: str) -> None:
        client = self.require_client()
        if reason := self._gateway.consumer_objection(client, name):
            raise Forbidden(f"{client.name} may not use the consumer {quoted(name)}: {reason}")

    async def accept_clock(self) -> Result:
        return await self.gateway.accept_clock(self.require_client(), self._origin)

    def subscribe(
        self,
        deliver: Callable[[list[StoredEvent]], None],
        wanted: EventFilter,
        after: int | None,
        consumer: str | None,
        journal_id: str | None = None,
        exclusive: bool = False,
        on_caught_up: Callable[[int], None] | None = None,
    ) -> Subscription:
        """Replaces the last subscription. The new one is paused."""
        client = self.require_client()
        if consumer is not None:
            self._require_consumer(consumer)
        if consumer == MQTT_CONSUMER:
            raise BadRequest(f"the consumer {MQTT_CONSUMER} is the server's own")
        if self.subscription is None and len(self._gateway.journal.watchers) >= limits.SUBSCRIPTIONS:
            raise Busy(f"the server already has {limits.SUBSCRIPTIONS} subscriptions")
        if self.subscription is not None and consumer is not None and self.subscription.consumer == consumer:
            # Or an exclusive subscription would stand in the way of its own replacement.
            self._gateway.journal.require_place(after, journal_id or None)
            self.unsubscribe()

        def deliver_visible(events: list[StoredEvent]) -> None:
            if events := self.visible(events):
                deliver(events)

        subscription = Subscription(
            self._gateway.journal,
            deliver_visible,
            wanted,
            after,
            consumer,
            journal_id or None,
            exclusive=exclusive,
            on_caught_up=on_caught_up,
        )
        self.unsubscribe()
        self.subscription, self._subscribed_as = subscription, client
        if consumer is not None:
            self._gateway.note_consumer(client, consumer)
        return subscription

    def warnings(self, wanted: EventFilter) -> Result:
        """What to add to a reply. A device may be configured later, or be gone, so this is no error."""
        names = [device.name for device in self.gateway.devices()]
        if not wanted.device or any(fnmatchcase(name, wanted.device) for name in names):
            return {}
        formerly = self._gateway.journal.formerly
        now = next((name for name in names if wanted.device in formerly.get(name, ())), None)
        hint = f"; it is now called {now}" if now else did_you_mean(wanted.device, names)
        return {"warnings": [f"no configured device matches {quoted(wanted.device)}{hint}"]}

    def acknowledge(self, id: int, journal_id: str | None = None) -> Deferred[int]:
        self.require_client()
        if self.subscription is None:
            raise BadRequest("nothing to acknowledge: subscribe with a consumer's name first")
        if self.subscription.consumer is not None:
            self._require_consumer(self.subscription.consumer)
        if journal_id:
            self._gateway.journal.require_place(id, journal_id)
        return self.subscription.acknowledge(id)

    def unsubscribe(self) -> None:
        if self.subscription is not None:
            self.subscription.close()
            self.subscription = None

    def trace(
        self, name: str, idle: bool, send: Callable[[Record], None], is_congested: Callable[[], bool]
    ) -> None:
        """A trace isn't stored, so what a slow client can't take is dropped, and counted."""
        # Frames hold what only the write role may see, such as a recorder's password.
        require_write(self.require_client(), "trace")
        require_full_view(self.require_client(), "trace")
        if name not in self.gateway.buses:
            raise BadRequest(f"no bus {quoted(name)}{did_you_mean(name, self.gateway.buses)}")
        dropped = 0

        def listener(record: Record) -> None:
            nonlocal dropped
            if is_congested():
                dropped += 1
                return
            send(
                record | {"meaning": f"{record['meaning']} ({dropped} earlier frames dropped)"}
                if dropped
                else record
            )
            dropped = 0

        self.untrace()
        self._tracer = listener
        self._gateway.buses[name].trace.listen(listener, idle)

    def untrace(self) -> None:
        if self._tracer is not None:
            for bus in self._gateway.buses.values():
                bus.trace.listeners.pop(self._tracer, None)
            self._tracer = None

    def recheck(self) -> None:
        """After a reload: follows a change of role or scope, and hangs up if the token is gone."""
        access, client = self._gateway.access, self._client
        if client is not None and not access.is_valid(client):
            client = next((known for known in access.clients if known.token == client.token), None)
        if self._client is not None:
            self._become(client)

    def _become(self, client: Client | None) -> None:
        self._client = client
        if client is None or not self._may_go_on_reading(client):
            self.close()
            self._hang_up()
        elif self._tracer is not None and (client.role != "write" or client.scope.limits_devices):
            self.untrace()

    def _may_go_on_reading(self, client: Client) -> bool:
        """Under a wider scope the old filter would pass over events, so the client must subscribe again."""
        if self.subscription is None:
            return True
        consumer = self.subscription.consumer
        if consumer is not None and self._gateway.consumer_objection(client, consumer):
            return False
        return not client.scope.may_show_more_than(self._subscribed_as.scope)

    def close(self) -> None:
        self.unsubscribe()
        self.untrace()
        self._gateway.sessions.pop(self, None)
