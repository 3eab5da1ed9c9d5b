"""Registers DT-102 displays."""

from datetime import tzinfo
from pathlib import Path

from osysd.bus.family import BusConfig, Family
from osysd.bus.refresh import setup_warnings
from osysd.core.clock import Clock
from osysd.devices.dt102.commands import COMMANDS
from osysd.devices.dt102.diagnosis import SURVEY, explain
from osysd.devices.dt102.protocol import Display, Dt102Bus
from osysd.devices.dt102.settings import DisplaySettings, Dt102Settings
from osysd.devices.dt102.simulator import SimulatedDisplay, SimulatedDt102Line
from osysd.sim.host import SerialSimulation

#: Characters on the wire, with the reply: a presence check, and two lines of 20.
_PROBE, _REFRESH = 22, 68
_COMFORTABLE_LOAD = 0.9


def _simulate(
    clock: Clock, config: BusConfig[Dt102Settings, DisplaySettings], zone: tzinfo
) -> SerialSimulation:
    displays = {name: SimulatedDisplay(clock, device.address) for name, device in config.devices.items()}
    return SerialSimulation(SimulatedDt102Line(clock, displays, config.settings.character_time))


def _advise(config: BusConfig[Dt102Settings, DisplaySettings]) -> list[str]:
    settings = config.settings
    probe, refresh = (size * settings.character_time + settings.latency for size in (_PROBE, _REFRESH))
    load = len(config.devices) * probe / settings.presence_seconds
    load += sum(refresh / each.refresh_seconds for each in config.devices.values() if each.refresh_seconds)
    overload = (
        f"bus.{config.name}: refreshes and presence checks can take {load:.0%} of the line; "
        "raise refresh_seconds or presence_seconds"
    )
    return setup_warnings(config, Display.blank) + [overload] * (load > _COMFORTABLE_LOAD)


FAMILIES = (
    Family(
        protocol="dt102",
        title="DT-102 displays",
        kind="display",
        bus_settings=Dt102Settings,
        device_settings=DisplaySettings,
        commands=COMMANDS,
        make_bus=Dt102Bus,
        simulate=_simulate,
        explain=explain,
        face=Path(__file__).with_name("face.js"),
        survey=SURVEY,
        advise=_advise,
    ),
)
