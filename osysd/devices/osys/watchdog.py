"""Keeps a terminal out of degraded mode for as long as its events are wanted and can be stored."""

from contextlib import suppress
from typing import TYPE_CHECKING

from twisted.internet.defer import Deferred

from osysd.core.clock import Timer
from osysd.core.errors import OsysdError

if TYPE_CHECKING:
    from osysd.devices.osys.terminal import Terminal

_RECHECK_SECONDS = 0.5


class Watchdog:
    def __init__(self, terminal: "Terminal") -> None:
        self._terminal = terminal
        self._seconds: int = terminal.settings.watchdog
        self._consumer: str | None = terminal.settings.watchdog_consumer
        self._timer = Timer(terminal.clock)
        self._feeding = False
        self._fed_at: float | None = None

    @property
    def may_have_lapsed(self) -> bool:
        """Whether the terminal may hold entries that it keeps back until it is fed."""
        now = self._terminal.clock.seconds()
        return bool(self._seconds) and (self._fed_at is None or now - self._fed_at >= self._seconds)

    async def program(self) -> None:
        if self._seconds:
            # Full stamps, so that entries made while cut off carry their seconds, month and year.
            await self._terminal.send(b"NHF1")
            await self._terminal.send(b"NDA1%02d" % self._seconds)

    def start(self) -> None:
        if self._seconds:
            self._timer.set(0, self._tick)

    def stop(self) -> None:
        self._timer.cancel()

    def _tick(self) -> None:
        journal = self._terminal.journal
        wanted = journal.healthy and (self._consumer is None or journal.is_connected(self._consumer))
        if wanted and not self._feeding:
            # A third of the period leaves room for a lost feed.
            self._timer.set(self._seconds / 3, self._tick)
            Deferred.fromCoroutine(self._feed())
        else:
            self._timer.set(_RECHECK_SECONDS, self._tick)

    async def _feed(self) -> None:
        self._feeding = True
        with suppress(OsysdError):
            await self._terminal.send(b"NDB", urgent=True)
            self._fed_at = self._terminal.clock.seconds()
        self._feeding = False
