"""Checks the outlets against the rest of the configuration."""

import os
from collections.abc import Iterator, Mapping
from fnmatch import filter as matching
from pathlib import Path

from osysd.bus.family import BusConfig
from osysd.bus.sampling import SampledSettings
from osysd.core.errors import did_you_mean, quoted
from osysd.core.events import known_types
from osysd.core.limits import NAME_LENGTH
from osysd.devices.registry import FAMILIES
from osysd.outlets.modbus import settings as modbus
from osysd.outlets.sql import settings as sql
from osysd.outlets.sql.sink import PREFIX

Problem = tuple[tuple[str, ...], str]


def _event_types() -> tuple[str, ...]:
    return known_types(*(family.event_types for family in FAMILIES.values()))


def sink_problems(name: str, settings: sql.SinkSettings, folder: Path, journal: Path) -> Iterator[Problem]:
    if len(name) > (longest := NAME_LENGTH - len(PREFIX)):
        yield ("sink", name), f"a sink's name is up to {longest} characters"
    for key, reason in sql.problems(settings, folder):
        yield ("sink", name, key), reason
    file = sql.resolved(settings, folder).sqlite_file
    if file is not None and os.path.realpath(file) == os.path.realpath(journal):
        yield ("sink", name, "url"), "is the journal itself; give the sink a file of its own"
    types = _event_types()
    for type in settings.types:
        if type not in types:
            yield ("sink", name, "types"), f"there is no event type {quoted(type)}{did_you_mean(type, types)}"


def modbus_problems(
    settings: modbus.ModbusSettings, names: list[str], buses: Mapping[str, BusConfig]
) -> Iterator[Problem]:
    """`names` has every device in the file. One that was refused, or whose plugin failed, is not checked."""
    channels: dict[str, tuple[str, ...] | None] = dict.fromkeys(names)
    for bus in buses.values():
        for name, device in bus.devices.items():
            channels[name] = (device.channels or None) if isinstance(device, SampledSettings) else ()
    for path, reason in modbus.problems(settings, channels, _event_types()):
        yield ("modbus", *path), reason


def outlet_warnings(
    sinks: Mapping[str, sql.SinkSettings],
    served: modbus.ModbusSettings | None,
    buses: Mapping[str, BusConfig],
) -> Iterator[str]:
    devices = {name: device for bus in buses.values() for name, device in bus.devices.items()}
    for name, sink in sinks.items():
        for glob in sink.devices:
            if not matching(devices, glob):
                yield f"sink.{name}.devices: {quoted(glob)} matches no device{did_you_mean(glob, devices)}"
    for address, block in served.blocks() if served else ():
        device = devices.get(block.device or "")
        if block.channel and isinstance(device, SampledSettings) and not device.every:
            yield f"modbus.registers.{address}: {block.device} has every = 0, so it never has a reading"
