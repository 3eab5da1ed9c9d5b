"""The client for asyncio programs. It needs nothing that Windows lacks."""

import asyncio
import re
import socket
import ssl
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any

from osysd.client.base import BaseClient
from osysd.client.connection import Connection, Promise
from osysd.client.link import Driver, ServerLink

#: A server that has vanished is noticed in about 25 s. Each system has only some of these options.
_KEEPALIVE = {
    "TCP_KEEPIDLE": 10,
    "TCP_KEEPALIVE": 10,
    "TCP_KEEPINTVL": 5,
    "TCP_KEEPCNT": 3,
    "TCP_USER_TIMEOUT": 25_000,
}


def _tls_context(ca: str | Path | None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.hostname_checks_common_name = False  # As in Twisted.
    if ca is None:
        context.load_default_certs()
        return context
    pattern = r"(?s)-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----"
    try:
        context.load_verify_locations(cadata="\n".join(re.findall(pattern, Path(ca).read_text("latin-1"))))
    except (ValueError, TypeError, ssl.SSLError):
        raise ValueError(f"{ca} holds no PEM certificate") from None
    return context


class _Socket(asyncio.Protocol):
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def connection_made(self, transport: Any) -> None:
        handle = transport.get_extra_info("socket")
        options = [(socket.IPPROTO_TCP, name, value) for name, value in _KEEPALIVE.items()]
        for level, name, value in [(socket.SOL_SOCKET, "SO_KEEPALIVE", 1), *options]:
            with suppress(AttributeError, OSError):
                handle.setsockopt(level, getattr(socket, name), value)
        self._connection.made(transport.write, transport.close, transport.abort)

    def data_received(self, data: bytes) -> None:
        self._connection.received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connection.lost(str(exc or "the connection was closed"))


class _AsyncioDriver(Driver):
    def __init__(self, host: str, port: int, tls: ssl.SSLContext | None) -> None:
        self._host, self._port = host, port
        self._tls: dict[str, Any] = {"ssl": tls, "server_hostname": host} if tls else {}
        #: asyncio itself holds its tasks only weakly.
        self._tasks: set[asyncio.Task[None]] = set()

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        self._spawn(work)

    def dial(self, connection: Connection) -> None:
        connection.abort = self._spawn(self._connect(connection)).cancel

    async def sleep(self, until: Promise, seconds: float | None) -> None:
        woken = asyncio.Event()
        until.listeners.append(woken.set)
        timer = None if seconds is None else asyncio.get_running_loop().call_later(seconds, woken.set)
        try:
            await woken.wait()
        finally:
            if woken.set in until.listeners:
                until.listeners.remove(woken.set)
            if timer is not None:
                timer.cancel()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _connect(self, connection: Connection) -> None:
        loop = asyncio.get_running_loop()
        try:
            if self._host.startswith("/"):
                await loop.create_unix_connection(lambda: _Socket(connection), self._host, **self._tls)
            else:
                await loop.create_connection(lambda: _Socket(connection), self._host, self._port, **self._tls)
        except (OSError, ValueError, OverflowError) as failure:
            untrusted = isinstance(failure, ssl.SSLError) and not isinstance(failure, ssl.SSLEOFError)
            connection.lost(str(failure) or "the connection was closed", untrusted=untrusted)


class AsyncioClient(BaseClient):
    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = 7071,
        *,
        token: str | None = None,
        tls: bool = False,
        ca: str | Path | None = None,
        timeout: float = 30.0,
    ) -> None:
        """The arguments are those of `Client`. It connects at `async with`, or when it is first used."""
        if host.startswith("/") and not hasattr(socket, "AF_UNIX"):
            raise ValueError(f"this system has no Unix sockets: give a host and a port in place of {host}")
        driver = _AsyncioDriver(host, port, _tls_context(ca) if tls or ca else None)
        super().__init__(ServerLink(driver, host, port, token), timeout)
