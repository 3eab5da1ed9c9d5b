"""Twisted's web server, with bounds on connections and bodies."""

import json
from typing import Any

from twisted.web import http, server

from osysd.api.gateway import Gateway
from osysd.api.web.resource import Root
from osysd.core import limits
from osysd.core.sockets import tune

_IDLE_SECONDS = 60
#: Closing on a client that is still sending would reset the connection before it reads why.
_LINGER_SECONDS = 2


def _bare_response(status: str, code: str, message: str) -> bytes:
    body = json.dumps({"error": code, "message": message})
    head = (f"HTTP/1.1 {status}", "Content-Type: application/json", f"Content-Length: {len(body)}")
    return "\r\n".join([*head, "Connection: close", "", body]).encode()


class BoundedRequest(server.Request):
    _received = 0

    def gotLength(self, length: int | None) -> None:
        super().gotLength(0)  # type: ignore[no-untyped-call]
        self._check(length or 0)

    def handleContentChunk(self, data: bytes) -> None:
        self._received += len(data)
        if self._check(self._received):
            super().handleContentChunk(data)  # type: ignore[no-untyped-call]

    def process(self) -> None:
        channel: Any = self.channel
        if not channel.refused:
            super().process()  # type: ignore[no-untyped-call]

    def _check(self, length: int) -> bool:
        channel: Any = self.channel
        if length > limits.LINE_BYTES:
            channel.refuse(
                "413 Content Too Large", "bad-request", f"a body is at most {limits.LINE_BYTES} bytes"
            )
        return not channel.refused


class Channel(http.HTTPChannel):
    site: "Site"
    transport: Any
    refused = False

    def connectionMade(self) -> None:
        super().connectionMade()  # type: ignore[no-untyped-call]
        tune(self.transport)
        self.site.connections += 1
        if self.site.connections > limits.CONNECTIONS_PER_LISTENER:
            message = f"the server already has {limits.CONNECTIONS_PER_LISTENER} connections"
            self.refuse("503 Service Unavailable", "busy", message)

    def connectionLost(self, reason: Any = None) -> None:
        self.site.connections -= 1
        super().connectionLost(reason)  # type: ignore[no-untyped-call]

    def dataReceived(self, data: bytes) -> None:
        if not self.refused:
            super().dataReceived(data)  # type: ignore[no-untyped-call]

    def refuse(self, status: str, code: str, message: str) -> None:
        if not self.refused:
            self.refused = True
            self.transport.write(_bare_response(status, code, message))
            self.setTimeout(_LINGER_SECONDS)  # type: ignore[no-untyped-call]

    def timeoutConnection(self) -> None:
        self.transport.abortConnection()

    def _send100Continue(self) -> None:
        if not self.refused:
            super()._send100Continue()  # type: ignore[no-untyped-call]


class Site(server.Site):
    noisy = False
    displayTracebacks = False

    def __init__(self, gateway: Gateway, reactor: Any) -> None:
        super().__init__(  # type: ignore[no-untyped-call]
            Root(gateway),
            BoundedRequest,
            timeout=_IDLE_SECONDS,
            reactor=reactor,
            parsePOSTFormSubmission=False,
        )
        self.connections = 0

    def buildProtocol(self, addr: Any) -> Any:
        channel: Any = Channel()  # type: ignore[no-untyped-call]
        channel.site = channel.factory = self
        channel.requestFactory, channel.timeOut = self.requestFactory, self.timeOut
        channel.callLater = self.reactor.callLater
        return channel

    def acceptableProtocols(self) -> list[bytes]:
        """Twisted would offer HTTP/2 wherever `h2` is installed, and `Channel` doesn't speak it."""
        return [b"http/1.1"]

    def log(self, request: Any) -> None:
        """No access log: the page asks every second, and commands have their own record."""
