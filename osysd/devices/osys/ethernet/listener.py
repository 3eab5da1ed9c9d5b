"""The TCP listener for terminals in IP mode."""

import re
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from ipaddress import ip_address
from typing import Any

import attrs
from twisted.internet.defer import Deferred, DeferredList, maybeDeferred
from twisted.internet.endpoints import serverFromString
from twisted.internet.error import ConnectionDone
from twisted.internet.protocol import Factory, Protocol, connectionDone
from twisted.python.failure import Failure

from osysd.bus.family import Context
from osysd.core.clock import Timer, sleep
from osysd.core.endpoints import Listener
from osysd.core.errors import Busy, Offline
from osysd.core.frames import Noise
from osysd.core.reconnect import Link
from osysd.core.sockets import host_of, tune
from osysd.devices.osys.codec import (
    ACK,
    BROADCAST,
    CR,
    DELIMITERS,
    ESC,
    LAST_ADDRESS,
    PRESENCE,
    Frame,
    FrameDecoder,
)
from osysd.devices.osys.ethernet.session import Session
from osysd.devices.osys.settings import EthernetConfig, EthernetSettings
from osysd.devices.osys.shared.terminal import Terminal, TerminalRequest
from osysd.devices.osys.shared.terminal_bus import OsysNetwork

#: A connection is nameless until a valid frame says which terminal it is. These limit how long it may
#: stay so, how many bytes may come without a valid frame, and how many such connections there may be.
NAMELESS_SECONDS = 15.0
MOST_JUNK = 4096
MOST_NAMELESS = 512
MOST_UNCONFIGURED = 256

_SWEEP_SECONDS = 0.25
_TICK_SECONDS = 1.0
_CLOSE_SECONDS = 1.0
#: Bytes that start no frame, and that nothing follows for this long, are no part of the next one.
_STRAY_SECONDS = 0.2
#: Reading pauses when more of a terminal's messages than this wait for the disk. Without the ACK protocol
#: it sends its whole buffer at once, which is under 4,000 messages.
_MOST_STORING = 4096


def resembles_message(noise: bytes, address: int, delimiters: str) -> bool:
    """Whether this may be a damaged message, and not a damaged reply or a serial server's keep-alive."""
    number = b"%02d" % address
    start = b"(?:[#%b]|INIT)" % re.escape(b"".join(DELIMITERS[delimiters].values()))
    if re.search(number + start + b".", noise, re.DOTALL):
        return True
    # Either the number or the delimiter may be damaged. The check bytes of an earlier frame may come first.
    half = re.match(rb".{0,2}%b\D|.{1,4}%b" % (number, start), noise, re.DOTALL)
    return half is not None and noise.endswith(CR) and len(noise) > 4


