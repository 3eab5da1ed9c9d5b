"""The listening port, who may use it, and which block of registers answers a request."""

import ipaddress
from bisect import bisect_right
from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.error import CannotListenError
from twisted.internet.protocol import Factory

from osysd.core.clock import Timer
from osysd.core.endpoints import Listener
from osysd.core.errors import OsysdError
from osysd.core.faultlog import FaultLog, note
from osysd.core.interfaces import IDevice
from osysd.core.sockets import host_of
from osysd.journal.journal import Journal
from osysd.outlets.modbus.codec import Code, Refused
from osysd.outlets.modbus.connection import Connection
from osysd.outlets.modbus.mailbox import Mailbox
from osysd.outlets.modbus.readings import reading_registers
from osysd.outlets.modbus.settings import Block, ModbusSettings

MOST_CONNECTIONS = 64
_LISTEN_AGAIN_SECONDS = 2.0


class ModbusServer(Factory):
    noisy = False

    def __init__(
        self, reactor: Any, journal: Journal, find_device: Callable[[str], IDevice], settings: ModbusSettings
    ) -> None:
        self.settings = settings
        self.clock = journal.clock
        self.faults = FaultLog(self.clock, "modbus")
        self.connections: set[Connection] = set()
        #: None until it listens.
        self.port: Any = None
        self._reactor = reactor
        self._journal = journal
        self._find_device = find_device
        self._blocks = settings.blocks()
        self._mailboxes: dict[int, Mailbox] = {}
        self._problem: str | None = None
        self._timer = Timer(self.clock)

    def start(self) -> None:
        # A mailbox loads its record when it is made, which must be after the server before this one stopped.
        for address, block in self._blocks:
            if block.mailbox is not None:
                self._mailboxes[address] = Mailbox(self._journal, block.mailbox, block)
                self._mailboxes[address].start()
        self._listen()

    async def stop(self) -> None:
        self._timer.cancel()
        for connection in list(self.connections):
            connection.close()
        for mailbox in self._mailboxes.values():
            mailbox.stop()
        port, self.port = self.port, None
        if port is not None:
            await maybeDeferred(port.stopListening)

    def warnings(self) -> list[str]:
        problems = [self._problem, *(mailbox.problem for mailbox in self._mailboxes.values())]
        return [f"modbus: {problem}" for problem in problems if problem]

    def state(self) -> dict[str, Any]:
        return {
            "listen": self.settings.listen,
            "connections": len(self.connections),
            "mailboxes": [mailbox.state() for mailbox in self._mailboxes.values()],
        }

    def buildProtocol(self, addr: Any) -> Connection | None:
        host, allow = ipaddress.ip_address(host_of(addr)), self.settings.allow
        if not (any(host in network for network in allow) if allow else host.is_loopback):
            self.faults.report("allow", f"refused {host}, which is not in allow")
            return None
        if len(self.connections) >= MOST_CONNECTIONS:
            self.faults.report("full", f"refusing connections beyond {MOST_CONNECTIONS}")
            return None
        return Connection(self)

    def read(self, address: int, count: int) -> bytes:
        """A read may span blocks that touch. A gap is refused, because its zeros could pass for a value."""
        spanned: list[tuple[int, Block]] = []
        index, reached = bisect_right(self._blocks, address, key=lambda pair: pair[0]) - 1, address
        while reached < address + count:
            if not 0 <= index < len(self._blocks):
                raise Refused(Code.ILLEGAL_ADDRESS)
            first, block = self._blocks[index]
            if not first <= reached < first + block.size:
                raise Refused(Code.ILLEGAL_ADDRESS)
            spanned.append((first, block))
            index, reached = index + 1, first + block.size
        start = 2 * (address - spanned[0][0])
        return b"".join(self._registers(*pair) for pair in spanned)[start : start + 2 * count]

    def write(self, address: int, values: tuple[int, ...]) -> Deferred[None]:
        if address not in self._mailboxes or len(values) != 1:
            raise Refused(Code.ILLEGAL_ADDRESS)
        return self._mailboxes[address].acknowledge(values[0])

    def _registers(self, first: int, block: Block) -> bytes:
        if block.device is None or block.channel is None:
            return self._mailboxes[first].registers()
        try:
            state = self._find_device(block.device).state()
        except OsysdError:  # A reload is replacing its bus.
            state = {}
        low_first = self.settings.word_order == "low-first"
        return reading_registers(state, block.channel, self.clock.wall(), low_first)

    def _listen(self) -> None:
        listener = Listener.parse(self.settings.listen)
        interface = listener.interface or ("::" if listener.kind == "tcp6" else "")
        backlog = int(listener.options.get("backlog", 50))
        try:
            self.port = self._reactor.listenTCP(listener.port, self, backlog, interface)
        except CannotListenError as error:
            self._problem = f"cannot listen on {listener}, and will keep trying: {error.socketError}"
            if isinstance(error.socketError, PermissionError):
                self._problem += "; a port below 1024 needs the capability CAP_NET_BIND_SERVICE"
            self.faults.report("listen", self._problem)
            self._timer.set(_LISTEN_AGAIN_SECONDS, self._listen)
        else:
            self._problem = None
            note("modbus", f"listening on {listener}")
