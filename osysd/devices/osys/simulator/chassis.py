"""What every part of a simulated terminal may ask of the terminal that holds it.

A part that also needs another part extends `Chassis` in its own file, and so names what it leans on.
"""

from typing import Protocol

from osysd.core.clock import Clock
from osysd.devices.osys.simulator.dialect import Dialect
from osysd.devices.osys.simulator.models import Model
from osysd.devices.osys.simulator.store import MessageStore


class Chassis(Protocol):
    clock: Clock
    address: int
    model: str
    hardware: Model
    dialect: Dialect
    store: MessageStore

    def restart(self) -> None: ...

    def run_unasked(self, message: str) -> None: ...

    def submit(self, event: str, shown: str) -> None: ...

    def report(self, event: str) -> None: ...

    def record(self, event: str) -> None: ...

    def signal_read(self, shown: str) -> None: ...
