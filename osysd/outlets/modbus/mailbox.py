"""Hands a PLC one entry at a time, and remembers in the journal how far the two have got."""

import struct
from collections import deque
from collections.abc import Sequence
from typing import Any

import attrs
from twisted.internet.defer import Deferred, succeed

from osysd.core.clock import Timer
from osysd.core.errors import Busy
from osysd.core.events import EventFilter, StoredEvent
from osysd.core.faultlog import FaultLog
from osysd.journal.journal import RETRY_SECONDS, Journal
from osysd.journal.subscription import Subscription
from osysd.outlets.modbus.codec import Code, Refused
from osysd.outlets.modbus.entries import Ages, Entry
from osysd.outlets.modbus.settings import CONSUMER_PREFIX, Block

#: Sequences fit a PLC's signed integer. 0 is never used, because a PLC that restarts writes zeros.
LAST_SEQUENCE = 32767
#: How often an idle mailbox moves its place past the events that it doesn't want, for retention's sake.
_IDLE_SECONDS = 60.0


def _as_entry(saved: Sequence[Any] | None) -> Entry | None:
    return None if saved is None else Entry(*saved)


@attrs.define
class _Record:
    """What is saved, in the same commit as the consumer's place."""

    acknowledged: int = 0
    #: The last one given out. It is that of `entry`, if there is one.
    sequence: int = 0
    entry: Entry | None = attrs.field(default=None, converter=_as_entry)
    #: The sequence of the last entry that grew too old on show. The PLC may have read it just before.
    withdrawn: int = 0
    delivered: int = 0
    skipped: int = 0


