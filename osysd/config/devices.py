"""Checks the devices of a configuration, with the defaults of their buses."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from osysd.bus.family import BusConfig, Family
from osysd.bus.settings import DeviceSettings
from osysd.config.refusals import refusals
from osysd.core.errors import OsysdError, quoted
from osysd.core.words import parse_call

_Key = tuple[str, ...]
#: The keys that make no sense for several devices at once.
_OWN_KEYS = ("bus", "formerly")


def check_devices(
    bus: str,
    family: Family,
    defaults: dict[str, Any],
    tables: dict[str, dict[str, Any]],
    refuse: Callable[[_Key, str], None],
) -> dict[str, DeviceSettings]:
    model: type[DeviceSettings] = family.device_settings
    shared = ("bus", bus, "defaults")
    for key in defaults.keys() & set(_OWN_KEYS):
        refuse((*shared, key), "cannot be a default; give it under each [device.NAME]")
    defaults = {key: value for key, value in defaults.items() if key not in _OWN_KEYS}
    for path, reason in _unused_default_problems(model, defaults, tables):
        refuse((*shared, *path), reason)

    def origin(name: str, *path: str) -> _Key:
        inherited = path and path[0] in defaults and path[0] not in tables[name]
        return (*shared, *path) if inherited else ("device", name, *path)

    devices = {}
    owners: dict[tuple[object, ...], str] = {}
    for name, table in tables.items():
        try:
            settings = devices[name] = model.model_validate(defaults | table)
        except ValidationError as failure:
            for path, reason in refusals(model, failure):
                refuse(origin(name, *path), reason)
            continue
        owner = owners.setdefault(settings.identity, name)
        if owner != name and settings.identity[0] is None:
            refuse(("device", name, "bus"), f"{settings.bus} takes one device, and has {owner}")
        elif owner != name:
            reason = f"{settings.identity[0]} is already the address of {owner} on bus {settings.bus}"
            refuse(origin(name, "address"), reason)
        for reason in _setup_problems(family, settings):
            refuse(origin(name, "setup"), reason)
    return devices


def former_name_problems(buses: Mapping[str, BusConfig]) -> Iterator[tuple[_Key, str]]:
    """A name's events belong to one device."""
    devices = {name: keys for bus in buses.values() for name, keys in bus.devices.items()}
    claims: dict[str, str] = {}
    for name, settings in devices.items():
        for former in settings.formerly:
            key = ("device", name, "formerly")
            if former == name:
                yield key, f"{former} is its present name; list only the names that it had before"
            elif former in devices:
                yield key, f"{former} is the name of another device, whose events would be mixed with these"
            elif claims.setdefault(former, name) != name:
                yield key, f"{former} is already a former name of {claims[former]}"


def _unused_default_problems(
    model: type[DeviceSettings], defaults: dict[str, Any], tables: dict[str, dict[str, Any]]
) -> Iterator[tuple[_Key, str]]:
    """A default that no device takes today is checked too, except for what it needs of other keys."""
    unused = {key for key in defaults if all(key in table for table in tables.values())}
    try:
        if unused:
            model.model_validate(defaults)
    except ValidationError as failure:
        for path, reason in refusals(model, failure):
            if path and path[0] in unused and not reason.startswith("has no effect"):
                yield path, reason


def _setup_problems(family: Family, settings: DeviceSettings) -> Iterator[str]:
    for line in settings.setup:
        try:
            if not parse_call(family.commands, line)[0].in_setup:
                yield f"{quoted(line)} cannot run at every restart"
        except OsysdError as error:
            yield f"{quoted(line)}: {error}"
