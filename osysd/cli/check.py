"""`osysd check`."""

import argparse
import json
import os
from collections.abc import Iterator

import attrs

from osysd.bus.settings import BusSettings, SerialSettings
from osysd.cli.common import add_config_option
from osysd.cli.disk import disk_lines
from osysd.config import Config, ConfigError, load
from osysd.core.settings import Settings
from osysd.outlets.modbus.settings import register_map


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)


def run(options: argparse.Namespace) -> int:
    config = load(options.config)
    if config.mistakes:
        raise ConfigError("\n".join(config.mistakes))
    for line in (*_meaning(config), *_outlets(config), *disk_lines(config)):
        print(line)
    for warning in config.warnings:
        print(f"warning: {warning}")
    if not os.path.isdir(config.journal.parent):
        print(f"warning: the folder {config.journal.parent} must exist before the server starts")
    devices = sum(len(bus.devices) for bus in config.buses.values())
    print(f"The configuration is good. Buses: {len(config.buses)}. Devices: {devices}.")
    return 0


def _meaning(config: Config) -> Iterator[str]:
    server = config.server
    kept = f"{server.retention_days:g} days" if server.retention_days else "ever"
    yield f"site {server.site}, device clocks in {server.zone}"
    yield f"journal {config.journal}, kept for {kept}"
    for name, listener in config.listeners.items():
        yield f"{name} on {listener}"
    for client in config.clients:
        yield f"client {client.name} may {'read and write' if client.role == 'write' else 'only read'}"
        for scope, names in attrs.asdict(client.scope).items():
            if names is not None:
                yield f"    {scope}: {', '.join(names) or 'none'}"
    if not config.clients:
        yield "no client is configured: any program on this machine may read and write"
    if config.mqtt:
        yield f"mqtt to {config.mqtt.url} under osysd/{server.site}/, commands {config.mqtt.commands}"
    for bus in config.buses.values():
        settings: BusSettings = bus.settings
        dials_in = isinstance(settings, SerialSettings) and settings.listen
        how = "through a serial server that connects to" if dials_in else "on"
        yield f"bus {bus.name}: {bus.family.title} {how} {settings.where}"
        derived = {}
        if isinstance(settings, SerialSettings):
            derived["latency_ms"] = round(settings.latency * 1000, 3)
        yield f"    {_values(settings, derived)}"
        for name, device in bus.devices.items():
            yield f"  device {name}: {_values(device, {})}"


def _outlets(config: Config) -> Iterator[str]:
    for name, sink in config.sinks.items():
        events = f"{', '.join(sink.types) or 'every event'} from {', '.join(sink.devices) or 'any device'}"
        yield f"sink {name}: {events} into {sink.table} at {sink.public_url}"
    if modbus := config.modbus:
        yield f"modbus on {modbus.listen}, for {', '.join(map(str, modbus.allow)) or 'this machine only'}"
        yield from (f"    {line}" for line in register_map(modbus))


def _values(settings: Settings, derived: dict[str, float]) -> str:
    hidden = {"bus", "port", "listen"} | (set() if getattr(settings, "rs485", False) else {"rts_on_send"})
    values = settings.model_dump(mode="json", exclude=hidden) | derived
    shown = {key: value for key, value in values.items() if value not in (None, [])}
    return ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in shown.items())