class Connection(Protocol):
    transport: Any

    def __init__(self, bus: "EthernetBus", host: str) -> None:
        self.bus = bus
        self.host = host
        self.sessions: dict[int, Session] = {}
        self.opened_at = bus.context.clock.seconds()
        self.closing = False
        self.closed_by_us = False
        self.greeted = False
        self.greeted_numbers: set[int] = set()
        self._received_at = self.opened_at
        self._decoder = FrameDecoder(bus.dialect)
        self._junk = 0
        self._paused = False
        self._backed_up = False
        self._timer = Timer(bus.context.clock)

    def connectionMade(self) -> None:
        tune(self.transport)
        self.bus.connections[self] = None

    def write(self, address: int, message: bytes) -> None:
        if not self.closing:
            frame = self.bus.acks[address] if message == ACK else self.bus.dialect.frame(address, message)
            self.bus.counters.requests += 1
            self.bus.counters.bytes_sent += len(frame)
            # Write straight to the socket, which spares two system calls. Once the socket has been full,
            # always go through Twisted's buffer, so that frames stay in order.
            sent = None if self._backed_up else self.transport.writeSomeData(frame)
            if sent != len(frame):
                self._backed_up = True
                self.transport.write(frame[sent:] if isinstance(sent, int) else frame)
            if self.bus.trace.listeners:
                self.bus.trace.sent(frame)

    def dataReceived(self, data: bytes) -> None:
        self.bus.counters.bytes_received += len(data)
        self._junk += len(data)
        if self._decoder.pending:
            data = self._without_strays() + data
        for item in self._decoder.feed(data):
            if self.bus.trace.listeners:
                self.bus.trace.received(item.raw)
                self.bus.trace.flush()
            if isinstance(item, Noise):
                self._noise_received(item.raw)
            elif item.address != BROADCAST and not item.message.startswith(ESC):
                self._junk = 0
                self._frame_received(item)
        if self._decoder.pending:
            self._received_at = self.bus.context.clock.seconds()
        if self._junk > MOST_JUNK:
            self.drop("sent nothing valid; are `checksum` and `checksum_order` right?")

    def regulate(self) -> None:
        """Stops reading from a terminal that outruns the disk."""
        behind = any(session.terminal.source.storing > _MOST_STORING for session in self.sessions.values())
        if behind != self._paused and self.connected:
            self._paused = behind
            (self.transport.pauseProducing if behind else self.transport.resumeProducing)()

    def close(self) -> None:
        """Stops sending but reads on for a moment: what is on its way has already left the terminal."""
        if not self.closing:
            self.closing = self.closed_by_us = True
            self.transport.loseWriteConnection()
            self._timer.set(_CLOSE_SECONDS, self.transport.abortConnection)

    def drop(self, reason: str) -> None:
        self.bus.faults.report("dropped", f"dropped a connection from {self.host} that {reason}")
        self.closing = True
        self.bus.connections.pop(self, None)
        self.transport.abortConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.connected, self.closing = False, True
        self._timer.cancel()
        self.bus.connections.pop(self, None)
        for item in self._decoder.flush():
            self._noise_received(item.raw)
        for session in self.sessions.values():
            session.detach(self, in_good_order=reason.check(ConnectionDone) is not None)

    def _without_strays(self) -> bytes:
        """Takes back the decoder's unfinished frame, unless it is only a keep-alive.

        With no checksum, the digits of a serial server's keep-alive would spoil the frame that follows.
        """
        if self.bus.context.clock.seconds() - self._received_at < _STRAY_SECONDS:
            return b""
        held = b"".join(item.raw for item in self._decoder.flush())
        if held.isdigit() and len(held) > 4:
            self.bus.count_damage()
            return b""
        return held

    def _frame_received(self, frame: Frame) -> None:
        session = self.sessions.get(frame.address)
        if session is None:
            session = self.bus.session_for(frame.address, self.host)
            if session is None:
                self.drop(f"is not configured, as {MOST_UNCONFIGURED} others aren't")
                return
            self.sessions[frame.address] = session
            session.attach(self)
        session.frame_received(frame, self)
        if session.terminal.source.storing > _MOST_STORING:
            self.regulate()

    def _noise_received(self, noise: bytes) -> None:
        self.bus.count_damage()
        sessions = list(self.sessions.values())
        if not sessions and noise[:2].isdigit():
            sessions = list(filter(None, [self.bus.configured_session(int(noise[:2]), self.host)]))
        # The sender is most likely the terminal whose number the noise starts with.
        sessions.sort(key=lambda session: not noise.startswith(b"%02d" % session.terminal.address))
        for session in sessions:
            if resembles_message(noise, session.terminal.address, self.bus.dialect.delimiters):
                session.terminal.damaged += 1
                session.receipts.damaged(noise[:512])
                return


