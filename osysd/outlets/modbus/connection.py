"""One PLC's connection. Its requests are answered one at a time, in order."""

from typing import Any, Protocol

from twisted.internet import protocol
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IPushProducer
from zope.interface import implementer

from osysd.core.clock import Clock, Timer
from osysd.core.faultlog import FaultLog, log_bug
from osysd.core.sockets import host_of, tune
from osysd.outlets.modbus.codec import Code, Frame, NotModbus, Read, Refused, parse, take_frame

#: How long the rest of a request may take to come.
REQUEST_SECONDS = 10.0
#: How long a write waits for the disk, before the PLC is told to try again.
WRITE_SECONDS = 2.0
#: After this many pipelined requests the reactor runs, so that one client never delays a poll.
_PER_TURN = 16
#: With this many bytes of requests waiting, the socket is not read.
_MOST_BUFFERED = 4096


class Host(Protocol):
    """What a connection needs of its server."""

    clock: Clock
    faults: FaultLog
    connections: set["Connection"]

    def read(self, address: int, count: int) -> bytes: ...

    def write(self, address: int, values: tuple[int, ...]) -> Deferred[None]: ...


@implementer(IPushProducer)
class Connection(protocol.Protocol):
    transport: Any

    def __init__(self, host: Host) -> None:
        self._host = host
        self._buffer = bytearray()
        self._writing: Deferred[None] | None = None
        self._peer_is_slow = False
        self._is_closed = False
        self._deadline = Timer(host.clock)
        self._next_turn = Timer(host.clock)

    def connectionMade(self) -> None:
        self._host.connections.add(self)
        tune(self.transport)
        self.transport.registerProducer(self, True)

    def connectionLost(self, reason: object = None) -> None:
        self._is_closed = True
        self._host.connections.discard(self)
        if self._writing is not None:
            self._writing.cancel()
        self._deadline.cancel()
        self._next_turn.cancel()

    def close(self) -> None:
        self.connectionLost()
        self.transport.abortConnection()

    def dataReceived(self, data: bytes) -> None:
        self._buffer += data
        if len(self._buffer) >= _MOST_BUFFERED:
            self.transport.pauseProducing()
        if not self._next_turn.active:
            self._serve()

    def pauseProducing(self) -> None:
        self._peer_is_slow = True

    def resumeProducing(self) -> None:
        self._peer_is_slow = False
        self._next_turn.set(0, self._serve)

    def stopProducing(self) -> None:
        self._peer_is_slow = True

    def _serve(self) -> None:
        for _ in range(_PER_TURN):
            if self._is_closed or self._peer_is_slow or self._writing is not None:
                return
            try:
                frame = take_frame(self._buffer)
            except NotModbus as error:
                self._drop("malformed", f"a request is not Modbus TCP: {error}")
                return
            if frame is None:
                if self._buffer and not self._deadline.active:
                    reason = f"a request was still incomplete after {REQUEST_SECONDS:g} s"
                    self._deadline.set(REQUEST_SECONDS, self._drop, "incomplete", reason)
                self.transport.resumeProducing()
                return
            self._deadline.cancel()
            self._answer(frame)
        self._next_turn.set(0, self._serve)

    def _answer(self, frame: Frame) -> None:
        try:
            request = parse(frame.pdu)
            if isinstance(request, Read):
                self.transport.write(frame.read_reply(self._host.read(*request)))
            else:
                self._writing = writing = self._host.write(*request)
                self._deadline.set(WRITE_SECONDS, writing.cancel)
                writing.addCallbacks(lambda _: frame.write_reply(), lambda _: frame.refusal(Code.BUSY))
                writing.addCallback(self._end_write)
        except Refused as refused:
            self.transport.write(frame.refusal(refused.code))
        except Exception:
            log_bug("modbus")
            self.transport.write(frame.refusal(Code.FAILURE))

    def _end_write(self, reply: Any) -> None:
        self._writing = None
        self._deadline.cancel()
        if not self._is_closed:
            self.transport.write(reply)
            self._next_turn.set(0, self._serve)

    def _drop(self, kind: str, reason: str) -> None:
        self._host.faults.report(kind, f"disconnected {host_of(self.transport.getPeer())}, because {reason}")
        # The replies to its earlier requests still go out, unless it doesn't read them.
        self._is_closed = True
        self.transport.unregisterProducer()
        self.transport.loseConnection()
        self._deadline.set(REQUEST_SECONDS, self.close)
