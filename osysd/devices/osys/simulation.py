"""Builds simulated terminals from a bus's configuration."""

from collections.abc import Callable, Mapping
from datetime import tzinfo
from ipaddress import ip_address
from typing import Any

from twisted.internet.protocol import Protocol, ReconnectingClientFactory

from osysd.core.clock import Clock
from osysd.core.endpoints import Listener
from osysd.core.sockets import tune
from osysd.devices.osys.settings import EthernetConfig, LineConfig, TerminalsConfig
from osysd.devices.osys.simulator import (
    Dialect,
    SimulatedEthernetTerminal,
    SimulatedOsysLine,
    SimulatedTerminal,
)
from osysd.sim.host import SerialSimulation, choose_devices


def _dialect(config: TerminalsConfig) -> Dialect:
    dialect = config.settings.dialect
    return Dialect(dialect.checksum, dialect.order, dialect.delimiters, dialect.seven_bit)


def _terminals(clock: Clock, config: TerminalsConfig, zone: tzinfo) -> dict[str, SimulatedTerminal]:
    return {
        name: SimulatedTerminal(clock, device.address, device.model, _dialect(config), zone)
        for name, device in config.devices.items()
    }


def simulate_line(clock: Clock, config: LineConfig, zone: tzinfo) -> SerialSimulation:
    terminals = _terminals(clock, config, zone)
    return SerialSimulation(
        SimulatedOsysLine(clock, terminals, config.settings.character_time, _dialect(config))
    )


class _Caller(ReconnectingClientFactory):
    """Keeps one terminal connected for as long as it has power and a cable."""

    noisy = False
    initialDelay = delay = 0.2
    maxDelay = 1

    def __init__(self, clock: Clock, terminal: SimulatedTerminal, ack: bool) -> None:
        self._terminal = terminal
        self.new_connection: Callable[[], Protocol] = lambda: SimulatedEthernetTerminal(clock, terminal, ack)
        self._connector: Any = None
        terminal.on_reachability = self._follow_cable

    def startedConnecting(self, connector: Any) -> None:
        self._connector = connector
        if not self._terminal.attached:
            connector.stopConnecting()

    def buildProtocol(self, addr: Any) -> Protocol:
        self.resetDelay()  # type: ignore[no-untyped-call]
        tune(self._connector.transport)
        return self.new_connection()

    def hang_up(self) -> None:
        if self._connector is not None and self._connector.state == "connected":
            self._connector.transport.abortConnection()

    def _follow_cable(self) -> None:
        if not self._terminal.attached:
            self.hang_up()


class EthernetSimulation:
    def __init__(self, clock: Clock, config: EthernetConfig, zone: tzinfo) -> None:
        self.devices = _terminals(clock, config, zone)
        self._config = config
        self.callers = {name: _Caller(clock, t, config.settings.ack) for name, t in self.devices.items()}

    def start(self, reactor: Any, where: str) -> str:
        self._reactor, self._listener = reactor, Listener.parse(where)
        for name in self.callers:
            self._call(name)
        return f"{self._listener.local_host}:{self._listener.port}"

    def replug(self, fresh: "EthernetSimulation", kept: Mapping[str, str]) -> None:
        for name, caller in self.callers.items():
            if name not in kept.values():
                caller.stopTrying()  # type: ignore[no-untyped-call]
        self.devices = choose_devices(self.devices, fresh.devices, kept)
        self.callers = fresh.callers | {name: self.callers[old] for name, old in kept.items()}
        self._config = fresh._config
        for name in self.callers:
            if name not in kept:
                self._call(name)

    def _call(self, name: str) -> None:
        # Any loopback address can be ours, which lets terminals share a number.
        host, listener = self._config.devices[name].host, self._listener
        own = (str(host), 0) if host and ip_address(host).is_loopback else None
        self._reactor.connectTCP(listener.local_host, listener.port, self.callers[name], bindAddress=own)

    def stop(self) -> None:
        for name, caller in self.callers.items():
            caller.stopTrying()  # type: ignore[no-untyped-call]
            caller.hang_up()
            self.devices[name].power_lost()
