"""Registers Niconix keypads."""

from datetime import tzinfo
from pathlib import Path

from osysd.bus.family import BusConfig, Family
from osysd.bus.refresh import setup_warnings
from osysd.core.clock import Clock
from osysd.devices.niconix.commands import COMMANDS
from osysd.devices.niconix.diagnosis import SURVEY, explain
from osysd.devices.niconix.protocol import Keypad, NiconixBus
from osysd.devices.niconix.settings import KeypadSettings, NiconixSettings
from osysd.devices.niconix.simulator import SimulatedKeypad, SimulatedNiconixLine
from osysd.sim.host import SerialSimulation


def _simulate(
    clock: Clock, config: BusConfig[NiconixSettings, KeypadSettings], zone: tzinfo
) -> SerialSimulation:
    keypads = {name: SimulatedKeypad(clock, config.settings.length_prefix) for name in config.devices}
    return SerialSimulation(SimulatedNiconixLine(clock, keypads, config.settings.character_time))


FAMILIES = (
    Family(
        protocol="niconix",
        title="Niconix keypads",
        kind="keypad",
        bus_settings=NiconixSettings,
        device_settings=KeypadSettings,
        commands=COMMANDS,
        make_bus=NiconixBus,
        simulate=_simulate,
        explain=explain,
        event_types=("key", "unknown"),
        face=Path(__file__).with_name("face.js"),
        survey=SURVEY,
        advise=lambda config: setup_warnings(config, Keypad.blank),
    ),
)
