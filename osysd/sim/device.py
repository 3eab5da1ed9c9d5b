"""What every simulated device has: a cable, a power supply and faults on demand."""

from collections import deque
from collections.abc import Callable
from decimal import Decimal
from typing import Any, ClassVar, Protocol

from osysd.core.arguments import Choice, Integer, Number, Switch, Text
from osysd.core.clock import Clock
from osysd.core.commands import Catalogue, Result
from osysd.core.errors import Refused
from osysd.core.results import BOOLEAN

FAULTS = ("damage", "cut", "late", "drop")

#: A family's own actions start as `Catalogue(COMMON_ACTIONS)`.
COMMON_ACTIONS = Catalogue()


class Link(Protocol):
    """What can go wrong between the server and all the devices of a line."""

    delay: float
    request_faults: deque[str]

    def stall(self, path: str, seconds: float, drop: bool = False) -> None: ...

    def stray(self, data: bytes) -> None: ...


class SimulatedDevice:
    """A device's state, apart from its wire interface."""

    #: What a person can do to the device, as commands whose handlers take it first.
    actions: ClassVar[Catalogue] = COMMON_ACTIONS

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.powered = True
        self.plugged = True
        #: False while its transmit pair is broken: it hears and acts, but nothing reaches the wire.
        self.can_send = True
        #: False while its receive pair is broken.
        self.can_hear = True
        #: The line that it is on, which sets this.
        self.link: Link | None = None
        #: One for each of the next replies; the line applies them.
        self.faults: deque[str] = deque()
        #: Called after the cable or the power changes.
        self.on_reachability: Callable[[], None] = lambda: None

    @property
    def attached(self) -> bool:
        return self.powered and self.plugged

    @property
    def reachable(self) -> bool:
        """Whether what the master sends gets to it."""
        return self.powered and self.plugged and self.can_hear

    @property
    def audible(self) -> bool:
        """Whether what it sends gets onto the wire."""
        return self.powered and self.plugged and self.can_send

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


@COMMON_ACTIONS.declare(
    "state",
    "Show the simulated device's own state. Each family adds its own keys.",
    result=(BOOLEAN("powered"), BOOLEAN("plugged")),
    changes=False,
)
def _state(device: SimulatedDevice) -> Result:
    return device.state()


@COMMON_ACTIONS.declare("cable", "Plug in or pull the network cable.", Switch("plugged"), example="off")
def _cable(device: SimulatedDevice, plugged: bool) -> None:
    device.set_cable(plugged)


@COMMON_ACTIONS.declare("power", "Restore or cut the power.", Switch("on"), example="off")
def _power(device: SimulatedDevice, on: bool) -> None:
    device.set_power(on)


def declare_blip(actions: Catalogue) -> None:
    """Adds the action `blip`, for a device that does not announce a power cut."""

    @actions.declare("blip", "Cut the power for so short a time that no request goes unanswered.")
    def blip(device: SimulatedDevice) -> None:
        device.set_power(False)
        device.set_power(True)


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


@COMMON_ACTIONS.declare(
    "wire",
    "Mend or break one direction of the cable: the device's sending or its hearing.",
    Choice("direction", ("send", "hear")),
    Switch("whole"),
    example="send off",
)
def _wire(device: SimulatedDevice, direction: str, whole: bool) -> None:
    if direction == "send":
        device.can_send = whole
    else:
        device.can_hear = whole


def _link(device: SimulatedDevice) -> Link:
    if device.link is None:
        raise Refused("the device has not connected yet")
    return device.link


@COMMON_ACTIONS.declare(
    "request-fault",
    "Spoil the next requests on the device's line: flip a bit or drop them.",
    Choice("kind", ("damage", "drop")),
    Integer("count", 1, 1000, default=1),
    example="drop",
    repeatable=False,
)
def _request_fault(device: SimulatedDevice, kind: str, count: int) -> None:
    _link(device).request_faults.extend([kind] * count)


@COMMON_ACTIONS.declare(
    "stall",
    "Hold up the bytes that go to the device's line (forward) or come from it (return).",
    Choice("path", ("forward", "return")),
    Number("seconds", 0, 600, "s"),
    Switch("drop", default=False, help="then drop the network connection, and lose the held bytes"),
    example="return 1.5",
    repeatable=False,
)
def _stall(device: SimulatedDevice, path: str, seconds: Decimal, drop: bool) -> None:
    _link(device).stall(path, float(seconds), drop)


@COMMON_ACTIONS.declare(
    "stray",
    "Send the server bytes that come from no device, such as a serial server's keep-alive.",
    Text("text", 200),
    example="860000000000017",
    repeatable=False,
)
def _stray(device: SimulatedDevice, text: str) -> None:
    if not text or max(text) > "\xff":
        raise Refused("stray text needs at least one character, and each must fit in one byte")
    _link(device).stray(text.encode("latin-1"))


@COMMON_ACTIONS.declare(
    "delay",
    "Delay everything that comes from the device's line, as an adapter or a network does.",
    Integer("milliseconds", 0, 5000),
    example="16",
)
def _delay(device: SimulatedDevice, milliseconds: int) -> None:
    _link(device).delay = milliseconds / 1000
