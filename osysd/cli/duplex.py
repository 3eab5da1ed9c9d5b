"""A socket that one thread reads while another writes it."""

import io
import select
import socket
import ssl
from collections.abc import Callable
from threading import Lock
from typing import Any

#: TLS may need to read in order to write, and the other thread can take the bytes that it waits for.
_RETRY_MILLISECONDS = 200


class Duplex(io.RawIOBase):
    """OpenSSL corrupts a connection that two threads use at once, so they take turns and wait outside."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self._connection = connection
        self._turn = Lock()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._when_ready(self._connection.recv_into, buffer, select.POLLIN)

    def send_all(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._when_ready(self._connection.send, rest, select.POLLOUT) :]

    def _when_ready(self, transfer: Callable[[Any], int], buffer: Any, direction: int) -> int:
        while True:
            try:
                with self._turn:
                    return transfer(buffer)
            except BlockingIOError:
                awaited = direction
            except ssl.SSLWantReadError:
                awaited = select.POLLIN
            except ssl.SSLWantWriteError:
                awaited = select.POLLOUT
            waiting = select.poll()
            waiting.register(self._connection, awaited)
            waiting.poll(_RETRY_MILLISECONDS)
