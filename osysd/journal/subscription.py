"""A reader's place in the journal. It holds no events: a slow reader is just further behind."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from osysd.core.clock import Timer
from osysd.core.errors import BadRequest, Busy
from osysd.core.events import EventFilter, StoredEvent
from osysd.journal.journal import RETRY_SECONDS, Journal

PAGE = 256


class Subscription:
    """Starts paused, so that the reply to `subscribe` can go out before the first event.

    An `exclusive` subscription is the only one under its consumer's name for as long as it lasts.
    `on_caught_up` is called once, with the last id at the moment of subscribing, after every event
    up to that id has been delivered and before any later one.
    """

    def __init__(
        self,
        journal: Journal,
        deliver: Callable[[list[StoredEvent]], None],
        wanted: EventFilter,
        after: int | None = None,
        consumer: str | None = None,
        journal_id: str | None = None,
        exclusive: bool = False,
        on_caught_up: Callable[[int], None] | None = None,
    ) -> None:
        if exclusive and consumer is None:
            raise BadRequest("an exclusive subscription needs a name: subscribe consumer=NAME")
        journal.require_place(after, journal_id)
        self.position = journal.last_id if after is None else after
        if consumer is not None:
            acknowledged = journal.consumers.connect(consumer, after or 0, exclusive)
            self.position = acknowledged if after is None else after
        self.consumer = consumer
        self._journal = journal
        self._deliver = deliver
        self._wanted = wanted.with_former_names(journal.formerly)
        self._backlog_end = journal.last_id
        self._on_caught_up = on_caught_up
        self._paused = True
        self._started = False
        self._working = False
        self._closed = False
        self._timer = Timer(journal.clock)
        journal.watchers[self._advance] = None

    def describe(self) -> dict[str, Any]:
        """`missed` counts the events after the position that retention has dropped."""
        journal = self._journal
        missed = max(0, journal.first_id - 1 - self.position)
        return {"after": self.position, "last_id": journal.last_id, "missed": missed, "journal": journal.id}

    def acknowledge(self, id: int) -> Deferred[int]:
        if self.consumer is None:
            raise BadRequest("only a named consumer acknowledges: subscribe consumer=NAME")
        stored = self._journal.consumers.acknowledge(self.consumer, id)
        if not self._journal.healthy:
            raise Busy(f"{self._journal.problem}; the acknowledgement is kept in memory")
        return stored

    def pause(self) -> None:
        self._paused = True

    def resume(self) -> None:
        if not self._started and not self._closed and self.consumer is not None:
            self._journal.consumers.start_reading(self.consumer, self, self._wanted, self.position)
        self._started = True
        self._paused = self._closed
        self._advance()

    def close(self) -> None:
        if not self._closed:
            self._closed = self._paused = True
            self._timer.cancel()
            del self._journal.watchers[self._advance]
            if self.consumer is not None:
                self._journal.consumers.stop_reading(self.consumer, self)
                self._journal.consumers.disconnect(self.consumer)

    def _advance(self) -> None:
        if self._paused or self._working:
            return
        if self.position >= self._journal.last_id:
            self._announce_caught_up()
            return
        self._working = True
        if events := self._journal.recent(self.position, PAGE):
            self._pass_on(self._wanted.select(events), events[-1].id)
        else:
            reading = self._journal.read_page(self._wanted, self.position, PAGE)
            reading.addCallbacks(lambda page: self._pass_on(*page), self._not_read)

    def _not_read(self, failure: Failure) -> None:
        self._journal.faults.report("read", f"cannot read events: {failure.getErrorMessage()}")
        if not self._closed:
            self._timer.set(RETRY_SECONDS, self._go_on)

    def _pass_on(self, events: list[StoredEvent], through: int) -> None:
        if self._closed:
            return
        self.position = through
        if self._on_caught_up is not None and through >= self._backlog_end:
            backlog = [event for event in events if event.id <= self._backlog_end]
            events = events[len(backlog) :]
            if backlog:
                self._deliver(backlog)
            self._announce_caught_up()
        if events and not self._closed:
            self._deliver(events)
        if self.position < self._journal.last_id and not self._closed:
            # Let the reactor run between pages, so that a long replay never delays a poll.
            self._timer.set(0, self._go_on)
        else:
            self._working = False

    def _announce_caught_up(self) -> None:
        announce, self._on_caught_up = self._on_caught_up, None
        if announce is not None and not self._closed:
            announce(self._backlog_end)

    def _go_on(self) -> None:
        self._working = False
        self._advance()
