"""Opens a bus's link: a local serial port, or a connection to a serial server."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.protocol import Protocol

from osysd.bus.serialport import open_serial
from osysd.bus.serialserver import open_network
from osysd.bus.settings import SerialSettings


def connect(
    reactor: Any, port: str, settings: SerialSettings, protocol: Protocol, warn: Callable[[str], None]
) -> Deferred[Any]:
    """Tries once to open the link. Fails with a message that names the port and the cause."""
    if settings.networked:
        return Deferred.fromCoroutine(open_network(reactor, port, settings, protocol, warn))
    return maybeDeferred(open_serial, reactor, port, settings, protocol)
