"""Registers the terminals' two protocols."""

from pathlib import Path

from osysd.bus.family import Family
from osysd.devices.osys.commands import COMMANDS
from osysd.devices.osys.diagnosis import SURVEY, explain
from osysd.devices.osys.ethernet.listener import EthernetBus
from osysd.devices.osys.polled.master import OsysBus
from osysd.devices.osys.settings import (
    EthernetSettings,
    EthernetTerminalSettings,
    LineConfig,
    OsysSettings,
    TerminalSettings,
)
from osysd.devices.osys.simulation import EthernetSimulation, simulate_line

_EVENT_TYPES = (
    *("barcode", "badge", "keyboard", "aux", "key", "input", "counter", "analog"),
    *("init", "degraded_start", "degraded_end", "unknown"),
)


def _watchdog_warnings(config: LineConfig) -> list[str]:
    """Warns if feeds fill half the line.

    Each feed takes a command, its acknowledgement and the poll that must follow: 22 characters.
    """
    settings = config.settings
    feed = 22 * settings.character_time + 2 * settings.reply_window + settings.latency
    load = sum(3 * feed / device.watchdog for device in config.devices.values() if device.watchdog)
    return [f"bus.{config.name}: feeding watchdogs takes {load:.0%} of the line; lengthen them"] * (
        load > 0.5
    )


SERIAL = Family(
    protocol="osys",
    title="OSYS terminals",
    kind="terminal",
    bus_settings=OsysSettings,
    device_settings=TerminalSettings,
    commands=COMMANDS,
    make_bus=OsysBus,
    simulate=simulate_line,
    explain=explain,
    event_types=_EVENT_TYPES,
    face=Path(__file__).with_name("face.js"),
    survey=SURVEY,
    advise=_watchdog_warnings,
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
    explain=explain,
    event_types=_EVENT_TYPES,
    face=Path(__file__).with_name("face.js"),
)

FAMILIES = (SERIAL, ETHERNET)
