"""Registers the recorders' protocol."""

from datetime import tzinfo
from pathlib import Path

from osysd.bus.family import BusConfig, Family
from osysd.bus.sampling import overload_warnings
from osysd.core.clock import Clock
from osysd.devices.linax.commands import COMMANDS
from osysd.devices.linax.diagnosis import SURVEY, explain
from osysd.devices.linax.parameters import parameter_reference
from osysd.devices.linax.protocol import LinaxBus
from osysd.devices.linax.settings import LinaxSettings, RecorderSettings
from osysd.devices.linax.simulator import SimulatedLinaxLine, SimulatedRecorder
from osysd.sim.host import SerialSimulation

#: The request, and an answer that carries the 35 bytes of the status field.
_CHARACTERS_PER_SAMPLE = 14 + 48


def _simulate(
    clock: Clock, config: BusConfig[LinaxSettings, RecorderSettings], zone: tzinfo
) -> SerialSimulation:
    recorders = {name: SimulatedRecorder(clock, d.address, zone) for name, d in config.devices.items()}
    return SerialSimulation(SimulatedLinaxLine(clock, recorders, config.settings.character_time))


def _advise(config: BusConfig[LinaxSettings, RecorderSettings]) -> list[str]:
    """For recorders that take all the time that they may."""
    settings = config.settings
    wire = (
        max(settings.sync_time, settings.quiet_ms / 1000) + _CHARACTERS_PER_SAMPLE * settings.character_time
    )
    return overload_warnings(config, wire + settings.reply_window + settings.latency)


LINAX = Family(
    protocol="linax",
    title="LINAX 4000M recorders",
    kind="recorder",
    bus_settings=LinaxSettings,
    device_settings=RecorderSettings,
    commands=COMMANDS,
    make_bus=LinaxBus,
    simulate=_simulate,
    explain=explain,
    event_types=("measurement", "alarm"),
    face=Path(__file__).with_name("face.js"),
    survey=SURVEY,
    advise=_advise,
    appendix=lambda: f"### Parameters\n\n{parameter_reference()}",
)

FAMILIES = (LINAX,)
