"""Sets a terminal's clock, and keeps the record by which its stamps are read."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, timezone
from typing import Protocol

from osysd.bus.servertime import require_trusted_clock
from osysd.core.clock import sleep
from osysd.devices.osys.shared.core import Note, TerminalCore
from osysd.devices.osys.shared.fitted import OptionalPart
from osysd.devices.osys.shared.timekeeping.dating import Dating
from osysd.devices.osys.shared.timekeeping.history import ClockHistory

_SETS_CLOCK = re.compile(r"(?:(NHA|m)|NHB|d)([0-9]{2}:[0-9]{2}:[0-9]{2})")
#: This close to midnight, a terminal and the command on its way to it may be on different days.
MIDNIGHT_SECONDS = 3.0


class _Terminal(TerminalCore, Protocol):
    timekeeper: "Timekeeper"

    @property
    def reached(self) -> Sequence["_Terminal"]: ...


class Timekeeper:
    def __init__(self, terminal: _Terminal) -> None:
        self._terminal = terminal
        self._zone = terminal.zone
        self.part = OptionalPart(terminal, "clock")
        self.history = ClockHistory(terminal)
        self.dating = Dating(terminal, self.history)
        #: Since when, in monotonic time, an automatic setting has been put off.
        self.put_off_at: float | None = None
        self._stamping = Note(terminal, "stamping")
        self._own_command: str | None = None

    def now(self) -> datetime:
        return datetime.fromtimestamp(self._terminal.clock.wall(), self._zone)

    async def start_stamps(self) -> None:
        """Applies the `stamps` setting. It runs before `setup`, so that `setup` can override it."""
        if self._terminal.settings.stamps:
            if await self.part.send(b"NHF1") and await self.part.send(b"NHD0"):
                self._stamping.set(True)
        elif self._stamping.get():
            # `stamps` was turned off, and the terminal would go on stamping until its next power cut.
            await self.part.send(b"NHD1")
            self._stamping.set(False)

    async def set_if_wanted(self, may_move: bool = False) -> None:
        """Puts it off while our clock is wrong. A move to another offset is put off unless `may_move`.

        Autumn repeats an hour, so entries from both sides of a move could not always be told apart.
        """
        terminal = self._terminal
        if not terminal.settings.set_clock:
            return
        if terminal.journal.clock_is_trusted and (may_move or not self.history.would_move(self._offset)):
            self.put_off_at = None
            await self._set(None)
        else:
            self._put_off()

    async def set(self, moment: datetime | None = None) -> None:
        if moment is None:
            require_trusted_clock(self._terminal.journal)
        if not await self._set(moment):
            self.part.require()

    def sent(self, command: str, delay: float) -> None:
        """Follows the other commands that set the clock: explicit times, broadcasts, `raw` and the like."""
        sets = _SETS_CLOCK.fullmatch(command)
        if not sets or command == self._own_command:
            return
        terminal, now = self._terminal, self.now()
        form = "%H:%M:%S" if sets[1] else "%d:%m:%y"
        is_now = sets[2] in (now.strftime(form), (now - timedelta(seconds=1)).strftime(form))
        if delay or not is_now or not terminal.journal.clock_is_trusted:
            self.history.set_by_another(self.history.drained_at)
        elif self.history.would_move(self._offset):
            self.history.setting(self._offset, now.timestamp())
            self._put_off()  # Only an acknowledged time and date end the doubt.

    def read_stamp(self, stamp: str, event_type: str = "", degraded: bool = False) -> str | None:
        if event_type or degraded:
            return self.dating.date_event(stamp, event_type, degraded).device_time
        return self.dating.read_clock(stamp)

    @property
    def _offset(self) -> float:
        return (self.now().utcoffset() or timedelta()).total_seconds()

    def _put_off(self) -> None:
        if self.put_off_at is None:
            self.put_off_at = self._terminal.clock.seconds()

    async def _set(self, moment: datetime | None) -> bool:
        """Sets the clock. Returns False if the terminal has none."""
        terminal, offset = self._terminal, self._offset
        start = (moment or self.now()).replace(tzinfo=None)
        started = terminal.clock.seconds()

        def running() -> datetime:
            return start + timedelta(seconds=terminal.clock.seconds() - started)

        if moment is None:
            await self._note_move(offset)
        if not await self._send_time(running, is_ours=moment is None):
            return False
        if moment is None:
            self.history.check_our_clock()
            now = running().replace(tzinfo=timezone(timedelta(seconds=offset))).timestamp()
            self.history.was_set(offset, now)
        return True

    async def _note_move(self, offset: float) -> None:
        """A move is on disk before it is sent, so that after a kill we know that it may have been made."""
        terminal, commits = self._terminal, []
        for each in terminal.reached:
            history = each.timekeeper.history
            history.check_our_clock()
            if each is terminal or (each.online and history.would_move(offset)):
                history.setting(offset, terminal.clock.wall())
                if history.would_move(offset) and terminal.journal.healthy:
                    commits.append(each.store([]))
        for commit in commits:
            await commit

    async def _send_time(self, running: Callable[[], datetime], is_ours: bool) -> bool:
        """Time and date are two commands. They are kept clear of midnight, or sent again after it."""

        def spell(form: str) -> bytes:
            command = running().strftime(form)
            self._own_command = command if is_ours else None
            return command.encode()

        margin = timedelta(seconds=MIDNIGHT_SECONDS)
        try:
            while True:
                if (running() + margin).date() != running().date():
                    await sleep(self._terminal.clock, MIDNIGHT_SECONDS)
                day = running().date()
                if not await self.part.send(lambda: spell("NHA%H:%M:%S")):
                    return False
                if not await self.part.send(lambda: spell("NHB%d:%m:%y")):
                    return False
                if (running() + margin).date() == day:
                    return True
        finally:
            self._own_command = None
