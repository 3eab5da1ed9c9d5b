"""A client for Twisted applications. It reconnects by itself, and its events resume with no gap.

    client = Client("127.0.0.1", 7071)
    async for event in client.events(consumer="sfao", types=["badge"]):
        await client.call(event.device, "display", text=f"Hello {event.text}")
        await client.acknowledge(event)

Errors are the subclasses of `OsysdError` in `osysd.core.errors`.
"""

import json
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any

import attrs
from twisted.application.internet import ClientService, backoffPolicy
from twisted.internet import defer, error
from twisted.internet.defer import Deferred, DeferredQueue
from twisted.internet.endpoints import HostnameEndpoint, UNIXClientEndpoint, wrapClientTLS
from twisted.internet.protocol import Factory, connectionDone
from twisted.protocols import amp
from twisted.python.failure import Failure

from osysd.core import amp as commands
from osysd.core.errors import BadRequest, Busy, Offline, OsysdError, OutcomeUnknown, Unauthorized
from osysd.core.sockets import tune

__all__ = ["Client", "Event", "JournalChanged", "OsysdError"]

_GREETING_SECONDS = 30.0


class JournalChanged(BadRequest):
    """The server's journal is not the one that our place is in. Going on could skip events."""


@attrs.frozen
class Event:
    id: int
    time: datetime
    site: str
    bus: str
    device: str
    type: str
    data: dict[str, Any]
    device_time: datetime | None
    flags: tuple[str, ...]
    raw: bytes | None
    #: The best knowledge of when it happened. `time` is when osysd received it.
    happened: datetime = attrs.field()
    #: The id of the journal that gave this event its `id`. None from a server that is too old to say.
    journal: str | None = None

    @happened.default
    def _happened_by_default(self) -> datetime:
        """For a server that is too old to say."""
        stamp = self.device_time if "degraded" in self.flags else None
        return stamp.astimezone(UTC) if stamp else self.time

    @property
    def text(self) -> str:
        """What was scanned, swiped or typed; empty for other events."""
        return str(self.data.get("text", ""))

    @classmethod
    def from_json(cls, text: str) -> "Event":
        body = json.loads(text)
        event = cls(
            **{name: body[name] for name in ("id", "site", "bus", "device", "type", "data")},
            time=datetime.fromisoformat(body["time"]),
            device_time=body["device_time"] and datetime.fromisoformat(body["device_time"]),
            flags=tuple(body["flags"]),
            raw=body["raw"] and bytes.fromhex(body["raw"]),
            journal=body.get("journal"),
        )
        if "happened" in body:
            return attrs.evolve(event, happened=datetime.fromisoformat(body["happened"]))
        return event


def _check_fits(name: str, value: object) -> None:
    try:
        if isinstance(value, str) and len(value.encode()) > amp.MAX_VALUE_LENGTH:
            raise BadRequest(f"{name} is longer than {amp.MAX_VALUE_LENGTH} bytes; nothing was sent")
    except UnicodeEncodeError:
        raise BadRequest(f"{name} is not valid Unicode; nothing was sent") from None


def _as_text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Decimal):
        return f"{value:f}"
    raise BadRequest(f"an argument of type {type(value).__name__} cannot be sent")


class _Connection(amp.AMP):
    def __init__(self, greet: Callable[["_Connection"], Coroutine[Any, Any, None]]) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._greet = greet
        #: Each event with the Deferred that answers it; then None, when the connection ends.
        self.inbox: DeferredQueue[tuple[Event, Deferred[Any]] | None] = DeferredQueue()
        self.loss: Failure | None = None

    def makeConnection(self, transport: Any) -> None:
        tune(transport)
        amp.BinaryBoxProtocol.makeConnection(self, transport)
        Deferred.fromCoroutine(self._greet(self))

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.loss = reason
        amp.BinaryBoxProtocol.connectionLost(self, reason)
        self.inbox.put(None)

    @commands.Event.responder
    def _event(self, event: str) -> Deferred[Any]:
        taken: Deferred[Any] = Deferred()
        self.inbox.put((Event.from_json(event), taken))
        return taken

    async def ask(self, command: Any, /, **arguments: Any) -> dict[str, Any]:
        for name, value in arguments.items():
            _check_fits(name, value)
        answer = await self.callRemote(command, **arguments)  # type: ignore[no-untyped-call]
        result: dict[str, Any] = json.loads(answer["result"])
        return result


