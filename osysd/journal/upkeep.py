"""The journal's background work: watching its files, the clock and the disk, and tidying."""

import sqlite3

from twisted.internet.defer import Deferred

from osysd.core.clock import Timer
from osysd.journal.guard import JournalLost
from osysd.journal.journal import Journal
from osysd.journal.store import Store

WATCH_SECONDS = 1.0
_SAVE_SECONDS = 600.0
_TIDY_SECONDS = 5.0
#: Between two steps of tidying, commits have the writer to themselves.
_PAUSE_SECONDS = 0.02
_LOW_SHARE = 0.1
_LOW_BYTES_AT_LEAST, _LOW_BYTES_AT_MOST = 200e6, 5e9


class Upkeep:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._watching, self._tidying = Timer(journal.clock), Timer(journal.clock)
        self._running = False
        self._save_at = 0.0

    def start(self) -> None:
        self._running = True
        Deferred.fromCoroutine(self._watch())
        Deferred.fromCoroutine(self._tidy())

    def stop(self) -> None:
        self._running = False
        self._watching.cancel()
        self._tidying.cancel()

    def warnings(self) -> list[str]:
        journal, converting = self._journal, None
        if journal.converted is not None:
            converting = f"the journal is being converted to a smaller format: {journal.converted:.0%} done"
        found = (journal.problem, self._clock_warning(), self._disk_warning(), converting)
        return [warning for warning in found if warning]

    def _clock_warning(self) -> str | None:
        problem = self._journal.timeline.problem()
        return problem and f"events are flagged bad_server_time, and no device's clock is set: {problem}"

    def _disk_warning(self) -> str | None:
        free, size = self._journal.free_bytes, self._journal.disk_bytes
        low = min(max(size * _LOW_SHARE, _LOW_BYTES_AT_LEAST), _LOW_BYTES_AT_MOST, size / 2)
        if free is None or free >= low:
            return None
        return (
            f"the journal's disk has only {free / 1e6:,.0f} MB free, and polling stops when it is full. "
            "Make room, or lower retention_days"
        )

    async def _watch(self) -> None:
        journal = self._journal
        try:
            await journal.inspect()
            for kind, warning, relief in (
                ("clock", self._clock_warning(), "the server's clock is trusted again"),
                ("disk", self._disk_warning(), "the journal's disk has room again"),
            ):
                if warning:
                    journal.faults.report(kind, warning)
                else:
                    journal.faults.clear(kind, relief)
            if journal.clock.seconds() >= self._save_at and journal.healthy:
                self._save_at = journal.clock.seconds() + _SAVE_SECONDS
                journal.save_clock()
        finally:
            if self._running:
                self._watching.set(WATCH_SECONDS, lambda: Deferred.fromCoroutine(self._watch()))

    async def _tidy(self) -> None:
        journal, more = self._journal, False
        try:
            more, journal.converted = await journal.maintain(_tidy_step)
            journal.faults.clear("tidy", "tidying the journal again")
        except (sqlite3.Error, JournalLost) as error:
            journal.faults.report("tidy", f"cannot tidy the journal: {error}")
        finally:
            if self._running:
                delay = _PAUSE_SECONDS if more else _TIDY_SECONDS
                self._tidying.set(delay, lambda: Deferred.fromCoroutine(self._tidy()))


def _tidy_step(store: Store) -> tuple[bool, float | None]:
    return store.tidy(), store.progress()
