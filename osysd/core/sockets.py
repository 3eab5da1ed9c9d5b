"""Socket options that every long-lived connection wants."""

import socket
from contextlib import suppress
from typing import Any

#: A peer that vanishes without closing is noticed after 10 s of silence and 3 probes 5 s apart.
_KEEPALIVE = {socket.TCP_KEEPIDLE: 10, socket.TCP_KEEPINTVL: 5, socket.TCP_KEEPCNT: 3}


def tune(transport: Any) -> None:
    while hasattr(transport, "transport") and transport.transport is not None:
        transport = transport.transport  # Under TLS.
    with suppress(AttributeError, OSError):  # Not TCP.
        handle = transport.getHandle()
        handle.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        handle.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            handle.setsockopt(socket.IPPROTO_TCP, option, value)


def host_of(address: object) -> str:
    return str(getattr(address, "host", "local")).removeprefix("::ffff:")
