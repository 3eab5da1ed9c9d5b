"""Drops old events, except those that a consumer has not acknowledged."""

import sqlite3

from twisted.internet.defer import Deferred

from osysd.core.clock import Timer, iso_time
from osysd.journal.journal import Journal

CHECK_SECONDS = 3600.0
_PAUSE_SECONDS = 0.05


class Retention:
    def __init__(self, journal: Journal, days: float) -> None:
        #: 0 keeps everything.
        self.days = days
        self.warning: str | None = None
        self._journal = journal
        self._timer = Timer(journal.clock)
        self._running = False

    def start(self) -> None:
        self._running = True
        self.check_soon()

    def check_soon(self) -> None:
        self._schedule(_PAUSE_SECONDS)

    def stop(self) -> None:
        self._running = False
        self._timer.cancel()

    def _schedule(self, delay: float) -> None:
        if self._running:
            self._timer.set(delay, lambda: Deferred.fromCoroutine(self._prune()))

    async def _prune(self) -> None:
        journal, more, held = self._journal, False, False
        if self.days:
            before = iso_time(max(0.0, journal.clock.wall() - self.days * 86_400))
            try:
                more, held, oldest = await journal.writer.run(self._prune_in_thread, before)
                journal.first_id = oldest or journal.last_id + 1
            except sqlite3.Error as error:
                journal.faults.report("prune", f"cannot drop old events: {error}")
        self.warning = None
        if held and (consumers := journal.consumers.state()):
            name, lag, seen = (consumers[0][key] for key in ("name", "lag", "seen"))
            self.warning = (
                f"consumer {name} holds back retention: it is {lag} events behind and was last seen {seen}. "
                f"If it is abandoned, remove it with: forget {name}"
            )
            journal.faults.report("held", self.warning)
        self._schedule(_PAUSE_SECONDS if more else CHECK_SECONDS)

    def _prune_in_thread(self, before: str) -> tuple[bool, bool, int | None]:
        return *self._journal.store.prune(before), self._journal.store.oldest_event_id()
