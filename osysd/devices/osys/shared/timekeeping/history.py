"""Remembers, across restarts, on which UTC offsets a terminal's clock has run, and when."""

import attrs

from osysd.devices.osys.shared.core import Note, TerminalCore

_STEP_SECONDS = 2.0
_MOST_PERIODS = 6
_LONGEST_SENDING_SECONDS = 120.0


@attrs.frozen
class Period:
    """A stretch of time in which the clock ran on one offset. Times are in seconds since 1970."""

    #: In seconds, or None if we don't know how the clock was set.
    offset: float | None = None
    #: The clock had the time that we gave it, and we have no reason to doubt that time.
    is_ours: bool = False
    since: float = 0.0
    #: When it was last set, which bounds its drift.
    set_at: float = 0.0
    #: None until the terminal is known to have taken the next period's time. Till then, both may hold.
    until: float | None = None


class ClockHistory:
    def __init__(self, terminal: TerminalCore) -> None:
        self._terminal = terminal
        self._notes = terminal.source.notes
        self._note = Note(terminal, "clock periods")
        self._epoch: float | None = None
        if not terminal.settings.set_clock:
            self._notes.pop("clock periods", None)
        self.check_our_clock()

    @property
    def periods(self) -> list[Period]:
        """Oldest first, and never empty."""
        return [Period(**fields) for fields in self._note.get([{}])]

    @property
    def drained_at(self) -> float:
        """When the terminal last held nothing, not even entries kept back by degraded mode."""
        return float(self._notes.get("drained at", 0.0))

    def would_move(self, offset: float) -> bool:
        """Whether setting the clock on this offset may take it off another one that we know."""
        return any(each.until is None and each.offset not in (None, offset) for each in self.periods)

    def setting(self, offset: float, now: float) -> None:
        """The clock is about to be given our time."""
        periods = self.periods
        if not periods[-1].is_ours or periods[-1].offset != offset:
            self._keep([*periods, Period(offset, True, now, now)])

    def was_set(self, offset: float, now: float) -> None:
        """The terminal has acknowledged our time and date."""
        *earlier, last = self.periods
        if last.is_ours and last.offset == offset:
            self._keep([*(_ended(each, now) for each in earlier), attrs.evolve(last, set_at=now)])

    def set_by_another(self, now: float) -> None:
        """The clock is being given a time that is not ours, perhaps after a delay."""
        if (periods := self.periods)[-1].offset is not None:
            self._keep([*periods, Period(since=now)])

    def proved(self, period: Period, moment: float, has_lapsed: bool) -> None:
        """An entry could only have been made in this period. That settles a change left in doubt."""
        periods = self.periods
        index = periods.index(period)
        # The new time may have waited for its turn, but not until the watchdog ran out.
        taken_by = periods[-1].since + (0 if has_lapsed else _LONGEST_SENDING_SECONDS)
        if period.until is None and moment > taken_by and periods[-1].is_ours:
            del periods[index + 1 :]
        self._keep([_ended(each, period.since) for each in periods[:index]] + periods[index:])

    def found_empty(self) -> None:
        terminal, before = self._terminal, self.drained_at
        ends = [each["until"] for each in self._note.get([]) if each["until"] is not None]
        if terminal.journal.clock_is_trusted:
            # This changes at every poll, so it gets a commit only when it puts a period behind us.
            now = self._notes["drained at"] = terminal.clock.wall()
            if ends and before <= max(ends) < now:
                self._note.save()

    def check_our_clock(self) -> None:
        """If our clock has stepped from one credible time to another, the time that we gave is in doubt."""
        clock = self._terminal.clock
        if not self._terminal.journal.clock_is_trusted:
            return
        before, self._epoch = self._epoch, clock.wall() - clock.seconds()
        last = self.periods[-1]
        has_stepped = before is not None and abs(self._epoch - before) > _STEP_SECONDS
        if last.is_ours and (has_stepped or last.set_at > clock.wall() + 60):
            self._keep([Period(last.offset, set_at=last.set_at)])

    def _keep(self, periods: list[Period]) -> None:
        terminal = self._terminal
        if terminal.settings.set_clock and not terminal.broadcast:
            self._note.set([attrs.asdict(each) for each in periods[-_MOST_PERIODS:]])


def _ended(period: Period, at: float) -> Period:
    return attrs.evolve(period, until=at) if period.until is None else period
