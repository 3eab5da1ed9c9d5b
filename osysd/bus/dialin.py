"""Serial servers that connect to us: which connection gets the line, and when."""

import ipaddress
from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.endpoints import serverFromString
from twisted.internet.protocol import Factory, Protocol, connectionDone
from twisted.python.failure import Failure

from osysd.bus.line import LineProtocol
from osysd.bus.serialport import LinkError
from osysd.bus.serverwords import telnet_offers
from osysd.core.clock import Timer
from osysd.core.faultlog import note
from osysd.core.reconnect import Link
from osysd.core.sockets import host_of, tune

#: A caller gets the line once it has been quiet this long. By then a converter has greeted us, and a
#: port scanner has usually left.
SETTLE_SECONDS = 0.3
_LONGEST_SETTLE_SECONDS = 2.0
#: A link works if a frame has come within `presence_seconds`, and this much more.
_GRACE_SECONDS = 3.0
_MOST_WAITING = 8
_MOST_EARLY_BYTES = 4096
_SHORTEST_KEEPALIVE = 6


class DialIn(Factory):
    """Listens for a bus's serial server, and gives the line to one connection at a time."""

    noisy = False

    def __init__(
        self, line: LineProtocol[Any], on_failure: Callable[[str], None], on_frame: Callable[[Any], object]
    ) -> None:
        """`on_frame` gets each frame that came before its connection had the line, and so answers nothing."""
        self.line = line
        self.clock = line.clock
        self.current: Caller | None = None
        self._settings, self._faults = line.bus.config.settings, line.bus.faults
        self._on_failure, self._on_frame = on_failure, on_frame
        self._link = Link(self.clock, lambda: Deferred.fromCoroutine(self._listen()), on_failure)
        self._port: Any = None
        self._waiting: list[Caller] = []
        self._nobody_timer = Timer(self.clock)
        self._attached_at = 0.0

    def start(self) -> None:
        self._link.start()

    def stop(self) -> Deferred[Any]:
        """Takes no more callers. The one that has the line keeps it, to finish its exchange."""
        self._link.stop()
        self._nobody_timer.cancel()
        for caller in list(self._waiting):
            self._dismiss(caller)
        port, self._port = self._port, None
        return maybeDeferred(port.stopListening if port else lambda: None)

    @property
    def awaited(self) -> str:
        return f"no serial server has connected to {self._settings.where}"

    def buildProtocol(self, addr: Any) -> Protocol | None:
        host, allow = host_of(addr), self._settings.allow
        if allow and not any(ipaddress.ip_address(host) in network for network in allow):
            self._faults.report("allow", f"refused {host}, which is not in allow")
            return None
        return Caller(self, host)

    def arrived(self, caller: "Caller") -> None:
        self._waiting.append(caller)
        if len(self._waiting) > _MOST_WAITING:
            self._dismiss(self._waiting[0])
        caller.timer.set(SETTLE_SECONDS, self._consider, caller)

    def spoke_early(self, caller: "Caller") -> None:
        if self.clock.seconds() - caller.arrived_at < _LONGEST_SETTLE_SECONDS and caller in self._waiting:
            caller.timer.set(SETTLE_SECONDS, self._consider, caller)

    def left(self, caller: "Caller", reason: Failure) -> None:
        caller.timer.cancel()
        if caller in self._waiting:
            self._waiting.remove(caller)
        elif caller is self.current:
            self.current = None
            self.line.connectionLost(reason)

    async def _listen(self) -> None:
        where = self._settings.where
        try:
            self._port = await serverFromString(self.line.bus.context.reactor, where).listen(self)
        except Exception as error:
            raise LinkError(f"cannot listen on {where}: {getattr(error, 'socketError', error)}") from None
        note(f"bus {self.line.bus.name}", f"listening on {where}")
        self._nobody_timer.set(self._settings.presence_seconds, self._on_failure, self.awaited)

    def _consider(self, caller: "Caller") -> None:
        """A host that nothing vouches for waits, to see whether the present link still works."""
        current, heard_at = self.current, self.line.heard_at
        if current is None or current.host == caller.host or self._settings.allow:
            self._attach(caller)
            return
        now, patience = self.clock.seconds(), self._settings.presence_seconds + _GRACE_SECONDS
        if heard_at is None or heard_at < self._attached_at or now - heard_at > patience:
            self._attach(caller)
        elif now - caller.arrived_at > 2 * patience:
            self._faults.report("caller", f"refused {caller.host}, as the link from {current.host} works")
            self._dismiss(caller)
        else:
            caller.timer.set(SETTLE_SECONDS, self._consider, caller)

    def _attach(self, caller: "Caller") -> None:
        # An older caller that is still waiting must not replace this one a moment later.
        for older in self._waiting[: self._waiting.index(caller)]:
            if older.host == caller.host:
                self._dismiss(older)
        self._waiting.remove(caller)
        self._nobody_timer.cancel()
        if (old := self.current) is not None:
            # The line must settle what was in flight on the old link before it sends on the new one.
            why = LinkError(f"a new connection from {caller.host} replaces the one from {old.host}")
            self.left(old, Failure(why))
            old.transport.abortConnection()
        self.current, self._attached_at = caller, self.clock.seconds()
        early, caller.early = caller.early, b""
        if telnet_offers(early):
            self._faults.report(
                "telnet", f"{caller.host} speaks telnet, which alters bytes: set it to raw TCP"
            )
        frames = self.line.frames_in(early)
        if not frames and len(early) >= _SHORTEST_KEEPALIVE:
            caller.greeting = early
        self.line.makeConnection(caller.transport)  # type: ignore[no-untyped-call]
        for frame in frames:
            self._on_frame(frame)

    def _dismiss(self, caller: "Caller") -> None:
        self._waiting.remove(caller)
        caller.timer.cancel()
        caller.transport.abortConnection()


class Caller(Protocol):
    transport: Any

    def __init__(self, listener: DialIn, host: str) -> None:
        self._listener = listener
        self.host = host
        self.timer = Timer(listener.clock)
        self.arrived_at = listener.clock.seconds()
        #: What came before it had the line.
        self.early = b""
        #: Many converters send their greeting again as a keep-alive.
        self.greeting = b""

    def connectionMade(self) -> None:
        tune(self.transport)
        self._listener.arrived(self)

    def dataReceived(self, data: bytes) -> None:
        if self._listener.current is not self:
            self.early = (self.early + data)[-_MOST_EARLY_BYTES:]
            self._listener.spoke_early(self)
        elif data != self.greeting:
            self._listener.line.dataReceived(data)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._listener.left(self, reason)
