"""What every simulated device has: a cable, a power supply and faults on demand."""

from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar

from osysd.core.arguments import Choice, Integer, Switch
from osysd.core.clock import Clock
from osysd.core.commands import Catalogue, Result

FAULTS = ("damage", "cut", "late", "drop")

#: A family's own actions start as `Catalogue(COMMON_ACTIONS)`.
COMMON_ACTIONS = Catalogue()


class SimulatedDevice:
    """A device's state, apart from its wire interface."""

    #: What a person can do to the device, as commands whose handlers take it first.
    actions: ClassVar[Catalogue] = COMMON_ACTIONS

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.powered = True
        self.plugged = True
        #: One for each of the next replies; the line applies them.
        self.faults: deque[str] = deque()
        #: Called after the cable or the power changes.
        self.on_reachability: Callable[[], None] = lambda: None

    @property
    def reachable(self) -> bool:
        return self.powered and self.plugged

    def set_power(self, on: bool) -> None:
        if on != self.powered:
            self.powered = on
            if on:
                self.power_returned()
            else:
                self.power_lost()
            self.on_reachability()

    def set_cable(self, plugged: bool) -> None:
        self.plugged = plugged
        self.on_reachability()

    def power_lost(self) -> None:
        """Cancel timers here: it is also called when the simulation ends."""

    def power_returned(self) -> None:
        """Start again from what survives a power cut."""

    def state(self) -> dict[str, Any]:
        """What a person standing before the device sees, as JSON values."""
        return {"powered": self.powered, "plugged": self.plugged}


@COMMON_ACTIONS.declare("state", "Show the simulated device's own state.", changes=False)
def _state(device: SimulatedDevice) -> Result:
    return device.state()


@COMMON_ACTIONS.declare("cable", "Plug in or pull the network cable.", Switch("plugged"), example="off")
def _cable(device: SimulatedDevice, plugged: bool) -> None:
    device.set_cable(plugged)


@COMMON_ACTIONS.declare("power", "Restore or cut the power.", Switch("on"), example="off")
def _power(device: SimulatedDevice, on: bool) -> None:
    device.set_power(on)


@COMMON_ACTIONS.declare(
    "fault",
    "Spoil the next replies: flip a bit, cut them short, delay them or drop them.",
    Choice("kind", FAULTS),
    Integer("count", 1, 1000, default=1),
    example="damage",
    repeatable=False,
)
def _fault(device: SimulatedDevice, kind: str, count: int) -> None:
    device.faults.extend([kind] * count)
