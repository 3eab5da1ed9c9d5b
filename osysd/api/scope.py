"""What a client's scopes allow. `ScopedGateway` applies these rules for every front end."""

import re
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

import attrs

from osysd.core.commands import Catalogue, Command
from osysd.core.events import StoredEvent
from osysd.core.words import parse_call

#: The keys of a result that tell of an event, or hold a whole message as the device sent it.
_ENTRY_KEYS = ("event", "event_id", "raw")
_LISTED_COMMAND = re.compile(r'(?:"(?:\\.|[^"\\])*"|[^;])+')


def _matches(name: str, globs: tuple[str, ...] | None) -> bool:
    return globs is None or any(fnmatchcase(name, glob) for glob in globs)


@attrs.frozen
class Scope:
    """None allows everything, and an empty list nothing. `devices` and `commands` are globs."""

    devices: tuple[str, ...] | None = None
    commands: tuple[str, ...] | None = None
    events: tuple[str, ...] | None = None
    consumers: tuple[str, ...] | None = None

    @property
    def is_set(self) -> bool:
        return self.limits_devices or self.consumers is not None

    @property
    def limits_devices(self) -> bool:
        """Whether there is anything that the client may not do to a device, or learn from one."""
        return self.hides_events or self.commands is not None

    @property
    def hides_events(self) -> bool:
        return self.devices is not None or self.events is not None

    def has_device(self, name: str) -> bool:
        return _matches(name, self.devices)

    def has_type(self, type: str) -> bool:
        return self.events is None or type in self.events

    def select(self, events: list[StoredEvent]) -> list[StoredEvent]:
        if not self.hides_events:
            return events
        return [event for event in events if self.has_type(event.type) and self.has_device(event.device)]

    def may_show_more_than(self, other: "Scope") -> bool:
        """Errs towards yes where two globs differ."""
        if other.events is not None and (self.events is None or not set(self.events) <= set(other.events)):
            return True
        if other.devices is None:
            return False
        return self.devices is None or not all(
            glob in other.devices or (not is_glob(glob) and other.has_device(glob)) for glob in self.devices
        )

    def objection(self, command: Command) -> str | None:
        """Why the command is refused whatever its arguments, if it is."""
        arguments = {argument.name for argument in command.arguments}
        if not _matches(command.name, self.commands):
            return "it is not among its commands"
        if self.limits_devices and "payload" in arguments:
            return "raw bytes could do what its scopes forbid"
        if self.devices is not None and "address" in arguments:
            return "the device could take the place of another"
        if self.events is not None and ("event" in arguments or handles_entries(command)):
            return "it could show, make or hold back events of any type"
        return None

    def objection_to_call(
        self, catalogue: Catalogue, command: Command, given: Mapping[str, Any]
    ) -> str | None:
        """Also looks into the arguments. It raises if they can't be read, so nothing passes unchecked."""
        if (reason := self.objection(command)) or not self.limits_devices:
            return reason
        values = command.check(given)
        moves = "address" in str(given.get("name")).lower() or values.get("link")
        if self.devices is not None and command.changes and moves:
            return "the device could take the place of another"
        for line in _carried(values):
            inner, arguments = parse_call(catalogue, line)
            if reason := self.objection_to_call(catalogue, inner, arguments):
                return f"it carries {inner.name}, and {reason}"
        return None


def is_glob(name: str) -> bool:
    return not set(name).isdisjoint("*?[")


def handles_entries(command: Command) -> bool:
    """A simulator's actions make entries, and its state shows what is being typed."""
    returns_one = any(key.name in _ENTRY_KEYS and not key.optional for key in command.result)
    return returns_one or command.group == "Simulator"


def _carried(values: Mapping[str, Any]) -> Iterator[str]:
    if isinstance(values.get("command"), str):
        yield values["command"]
    if isinstance(values.get("commands"), str):
        yield from filter(str.strip, _LISTED_COMMAND.findall(values["commands"]))
