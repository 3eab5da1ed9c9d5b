"""Where the layers meet. Front ends know devices, and families know the journal, only by these."""

from collections.abc import Coroutine, Mapping, Sequence
from typing import Any

from twisted.internet.defer import Deferred
from zope.interface import Attribute, Interface

from osysd.core.commands import Catalogue
from osysd.core.events import Event, Source
from osysd.core.trace import Trace


class IEventStore(Interface):
    healthy: bool = Attribute("False while events cannot be stored.")
    clock_is_trusted: bool = Attribute("False while the server's wall clock is implausible.")

    def append(bus: str, device: str, events: Sequence[Event], source: Source | None = None) -> Deferred[int]:
        """Fires with the last one's id once the events, and `source.last`, are on disk. Never fails."""

    def source(key: str) -> Source:
        """The live record of a terminal. Its `in_doubt` is saved at a clean stop."""

    def is_last_of_any_source(message: bytes) -> bool:
        """Finds a repeat from a terminal whose key has changed."""

    def is_connected(consumer: str) -> bool:
        """Whether a named consumer is subscribed now."""

    def stalled_for(consumer: str) -> float:
        """The seconds for which events that it wants have waited without its acknowledging any."""


class IDevice(Interface):
    name: str = Attribute("Unique in the server.")
    commands: Catalogue = Attribute("Their handlers take this device.")

    def state() -> dict[str, Any]:
        """What is known of it, as JSON values."""


class IBus(Interface):
    name: str = Attribute("Unique in the server.")
    devices: Mapping[str, IDevice] = Attribute("By name.")
    everyone: IDevice | None = Attribute("Stands for the broadcast address, where there is one.")
    trace: Trace = Attribute("What crosses it.")

    def state() -> dict[str, Any]:
        """Its settings, health and counters, as JSON values."""


class IRunningBus(IBus):
    """A bus as the service sees it. Front ends may not start or stop one."""

    def start() -> None:
        """Opens its link or its listener, and keeps trying if that fails."""

    def stop() -> Coroutine[Any, Any, None]:
        """Finishes the exchange in flight, then closes."""

    def warnings() -> list[str]:
        """What a technician should know of it now."""
