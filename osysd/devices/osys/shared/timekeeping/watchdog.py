"""Keeps a terminal out of degraded mode for as long as its events are wanted and can be stored."""

import re
from contextlib import suppress
from typing import Protocol

from twisted.internet.defer import Deferred

from osysd.core.clock import Timer
from osysd.core.errors import OsysdError
from osysd.devices.osys.shared.core import Note, TerminalCore
from osysd.devices.osys.shared.fitted import OptionalPart
from osysd.devices.osys.shared.timekeeping.timekeeper import Timekeeper

_RECHECK_SECONDS = 0.5
#: How long before we ask again a terminal that once had degraded mode, and now seems not to.
_ASK_AGAIN_SECONDS = 600.0
_PROGRAMS = re.compile(r"NDA([01])([0-9]{2})")


def _period(command: str) -> int | None:
    """The seconds that a command arms the watchdog for: 0 if it disarms it, None if it does neither."""
    match = _PROGRAMS.fullmatch(command)
    return int(match[1]) * int(match[2]) if match else None


class _Terminal(TerminalCore, Protocol):
    timekeeper: Timekeeper


class Watchdog:
    def __init__(self, terminal: _Terminal) -> None:
        self._terminal = terminal
        self._seconds: int = terminal.settings.watchdog
        self._consumer: str | None = terminal.settings.watchdog_consumer
        self._progress_seconds: float = terminal.settings.watchdog_progress
        self.part = OptionalPart(terminal, "degraded mode")
        self._timer = Timer(terminal.clock)
        self._feeding = False
        self._fed_at: float | None = None
        #: The period that it was last armed with, by anyone. The terminal keeps it through a power cut.
        self._armed = Note(terminal, "watchdog")
        self._armed_by_setting = Note(terminal, "watchdog setting")
        self._assumed = self._seconds
        self._disarmed = False

    @property
    def may_have_lapsed(self) -> bool:
        """Whether the terminal may hold entries that it keeps back until it is fed."""
        period, parts = self._period, (self.part, self._terminal.timekeeper.part)
        if not period or any(part.missing and not part.has_answered for part in parts):
            return False
        return self._fed_at is None or self._terminal.clock.seconds() - self._fed_at >= period

    @property
    def _period(self) -> int:
        return int(self._armed.get(self._assumed))

    async def program(self) -> None:
        terminal = self._terminal
        if self._seconds:
            # Full stamps, so that entries made while cut off carry their seconds, month and year.
            may_have_part = await terminal.timekeeper.part.send(b"NHF1") or self.part.has_answered
            if may_have_part and await self.part.send(b"NDA1%02d" % self._seconds):
                if not self._armed_by_setting.get() and terminal.online:
                    self.start()
                self._armed_by_setting.set(True)
            else:
                terminal.faults.report(
                    "watchdog",
                    "has no degraded mode, which needs a clock and backed-up memory: `watchdog` is idle",
                )
        elif self._armed_by_setting.get():
            # The setting was removed. Left armed and unfed, the terminal would keep every entry back.
            await self.part.send(b"NDA000")
            self._armed_by_setting.set(False)

    def start(self) -> None:
        if self._seconds:
            self._timer.set(0, self._tick)

    def stop(self) -> None:
        self._timer.cancel()

    def expect(self, command: str) -> None:
        """Notes a command of `setup`, with which an earlier run may have armed the watchdog."""
        self._assumed = _period(command) or self._assumed

    def sent(self, command: str) -> None:
        """Until a new period is acknowledged, the old one may still hold, so the shorter one counts."""
        if period := _period(command):
            if not self._period:
                self._fed_at = self._terminal.clock.seconds()
            self._disarmed = False
            self._armed.set(min(period, self._period or period))

    def taken(self, command: str, sent_at: float) -> None:
        if command == "NDB":
            self._fed_at = sent_at
            if self._disarmed:
                self._armed.set(0)
        elif (period := _period(command)) is not None:
            lapsed, self._disarmed = self.may_have_lapsed, not period
            if lapsed and not period:
                # The manual names only a feed as the way out of degraded mode.
                self._terminal.clock.callLater(0, lambda: Deferred.fromCoroutine(self._feed()))
            else:
                self._fed_at = None if lapsed else sent_at
                self._armed.set(period)

    def _consumer_is_present(self) -> bool:
        journal, name = self._terminal.journal, self._consumer
        if name is None:
            return True
        is_hung = 0 < self._progress_seconds <= journal.stalled_for(name)
        return journal.is_connected(name) and not is_hung

    def _tick(self) -> None:
        wanted = self._terminal.journal.healthy and self._consumer_is_present()
        # A terminal without the part ignores feeds, and each would hold up its other commands.
        if wanted and not self._feeding and self._armed_by_setting.get() and not self.part.missing:
            # A third of the period leaves room for a lost feed.
            self._timer.set(min(self._seconds, self._period or self._seconds) / 3, self._tick)
            Deferred.fromCoroutine(self._feed())
        elif self.part.missing and self.part.has_answered and self.part.missing_for > _ASK_AGAIN_SECONDS:
            # The part may only seem missing because of a bad line. If so, the unfed terminal is now in
            # degraded mode, so ask again.
            self._timer.set(_RECHECK_SECONDS, self._tick)
            self.part.ask_afresh()
            self._terminal.heal()
        else:
            self._timer.set(_RECHECK_SECONDS, self._tick)

    async def _feed(self) -> None:
        self._feeding = True
        with suppress(OsysdError):
            await self._terminal.send(b"NDB", urgent=True)
        self._feeding = False
