"""Puts a simulated line where a server can reach it: on a pseudo-terminal or a TCP port."""

import os
import termios
import tty
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, TypeVar, runtime_checkable
from urllib.parse import urlsplit

from twisted.internet import protocol
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IAddress

from osysd.core.descriptor import DirectDescriptor
from osysd.core.errors import StartupError
from osysd.core.faultlog import FaultLog
from osysd.core.sockets import tune
from osysd.sim.device import SimulatedDevice
from osysd.sim.pacing import SimulatedLine


class Simulation(Protocol):
    @property
    def devices(self) -> Mapping[str, SimulatedDevice]: ...

    def start(self, reactor: Any, where: str) -> str:
        """`where` is the bus's port or listener. Returns where the server finds the devices."""

    def stop(self) -> None: ...


@runtime_checkable
class Replugging(Simulation, Protocol):
    """A simulation whose devices can change while it runs."""

    def replug(self, fresh: Any, kept: Mapping[str, str]) -> None:
        """Takes the devices of `fresh`, which is a simulation of the same class that was never started.

        `kept` gives, by its new name, the old name of each device that stays as it is instead.
        """


_D = TypeVar("_D", bound=SimulatedDevice)


def choose_devices(old: Mapping[str, _D], fresh: Mapping[str, _D], kept: Mapping[str, str]) -> dict[str, _D]:
    """The devices after `Replugging.replug`. The others are switched off."""
    chosen = {name: old[kept[name]] if name in kept else device for name, device in fresh.items()}
    for device in {*old.values(), *fresh.values()} - {*chosen.values()}:
        device.set_power(False)
    return chosen


class SerialSimulation(protocol.Factory):
    noisy = False

    def __init__(self, line: SimulatedLine) -> None:
        self.line = line
        #: If set, the devices hear nothing while the pseudo-terminal is at another rate.
        self.baud: int | None = None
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
        end = DirectDescriptor(
            reactor, master, _TunedEnd(self.line, slave, self.baud), lambda: os.close(master)
        )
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

    def replug(self, fresh: "SerialSimulation", kept: Mapping[str, str]) -> None:
        self.line.replace_devices(choose_devices(self.devices, fresh.devices, kept))

    def buildProtocol(self, addr: IAddress | None) -> protocol.Protocol | None:
        return _SocketEnd(self.line)

    def _listen(self, reactor: Any, where: str) -> str:
        address = urlsplit(where)
        try:
            port = reactor.listenTCP(address.port, self, interface=address.hostname)
        except CannotListenError as error:
            raise StartupError(f"cannot play {where}: {error.socketError}") from None
        self.line.networked = True
        self._undo.append(port.stopListening)
        return where

    def _link(self, path: Path, target: str) -> None:
        # Only a link to a pseudo-terminal can be one that an earlier simulation left.
        ours = path.is_symlink() and os.readlink(path).startswith("/dev/pts/")
        if not ours and (os.path.lexists(path) or _is_among_devices(path)):
            raise StartupError(
                f"{path} is a real port or file; to simulate, use a new path such as ./shop.tty"
            )
        try:
            path.unlink(missing_ok=True)
            path.symlink_to(target)
        except OSError as error:
            raise StartupError(f"cannot create {path}: {error.strerror}") from None
        self._undo.append(lambda: path.unlink(missing_ok=True))


def _is_among_devices(path: Path) -> bool:
    return path.absolute().is_relative_to("/dev") and not path.absolute().is_relative_to("/dev/shm")


class _TunedEnd(protocol.Protocol):
    def __init__(self, line: SimulatedLine, terminal: int, baud: int | None) -> None:
        self._line, self._terminal, self._baud = line, terminal, baud
        self._faults = FaultLog(line.clock, "simulator")
        # Many programs never set a pseudo-terminal's rate, so it starts at the right one.
        self._speed = getattr(termios, f"B{baud}", None)
        if self._speed is not None:
            attributes = termios.tcgetattr(terminal)
            attributes[4:6] = self._speed, self._speed
            termios.tcsetattr(terminal, termios.TCSANOW, attributes)

    def connectionMade(self) -> None:
        self._line.makeConnection(self.transport)

    def dataReceived(self, data: bytes) -> None:
        if self._speed is None or termios.tcgetattr(self._terminal)[5] == self._speed:
            self._line.dataReceived(data)
        else:
            self._faults.report(
                "baud", f"the devices are deaf: their port was opened at another rate than {self._baud}"
            )

    def connectionLost(self, reason: Any = None) -> None:
        self._line.connectionLost()


class _SocketEnd(protocol.Protocol):
    """The newest connection takes the line, as on a serial server."""

    def __init__(self, line: SimulatedLine) -> None:
        self._line = line

    def connectionMade(self) -> None:
        previous: Any = self._line.transport
        if previous is not None:
            previous.abortConnection()
        transport: Any = self.transport
        tune(transport)
        self._line.makeConnection(transport)

    def dataReceived(self, data: bytes) -> None:
        self._line.dataReceived(data)

    def connectionLost(self, reason: Any = None) -> None:
        if self._line.transport is self.transport:
            self._line.connectionLost()
