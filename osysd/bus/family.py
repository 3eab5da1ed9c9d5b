"""What a device family gives the server, and what it gets."""

from collections.abc import Callable, Mapping
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
from twisted.internet.defer import Deferred
from twisted.internet.protocol import Protocol

from osysd.bus import link
from osysd.bus.diagnosis import Explain, Survey
from osysd.bus.settings import BusSettings, DeviceSettings
from osysd.core.clock import Clock
from osysd.core.commands import Catalogue
from osysd.core.interfaces import IEventStore
from osysd.sim.host import Simulation

if TYPE_CHECKING:
    from osysd.bus.bus import Bus


@attrs.frozen
class Context:
    reactor: Any
    clock: Clock
    journal: IEventStore
    #: Of the devices' clocks.
    zone: tzinfo
    connect: Callable[[Any, str, Any, Protocol, Callable[[str], None]], Deferred[Any]] = link.connect


@attrs.frozen(eq=False)
class Family:
    #: As written in the configuration.
    protocol: str
    title: str
    #: What the devices are: terminal, recorder, meter, display or keypad.
    kind: str
    bus_settings: type[BusSettings]
    device_settings: type[DeviceSettings]
    commands: Catalogue
    make_bus: Callable[[Context, "BusConfig"], "Bus"]
    simulate: Callable[[Clock, "BusConfig", tzinfo], Simulation]
    explain: Explain
    #: None where there is no line to scan.
    survey: Survey | None = None
    #: Warnings about a valid configuration, such as a line that can't carry its load.
    advise: Callable[["BusConfig"], list[str]] = lambda config: []
    #: More Markdown for the command reference.
    appendix: Callable[[], str] = str
    #: The types of event that its devices store, beyond `online` and `offline`.
    event_types: tuple[str, ...] = ()
    #: A JavaScript module that draws its devices on the page.
    face: Path | None = None


@attrs.frozen
class BusConfig:
    name: str
    family: Family
    #: Of the family's own classes.
    settings: Any
    devices: Mapping[str, Any]