class Client:
    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = 7071,
        *,
        token: str | None = None,
        tls: bool = False,
        ca: str | Path | None = None,
        timeout: float = 30.0,
        reactor: Any = None,
    ) -> None:
        """`host` is a name, an IP address or the path of a Unix socket.

        With `tls` or `ca`, the server's certificate must be valid for `host`, and signed by the
        PEM file `ca` or else by an authority that the system trusts. `timeout` bounds the wait for
        a connection, and then for a call's answer.
        """
        if reactor is None:
            from twisted.internet import reactor
        self._reactor: Any = reactor
        self._token = token
        self._timeout = timeout
        self._where = host if host.startswith("/") else f"{host}:{port}"
        self._closed = False
        self._reading: _Connection | None = None
        self._consumer: str | None = None
        #: The journal that the ids in `_acknowledged` belong to.
        self._journal: str | None = None
        self._acknowledged: dict[str, int] = {}
        self._waiting: set[Deferred[_Connection]] = set()
        self._connection: _Connection | None = None
        endpoint: Any = (
            UNIXClientEndpoint(reactor, host)
            if host.startswith("/")
            else HostnameEndpoint(reactor, host, port)
        )
        if tls or ca:
            from osysd.core.tls import client_options

            endpoint = wrapClientTLS(client_options(host, ca), endpoint)
        factory = Factory.forProtocol(lambda: _Connection(self._greet))
        factory.noisy = False
        # Not `prepareConnection`: `ClientService` can't cope with closing what that rejects.
        self._rejections = 0
        policy = backoffPolicy(initialDelay=0.1, maxDelay=5.0, jitter=lambda: 0.0)
        self._service = ClientService(
            endpoint, factory, lambda tries: policy(tries + self._rejections), reactor
        )
        self._service.startService()

    async def call(self, device: str, command: str, /, **arguments: Any) -> dict[str, Any]:
        """Runs a device's command. It is never sent twice: a lost answer raises `OutcomeUnknown`."""
        patience = 0.0
        if command.lower() == "ask":
            patience = 60.0
            with suppress(KeyError, TypeError, ValueError):  # The server judges the value.
                patience = max(0.0, float(arguments["timeout"]))
        given = json.dumps(arguments, default=_as_text)
        return await self._request(commands.Call, patience, device=device, command=command, arguments=given)

    async def devices(self) -> list[dict[str, Any]]:
        return list((await self._request(commands.ListDevices))["devices"])

    async def describe(self, device: str) -> list[dict[str, Any]]:
        return list((await self._request(commands.Describe, device=device))["commands"])

    async def events(
        self,
        *,
        consumer: str | None = None,
        after: int | None = None,
        device: str | None = None,
        types: Iterable[str] = (),
        journal: str | None = None,
        text: str | None = None,
    ) -> AsyncIterator[Event]:
        """Yields each event once and in order, across reconnections, until `close`.

        `journal` is the `Event.journal` that was saved with `after`. If the server has another journal,
        now or at a reconnection, this raises `JournalChanged`.
        """
        names = types if isinstance(types, str) else ",".join(types)
        wanted = {"consumer": consumer, "device": device, "type": names, "text": text or None, "paced": True}
        while not self._closed:
            try:
                connection = await self._connected(None)
            except Offline:
                return
            if connection is self._reading:
                # An earlier loop's events may be on their way. A new connection has none.
                self._drop(connection)
                continue
            self._reading, self._consumer = connection, consumer
            try:
                place = await self._subscribe(connection, after, journal or None, wanted)
                after, journal = place["after"], place.get("journal")
                if self._journal not in (None, journal):
                    self._acknowledged.clear()  # They would cover events that nobody has handled.
                self._journal = journal
                if consumer and self._acknowledged.get(consumer):
                    await self.acknowledge(self._acknowledged[consumer])
            except error.ConnectionClosed:
                continue
            while (item := await connection.inbox.get()) is not None and not self._closed:
                event, taken = item
                after = event.id
                taken.callback({})
                yield event

    async def acknowledge(self, event: Event | int) -> None:
        """Covers earlier events too. One lost with its connection is sent again on the next."""
        connection, consumer = self._reading, self._consumer
        if connection is None or consumer is None:
            raise RuntimeError("acknowledge only what events(consumer=...) has yielded")
        id = event if isinstance(event, int) else event.id
        if not isinstance(event, int) and event.journal not in (None, self._journal):
            # Only the server can judge an id of another journal, so it is not kept to be sent again.
            with suppress(error.ConnectionClosed, Busy):
                if connection.loss is None:
                    await connection.ask(commands.Acknowledge, id=id, journal=event.journal)
            return
        self._acknowledged[consumer] = max(id, self._acknowledged.get(consumer, 0))
        if connection.loss is None:
            try:
                with suppress(error.ConnectionClosed, Busy):
                    await connection.ask(commands.Acknowledge, id=id)
            except BadRequest:
                # Sent again later, it would cover events that nobody has handled.
                self._acknowledged.pop(consumer, None)
                raise

    async def close(self) -> None:
        self._closed = True
        self._wake(Failure(Offline("the client is closed")))
        await self._service.stopService()

    async def _subscribe(
        self, connection: _Connection, after: int | None, journal: str | None, wanted: dict[str, Any]
    ) -> dict[str, Any]:
        try:
            return await connection.ask(commands.Subscribe, after=after, journal=journal, **wanted)
        except BadRequest as refusal:
            if "no argument 'journal'" in str(refusal):
                raise BadRequest(f"{self._where} is too old to check journal={journal}; upgrade it") from None
            # The code is that of any bad request, which programs written for 1.0.0 already handle.
            if "journal" in str(refusal):
                raise JournalChanged(f"cannot resume the events of {self._where}: {refusal}") from None
            raise

    async def _greet(self, connection: Any) -> None:
        """Also proves the TLS handshake, which ends after the connection is reported as made."""
        greeting = (
            connection.ask(commands.Authenticate, token=self._token) if self._token else _probe(connection)
        )
        try:
            await Deferred.fromCoroutine(greeting).addTimeout(_GREETING_SECONDS, self._reactor)
        except Exception as failure:
            self._rejections += 4
            self._drop(connection)
            if isinstance(failure, Unauthorized):
                self._wake(Failure(failure))
            elif not isinstance(failure, error.ConnectionClosed | defer.TimeoutError | Busy):
                self._wake(Failure(Unauthorized(f"{self._where} did not prove its identity: {failure}")))
            return
        self._rejections = 0
        self._connection = connection
        self._wake(connection)

    def _wake(self, result: Any) -> None:
        for waiter in list(self._waiting):
            waiter.callback(result)

    def _drop(self, connection: Any) -> None:
        if connection is self._connection:
            self._connection = None
        if connection.loss is None:
            connection.transport.abortConnection()

    async def _connected(self, timeout: float | None) -> _Connection:
        if self._closed:
            raise Offline("the client is closed")
        if self._connection is not None and self._connection.loss is None:
            return self._connection
        waiter: Deferred[_Connection] = Deferred()
        self._waiting.add(waiter)
        try:
            return await (waiter if timeout is None else waiter.addTimeout(timeout, self._reactor))
        except defer.TimeoutError:
            raise Offline(f"no connection to {self._where} in {timeout:g} s; nothing was sent") from None
        finally:
            self._waiting.discard(waiter)

    async def _request(self, kind: Any, patience: float = 0.0, /, **arguments: Any) -> dict[str, Any]:
        connection = await self._connected(self._timeout)
        asking = Deferred.fromCoroutine(connection.ask(kind, **arguments))
        try:
            return await asking.addTimeout(self._timeout + patience, self._reactor)
        except (defer.TimeoutError, error.ConnectionClosed):
            raise OutcomeUnknown(f"{self._where} did not answer; the command may have run") from None


async def _probe(connection: _Connection) -> dict[str, Any]:
    with suppress(OsysdError):
        await connection.ask(commands.Describe, device="")
    return {}
