"""Registers the terminals' two protocols."""

from osysd.bus.family import Family
from osysd.devices.osys.commands import COMMANDS
from osysd.devices.osys.ethernet import EthernetBus
from osysd.devices.osys.master import OsysBus
from osysd.devices.osys.settings import (
    EthernetSettings,
    EthernetTerminalSettings,
    OsysSettings,
    TerminalSettings,
)
from osysd.devices.osys.simulation import EthernetSimulation, simulate_line

SERIAL = Family(
    protocol="osys",
    title="OSYS terminals",
    kind="terminal",
    bus_settings=OsysSettings,
    device_settings=TerminalSettings,
    commands=COMMANDS,
    make_bus=OsysBus,
    simulate=simulate_line,
)
ETHERNET = Family(
    protocol="osys-ethernet",
    title="OSYS terminals",
    kind="terminal",
    bus_settings=EthernetSettings,
    device_settings=EthernetTerminalSettings,
    commands=COMMANDS,
    make_bus=EthernetBus,
    simulate=EthernetSimulation,
)

FAMILIES = (SERIAL, ETHERNET)
