"""A polled bus of terminals."""

from collections.abc import Mapping

from osysd.core.clock import Clock
from osysd.devices.osys.simulator.dialect import Dialect
from osysd.devices.osys.simulator.framing import BROADCAST, RequestReader
from osysd.devices.osys.simulator.terminal import SimulatedTerminal
from osysd.sim.pacing import SimulatedLine

# Far longer than a real terminal waits: a busy machine can stall in the middle of a frame.
_PAUSE_SECONDS = 0.1


class SimulatedOsysLine(SimulatedLine):
    late_by = 0.1

    def __init__(
        self, clock: Clock, devices: Mapping[str, SimulatedTerminal], character_time: float, dialect: Dialect
    ) -> None:
        super().__init__(clock, devices, character_time)
        self.dialect = dialect
        self._terminals = devices
        self._reader = RequestReader(dialect)
        self._partial_expires = 0.0

    def hear(self, data: bytes) -> None:
        now = self.clock.seconds()
        if now > self._partial_expires:
            self._reader.drop_partial()
        self._partial_expires = now + len(data) * self.character_time + _PAUSE_SECONDS
        for address, message in self._reader.feed(data):
            # A scan, not an index: numbers change, and two terminals can end up sharing one.
            for terminal in self._terminals.values():
                if terminal.address == address and terminal.reachable:
                    response = terminal.respond(message)
                    if response is not None:
                        self.reply(terminal, self.dialect.frame(address, response))
                elif address == BROADCAST and terminal.reachable:
                    terminal.obey(message)
