"""Socket options that every long-lived connection wants."""

import socket
import struct
from contextlib import suppress
from typing import Any

#: An idle peer is probed after 10 s of silence, then every 5 s.
_KEEPALIVE = {socket.TCP_KEEPIDLE: 10, socket.TCP_KEEPINTVL: 5, socket.TCP_KEEPCNT: 3}
#: How long probes or data may go unanswered. Data sent just before the probes give up starts it again.
_UNANSWERED_MS = 25_000
_CHECK_SECONDS = 5
#: Linux 6.15 and later. Without it, probes of a peer that isn't reading slow down to one in two minutes.
_TCP_RTO_MAX_MS = 44
#: Of Linux's `tcp_info`: probes, backoff, unacked and last_ack_recv.
_TCP_INFO = struct.Struct("=3xBB19xI28xI")


def tune(transport: Any) -> None:
    while hasattr(transport, "transport") and transport.transport is not None:
        transport = transport.transport  # Under TLS.
    with suppress(AttributeError):  # Not a socket.
        if tune_socket(handle := transport.getHandle()):
            transport.reactor.callLater(_CHECK_SECONDS, _spare_slow_reader, transport.reactor, handle)


def tune_socket(handle: socket.socket) -> bool:
    """Returns whether it is a TCP socket."""
    try:
        handle.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        handle.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in (_KEEPALIVE | {socket.TCP_USER_TIMEOUT: _UNANSWERED_MS}).items():
            handle.setsockopt(socket.IPPROTO_TCP, option, value)
    except OSError:
        return False
    with suppress(OSError):
        handle.setsockopt(socket.IPPROTO_TCP, _TCP_RTO_MAX_MS, 10_000)
    return True


def _spare_slow_reader(clock: Any, handle: socket.socket) -> None:
    """Linux also times out a peer whose buffer stays full, so the limit is lifted while that peer answers."""
    with suppress(OSError):  # Closed.
        info = handle.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        probes, backoff, unacknowledged, silent_ms = _TCP_INFO.unpack(info)
        answers = silent_ms < _UNANSWERED_MS / 2 or (not unacknowledged and probes < 2)
        limit = 0 if backoff and answers else _UNANSWERED_MS
        handle.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, limit)
        clock.callLater(_CHECK_SECONDS, _spare_slow_reader, clock, handle)


def host_of(address: object) -> str:
    return str(getattr(address, "host", "local")).removeprefix("::ffff:")
