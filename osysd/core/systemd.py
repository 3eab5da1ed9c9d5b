"""Tells systemd how the server is doing, as sd_notify(3) describes."""

import os
import socket
from collections.abc import Mapping

from osysd.core.clock import Clock, Timer
from osysd.core.faultlog import warn

_RETRY_SECONDS = 1.0
#: More than the two that systemd asks for, so that a busy moment costs less of the margin.
_FEEDS_A_PERIOD = 4


def _feeding_interval(environment: Mapping[str, str]) -> float | None:
    """None if there is no watchdog, or if it watches another process."""
    try:
        period = int(environment["WATCHDOG_USEC"]) / 1e6
        watched = int(environment.get("WATCHDOG_PID", os.getpid()))
    except (KeyError, ValueError):
        return None
    return period / _FEEDS_A_PERIOD if period > 0 and watched == os.getpid() else None


class Notifier:
    """Does nothing unless systemd has set NOTIFY_SOCKET. It never blocks and never raises."""

    def __init__(self, clock: Clock) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        self._interval = _feeding_interval(os.environ)
        self._clock = clock
        self._feeding, self._retry = Timer(clock), Timer(clock)
        self._socket: socket.socket | None = None
        self._stopping = self._warned = False

    def ready(self) -> None:
        """The start or a reload is over, even a refused one. From here on the watchdog is fed."""
        if not self._address or self._stopping:
            return
        self._announce("READY=1")
        if self._interval and not self._feeding.active:
            # From a timer and never from here, so that only a running reactor can feed it.
            self._feeding.set(0, self._feed, self._interval)

    def reloading(self) -> None:
        if self._address and not self._stopping:
            self._announce(f"RELOADING=1\nMONOTONIC_USEC={round(self._clock.seconds() * 1e6)}")

    def stopping(self) -> None:
        """The feeding goes on, so that a slow stop is not taken for a hang."""
        self._stopping = True
        if self._address:
            self._announce("STOPPING=1")

    def _announce(self, state: str) -> None:
        self._retry.cancel()
        if not self._send(state):
            # Without READY, systemd would end a healthy server.
            self._retry.set(_RETRY_SECONDS, self._announce, state)

    def _feed(self, interval: float) -> None:
        sent = self._send("WATCHDOG=1")
        self._feeding.set(interval if sent else min(interval, _RETRY_SECONDS), self._feed, interval)

    def _send(self, message: str) -> bool:
        is_abstract = self._address.startswith("@")
        try:
            # Kept open, so that the watchdog is still fed when descriptors run out.
            self._socket = self._socket or socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            address = f"\0{self._address[1:]}" if is_abstract else self._address
            self._socket.sendto(message.encode(), socket.MSG_DONTWAIT, address)
        except OSError as error:
            if not self._warned:
                warn("systemd", f"cannot notify {self._address}, and will keep trying: {error}")
            self._warned = True
            return False
        self._warned = False
        return True
