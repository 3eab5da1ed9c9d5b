"""One HTTP request, as a route's handler sees it."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from twisted.internet.interfaces import IPushProducer
from zope.interface import implementer

from osysd.api.gateway import Gateway
from osysd.api.session import Session
from osysd.core.clock import Timer
from osysd.core.errors import BadRequest, OsysdError
from osysd.core.sockets import host_of
from osysd.core.text import read_json_object

STATUS = {
    "bad-request": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "unknown-device": 404,
    "unknown-command": 404,
    "refused": 409,
    "busy": 429,
    "internal": 500,
    "outcome-unknown": 502,
    "offline": 503,
    "timeout": 504,
}
_HEARTBEAT_SECONDS = 10.0


class HttpError(BadRequest):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@implementer(IPushProducer)
class Call:
    def __init__(self, gateway: Gateway, request: Any) -> None:
        self.request = request
        self.open = True
        self.congested = False
        #: Called when `congested` or `open` changes.
        self.on_flow: Callable[[], None] = lambda: None
        self.session = Session(gateway, "http", host_of(request.getClientAddress()), self.abort)
        self._heartbeat = Timer(gateway.journal.clock)
        request.notifyFinish().addBoth(self._ended)

    @property
    def gateway(self) -> Gateway:
        return self.session.gateway

    def header(self, name: str) -> str | None:
        value = self.request.getHeader(name.encode())
        return None if value is None else str(value.decode(errors="replace"))

    def query(self) -> dict[str, str]:
        """A repeated name is read as a list with commas."""
        items = self.request.args.items()
        return {
            name.decode(errors="replace"): b",".join(values).decode(errors="replace")
            for name, values in items
        }

    def body(self) -> dict[str, Any]:
        # A form on another site can post text, but never with this type.
        if (self.header("Content-Type") or "").partition(";")[0].strip().lower() != "application/json":
            raise HttpError(415, "send the header Content-Type: application/json")
        return read_json_object(self.request.content.read(), "the body")

    def send(self, content: bytes, content_type: str, status: int = 200) -> None:
        if self.open:
            self.request.setResponseCode(status)
            self.request.setHeader("Content-Type", content_type)
            self.request.setHeader("Content-Length", str(len(content)))
            self.request.write(content)
            self.request.finish()

    def send_json(self, value: Mapping[str, Any], status: int = 200) -> None:
        self.send(json.dumps(value).encode() + b"\n", "application/json", status)

    def fail(self, error: OsysdError) -> None:
        if self.request.startedWriting:
            self.abort()  # So that half a file can't pass for a whole one.
            return
        if error.code == "unauthorized":
            self.request.setHeader("WWW-Authenticate", "Bearer")
        self.send_json(
            {"error": error.code, "message": str(error)}, getattr(error, "status", STATUS[error.code])
        )

    def begin_stream(self, content_type: str) -> None:
        self.request.setHeader("Content-Type", content_type)
        self.request.setHeader("X-Accel-Buffering", "no")
        self.request.registerProducer(self, True)
        self.request.write(b"")

    def begin_events(self) -> None:
        self.begin_stream("text/event-stream")
        self._beat()

    def write(self, text: str) -> None:
        if self.open and text:
            self.request.write(text.encode(errors="replace"))

    def end_stream(self) -> None:
        if self.open:
            self.request.unregisterProducer()
            self.request.finish()

    def abort(self) -> None:
        if self.open:
            self.request.transport.abortConnection()

    def pauseProducing(self) -> None:
        self.congested = True
        self.on_flow()

    def resumeProducing(self) -> None:
        self.congested = False
        self.on_flow()

    def stopProducing(self) -> None:
        self.pauseProducing()

    def _beat(self) -> None:
        self._heartbeat.set(_HEARTBEAT_SECONDS, self._beat)
        if not self.congested:
            # No blank line follows, because some libraries would make an empty event of it.
            self.write(": alive\n")

    def _ended(self, _: object) -> None:
        self.open = False
        self._heartbeat.cancel()
        self.session.close()
        self.on_flow()
