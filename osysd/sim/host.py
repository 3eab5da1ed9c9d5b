"""Puts a simulated line where a server can reach it: on a pseudo-terminal or a TCP port."""

import os
import tty
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import urlsplit

from twisted.internet import protocol
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IAddress

from osysd.core.descriptor import DirectDescriptor
from osysd.core.errors import StartupError
from osysd.sim.device import SimulatedDevice
from osysd.sim.line import SimulatedLine


class Simulation(Protocol):
    @property
    def devices(self) -> Mapping[str, SimulatedDevice]: ...

    def start(self, reactor: Any, where: str) -> str:
        """`where` is the bus's port or listener. Returns where the server finds the devices."""

    def stop(self) -> None: ...


class SerialSimulation(protocol.Factory):
    noisy = False

    def __init__(self, line: SimulatedLine) -> None:
        self.line = line
        self.devices = line.devices
        self._undo: list[Any] = []

    def start(self, reactor: Any, where: str) -> str:
        if where.startswith("socket://"):
            return self._listen(reactor, where)
        if where.startswith("rfc2217://"):
            raise StartupError(f"cannot play {where}: simulate on a path, and point an RFC 2217 server at it")
        master, slave = os.openpty()
        tty.setraw(slave)
        # Holding the far end open keeps ours alive while no server is there.
        end = DirectDescriptor(reactor, master, self.line, lambda: os.close(master))
        self._undo += [end.abortConnection, lambda: os.close(slave)]
        if where.startswith("sim://"):
            return os.ttyname(slave)
        self._link(Path(where), os.ttyname(slave))
        return where

    def stop(self) -> None:
        while self._undo:
            self._undo.pop(0)()
        for device in self.devices.values():
            device.power_lost()

    def buildProtocol(self, addr: IAddress | None) -> protocol.Protocol | None:
        return _SocketEnd(self.line)

    def _listen(self, reactor: Any, where: str) -> str:
        address = urlsplit(where)
        try:
            port = reactor.listenTCP(address.port, self, interface=address.hostname)
        except CannotListenError as error:
            raise StartupError(f"cannot play {where}: {error.socketError}") from None
        self._undo.append(port.stopListening)
        return where

    def _link(self, path: Path, target: str) -> None:
        # Only a link to a pseudo-terminal can be one that an earlier simulation left.
        ours = path.is_symlink() and os.readlink(path).startswith("/dev/pts/")
        if not ours and (os.path.lexists(path) or path.absolute().is_relative_to("/dev")):
            raise StartupError(
                f"{path} is a real port or file; to simulate, use a new path such as ./shop.tty"
            )
        try:
            path.unlink(missing_ok=True)
            path.symlink_to(target)
        except OSError as error:
            raise StartupError(f"cannot create {path}: {error.strerror}") from None
        self._undo.append(lambda: path.unlink(missing_ok=True))


class _SocketEnd(protocol.Protocol):
    """The newest connection takes the line, as on a serial server."""

    def __init__(self, line: SimulatedLine) -> None:
        self._line = line

    def connectionMade(self) -> None:
        previous: Any = self._line.transport
        if previous is not None:
            previous.abortConnection()
        transport: Any = self.transport
        transport.setTcpNoDelay(True)
        self._line.makeConnection(transport)  # type: ignore[no-untyped-call]

    def dataReceived(self, data: bytes) -> None:
        self._line.dataReceived(data)

    def connectionLost(self, reason: Any = None) -> None:
        if self._line.transport is self.transport:
            self._line.connectionLost()
