"""Drops old events and commands, except events that a consumer has not acknowledged."""

import sqlite3
from collections.abc import Callable

from twisted.internet.defer import Deferred

from osysd.core.clock import Timer, iso_time
from osysd.core.faultlog import note
from osysd.journal.guard import JournalLost
from osysd.journal.journal import Journal
from osysd.journal.store import Store
from osysd.journal.timeline import DAY, EARLIEST, MOST_LEAP, MOST_SETBACK

CHECK_SECONDS = 3600.0
_PAUSE_SECONDS = 0.05

_Stamps = Callable[[Store, int], list[tuple[int, str]]]


class Retention:
    def __init__(self, journal: Journal, days: float) -> None:
        #: 0 keeps everything.
        self.days = days
        self._journal = journal
        self._timer = Timer(journal.clock)
        self._running = self._pruning = self._again = False
        self._held: str | None = None
        self._events = _Table(0, Store.oldest_events, Store.drop_events)
        self._commands = _Table(1, Store.oldest_commands, Store.drop_commands)

    @property
    def warning(self) -> str | None:
        timeline = self._journal.timeline
        if self.days and timeline.has_leapt:
            return "retention is held back until the server's clock is set, or accepted with: accept-clock"
        if self.days and timeline.uncounted() > MOST_LEAP:
            return (
                f"retention is held back by {timeline.uncounted() / DAY:.0f} days, during which the clock "
                "says that osysd was stopped. If the clock is right, count them with: accept-clock"
            )
        return self._held

    def start(self) -> None:
        self._running = True
        self._journal.on_clock_accepted = self.check_soon
        self.check_soon()

    def check_soon(self) -> None:
        self._again = True
        if not self._pruning:
            self._schedule(_PAUSE_SECONDS)

    def stop(self) -> None:
        self._running = False
        self._timer.cancel()

    def _schedule(self, delay: float) -> None:
        if self._running:
            self._timer.set(delay, lambda: Deferred.fromCoroutine(self._prune()))

    async def _prune(self) -> None:
        journal, more = self._journal, False
        self._pruning, self._again, self._held = True, False, None
        journal.timeline.close_mark()
        try:
            if self.days and not journal.timeline.has_leapt:
                more = await self._step()
        except (sqlite3.Error, JournalLost) as error:
            journal.faults.report("prune", f"cannot drop old events: {error}")
        finally:
            self._pruning = False
            rest = min(CHECK_SECONDS, max(1.0, self.days * DAY / 10)) if self.days else CHECK_SECONDS
            self._schedule(_PAUSE_SECONDS if more or self._again else rest)
        if not more:
            self._log_removed()
            if warning := self.warning:
                journal.faults.report("held", warning)

    async def _step(self) -> bool:
        journal, seconds = self._journal, self.days * DAY
        more = await self._events.step(journal, seconds)
        if not self._running:
            return False
        oldest = await journal.maintain(Store.oldest_event_id)
        journal.first_id = oldest or journal.last_id + 1
        if not self._running or await self._commands.step(journal, seconds) or more:
            return True
        journal.timeline.forget_marks(journal.first_id - 1, self._commands.through)
        consumers = sorted(journal.consumers.state(), key=lambda consumer: consumer["acknowledged"])
        if consumers and max(consumers[0]["acknowledged"], journal.first_id - 1) < self._events.through:
            name, lag, seen = (consumers[0][key] for key in ("name", "lag", "seen"))
            self._held = (
                f"consumer {name} holds back retention: it is {lag} events behind and was last seen {seen}. "
                f"If it is abandoned, remove it with: forget {name}"
            )
            if not lag:
                self._held += f". If not, no event that it wants is waiting: have it ack {journal.last_id}"
        return False

    def _log_removed(self) -> None:
        events, commands = self._events.removed, self._commands.removed
        self._events.removed = self._commands.removed = 0
        if events or commands:
            note(
                "retention",
                f"removed {events} events and {commands} audit records older than {self.days:g} days; "
                f"events are kept from id {self._journal.first_id}",
            )


class _Table:
    """The events or the commands. `index` is their place in the timeline's pairs of ids."""

    def __init__(self, index: int, stamps: _Stamps, drop: Callable[[Store, int], tuple[int, bool]]) -> None:
        #: Everything up to this id is old.
        self.through = 0
        self.removed = 0
        self._index, self._stamps, self._drop = index, stamps, drop
        self._seconds = 0.0
        self._searched = 0

    async def step(self, journal: Journal, seconds: float) -> bool:
        """Drops some, and returns whether there is more to do."""
        if seconds != self._seconds:
            self._seconds, self.through, self._searched = seconds, 0, 0
        self.through = max(self.through, journal.timeline.older_than(seconds)[self._index])
        searching = await self._search_inherited(journal)
        count, more = await journal.maintain(self._drop, self.through) if self.through else (0, False)
        self.removed += count
        return more or searching

    async def _search_inherited(self, journal: Journal) -> bool:
        """Goes by the stamps for what an older osysd stored, up to the first that is believable and young.

        One with an impossible stamp is passed over, and goes when an old one is found after it.
        """
        timeline = journal.timeline
        last, until = timeline.inherited[self._index], timeline.inherited_until
        self._searched = max(self._searched, self.through)
        if until is None or self._searched >= last:
            return False
        earliest, latest = iso_time(EARLIEST), iso_time(until + MOST_SETBACK)
        before = iso_time(max(0.0, until + timeline.age() - self._seconds))
        stamps = await journal.maintain(self._stamps, self._searched)
        for id, time in stamps:
            if id > last or (earliest <= time <= latest and time >= before):
                return False
            self._searched = id
            if earliest <= time <= latest:
                self.through = id
        return bool(stamps)
