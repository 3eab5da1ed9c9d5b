"""The client for Twisted programs."""

from collections.abc import Coroutine
from pathlib import Path
from typing import Any

from twisted.internet import error
from twisted.internet.defer import Deferred
from twisted.internet.endpoints import HostnameEndpoint, UNIXClientEndpoint, wrapClientTLS
from twisted.internet.protocol import Factory, Protocol, connectionDone
from twisted.python.failure import Failure

from osysd.client.base import BaseClient
from osysd.client.connection import Connection, Promise
from osysd.client.link import Driver, ServerLink
from osysd.core.sockets import tune


class _Socket(Protocol):
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def connectionMade(self) -> None:
        transport: Any = self.transport
        tune(transport)
        self._connection.made(transport.write, transport.loseConnection, transport.abortConnection)

    def dataReceived(self, data: bytes) -> None:
        self._connection.received(data)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        is_plain_loss = isinstance(reason.value, error.ConnectionClosed)
        self._connection.lost(reason.getErrorMessage(), untrusted=not is_plain_loss)


class _TwistedDriver(Driver):
    def __init__(self, reactor: Any, endpoint: Any) -> None:
        self._reactor = reactor
        self._endpoint = endpoint

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        Deferred.fromCoroutine(work)

    def dial(self, connection: Connection) -> None:
        factory = Factory.forProtocol(lambda: _Socket(connection))
        factory.noisy = False
        dialling = self._endpoint.connect(factory)
        if not connection.dialled.is_settled:
            connection.abort = dialling.cancel
        dialling.addErrback(lambda failure: connection.lost(failure.getErrorMessage()))

    async def sleep(self, until: Promise, seconds: float | None) -> None:
        woken: Deferred[None] = Deferred()

        def wake() -> None:
            woken.callback(None)

        until.listeners.append(wake)
        timer = None if seconds is None else self._reactor.callLater(seconds, wake)
        try:
            await woken
        finally:
            if wake in until.listeners:
                until.listeners.remove(wake)
            if timer is not None and timer.active():
                timer.cancel()


class Client(BaseClient):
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
        endpoint: Any = (
            UNIXClientEndpoint(reactor, host)
            if host.startswith("/")
            else HostnameEndpoint(reactor, host, port)
        )
        if tls or ca:
            from osysd.core.tls import client_options

            endpoint = wrapClientTLS(client_options(host, ca), endpoint, clock=reactor)
        super().__init__(ServerLink(_TwistedDriver(reactor, endpoint), host, port, token), timeout)
        self._link.start()
