"""Clients that reconnect by themselves, and whose events resume with no gap.

    with BlockingClient("127.0.0.1", 7071) as client:
        for event in client.events(consumer="sfao", types=["badge"]):
            client.call(event.device, "display", text=f"Hello {event.text}")
            client.acknowledge(event)

`AsyncioClient` is the same for asyncio, and `Client` for Twisted. Only `Client` loads Twisted.
Errors are the subclasses of `OsysdError` in `osysd.core.errors`.
"""

from typing import TYPE_CHECKING

from osysd.client.blocking import BlockingClient
from osysd.client.for_asyncio import AsyncioClient
from osysd.client.items import CaughtUp, Event, Subscribed
from osysd.client.place import JournalChanged
from osysd.core.errors import BadRequest, Busy, Offline, OsysdError, OutcomeUnknown, Unauthorized

__all__ = [
    "AsyncioClient",
    "BadRequest",
    "BlockingClient",
    "Busy",
    "CaughtUp",
    "Client",
    "Event",
    "JournalChanged",
    "Offline",
    "OsysdError",
    "OutcomeUnknown",
    "Subscribed",
    "Unauthorized",
]

if TYPE_CHECKING:
    from osysd.client.for_twisted import Client
else:

    def __getattr__(name: str) -> object:
        if name != "Client":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from osysd.client.for_twisted import Client

        return Client