class Mailbox:
    def __init__(self, journal: Journal, name: str, block: Block) -> None:
        self.name = name
        self.problem: str | None = None
        self._journal = journal
        self._block = block
        self._consumer = CONSUMER_PREFIX + name
        self._source = journal.source(self._consumer)
        self._record = _Record(**self._source.notes)
        self._ages = Ages(journal)
        self._faults = FaultLog(journal.clock, self._consumer)
        self._timer = Timer(journal.clock)
        self._subscription: Subscription | None = None
        #: At most a page of events: the subscription is paused until they are gone.
        self._queue: deque[StoredEvent] = deque()
        self._place = 0
        self._changed = False
        self._saving = False
        self._entry_is_saved = False
        #: The PLC may have read the entry on show. One that was saved before this start counts as read.
        self._was_read = True
        self._acknowledgement_is_saved = True
        self._replies: list[Deferred[None]] = []

    def start(self) -> None:
        journal, consumers = self._journal, self._journal.consumers
        try:
            # A new mailbox starts at the end: a PLC must not act on the journal's history.
            self._place = consumers.connect(self._consumer, journal.last_id, exclusive=True)
        except Busy as error:
            self.problem = f"mailbox {self.name} cannot start: {error}"
            self._faults.report("start", self.problem)
            self._timer.set(RETRY_SECONDS, self.start)
            return
        consumers.disconnect(self._consumer)
        self.problem = None
        entry = self._record.entry
        if entry is not None and entry.id <= self._place:
            # Its consumer was forgotten or moved on while the mailbox was not running.
            self._record.entry = entry = None
        wanted = EventFilter(self._block.device, frozenset(self._block.types))
        after = min(journal.last_id, self._place if entry is None else entry.id)
        journal.watchers[self._ages.note_commit] = None
        self._subscription = Subscription(journal, self._take, wanted, after, self._consumer, exclusive=True)
        # After a reload, the last mailbox's commit may still be on its way. Saving again waits for it.
        self._changed, self._acknowledgement_is_saved = True, False
        self._advance()

    def stop(self) -> None:
        self._timer.cancel()
        if self._subscription is not None:
            if self._changed:
                self._save()
            self._subscription.close()
            self._subscription = None
            del self._journal.watchers[self._ages.note_commit]

    def registers(self) -> bytes:
        """With nothing to show, the sequence equals the acknowledgement and the rest is zeros."""
        record = self._record
        if record.entry is not None and self._is_too_old(record.entry):
            self._advance()
        if record.entry is None or not self._entry_is_saved:
            return struct.pack(">HH", *[record.acknowledged] * 2).ljust(2 * self._block.size, b"\0")
        self._was_read = True
        head = struct.pack(">HH", record.acknowledged, record.sequence)
        return head + record.entry.registers(self._block.text_registers, self._journal.id)

    def acknowledge(self, sequence: int) -> Deferred[None]:
        """Fires once the acknowledgement is on disk. Cancelling only gives up the wait."""
        record = self._record
        if self._subscription is None:
            raise Refused(Code.BUSY)
        if sequence == 0:
            return succeed(None)
        if record.entry is not None and sequence == record.sequence:
            if not self._was_read:
                # This number is left over in the PLC, as from a journal that was replaced. The entry
                # takes another, so that it can't be acknowledged unseen.
                self._show(record.entry)
                self._advance()
                raise Refused(Code.ILLEGAL_VALUE)
            self._place, record.entry = record.entry.id, None
            self._count_delivery(sequence)
        elif sequence == record.withdrawn:
            record.skipped -= 1
            self._count_delivery(sequence)
        elif sequence != record.acknowledged:
            self._faults.report("wrong", f"refused the acknowledgement {sequence}, which is not on show")
            raise Refused(Code.ILLEGAL_VALUE)
        if self._acknowledgement_is_saved:
            return succeed(None)
        reply: Deferred[None] = Deferred(self._replies.remove)
        self._replies.append(reply)
        self._advance()
        return reply

    def state(self) -> dict[str, Any]:
        record, consumers = self._record, self._journal.consumers.state()
        return {
            "name": self.name,
            "waiting": record.entry is not None and self._entry_is_saved,
            "delivered": record.delivered,
            "skipped": record.skipped,
            "lag": next((each["lag"] for each in consumers if each["name"] == self._consumer), 0),
        }

    def _count_delivery(self, sequence: int) -> None:
        self._record.acknowledged, self._record.withdrawn = sequence, 0
        self._record.delivered += 1
        self._changed, self._acknowledgement_is_saved = True, False

    def _take(self, events: list[StoredEvent]) -> None:
        self._queue += events
        self._advance()

    def _advance(self) -> None:
        subscription, record = self._subscription, self._record
        if subscription is None:
            return
        if record.entry is not None and self._is_too_old(record.entry):
            self._skip(record.entry)
            record.entry, record.withdrawn = None, record.sequence if self._was_read else record.withdrawn
        while record.entry is None and self._queue:
            entry = Entry.of(self._queue.popleft())
            if self._is_too_old(entry):
                self._skip(entry)
            else:
                self._show(entry)
        if record.entry is None and subscription.position > self._place:
            self._place, self._changed = subscription.position, True
        if self._changed and not self._saving and self._journal.healthy:
            self._save()
        self._timer.set(self._next_look(), self._advance)
        if self._queue:
            subscription.pause()
        else:
            subscription.resume()

    def _next_look(self) -> float:
        if self._changed:
            return RETRY_SECONDS
        if self._record.entry is None or not self._block.max_age:
            return _IDLE_SECONDS
        return max(0.01, self._block.max_age - self._ages.of(self._record.entry))

    def _is_too_old(self, entry: Entry) -> bool:
        return bool(self._block.max_age) and self._ages.of(entry) > self._block.max_age

    def _skip(self, entry: Entry) -> None:
        self._record.skipped += 1
        self._place, self._changed = entry.id, True
        self._faults.report("old", f"skipped event {entry.id}, which is older than max_age or of unknown age")

    def _show(self, entry: Entry) -> None:
        record = self._record
        record.entry, record.sequence = entry, record.sequence % LAST_SEQUENCE + 1
        while record.sequence in (record.acknowledged, record.withdrawn):
            record.sequence = record.sequence % LAST_SEQUENCE + 1
        self._changed, self._entry_is_saved, self._was_read = True, False, False

    def _save(self) -> None:
        """Both changes are made in one turn of the reactor, so one commit holds them."""
        self._changed, self._saving = False, True
        self._source.notes = attrs.asdict(self._record, recurse=False)
        self._journal.consumers.acknowledge(self._consumer, self._place)
        stored = self._journal.append("", self._consumer, [], self._source)
        stored.addCallback(self._saved, self._record.sequence, self._record.acknowledged)

    def _saved(self, _: int, sequence: int, acknowledged: int) -> None:
        self._saving = False
        if self._subscription is None:
            return
        self._entry_is_saved = sequence == self._record.sequence
        self._acknowledgement_is_saved = acknowledged == self._record.acknowledged
        if self._changed:
            self._advance()
        while self._replies and self._acknowledgement_is_saved:
            self._replies.pop(0).callback(None)
