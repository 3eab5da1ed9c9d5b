"""Plays a serial server that connects to a bus's `listen`."""

from typing import Any

from twisted.internet.protocol import Protocol, ReconnectingClientFactory

from osysd.core.endpoints import Listener
from osysd.sim.host import SerialSimulation


class Dialer(ReconnectingClientFactory):
    noisy = False
    initialDelay = 0.2
    maxDelay = 1

    def __init__(self, simulation: SerialSimulation) -> None:
        self._simulation = simulation
        self.delay = self.initialDelay

    def dial(self, reactor: Any, listen: str) -> str:
        """Calls until the server answers, and again whenever the connection ends. Returns the address."""
        listener = Listener.parse(listen)
        self._simulation.line.networked = True
        reactor.connectTCP(listener.local_host, listener.port, self)
        return f"{listener.local_host}:{listener.port}"

    def buildProtocol(self, addr: Any) -> Protocol | None:
        return self._simulation.buildProtocol(addr)
