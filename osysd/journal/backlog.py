"""What waits for one consumer: the events that exist, that it wants and that it has not acknowledged."""

from array import array
from bisect import bisect_right
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from osysd.core.clock import Clock, Timer
from osysd.core.events import EventFilter, StoredEvent
from osysd.journal.search import Search, snapshot

#: Once this many wanted events wait, the search rests, and all later events count as wanted.
MOST_LISTED = 50_000
_PAGE = 1024
#: Less than the ids that a restore skips, so that a probe falls in each gap.
_PROBE_EVERY = 100_000_000
_EVERYTHING = EventFilter()


class Events(Protocol):
    """What a backlog needs of the journal."""

    clock: Clock
    first_id: int
    last_id: int
    gaps: list[tuple[int, int]]

    def recent(self, after: int, limit: int) -> list[StoredEvent] | None: ...

    def read_page(
        self, wanted: EventFilter, after: int, limit: int
    ) -> Deferred[tuple[list[StoredEvent], int]]: ...


def find_gaps(path: Path, first_id: int, last_id: int) -> list[tuple[int, int]]:
    """The ids that restores skipped, each run as the id before it and its last id. It blocks."""
    gaps: list[tuple[int, int]] = []
    probe = first_id + _PROBE_EVERY
    while probe < last_id:
        with snapshot(path) as database:
            search = Search(database, _EVERYTHING)
            end = (search.start(probe) or last_id + 1) - 1
            if end > probe and (before := next(search.events(0, probe, backwards=True), None)):
                gaps.append((before.id, end))
        probe = end + _PROBE_EVERY
    return gaps


class Backlog:
    """Without a filter it only does sums. With one, it lists the wanted ids, looking at each event once."""

    def __init__(self, journal: Events, acknowledged: int, filters: Sequence[EventFilter] = ()) -> None:
        self._journal = journal
        self._acknowledged = self._searched = acknowledged
        #: An event is wanted if any of these selects it. With none, all are.
        self.filters = list(filters)
        self._ids = array("q")
        self._sent_from = 0
        self._waiting_since: float | None = None
        self._reading = False
        self._stopped = False
        self._timer = Timer(journal.clock)

    @property
    def lag(self) -> int:
        """Events that have not been searched yet count as wanted, so it errs upwards."""
        return len(self._ids) + self._stored_after(self._searched)

    @property
    def stalled_for(self) -> float:
        return 0.0 if self._waiting_since is None else self._journal.clock.seconds() - self._waiting_since

    def follow(self, filters: Sequence[EventFilter], sent_from: int) -> None:
        """`sent_from` is where its subscriptions began. It cannot be blamed for earlier events."""
        self._sent_from = sent_from
        wanted = [] if _EVERYTHING in filters else list(filters)
        if wanted != self.filters:
            self.filters, self._ids, self._searched = wanted, array("q"), self._acknowledged
        self.update()

    def acknowledge(self, id: int) -> None:
        if id > self._acknowledged:
            self._acknowledged, self._searched = id, max(id, self._searched)
            del self._ids[: bisect_right(self._ids, id)]
            self._waiting_since = None
            self.update()

    def update(self) -> None:
        if self.filters:
            self._search()
        self._note_waiting()

    def stop(self) -> None:
        self._stopped = True
        self._timer.cancel()

    def _note_waiting(self) -> None:
        if self.filters and len(self._ids) < MOST_LISTED:
            waiting = bool(self._ids) and self._ids[-1] > self._sent_from
        else:
            waiting = self._stored_after(max(self._acknowledged, self._sent_from)) > 0
        if not waiting:
            self._waiting_since = None
        elif self._waiting_since is None:
            self._waiting_since = self._journal.clock.seconds()

    def _stored_after(self, id: int) -> int:
        journal = self._journal
        id = max(id, journal.first_id - 1)
        skipped = sum(max(0, end - max(before, id)) for before, end in journal.gaps)
        return max(0, journal.last_id - id - skipped)

    def _search(self) -> None:
        journal, filters = self._journal, self.filters
        if self._stopped or self._reading or self._searched >= journal.last_id:
            return
        if len(self._ids) >= MOST_LISTED:
            return
        if events := journal.recent(self._searched, _PAGE):
            self._found((events, events[-1].id), filters)
            return
        wanted = filters[0] if len(filters) == 1 else _EVERYTHING
        self._reading = True
        reading = journal.read_page(wanted, self._searched, _PAGE)
        reading.addCallbacks(self._found, self._not_read, callbackArgs=(filters,))

    def _found(self, page: tuple[list[StoredEvent], int], filters: list[EventFilter]) -> None:
        events, through = page
        self._reading = False
        # The filters may have changed, or an acknowledgement come, while the disk was read.
        if filters is self.filters:
            ids = {event.id for wanted in filters for event in wanted.select(events)}
            self._ids.extend(sorted(id for id in ids if id > self._searched))
            self._searched = max(self._searched, through)
            self._note_waiting()
        if self._searched < self._journal.last_id and not self._stopped:
            self._timer.set(0, self.update)

    def _not_read(self, failure: Failure) -> None:
        """The next commit or acknowledgement tries again. Until then the lag errs upwards."""
        self._reading = False