class EthernetBus(OsysNetwork[EthernetSettings], Factory):
    noisy = False

    def __init__(self, context: Context, config: EthernetConfig) -> None:
        super().__init__(context, config)
        self.settings = config.settings
        self.dialect = self.settings.dialect
        self.acks = [self.dialect.frame(address, ACK) for address in range(LAST_ADDRESS + 1)]
        self.connections: dict[Connection, None] = {}
        self.sessions = {terminal: Session(terminal, self.settings) for terminal in self.devices.values()}
        self._index_sessions()
        self._port: Any = None
        self._link = Link(context.clock, self._listen, self.report_closed)
        self._listening = False
        self._timer = Timer(context.clock)
        self._started_at = self._ticked_at = context.clock.seconds()

    def start(self) -> None:
        self._sweep()
        self.keep_clocks()

    async def stop(self) -> None:
        self._timer.cancel()
        self.stopping = True
        await self._stop_listening()
        clock = self.context.clock
        await self._let_finish(self.sessions.values())
        for terminal in self.devices.values():
            terminal.stop()
        for connection in list(self.connections):
            connection.close()
        while self.connections:
            await sleep(clock, 0.01)
        self.stop_devices()

    @asynccontextmanager
    async def between_exchanges(self, leaving: list[Terminal]) -> AsyncIterator[None]:
        await self._let_finish([self.sessions[terminal] for terminal in leaving])
        yield

    def dismiss(self, device: Terminal) -> None:
        """Its connection stays if it can, because other terminals may share it."""
        session = self.sessions.pop(device)
        super().dismiss(device)
        for connection in [each for each in self.connections if each is session.connection]:
            if session.is_busy:
                connection.close()  # An answer or our ACK is overdue, and a new session would not know.
            del connection.sessions[device.address]
            connection.opened_at, connection.greeted = self.context.clock.seconds(), True
            session.detach(connection, in_good_order=True)

    def welcome(self, admitted: list[Terminal]) -> None:
        super().welcome(admitted)
        self.sessions.update({terminal: Session(terminal, self.settings) for terminal in admitted})
        self._index_sessions()
        self._started_at = self.context.clock.seconds()
        for connection in list(self.connections):
            is_misnamed = any(
                session.terminal.configured and session is not self.configured_session(n, connection.host)
                for n, session in connection.sessions.items()
            )
            if is_misnamed or not self._allows(connection.host):
                connection.close()
            elif connection.greeted or connection.sessions:
                self._ask_names(connection, [self.sessions[terminal] for terminal in admitted])

    def buildProtocol(self, addr: Any) -> Connection | None:
        host = host_of(addr)
        if not self._allows(host):
            self.faults.report("refused", f"refused a connection from {host}, which `allow` does not list")
            return None
        if len(self.connections) >= MOST_NAMELESS:
            nameless = [connection for connection in self.connections if not connection.sessions]
            if len(nameless) >= MOST_NAMELESS:
                nameless[0].drop(f"is the oldest of {MOST_NAMELESS} that have sent nothing valid")
        return Connection(self, host)

    def configured_session(self, address: int, host: str) -> Session | None:
        return self._configured.get((address, host)) or self._configured.get((address, ""))

    def session_for(self, address: int, host: str) -> Session | None:
        session = self.configured_session(address, host)
        # While a number is in use from one host, the same number from another is another terminal.
        if session is not None and (session.connection is None or session.connection.host == host):
            return session
        terminal = self.devices.get(f"{self.name}:{address:02d}@{host}")
        if terminal is None:
            if len(self.devices) - len(self._configured) >= MOST_UNCONFIGURED:
                return None
            terminal = self.add_unconfigured(address, host=host)
            # It may be a known terminal at a new address, sending its last message again.
            terminal.source.in_doubt |= self.settings.ack
            terminal.source.notes.pop("receipts", None)
            self.sessions[terminal] = Session(terminal, self.settings)
        return self.sessions[terminal]

    def submit(self, request: TerminalRequest) -> None:
        if not self.context.journal.healthy:
            raise Busy("terminals are kept off the network while events cannot be stored")
        if self.stopping:
            raise Offline(f"bus {self.name} is stopping")
        if request.device.broadcast:
            self._broadcast(request)
        else:
            request.device.enqueue(request)
            self.sessions[request.device].send_next()

    def _broadcast(self, request: TerminalRequest) -> None:
        """Sends it once on each connection, behind the commands that are waiting for it."""
        copies = []
        for connection in self.connections:
            for session in [s for s in connection.sessions.values() if s.connection is connection][:1]:
                copy = attrs.evolve(request, device=session.terminal, to_all=True)
                session.terminal.queue.put(copy)
                copies.append(copy.done)
                session.send_next()
        DeferredList(copies, consumeErrors=True).addCallback(lambda _: request.succeed(None))

    def terminal_stored(self, terminal: Terminal) -> None:
        if terminal in self.sessions:
            self.sessions[terminal].send_next()

    def state(self) -> dict[str, Any]:
        queued = sum(len(terminal.queue.waiting) for terminal in self.devices.values())
        return super().state() | {"connections": len(self.connections), "queued": queued}

    def _index_sessions(self) -> None:
        self._configured = {t.settings.identity: each for t, each in self.sessions.items() if t.configured}
        self._hosts = {identity[1] for identity in self._configured}

    def _allows(self, host: str) -> bool:
        allow = self.settings.allow
        return not allow or host in self._hosts or any(ip_address(host) in network for network in allow)

    async def _let_finish(self, sessions: Collection[Session]) -> None:
        clock = self.context.clock
        deadline = clock.seconds() + self.settings.reply_seconds
        while clock.seconds() < deadline and any(session.is_busy for session in sessions):
            await sleep(clock, 0.01)

    def _ask_names(self, connection: Connection, sessions: list[Session]) -> None:
        """Greets the numbers that a reload has brought, on a connection that may be theirs."""
        for session in sessions:
            address = session.terminal.address
            if self.configured_session(address, connection.host) is session:
                connection.greeted_numbers.add(address)
                connection.write(address, PRESENCE)

    def _listen(self) -> Any:
        return (
            serverFromString(self.context.reactor, self.settings.listen)
            .listen(self)
            .addCallback(self._opened)
        )

    def _opened(self, port: Any) -> None:
        self._port = port
        self.report_open()
        if self.settings.simulated and self.simulation is None:
            listener = Listener.parse(self.settings.listen)
            listener.options["port"] = str(port.getHost().port)
            self.start_simulation(str(listener))

    def _stop_listening(self) -> Deferred[Any]:
        self._listening = self.open = False
        self._link.stop()
        port, self._port = self._port, None
        if port is not None:
            port.doRead()  # A connection not yet accepted may already hold messages.
        return maybeDeferred(port.stopListening if port else lambda: None)

    def _sweep(self) -> None:
        self._timer.set(_SWEEP_SECONDS, self._sweep)
        now = self.context.clock.seconds()
        if self.context.journal.healthy and not self._listening:
            self._listening = True
            self._link.start()
        elif self._listening and not self.context.journal.healthy:
            # Only a terminal with no connection is sure to keep its messages.
            self._stop_listening()
            for connection in list(self.connections):
                connection.close()
        for connection in list(self.connections):
            if connection.sessions:
                connection.regulate()
                self._check_stand_ins(connection)
            elif now - connection.opened_at > NAMELESS_SECONDS:
                connection.drop(f"sent nothing valid in {NAMELESS_SECONDS:g} s")
            elif not connection.greeted:
                self._greet(connection)
        for terminal, session in self.sessions.items():
            if terminal.online is None and now - self._started_at > self.settings.presence_seconds:
                terminal.set_online(False)
            session.send_next()
        if now - self._ticked_at >= _TICK_SECONDS and self.context.journal.healthy:
            self._ticked_at = now
            for session in self.sessions.values():
                session.receipts.tick()

    def _greet(self, connection: Connection) -> None:
        """A terminal with nothing to say names itself only when asked by its number."""
        connection.greeted = True
        for address in sorted({terminal.address for terminal in self.devices.values()}):
            session = self.configured_session(address, connection.host)
            if session is not None and (
                session.connection is None or session.connection.host == connection.host
            ):
                connection.greeted_numbers.add(address)
                connection.write(address, PRESENCE)

    def _check_stand_ins(self, connection: Connection) -> None:
        """A terminal whose IP address changed gets its name back once the old connection is gone."""
        for address, session in connection.sessions.items():
            if not session.terminal.configured:
                rightful = self.configured_session(address, connection.host)
                if rightful is not None and rightful.connection is None and not session.is_busy:
                    connection.close()
