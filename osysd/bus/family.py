"""What a device family gives the server, and what it gets."""

from collections.abc import Callable, Mapping
from datetime import tzinfo
from pathlib import Path
from typing import Any, Generic

import attrs
from twisted.internet.defer import Deferred
from twisted.internet.protocol import Protocol

from osysd.bus import link
from osysd.bus.diagnosis import Explain, Survey
from osysd.bus.settings import DS, S
from osysd.core.clock import Clock
from osysd.core.commands import Catalogue
from osysd.core.interfaces import IEventStore, IRunningBus
from osysd.sim.host import Simulation


@attrs.frozen
class Context:
    """What the server lends to every bus."""

    reactor: Any
    clock: Clock
    journal: IEventStore
    #: The time zone that the devices' clocks are set to.
    zone: tzinfo
    #: Opens a link. Tests replace it.
    connect: Callable[[Any, str, Any, Protocol, Callable[[str], None]], Deferred[Any]] = link.connect


@attrs.frozen(eq=False)
class Family(Generic[S, DS]):
    """One protocol and its kind of device. `S` and `DS` are the settings of its buses and devices."""

    #: The value of a bus's `protocol` key that selects this family.
    protocol: str
    title: str
    #: What the devices are, in one word, such as terminal, recorder or meter.
    kind: str
    bus_settings: type[S]
    device_settings: type[DS]
    commands: Catalogue
    make_bus: Callable[[Context, "BusConfig[S, DS]"], IRunningBus]
    simulate: Callable[[Clock, "BusConfig[S, DS]", tzinfo], Simulation]
    explain: Explain[S]
    #: How `osysd scan` looks for its devices. None if they are not on a line.
    survey: Survey[S, Any] | None = None
    #: Warnings about a valid configuration, such as a line that can't carry its load.
    advise: Callable[["BusConfig[S, DS]"], list[str]] = lambda config: []
    #: More Markdown for the command reference.
    appendix: Callable[[], str] = str
    #: The types of event that its devices store, beyond `online` and `offline`.
    event_types: tuple[str, ...] = ()
    #: A JavaScript module that draws its devices on the page.
    face: Path | None = None
    #: Its `InstrumentBus` and its simulated line find devices only through their `devices`. A reload can
    #: then add and remove devices while the bus runs, instead of restarting it.
    independent_devices: bool = False


@attrs.frozen
class BusConfig(Generic[S, DS]):
    """A bus and its devices, as the configuration file describes them."""

    name: str
    family: Family[S, DS]
    settings: S
    #: Each device's settings, by its name.
    devices: Mapping[str, DS]
