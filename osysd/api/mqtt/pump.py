"""Runs a connected paho client on the reactor.

paho's own loop uses `select`, which fails for good once a server has more than 1,024 descriptors open.
"""

import socket
import ssl
from collections.abc import Callable
from typing import Any, cast

from paho.mqtt.client import Client
from twisted.internet.interfaces import IReadWriteDescriptor
from twisted.python.failure import Failure
from zope.interface import implementer

from osysd.core.clock import Timer
from osysd.core.sockets import tune_socket


@implementer(IReadWriteDescriptor)
class Pump:
    def __init__(self, reactor: Any, client: Client, on_broken: Callable[[str], None]) -> None:
        self._reactor, self._client, self._on_broken = reactor, client, on_broken
        self._socket: Any = client.socket()
        self._descriptor: int = cast(socket.socket, self._socket).fileno()
        self._timer = Timer(reactor)
        tune_socket(cast(socket.socket, self._socket))
        client.on_socket_register_write = lambda *_: reactor.addWriter(self)
        client.on_socket_unregister_write = lambda *_: reactor.removeWriter(self)
        client.on_socket_close = lambda *_: self._detach()
        reactor.addReader(self)
        if client.want_write():
            reactor.addWriter(self)
        self._keep_alive()

    def fileno(self) -> int:
        return self._descriptor

    def logPrefix(self) -> str:
        return "mqtt"

    def doRead(self) -> None:
        self._client.loop_read()
        # What TLS has already decrypted wakes no poll.
        while isinstance(self._socket, ssl.SSLSocket) and self._descriptor >= 0 and self._socket.pending():
            self._client.loop_read()

    def doWrite(self) -> None:
        self._client.loop_write()
        if not self._client.want_write():
            self._reactor.removeWriter(self)

    def connectionLost(self, reason: Failure) -> None:
        self.close()
        self._on_broken(reason.getErrorMessage())

    def close(self, cancel_will: bool = False) -> None:
        if self._descriptor >= 0:
            if cancel_will:
                self._client.disconnect()
                self._client.loop_write()
            self._detach()
            self._socket.close()

    def _detach(self) -> None:
        self._timer.cancel()
        self._client.on_socket_register_write = lambda *_: None
        self._reactor.removeReader(self)
        self._reactor.removeWriter(self)
        self._descriptor = -1

    def _keep_alive(self) -> None:
        self._timer.set(1.0, self._keep_alive)
        self._client.loop_misc()
