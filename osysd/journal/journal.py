"""The journal's side on the reactor thread: it commits events in groups, then tells the subscribers."""

import json
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from json.encoder import encode_basestring_ascii as _quote
from pathlib import Path
from typing import Any, TypeVar

import attrs
from twisted.internet.defer import Deferred, succeed
from twisted.python.failure import Failure
from zope.interface import implementer

from osysd.core.clock import Clock, Timer, iso_time
from osysd.core.errors import BadRequest, Busy
from osysd.core.events import Event, EventFilter, Source, StoredEvent
from osysd.core.faultlog import FaultLog, log_bug, note, warn
from osysd.core.interfaces import IEventStore
from osysd.core.renames import FormerNames
from osysd.journal import reader, schema
from osysd.journal.backlog import find_gaps
from osysd.journal.consumers import FILTERS, Consumers
from osysd.journal.guard import Guard, JournalLost
from osysd.journal.lineage import ALL, COPIED, Lineage, labelled, unlabelled
from osysd.journal.store import REMEMBERED_REPLIES, Batch, CommandRecord, Consumer, Store
from osysd.journal.threads import Worker
from osysd.journal.timeline import Timeline

_T = TypeVar("_T")

RETRY_SECONDS = 1.0
#: Live subscribers read this many events from memory, and slower ones go to the disk.
_RECENT = 4096
#: While the disk is full, up to this many events wait in memory. Later ones are dropped and counted.
MOST_UNSTORED = 50_000
_LATEST_STAMPS = 1000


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


def _with_flag(event: Event, flag: str) -> Event:
    return event if flag in event.flags else attrs.evolve(event, flags=(*event.flags, flag))


