"""The journal's side on the reactor thread: it commits events in groups, then tells the subscribers."""

import json
from collections.abc import Callable, Sequence
from functools import lru_cache
from json.encoder import encode_basestring_ascii as _quote
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred, succeed
from twisted.python.failure import Failure
from zope.interface import implementer

from osysd.core.clock import Clock, Timer, iso_time
from osysd.core.events import Event, EventFilter, Source, StoredEvent
from osysd.core.faultlog import FaultLog, log_bug, warn
from osysd.core.interfaces import IEventStore
from osysd.journal import reader
from osysd.journal.consumers import Consumers
from osysd.journal.store import REMEMBERED_REPLIES, Batch, CommandRecord, Consumer, Store
from osysd.journal.threads import Worker

RETRY_SECONDS = 1.0
#: Live subscribers read this many events from memory, and slower ones go to the disk.
_RECENT = 4096
#: While the disk is full, up to this many events wait in memory. Later ones are dropped and counted.
MOST_UNSTORED = 50_000


@lru_cache(maxsize=8192)
def _encode_origin(site: str, bus: str, device: str) -> str:
    return json.dumps({"site": site, "bus": bus, "device": device})[1:-1]


def _encode_event(event: Event, time: str) -> str:
    """The event's own JSON fields, put together by hand: one `json.dumps` would slow storing by a tenth."""
    data = event.data
    text = data.get("text") if len(data) == 1 else None
    body = f'{{"text": {_quote(text)}}}' if isinstance(text, str) else json.dumps(data)
    device_time = "null" if event.device_time is None else _quote(event.device_time)
    flags = json.dumps(event.flags) if event.flags else "[]"
    raw = "null" if event.raw is None else f'"{event.raw.hex()}"'
    rest = f'"device_time": {device_time}, "flags": {flags}, "raw": {raw}'
    # `happened` must come last: `reader` takes an event that ends otherwise for one of format 1.
    rest += f', "happened": "{event.happened or time}"'
    return f'"type": {_quote(event.type)}, "data": {body}, {rest}'


