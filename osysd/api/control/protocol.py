"""One control connection: requests in, replies in order, and events between them."""

import json
import re
from collections import deque
from collections.abc import Callable
from typing import Any

import attrs
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IHalfCloseableProtocol, IPushProducer
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from osysd import __version__
from osysd.api.control.lines import Line, LineReader
from osysd.api.control.verbs import Reply, run_line
from osysd.api.gateway import as_client_error
from osysd.api.listener import FrontEnd
from osysd.api.session import Session
from osysd.core import limits
from osysd.core.clock import Timer
from osysd.core.errors import BadRequest
from osysd.core.events import StoredEvent
from osysd.core.text import one_line
from osysd.core.trace import Record

# A web page can make a browser post lines of its choosing to this port.
_HTTP = re.compile(r"(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|CONNECT|TRACE|PRI) |\S+ \S+ HTTP/\d|Host:")
_TAG = re.compile(r"@[\w.:-]{1,64}(?=\s|$)")
_MOST_HELD_BYTES = 1 << 20
_LINES_PER_TURN = 64


@attrs.define(eq=False)
class _Slot:
    """A reply's place in the order."""

    text: str | None = None
    after: Callable[[], None] | None = None


@implementer(IHalfCloseableProtocol, IPushProducer)
class ControlProtocol(Protocol):
    transport: Any
    session: Session

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end
        self._reader = LineReader(self._write_negotiation)
        self._lines: deque[Line] = deque()
        self._slots: deque[_Slot] = deque()
        self._timer = Timer(front_end.gateway.journal.clock)
        self._admitted = False
        self._running = 0
        self._held_bytes = 0
        self._congested = False
        self._reading = True
        self._working = False
        self._signing_in = False
        self._ending = False
        self._announced: object = None

    def connectionMade(self) -> None:
        session = self._front_end.admit(self.transport)
        if session is None:
            self._write(f"ERR busy the server already has {limits.CONNECTIONS_PER_LISTENER} connections\n")
            self.transport.loseConnection()
            return
        self.session, self._admitted = session, True
        self.transport.registerProducer(self, True)
        start = "Type help to begin." if session.is_signed_in else "Sign in with: auth TOKEN"
        site = one_line(self._front_end.gateway.journal.site)
        self.transport.write(f"  osysd {__version__}, site {site}. {start}\r\n".encode())

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.connected = False
        self._timer.cancel()
        if self._admitted:
            self._front_end.release(self.session)

    def dataReceived(self, data: bytes) -> None:
        if self._admitted and not self._ending:
            self._lines.extend(self._reader.feed(data))
            self._work()

    def readConnectionLost(self) -> None:
        """A script that pipes its lines in still gets their replies."""
        if not self._ending:
            self._lines.extend(self._reader.finish())
        self._ending = True
        self._work()

    def writeConnectionLost(self) -> None:
        self.transport.loseConnection()

    def pauseProducing(self) -> None:
        self._congested = True
        if self.session.subscription is not None:
            self.session.subscription.pause()

    def resumeProducing(self) -> None:
        self._congested = False
        self._work()
        self._resume_events()

    def stopProducing(self) -> None:
        self.session.unsubscribe()

    def send_events(self, events: list[StoredEvent]) -> None:
        self._write("".join([f"EVENT {event.json}\n" for event in events]))

    def send_caught_up(self, id: int) -> None:
        self._write(f"CAUGHT_UP {json.dumps({'id': id})}\n")

    def send_trace(self, record: Record) -> None:
        self._write(f"TRACE {json.dumps(record)}\n")

    def is_congested(self) -> bool:
        return self._congested

    def start_events(self, subscription: object) -> None:
        self._announced = subscription
        self._resume_events()

    def end(self) -> None:
        self._ending = True
        self._lines.clear()

    def _resume_events(self) -> None:
        subscription = self.session.subscription
        if subscription is not None and subscription is self._announced and not self._congested:
            subscription.resume()

    def _is_blocked(self) -> bool:
        # A client that doesn't read its replies isn't read either.
        full = (
            self._held_bytes > _MOST_HELD_BYTES
            or self._running + len(self._slots) > 4 * limits.PENDING_PER_CONNECTION
        )
        return full or self._congested or self._signing_in or not self.connected

    def _work(self) -> None:
        if self._working or not self.connected:
            return
        self._working = True
        for _ in range(_LINES_PER_TURN):
            if not self._lines or self._is_blocked():
                break
            self._start(self._lines.popleft())
        else:
            self._timer.set(0, self._work)  # Polls get their turn in between.
        self._working = False
        if self._ending and not self._lines and not self._running:
            self.session.unsubscribe()
            self._close()
        elif not self._ending and self._reading != (not self._lines):
            self._reading = not self._lines
            (self.transport.resumeProducing if self._reading else self.transport.pauseProducing)()

    def _close(self) -> None:
        self.connected = False
        self.transport.unregisterProducer()
        self.transport.loseConnection()

    def _start(self, line: Line) -> None:
        text = line if isinstance(line, str) else line[1].decode(errors="replace")
        if _HTTP.match(text):
            self._front_end.faults.report("http", "dropped a connection that spoke HTTP")
            self.end()
            self.connected = False
            self.transport.abortConnection()
            return
        tag = _TAG.match(text)
        slot = _Slot()
        if tag is None:
            self._slots.append(slot)
        self._running += 1
        request = text[tag.end() :].lstrip() if tag else text
        Deferred.fromCoroutine(
            self._answer(request if isinstance(line, str) else line[0], tag and tag[0], slot)
        )

    async def _answer(self, request: str | BadRequest, tag: str | None, slot: _Slot) -> None:
        # What follows `auth` must wait for its verdict.
        signing_in = isinstance(request, str) and request[:4].lower() == "auth"
        self._signing_in |= signing_in
        try:
            if isinstance(request, BadRequest):
                raise request
            reply = await run_line(self, request)
            last = f"OK {json.dumps(reply.result)}"
        except Exception as exception:
            error = as_client_error(exception)
            reply, last = Reply(), f"ERR {error.code} {one_line(str(error))}"
        self._signing_in &= not signing_in
        self._running -= 1
        lines = [f"  {one_line(line)}\n" for line in reply.text]
        slot.text, slot.after = "".join(lines) + (f"{tag} {last}\n" if tag else f"{last}\n"), reply.after
        self._held_bytes += len(slot.text)
        if tag:
            self._send(slot)
        while self._slots and self._slots[0].text is not None:
            self._send(self._slots.popleft())
        self._work()

    def _send(self, slot: _Slot) -> None:
        assert slot.text is not None
        self._held_bytes -= len(slot.text)
        self._write(slot.text)
        if slot.after is not None and self.connected:
            slot.after()

    def _write(self, text: str) -> None:
        if self.connected:
            self.transport.write((text.replace("\n", "\r\n") if self._reader.wants_crlf else text).encode())

    def _write_negotiation(self, data: bytes) -> None:
        if not self._congested:
            self.transport.write(data)
