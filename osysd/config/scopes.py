"""Warnings about scopes that don't do what their author meant. A mistake in one never allows more."""

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import filter as matching
from itertools import combinations

from osysd.api.access import Client
from osysd.bus.family import BusConfig
from osysd.core.errors import did_you_mean, quoted
from osysd.core.events import known_types


def scope_warnings(clients: Sequence[Client], buses: Mapping[str, BusConfig]) -> Iterator[str]:
    for client in clients:
        yield from (f"client.{client.name}.{warning}" for warning in _warnings(client, buses))
    for one, other in combinations(clients, 2):
        views = [(set(s.devices or "*"), set(s.events or "*")) for s in (one.scope, other.scope)]
        if views[0] != views[1]:
            for name in sorted(set(one.scope.consumers or ()) & set(other.scope.consumers or ())):
                yield (
                    f"client.{one.name} and client.{other.name} share the consumer {name} but see different "
                    "events, so each can acknowledge what the other has not had"
                )


def _warnings(client: Client, buses: Mapping[str, BusConfig]) -> Iterator[str]:
    scope = client.scope
    devices = [name for bus in buses.values() for name in bus.devices]
    for glob in scope.devices or ():
        if not matching([*devices, *(f"{name}:all" for name in buses)], glob):
            yield f"devices: {quoted(glob)} matches no device{did_you_mean(glob, devices)}"
    types = known_types(*(bus.family.event_types for bus in buses.values()))
    for type in scope.events or ():
        if type not in types:
            yield f"events: no event type {quoted(type)}{did_you_mean(type, types)}"
    families = [bus.family for bus in buses.values() if any(map(scope.has_device, bus.devices))]
    commands = {command.name: command for family in families for command in family.commands}
    for glob in scope.commands or ():
        if glob in commands and (reason := scope.objection(commands[glob])):
            yield f"commands: {glob} is refused all the same, as {reason}"
        elif glob in commands and commands[glob].changes and client.role != "write":
            yield f'commands: {glob} also needs role = "write"'
        # A simulator's actions are known only once it runs.
        elif not matching(commands, glob) and not glob.startswith("sim-"):
            yield f"commands: {quoted(glob)} matches no command of its devices{did_you_mean(glob, commands)}"
