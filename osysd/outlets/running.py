"""The outlets of a running server, kept in line with its configuration."""

from collections.abc import Callable, Mapping
from typing import Any

from osysd.core.commands import Result
from osysd.core.interfaces import IDevice
from osysd.journal.journal import Journal
from osysd.outlets.modbus.server import ModbusServer
from osysd.outlets.modbus.settings import CONSUMER_PREFIX, ModbusSettings
from osysd.outlets.sql.settings import SinkSettings
from osysd.outlets.sql.sink import PREFIX, Sink


def consumer_names(sinks: Mapping[str, SinkSettings], modbus: ModbusSettings | None) -> set[str]:
    blocks = modbus.registers.values() if modbus else ()
    mailboxes = {CONSUMER_PREFIX + block.mailbox for block in blocks if block.mailbox}
    return mailboxes | {PREFIX + name for name in sinks}


class Outlets:
    def __init__(self, reactor: Any, journal: Journal, find_device: Callable[[str], IDevice]) -> None:
        self._reactor = reactor
        self._journal = journal
        self._find_device = find_device
        self._sinks: dict[str, Sink] = {}
        self._modbus: ModbusServer | None = None

    def start(self, sinks: Mapping[str, SinkSettings], modbus: ModbusSettings | None) -> None:
        """Starts those that are not running."""
        for name, settings in sinks.items():
            if name not in self._sinks:
                self._sinks[name] = Sink(self._reactor, self._journal, name, settings)
                self._sinks[name].start()
        if modbus is not None and self._modbus is None:
            self._modbus = ModbusServer(self._reactor, self._journal, self._find_device, modbus)
            self._modbus.start()

    async def change(self, sinks: Mapping[str, SinkSettings], modbus: ModbusSettings | None) -> list[str]:
        """Returns the tables of the outlets that were added, removed or restarted. The rest are untouched."""
        before = {name: sink.settings for name, sink in self._sinks.items()}
        names = [name for name in {**before, **sinks} if before.get(name) != sinks.get(name)]
        changed = [f"sink.{name}" for name in names]
        for name in names:
            if name in before:
                await self._sinks.pop(name).stop()
        if modbus != (self._modbus.settings if self._modbus else None):
            changed.append("modbus")
            if self._modbus is not None:
                await self._modbus.stop()
                self._modbus = None
        self.start(sinks, modbus)
        return changed

    async def stop(self) -> None:
        await self.change({}, None)

    def warnings(self) -> list[str]:
        found = [warning for sink in self._sinks.values() for warning in sink.warnings()]
        found += self._modbus.warnings() if self._modbus else []
        return found + [
            f"{name} is not in the configuration, and holds back retention. "
            f"If it is gone for good, remove it with: forget {name}"
            for name in self._left_behind()
        ]

    def state(self) -> Result:
        return {
            "sinks": [sink.state() for sink in self._sinks.values()],
            "modbus": self._modbus.state() if self._modbus else None,
        }

    def _left_behind(self) -> list[str]:
        sinks = {name: sink.settings for name, sink in self._sinks.items()}
        running = consumer_names(sinks, self._modbus.settings if self._modbus else None)
        away = (each["name"] for each in self._journal.consumers.state() if not each["connected"])
        return [name for name in away if name.startswith((PREFIX, CONSUMER_PREFIX)) and name not in running]