@implementer(IEventStore)
class Journal:
    def __init__(self, clock: Clock, path: Path, site: str, writer: Worker, readers: Worker) -> None:
        self.clock = clock
        self.site = site
        self.writer = writer
        self.readers = readers
        self.store = Store(path)
        self.consumers = Consumers(self, self.store.consumers)
        #: The replies to recent commands, by request key. A repeated request gets its reply and is not run.
        self.replies = self.store.replies
        self.healthy = True
        self.clock_is_trusted = True
        self.problem: str | None = None
        #: The highest id on disk.
        self.last_id = self.store.last_event_id
        self.first_id = self.store.oldest_event_id() or self.last_id + 1
        self.commits = 0
        self.commit_seconds = 0.0
        self.dropped = 0
        #: Called after each commit that holds events.
        self.watchers: dict[Callable[[], None], None] = {}
        self.faults = FaultLog(clock, "journal")

        self._next_id = self.last_id + 1
        self._next_command_id = self.store.last_command_id + 1
        self._sources = {source.key: source for source in self.store.sources}
        self._recent: list[StoredEvent] = []
        self._batch = Batch()
        self._waiting: list[tuple[Deferred[int], int]] = []
        self._writing = False
        self._sealed = False
        self._timer = Timer(clock)
        self._closing: Deferred[None] | None = None

    def append(
        self, bus: str, device: str, events: Sequence[Event], source: Source | None = None
    ) -> Deferred[int]:
        # Terminals (events with a `source`) get twice the room, so that other devices can't crowd them
        # out. They don't fill it, because we stop taking their messages while the disk is full.
        if len(self._batch.events) >= MOST_UNSTORED * (1 if source is None else 2) and not self.healthy:
            self.dropped += len(events)
            self.faults.report("dropped", f"{self.dropped} events were LOST: no room on disk or in memory")
            return succeed(0)
        time, origin = iso_time(self.clock.wall()), _encode_origin(self.site, bus, device)
        for event in events:
            line = f'{{"id": {self._next_id}, "time": "{time}", {origin}, {_encode_event(event, time)}}}'
            self._batch.events.append(StoredEvent(self._next_id, time, device, event.type, line))
            self._next_id += 1
        if source is not None:
            self._batch.sources[source.key] = source.last, source.probed, json.dumps(source.notes)
        return self._commit()

    def source(self, key: str) -> Source:
        if key not in self._sources:
            self._sources[key] = Source(key, in_doubt=self.store.was_running)
        return self._sources[key]

    def is_last_of_any_source(self, message: bytes) -> bool:
        return any(source.last == message for source in self._sources.values())

    def is_connected(self, consumer: str) -> bool:
        return self.consumers.is_connected(consumer)

    def save_consumer(self, name: str, consumer: Consumer | None) -> Deferred[int]:
        self._batch.consumers[name] = consumer
        # While the disk is full, a commit that is already waiting will carry this change. Asking for
        # another at each acknowledgement would let `_waiting` grow without limit.
        return succeed(0) if not self.healthy and self._waiting else self._commit()

    def save_command(self, record: CommandRecord) -> CommandRecord:
        """A record with id 0 is given the next id; any other replaces the record of that id."""
        if not record.id:
            record = record._replace(id=self._next_command_id)
            self._next_command_id += 1
        if len(self._batch.commands) < MOST_UNSTORED:
            self._batch.commands.append(record)
            self._commit()
        return record

    def save_reply(self, key: str, reply: str) -> Deferred[int]:
        self.replies[key] = self._batch.replies[key] = reply
        while len(self.replies) > REMEMBERED_REPLIES:
            del self.replies[next(iter(self.replies))]
        return self._commit()

    def recent(self, after: int, limit: int) -> list[StoredEvent] | None:
        """The events that follow the id `after`, or None if they are no longer in memory."""
        start = after + 1 - self._recent[0].id if self._recent else -1
        return self._recent[start : start + limit] if start >= 0 else None

    def read_page(
        self, wanted: EventFilter, after: int, limit: int
    ) -> Deferred[tuple[list[StoredEvent], int]]:
        return self.readers.run(reader.read_page, self.store.path, wanted, after, self.last_id, limit)

    def read(
        self, wanted: EventFilter, after: int, through: int, limit: int, latest: bool
    ) -> Deferred[list[StoredEvent]]:
        through = min(through, self.last_id)
        return self.readers.run(reader.read_events, self.store.path, wanted, after, through, limit, latest)

    async def latest_commands(self, limit: int) -> list[CommandRecord]:
        if self.healthy and self._writing:
            await self._commit()
        return await self.readers.run(reader.read_commands, self.store.path, 0, limit, True)

    def state(self) -> dict[str, Any]:
        files = (self.store.path, Path(f"{self.store.path}-wal"))
        return {
            "path": str(self.store.path),
            "healthy": self.healthy,
            "problem": self.problem,
            "first_id": self.first_id,
            "last_id": self.last_id,
            "bytes": sum(file.stat().st_size for file in files if file.exists()),
            "commits": self.commits,
            "commit_seconds": round(self.commit_seconds, 6),
            "dropped": self.dropped,
        }

    async def close(self) -> None:
        """Stores what is waiting. If that fails the stop counts as unclean, and the next start recovers."""
        # Accept no more commits, or a busy client could keep the writer going for ever.
        self._sealed = True
        if self._writing:
            self._closing = Deferred()
            await self._closing
        try:
            if self.healthy:
                await self.writer.run(self.store.mark_clean_stop, list(self._sources.values()))
            else:
                warn("journal", f"stopping with {self._next_id - 1 - self.last_id} events not stored")
        except Exception as error:
            warn("journal", f"cannot mark the stop as clean: {error}")
        finally:
            self._timer.cancel()
            self.readers.stop()
            self.writer.stop()
            self.store.close()

    def _commit(self) -> Deferred[int]:
        stored: Deferred[int] = Deferred()
        if self._sealed:
            return stored
        self._waiting.append((stored, self._next_id - 1))
        if not self._writing:
            self._writing = True
            # Whatever else arrives in this turn of the reactor shares the commit.
            self._timer.set(0, self._write_next)
        return stored

    def _write_next(self) -> None:
        batch, waiting = self._batch, self._waiting
        self._batch, self._waiting = Batch(), []
        self._write(batch, waiting)

    def _write(self, batch: Batch, waiting: list[tuple[Deferred[int], int]]) -> None:
        self.writer.run(self._timed_write, batch).addCallbacks(
            self._written, self._failed, callbackArgs=(batch, waiting), errbackArgs=(batch, waiting)
        )

    def _timed_write(self, batch: Batch) -> float:
        started = self.clock.seconds()
        self.store.write(batch)
        return self.clock.seconds() - started

    def _written(self, seconds: float, batch: Batch, waiting: list[tuple[Deferred[int], int]]) -> None:
        self.commits += 1
        self.commit_seconds += seconds
        if not self.healthy:
            self.healthy, self.problem = True, None
            self.faults.clear("write", "storing events again")
        if batch.events:
            self.last_id = batch.events[-1].id
            self._recent += batch.events
            if len(self._recent) > 2 * _RECENT:
                del self._recent[:-_RECENT]
        if self._waiting:
            self._write_next()
        else:
            self._writing = False
        for stored, id in waiting:
            stored.callback(id)
        if batch.events:
            for watcher in list(self.watchers):
                try:
                    watcher()
                except Exception:
                    log_bug("subscription")
        if not self._writing:
            self._let_close()

    def _failed(self, failure: Failure, batch: Batch, waiting: list[tuple[Deferred[int], int]]) -> None:
        self.healthy, self.problem = False, f"cannot store events: {failure.getErrorMessage()}"
        self.faults.report("write", f"{self.problem}; terminals keep their messages until there is room")
        self._timer.set(RETRY_SECONDS, self._write, batch, waiting)
        self._let_close()

    def _let_close(self) -> None:
        closing, self._closing = self._closing, None
        if closing is not None:
            closing.callback(None)
