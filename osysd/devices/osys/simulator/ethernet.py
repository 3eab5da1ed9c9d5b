"""A terminal in IP mode, which speaks without being polled."""

from twisted.internet.interfaces import IHalfCloseableProtocol
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from osysd.core.clock import Clock, Timer
from osysd.devices.osys.simulator.framing import BROADCAST, RequestReader
from osysd.devices.osys.simulator.terminal import ACKNOWLEDGEMENT, SimulatedTerminal
from osysd.sim.pacing import SimulatedLine

RESEND_SECONDS = 2.0


@implementer(IHalfCloseableProtocol)
class SimulatedEthernetTerminal(SimulatedLine):
    """One TCP connection. It is an unpaced line, so faults apply to it too.

    With `ack`, a message leaves the buffer only when the server acknowledges it.
    """

    def __init__(self, clock: Clock, terminal: SimulatedTerminal, ack: bool) -> None:
        super().__init__(clock, {"terminal": terminal}, 0.0)
        self.terminal = terminal
        self.ack = ack
        self.networked = True
        self._store = terminal.store
        self._reader = RequestReader(terminal.dialect)
        self._resend = Timer(clock)
        self._wipes_when_sent = 0
        self._running_command = False

    def connectionMade(self) -> None:
        self._store.on_waiting = self._send_waiting
        self.terminal.contacted = True
        self._send_waiting()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        super().connectionLost(reason)
        self._resend.cancel()
        if self._is_latest_connection:
            self._store.on_waiting = lambda: None

    def readConnectionLost(self) -> None:
        if self.transport is not None:
            self.close_in_order(self.transport.loseConnection)

    def writeConnectionLost(self) -> None:
        """A terminal never closes only its own direction."""

    def hear(self, data: bytes) -> None:
        for address, message in self._reader.feed(data):
            if self._usable and self.terminal.can_hear and address in (self.terminal.address, BROADCAST):
                # The reply to a command goes out before the messages that it gives rise to.
                self._running_command = True
                try:
                    self._handle(address, message)
                finally:
                    self._running_command = False
                self._send_waiting()

    @property
    def _is_latest_connection(self) -> bool:
        return self._store.on_waiting == self._send_waiting

    @property
    def _usable(self) -> bool:
        closing = self.transport is None or getattr(self.transport, "disconnecting", False)
        return self.terminal.attached and self._is_latest_connection and not closing

    @property
    def _awaiting_ack(self) -> bool:
        return self._resend.active and self._wipes_when_sent == self._store.wipes

    def _handle(self, address: int, message: bytes) -> None:
        if address == BROADCAST:
            self.terminal.obey(message)
        elif message == ACKNOWLEDGEMENT:
            if self._awaiting_ack:
                self._resend.cancel()
                self._store.take()
        elif (response := self.terminal.respond(message, polled=False)) is not None:
            self._send(response)

    def _send_waiting(self) -> None:
        while self._store.buffer and self._usable and not self._running_command and not self._awaiting_ack:
            message = self.terminal.last_sent = self._store.buffer[0]
            if self.ack:
                self._wipes_when_sent = self._store.wipes
                self._resend.set(RESEND_SECONDS, self._send_waiting)
            else:
                self._store.take()
            self._send(message)

    def _send(self, message: bytes) -> None:
        self.reply(self.terminal, self.terminal.dialect.frame(self.terminal.address, message))
