"""A sink's side on the reactor: it reads pages of the journal and hands them to its database's thread."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

from twisted.internet.defer import CancelledError, Deferred

from osysd.core.clock import Timer, sleep
from osysd.core.errors import Busy
from osysd.core.events import EventFilter, StoredEvent
from osysd.core.faultlog import FaultLog, warn
from osysd.core.reconnect import FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS
from osysd.core.text import one_line
from osysd.journal.journal import Journal
from osysd.outlets.sql.caller import Caller
from osysd.outlets.sql.places import Outcome, Place, Unusable
from osysd.outlets.sql.settings import SinkSettings, missing_package

if TYPE_CHECKING:
    from osysd.outlets.sql.database import Database

_T = TypeVar("_T")

PREFIX = "sink:"
PAGE = 1000
#: With nothing to write, the place is saved this often, which also shows whether the database is there.
IDLE_SECONDS = 10.0
#: A call that takes this long is reported, and after the longer time its connection is given up.
SLOW_SECONDS = 5.0
CALL_SECONDS = 60.0
_MOST_HUNG_CALLS = 8


class Sink:
    def __init__(self, reactor: Any, journal: Journal, name: str, settings: SinkSettings) -> None:
        self.name = name
        self.settings = settings
        self.consumer = PREFIX + name
        self._reactor = reactor
        self._journal = journal
        self._clock = journal.clock
        self._wanted = settings.wanted
        self._faults = FaultLog(journal.clock, f"sink {name}")
        self._running: Deferred[None] | None = None
        self._waking: Deferred[None] | None = None
        self._timer = Timer(journal.clock)
        self._callers: list[Caller] = []
        self._stopped = self._registered = self._connected = False
        self._problem: str | None = None
        self._missed: str | None = None
        self._called_at: float | None = None
        self._delay = FIRST_RETRY_SECONDS
        self._acknowledged = self._written = self._set_aside = 0

    def start(self) -> None:
        self._stopped = False
        self._journal.watchers[self._wake] = None
        self._running = Deferred.fromCoroutine(self._run())

    async def stop(self) -> None:
        """Waits for nothing. A transaction under way commits with its place, or not at all."""
        self._stopped, self._connected = True, False
        self._journal.watchers.pop(self._wake, None)
        self._timer.cancel()
        if self._running is not None:
            self._running.addErrback(lambda failure: failure.trap(CancelledError)).cancel()
        self._unregister()

    def warnings(self) -> list[str]:
        found = [self._current_problem(), self._missed]
        if self._set_aside:
            found.append(
                f"the database refused {self._set_aside} events. They are in {self.settings.table}_set_aside"
            )
        return [f"sink {self.name}: {warning}" for warning in found if warning]

    def state(self) -> dict[str, Any]:
        lags = (each["lag"] for each in self._journal.consumers.state() if each["name"] == self.consumer)
        return {
            "name": self.name,
            "url": self.settings.public_url,
            "table": self.settings.table,
            "connected": self._connected,
            "problem": self._current_problem(),
            "lag": next(lags, 0),
            "written": self._written,
            "set_aside": self._set_aside,
        }

    def _current_problem(self) -> str | None:
        waited = 0.0 if self._called_at is None else self._clock.seconds() - self._called_at
        slow = f"the database has not answered for {waited:.0f} s" if waited >= SLOW_SECONDS else None
        return self._problem or slow

    def _register(self, start: int) -> None:
        if not self._registered:
            self._acknowledged = self._journal.consumers.connect(self.consumer, start, exclusive=True)
            self._registered = True
            self._journal.consumers.start_reading(self.consumer, self, self._wanted, self._acknowledged)

    def _unregister(self) -> None:
        if self._registered:
            self._registered = False
            self._journal.consumers.stop_reading(self.consumer, self)
            self._journal.consumers.disconnect(self.consumer)

    async def _run(self) -> None:
        while not self._stopped:
            try:
                # Before connecting, so that events are kept for a database that has never answered.
                self._register(0)
                await self._use_one_connection()
            except Exception as error:
                if self._stopped:
                    return
                problem = self._reason(str(getattr(error, "orig", None) or error) or repr(error))
                self._faults.persist(
                    "database", f"{problem}; events wait in the journal", problem != self._problem
                )
                self._connected, self._problem = False, problem
            await sleep(self._clock, self._delay)
            self._delay = min(2 * self._delay, LONGEST_RETRY_SECONDS)

    def _reason(self, text: str) -> str:
        return one_line(" ".join(self.settings.without_secrets(text).split())[:500])

    async def _use_one_connection(self) -> None:
        self._callers = [caller for caller in self._callers if caller.is_alive]
        if len(self._callers) >= _MOST_HUNG_CALLS:
            raise Unusable(f"{_MOST_HUNG_CALLS} calls to the database still hang; restart it, or osysd")
        caller = Caller(self._reactor, self.consumer)
        self._callers.append(caller)
        opened: list[Database] = []
        try:
            place = await self._call(caller, self._open_in_thread, opened)
            await self._require_same_history(place)
            await self._feed(caller, opened[0], place.last_id)
        finally:
            caller.finish(lambda: opened[0].close() if opened else None)

    def _open_in_thread(self, opened: "list[Database]") -> Place:
        if missing := missing_package(self.settings):
            raise Unusable(missing)
        from osysd.outlets.sql.database import Database

        opened.append(Database(self.settings, self.name, self._journal.site, self._journal.id))
        return opened[0].open()

    async def _call(self, caller: Caller, function: Callable[..., _T], *args: Any) -> _T:
        self._called_at = self._clock.seconds()
        calling = caller.run(function, *args)
        self._timer.set(CALL_SECONDS, calling.cancel)
        try:
            return await calling
        except CancelledError:
            raise Unusable(f"the database did not answer in {CALL_SECONDS:.0f} s") from None
        finally:
            self._called_at = None
            self._timer.cancel()

    async def _require_same_history(self, place: Place) -> None:
        journal, is_same = self._journal, place.last_id <= self._journal.last_id
        if is_same and place.mark_id >= journal.first_id:
            marked = await journal.read(EventFilter(), place.mark_id - 1, place.mark_id, 1, False)
            is_same = all(event.time == place.mark_time for event in marked)
        if not is_same:
            raise Unusable(
                f"{self.settings.table} was given other events under this journal's id, up to event "
                f"{place.last_id}. The journal's file was copied or put back without osysd restore, so ids "
                "are used twice. Give the sink another table"
            )

    async def _feed(self, caller: Caller, database: "Database", place: int) -> None:
        """`place` is what the database holds, and `searched` runs ahead of it over unwanted events."""
        self._note_place(place)
        searched, due = place, self._clock.seconds()
        while True:
            events: list[StoredEvent] = []
            if searched < self._journal.last_id:
                events, searched = await self._read(searched)
            if events or self._clock.seconds() >= due:
                outcome = await self._call(caller, database.write, events, place, searched)
                self._note_outcome(outcome)
                searched = place = outcome.last_id
                due = self._clock.seconds() + IDLE_SECONDS
            elif searched < self._journal.last_id:
                await sleep(self._clock, 0)
            else:
                self._waking = Deferred()
                self._timer.set(due - self._clock.seconds(), self._wake)
                await self._waking

    async def _read(self, after: int) -> tuple[list[StoredEvent], int]:
        wanted = self._wanted.with_former_names(self._journal.formerly)
        if events := self._journal.recent(after, PAGE):
            return wanted.select(events), events[-1].id
        return await self._journal.read_page(wanted, after, PAGE)

    def _wake(self) -> None:
        waking, self._waking = self._waking, None
        if waking is not None and not waking.called:
            waking.callback(None)

    def _note_outcome(self, outcome: Outcome) -> None:
        if not self._connected:
            self._faults.change(f"writing to {self.settings.table} in {self.settings.public_url}", good=True)
        self._connected, self._problem, self._delay = True, None, FIRST_RETRY_SECONDS
        self._written += outcome.written
        if outcome.set_aside is not None:
            self._set_aside = outcome.set_aside
        for id, reason in outcome.refused:
            self._faults.change(
                f"event {id} was refused and is set aside: {self._reason(reason)}", good=False
            )
        self._note_place(outcome.last_id)

    def _note_place(self, place: int) -> None:
        journal = self._journal
        if 0 < place < min(self._acknowledged, journal.first_id - 1) and not self._missed:
            self._missed = (
                f"the database has events up to {place}, and the journal keeps them only from "
                f"{journal.first_id}. Any between the two cannot be written"
            )
            warn(f"sink {self.name}", self._missed)
        if place < self._acknowledged:
            # The database is new or was restored. An acknowledgement cannot go back, so start afresh.
            self._unregister()
            with suppress(Busy):
                journal.consumers.forget(self.consumer)
            self._register(place)
        elif place > self._acknowledged:
            journal.consumers.acknowledge(self.consumer, place)
            self._acknowledged = place