@implementer(IEventStore)
class Journal:
    def __init__(self, clock: Clock, path: Path, site: str, writer: Worker, readers: Worker) -> None:
        self.clock = clock
        self.site = site
        self.formerly: FormerNames = {}
        self.writer = writer
        self.readers = readers
        self._guard = Guard(path, self._from_memory)
        try:
            self._lineage = Lineage(self.store)
            last_ids = self.store.last_event_id, self.store.last_command_id
            self.timeline = Timeline(clock, self.store.meta, last_ids, self._latest_stamps)
            self.first_id = self.store.oldest_event_id() or self.store.last_event_id + 1
            #: The runs of ids that restores skipped.
            self.gaps = find_gaps(self.store.path, self.first_id, self.store.last_event_id)
        except (sqlite3.Error, ValueError, TypeError) as error:
            self.store.close()
            cause = error if isinstance(error, sqlite3.Error) else sqlite3.DatabaseError(error)
            raise schema.refusal(path, cause) from None
        self.id = self._lineage.id
        if self.store.is_new:
            warn("journal", f"{path} was missing or empty, so a new journal was created, with id {self.id}")
        self.consumers = Consumers(self, self.store.consumers, self.store.meta.get(FILTERS, ""))
        #: The replies to recent commands, by request key. A repeated request gets its reply and is not run.
        self.replies = self.store.replies
        self.healthy = True
        self.problem: str | None = None
        #: The highest id on disk.
        self.last_id = self.store.last_event_id
        self.commits = 0
        self.commit_seconds = 0.0
        self.dropped = 0
        #: The events stored since the start, by bus, device and flag.
        self.flagged: Counter[tuple[str, str, str]] = Counter()
        #: Of the journal's disk, as `inspect` last found them.
        self.free_bytes: int | None = None
        self.disk_bytes = 0
        #: The share of an older journal that is converted, while that goes on.
        self.converted = self.store.progress()
        self.on_clock_accepted: Callable[[], None] = lambda: None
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
        self._failing = False
        self._sealed = False
        self._timer = Timer(clock)
        self._closing: Deferred[None] | None = None
        self.consumers.count_waiting()

    @property
    def store(self) -> Store:
        return self._guard.store

    @property
    def clock_is_trusted(self) -> bool:
        return self.timeline.problem() is None

    def accept_clock(self) -> Deferred[int]:
        """Takes a person's word that the wall clock is right. Fires once that is on disk."""
        if not self.healthy:
            raise Busy(f"{self.problem}; the clock can be accepted once that is mended")
        self.timeline.accept()
        note("journal", f"the server's clock was accepted at {iso_time(self.clock.wall())}")
        self.on_clock_accepted()
        return self.save_clock()

    def save_clock(self) -> Deferred[int]:
        self._batch.meta |= self.timeline.unsaved(everything=True)
        return self._commit()

    def require_place(self, after: int | None, journal_id: str | None = None) -> None:
        """Refuses a saved place that is not in this journal."""
        if journal_id:
            self._lineage.require(after, journal_id)
        if after is not None and after > self.last_id:
            raise BadRequest(
                f"after={after} is beyond the last event, {self.last_id}; is this another journal?"
            )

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
        if not self.clock_is_trusted:
            events = [_with_flag(event, "bad_server_time") for event in events]
        for event in events:
            line = f'{{"id": {self._next_id}, "time": "{time}", {origin}, {_encode_event(event, time)}}}'
            self._batch.events.append(StoredEvent(self._next_id, time, device, event.type, line))
            self._next_id += 1
        if source is not None:
            self._batch.sources[source.key] = source.last, source.probed, json.dumps(source.notes)
        stored = self._commit()
        if flags := [(bus, device, flag) for event in events for flag in event.flags]:
            stored.addCallback(self._count_flags, flags)
        return stored

    def source(self, key: str) -> Source:
        if key not in self._sources:
            self._sources[key] = Source(key, in_doubt=self.store.was_running)
        return self._sources[key]

    def is_last_of_any_source(self, message: bytes) -> bool:
        return any(source.last == message for source in self._sources.values())

    def is_connected(self, consumer: str) -> bool:
        return self.consumers.is_connected(consumer)

    def stalled_for(self, consumer: str) -> float:
        return self.consumers.stalled_for(consumer)

    def save_filters(self, filters: str) -> None:
        self._batch.meta[FILTERS] = filters
        if self.healthy or not self._waiting:
            self._commit()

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
        reading = self._read(reader.read_page, wanted, after, self.last_id, limit)
        # The search on disk does not know `within`.
        within = EventFilter(within=wanted.within)
        return reading.addCallback(lambda page: (self._lineage.relabel(within.select(page[0])), page[1]))

    def read(
        self, wanted: EventFilter, after: int, through: int, limit: int, latest: bool
    ) -> Deferred[list[StoredEvent]]:
        through = min(through, self.last_id)
        reading = self._read(reader.read_events, wanted, after, through, limit, latest)
        return reading.addCallback(self._lineage.relabel)

    def history(self, device: str, since: str | None, until: str | None, points: int) -> Deferred[Any]:
        names = (device, *self.formerly.get(device, ()))
        return self._read(reader.read_history, names, since, until, points, self.clock.wall())

    async def latest_commands(self, limit: int) -> list[CommandRecord]:
        if self.healthy and self._writing:
            await self._commit()
        return await self._read(reader.read_commands, 0, limit, True)

    def maintain(self, work: Callable[..., _T], *args: Any) -> Deferred[_T]:
        """Runs `work(store, *args)` between two commits."""

        def guarded() -> _T:
            with self._guard.writing() as store:
                return work(store, *args)

        return self.writer.run(guarded)

    async def inspect(self) -> None:
        """Looks at the files and the disk, which a commit does only if there are events."""
        with suppress(OSError):
            self.disk_bytes, _, self.free_bytes = await self.writer.run(self._inspect_in_thread)
        if self._guard.needs_rescue and not self._writing:
            self._commit()

    def state(self) -> dict[str, Any]:
        files = (self.store.path, Path(f"{self.store.path}-wal"))
        return {
            "id": self.id,
            "path": str(self.store.path),
            "healthy": self.healthy,
            "problem": self.problem,
            "first_id": self.first_id,
            "last_id": self.last_id,
            "bytes": sum(file.stat().st_size for file in files if file.exists()),
            "free_bytes": self.free_bytes,
            "converted": self.converted,
            "clock_is_trusted": self.clock_is_trusted,
            "commits": self.commits,
            "commit_seconds": round(self.commit_seconds, 6),
            "dropped": self.dropped,
            "flagged": [
                {"bus": bus, "device": device, "flag": flag, "events": events}
                for (bus, device, flag), events in self.flagged.items()
            ],
        }

    async def close(self) -> None:
        """Stores what is waiting. If that fails the stop counts as unclean, and the next start recovers."""
        # Accept no more commits, or a busy client could keep the writer going for ever.
        self._sealed = True
        self.consumers.stop()
        if self._writing:
            self._closing = Deferred()
            await self._closing
        try:
            if not self._failing:
                last = Batch(meta=self.timeline.unsaved(everything=True))
                await self.writer.run(self._finish, last, list(self._sources.values()))
            else:
                warn("journal", f"stopping with {self._next_id - 1 - self.last_id} events not stored")
        except Exception as error:
            warn("journal", f"cannot mark the stop as clean: {error}")
        finally:
            self._timer.cancel()
            self.readers.stop()
            self.writer.stop()
            self.store.close()

    def _count_flags(self, id: int, flags: list[tuple[str, str, str]]) -> int:
        self.flagged.update(flags)
        return id

    def _finish(self, batch: Batch, sources: list[Source]) -> None:
        with suppress(JournalLost):
            self._guard.check()
        self._timed_write(batch)
        self.store.mark_clean_stop(sources)

    def _inspect_in_thread(self) -> tuple[int, int, int]:
        with suppress(JournalLost):
            self._guard.check()
        return shutil.disk_usage(self.store.path.parent)

    def _read(self, read: Callable[..., _T], *args: Any) -> Deferred[_T]:
        def guarded() -> _T:
            # Another journal may stand under our name, and its events must not pass for ours.
            if loss := self._guard.loss if self._guard.needs_rescue else self._guard.moved():
                raise Busy(f"{loss}; try again once the journal is rescued")
            return read(self.store.path, *args)

        return self.readers.run(guarded)

    def _latest_stamps(self) -> list[str]:
        path, last = self.store.path, self.store.last_event_id
        events = reader.read_events(path, EventFilter(), 0, last, _LATEST_STAMPS, True)
        return [event.time for event in events]

    def _from_memory(self) -> Batch:
        return Batch([*map(unlabelled, self._recent)], meta={"id": self.id, COPIED: ALL})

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
        self.timeline.note_stored(self._next_id - 1, self._next_command_id - 1)
        batch.meta |= self.timeline.unsaved()
        self._write(batch, waiting)

    def _write(self, batch: Batch, waiting: list[tuple[Deferred[int], int]]) -> None:
        self.writer.run(self._timed_write, batch).addCallbacks(
            self._written, self._failed, callbackArgs=(batch, waiting), errbackArgs=(batch, waiting)
        )

    def _timed_write(self, batch: Batch) -> float:
        started = self.clock.seconds()
        self._guard.rescue()
        with self._guard.writing() as store:
            store.write(batch)
        return self.clock.seconds() - started

    def _written(self, seconds: float, batch: Batch, waiting: list[tuple[Deferred[int], int]]) -> None:
        self.commits += 1
        self.commit_seconds += seconds
        self._failing = False
        if self._guard.loss:
            self._report_rescue()
        elif not self.healthy:
            self.healthy, self.problem = True, None
            self.faults.clear("write", "storing events again")
        if batch.events:
            self.last_id = batch.events[-1].id
            self._recent += [labelled(event, self.id) for event in batch.events]
            if len(self._recent) > 2 * _RECENT:
                del self._recent[:-_RECENT]
            self.consumers.count_waiting()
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
        self.healthy, self._failing, reason = False, True, failure.getErrorMessage()
        if failure.check(JournalLost):
            self.problem = f"{reason} while osysd ran. Polling has stopped, and the journal is being rescued"
            self.faults.report("lost", self.problem)
            self._write(batch, waiting)
            return
        if self._guard.needs_rescue:
            self.problem = (
                f"{self._guard.loss}, and cannot be rescued: {reason}. Do not stop osysd, which holds the "
                f"only copy. Give it room and the right to write in {self._guard.path.parent}"
            )
        else:
            self.problem = f"cannot store events: {reason}"
        self.faults.report("write", f"{self.problem}; terminals keep their messages until there is room")
        self._timer.set(RETRY_SECONDS, self._write, batch, waiting)
        self._let_close()

    def _report_rescue(self) -> None:
        saved = "Only the latest events are" if self._guard.is_partial else "The whole journal is"
        self.healthy = False
        self.problem = (
            f"{self._guard.loss} while osysd ran, and polling has stopped. {saved} saved in "
            f"{self.store.path}: restart osysd to go on from that file"
        )
        self.faults.report("rescued", self.problem)

    def _let_close(self) -> None:
        closing, self._closing = self._closing, None
        if closing is not None:
            closing.callback(None)
