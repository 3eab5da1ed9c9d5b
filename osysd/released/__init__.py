"""Keeps the import paths of earlier releases working. Nothing in osysd itself uses them."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

#: Each released module that has moved, and where it is now.
MOVED = {
    "osysd.bus.network": "osysd.bus.serialserver",
    "osysd.core.link": "osysd.core.reconnect",
    "osysd.devices.linax.link": "osysd.devices.linax.readdress",
    "osysd.devices.linax.simulator.line": "osysd.devices.linax.simulator.telegrams",
    "osysd.devices.niconix.line": "osysd.devices.niconix.mirroring",
    "osysd.devices.osys.doubt": "osysd.released.doubt",
    "osysd.devices.osys.master": "osysd.devices.osys.polled.master",
    "osysd.devices.osys.messages": "osysd.devices.osys.shared.messages",
    "osysd.devices.osys.network": "osysd.devices.osys.shared.terminal_bus",
    "osysd.devices.osys.prompt": "osysd.devices.osys.shared.display.prompt",
    "osysd.devices.osys.receipts": "osysd.devices.osys.ethernet.receipts",
    "osysd.devices.osys.recovery": "osysd.released.recovery",
    "osysd.devices.osys.requests": "osysd.devices.osys.shared.requests",
    "osysd.devices.osys.schedule": "osysd.devices.osys.polled.schedule",
    "osysd.devices.osys.screen": "osysd.devices.osys.shared.display.screen",
    "osysd.devices.osys.session": "osysd.devices.osys.ethernet.session",
    "osysd.devices.osys.simulator.line": "osysd.devices.osys.simulator.polling",
    "osysd.devices.osys.simulator.network": "osysd.devices.osys.simulator.scripting",
    "osysd.devices.osys.stamps": "osysd.devices.osys.shared.timekeeping.stamps",
    "osysd.devices.osys.switches": "osysd.devices.osys.shared.display.switches",
    "osysd.devices.osys.terminal": "osysd.devices.osys.shared.terminal",
    "osysd.devices.osys.timekeeper": "osysd.devices.osys.shared.timekeeping.timekeeper",
    "osysd.devices.osys.watchdog": "osysd.devices.osys.shared.timekeeping.watchdog",
    "osysd.sim.line": "osysd.sim.pacing",
}


class _Aliases:
    """An old path gives the very module that replaced it, so its classes and constants are the same."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Aliases())


def forward(old: str, *new: str) -> Callable[[str], Any]:
    """A `__getattr__` for the module `old`, some of whose released names are now in the modules `new`."""

    def find(name: str) -> Any:
        # Python also asks here before it imports a submodule, which must not start other imports.
        is_submodule = "__path__" in vars(sys.modules[old]) and find_spec(f"{old}.{name}") is not None
        for module in map(import_module, () if name.startswith("_") or is_submodule else new):
            if hasattr(module, name):
                return getattr(module, name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    return find
