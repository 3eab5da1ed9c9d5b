"""What one connection has proved and asked for, whatever its protocol."""

from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from typing import Any

from twisted.internet.defer import Deferred

from osysd.api.access import LOCAL, Client
from osysd.api.gateway import Gateway, require_write
from osysd.core import limits
from osysd.core.commands import Result
from osysd.core.errors import BadRequest, Busy, Unauthorized, did_you_mean, quoted
from osysd.core.events import EventFilter, StoredEvent
from osysd.core.trace import Record
from osysd.journal.subscription import Subscription

MQTT_CONSUMER = "mqtt"


class Session:
    def __init__(self, gateway: Gateway, front_end: str, host: str, hang_up: Callable[[], object]) -> None:
        self.gateway = gateway
        self.subscription: Subscription | None = None
        self._client = LOCAL if gateway.access.is_open else None
        self._host = host
        self._origin = f"{front_end} {host}"
        self._hang_up = hang_up
        self._pending = 0
        self._tracer: Callable[[Record], None] | None = None
        gateway.sessions[self] = None

    @property
    def is_signed_in(self) -> bool:
        return self._client is not None

    def require_client(self) -> Client:
        if self._client is None:
            raise Unauthorized("send a token first")
        return self._client

    async def authenticate(self, token: str) -> Result:
        client = await self.gateway.access.authenticate(token, self._host)
        if not self.gateway.access.is_valid(client):
            raise Unauthorized("the token has just been withdrawn")
        self._client = client
        return {"client": client.name, "role": client.role}

    async def call(self, device: str, command: str, arguments: Mapping[str, Any]) -> Result:
        client = self.require_client()
        if self._pending >= limits.PENDING_PER_CONNECTION:
            raise Busy(f"{limits.PENDING_PER_CONNECTION} commands from this connection are already pending")
        self._pending += 1
        try:
            return await self.gateway.call(client, self._origin, device, command, arguments)
        finally:
            self._pending -= 1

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
        self.require_client()
        if consumer == MQTT_CONSUMER:
            raise BadRequest(f"the consumer {MQTT_CONSUMER} is the server's own")
        if self.subscription is None and len(self.gateway.journal.watchers) >= limits.SUBSCRIPTIONS:
            raise Busy(f"the server already has {limits.SUBSCRIPTIONS} subscriptions")
        if exclusive and consumer is None:
            raise BadRequest("exclusive needs a consumer's name")
        if self.subscription is not None and consumer is not None and self.subscription.consumer == consumer:
            # Or an exclusive subscription would stand in the way of its own replacement.
            self.gateway.journal.require_place(after, journal_id or None)
            self.unsubscribe()
        subscription = Subscription(
            self.gateway.journal,
            deliver,
            wanted,
            after,
            consumer,
            journal_id or None,
            exclusive=exclusive,
            on_caught_up=on_caught_up,
        )
        self.unsubscribe()
        self.subscription = subscription
        return subscription

    def warnings(self, wanted: EventFilter) -> Result:
        """What to add to a reply. A device may be configured later, or be gone, so this is no error."""
        names = [device.name for device in self.gateway.devices()]
        if not wanted.device or any(fnmatchcase(name, wanted.device) for name in names):
            return {}
        hint = did_you_mean(wanted.device, names)
        return {"warnings": [f"no configured device matches {quoted(wanted.device)}{hint}"]}

    def acknowledge(self, id: int, journal_id: str | None = None) -> Deferred[int]:
        self.require_client()
        if self.subscription is None:
            raise BadRequest("nothing to acknowledge: subscribe with a consumer's name first")
        if journal_id:
            self.gateway.journal.require_place(id, journal_id)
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
        self.gateway.buses[name].trace.listen(listener, idle)

    def untrace(self) -> None:
        if self._tracer is not None:
            for bus in self.gateway.buses.values():
                bus.trace.listeners.pop(self._tracer, None)
            self._tracer = None

    def recheck(self) -> None:
        """After a reload: follows a change of role, and hangs up if the token is gone."""
        access, client = self.gateway.access, self._client
        if client is not None and not access.is_valid(client):
            self._client = next((known for known in access.clients if known.token == client.token), None)
            if self._client is None:
                self.close()
                self._hang_up()
            elif self._client.role != "write":
                self.untrace()

    def close(self) -> None:
        self.unsubscribe()
        self.untrace()
        self.gateway.sessions.pop(self, None)
