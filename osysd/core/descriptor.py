"""A Twisted transport on a serial port or a pseudo-terminal."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.internet import abstract, fdesc
from twisted.internet.error import ConnectionAborted
from twisted.internet.protocol import Protocol
from twisted.python.failure import Failure

_MOST_UNSENT = 4096


class DirectDescriptor(abstract.FileDescriptor):
    """Writes at once. Twisted's `SerialPort` waits a turn of the reactor, which eats into reply windows."""

    connected = 1

    def __init__(self, reactor: Any, descriptor: int, protocol: Protocol, close: Callable[[], None]) -> None:
        super().__init__(reactor)
        os.set_blocking(descriptor, False)
        self._descriptor = descriptor
        self._close = close
        self._unsent = 0
        self.protocol = protocol
        reactor.addReader(self)
        protocol.makeConnection(self)

    def fileno(self) -> int:
        return self._descriptor

    def doRead(self) -> Any:
        return fdesc.readFromFD(self._descriptor, self.protocol.dataReceived)

    def write(self, data: bytes) -> None:
        if self.connected and not self._unsent:
            if (written := fdesc.writeToFD(self._descriptor, data)) == len(data):
                return
            # After an error, the buffered write meets the same one and reports it.
            data = data[written:] if isinstance(written, int) else data
        # A port that has stopped draining must not collect requests without end.
        if data and self._unsent < _MOST_UNSENT:
            self._unsent += len(data)
            super().write(data)

    def writeSomeData(self, data: bytes) -> Any:
        written = fdesc.writeToFD(self._descriptor, data)
        if isinstance(written, int):
            self._unsent -= written
        return written

    def abortConnection(self) -> None:
        self.connectionLost(Failure(ConnectionAborted()))

    def connectionLost(self, reason: Failure) -> None:
        if self.connected:
            super().connectionLost(reason)  # type: ignore[no-untyped-call]
            with suppress(OSError):
                self._close()
            self.protocol.connectionLost(reason)
