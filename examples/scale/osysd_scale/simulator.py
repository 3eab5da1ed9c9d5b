"""A simulated scale. It shares no code with the driver, so that one mistake can't pass on both sides."""

from collections.abc import Mapping
from datetime import tzinfo
from decimal import Decimal

from osysd.bus.family import BusConfig
from osysd.bus.settings import SerialSettings
from osysd.core.arguments import Number
from osysd.core.clock import Clock
from osysd.core.commands import Catalogue
from osysd.sim.device import COMMON_ACTIONS, SimulatedDevice
from osysd.sim.host import SerialSimulation
from osysd.sim.pacing import SimulatedLine
from osysd_scale.driver import ScaleSettings

ACTIONS = Catalogue(COMMON_ACTIONS)


class SimulatedScale(SimulatedDevice):
    actions = ACTIONS
    line: SimulatedLine
    load = tare = Decimal(0)


@ACTIONS.declare("weigh", "Put a load on the scale.", Number("load", 0, 999, "kg"), repeatable=False)
def weigh(scale: SimulatedScale, load: Decimal) -> None:
    scale.load = load
    scale.line.reply(scale, f"W {load - scale.tare:.2f} kg\r\n".encode())


class SimulatedScaleLine(SimulatedLine):
    devices: Mapping[str, SimulatedScale]
    _held = b""

    def hear(self, data: bytes) -> None:
        *requests, self._held = (self._held[-8:] + data).split(b"\n")
        for request in requests:
            for scale in self.devices.values():
                if scale.reachable and request in (b"?\r", b"T\r"):
                    if request == b"T\r":
                        scale.tare = scale.load
                    self.reply(scale, b"OK\r\n")


def simulate(
    clock: Clock, config: BusConfig[SerialSettings, ScaleSettings], zone: tzinfo
) -> SerialSimulation:
    scales = {name: SimulatedScale(clock) for name in config.devices}
    line = SimulatedScaleLine(clock, scales, config.settings.character_time)
    for scale in scales.values():
        scale.line = line
    return SerialSimulation(line)
