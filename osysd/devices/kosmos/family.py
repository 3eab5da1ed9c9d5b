"""Registers the meters' two protocols."""

from datetime import tzinfo
from functools import partial
from pathlib import Path

from osysd.bus.family import BusConfig, Family
from osysd.bus.sampling import overload_warnings
from osysd.bus.settings import SerialSettings
from osysd.core.clock import Clock
from osysd.devices.kosmos import diagnosis
from osysd.devices.kosmos.commands import COMMANDS
from osysd.devices.kosmos.protocol import ANSWER_SECONDS, DitelBus, IsoBus
from osysd.devices.kosmos.settings import DitelSettings, IsoSettings, MeterSettings
from osysd.devices.kosmos.simulator import SimulatedDitelLine, SimulatedIsoLine, SimulatedMeter
from osysd.sim.host import SerialSimulation


def _simulate(
    line: type[SimulatedDitelLine | SimulatedIsoLine],
    clock: Clock,
    config: BusConfig[SerialSettings, MeterSettings],
    zone: tzinfo,
) -> SerialSimulation:
    meters = {name: SimulatedMeter(clock, device.address) for name, device in config.devices.items()}
    return SerialSimulation(line(clock, meters, config.settings.character_time))


def _advise(characters: int, config: BusConfig[SerialSettings, MeterSettings]) -> list[str]:
    """`characters` are those of a request and of a five-digit answer."""
    settings = config.settings
    wire = characters * settings.character_time + settings.latency + settings.quiet_ms / 1000
    return overload_warnings(config, ANSWER_SECONDS + wire)


DITEL = Family(
    protocol="ditel",
    title="KOSMOS meters",
    kind="meter",
    bus_settings=DitelSettings,
    device_settings=MeterSettings,
    commands=COMMANDS,
    make_bus=DitelBus,
    simulate=partial(_simulate, SimulatedDitelLine),
    explain=diagnosis.explain_ditel,
    event_types=("measurement", "alarm"),
    face=Path(__file__).with_name("face.js"),
    survey=diagnosis.DITEL_SURVEY,
    advise=partial(_advise, 5 + 9),
)
ISO_1745 = Family(
    protocol="iso1745",
    title=DITEL.title,
    kind=DITEL.kind,
    bus_settings=IsoSettings,
    device_settings=MeterSettings,
    commands=COMMANDS,
    make_bus=IsoBus,
    simulate=partial(_simulate, SimulatedIsoLine),
    explain=diagnosis.explain_iso,
    event_types=("measurement", "alarm"),
    face=Path(__file__).with_name("face.js"),
    survey=diagnosis.ISO_SURVEY,
    advise=partial(_advise, 8 + 13),
)

FAMILIES = (DITEL, ISO_1745)
