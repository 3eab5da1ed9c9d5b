"""Writes the journal. Every method blocks, so the server calls them off the reactor thread."""

import fcntl
import json
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import attrs

from osysd.core.errors import StartupError
from osysd.core.events import TYPES, Source, StoredEvent
from osysd.journal import blocks, schema, space
from osysd.journal.sql import for_rows, has_table, one, transaction

REMEMBERED_REPLIES = 10_000
#: How often format 1 indexed its events. Unused now, and kept for programs that import it.
INDEX_EVERY = 4096
_PRUNE_ROWS = 2000


class Consumer(NamedTuple):
    name: str
    acknowledged: int
    seen: str


class CommandRecord(NamedTuple):
    id: int
    time: str
    client: str
    device: str
    command: str
    arguments: str
    outcome: str


@attrs.define
class Batch:
    """Everything that one commit holds."""

    events: list[StoredEvent] = attrs.Factory(list)
    #: `Source.last`, `Source.probed` and `Source.notes` as JSON, by key.
    sources: dict[str, tuple[bytes | None, bool, str]] = attrs.Factory(dict)
    #: By name. A value of None removes that consumer.
    consumers: dict[str, Consumer | None] = attrs.Factory(dict)
    commands: list[CommandRecord] = attrs.Factory(list)
    replies: dict[str, str] = attrs.Factory(dict)
    meta: dict[str, str] = attrs.Factory(dict)


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = lock(path)
        try:
            self._open()
        except BaseException as error:
            self._lock.close()
            if isinstance(error, sqlite3.Error | UnicodeDecodeError):
                raise schema.refusal(path, error) from None
            raise

    def _open(self) -> None:
        blank = True
        if self.path.exists():
            # Read-only, because even closing a writable connection can change the file.
            with closing(schema.connect_to_read(self.path)) as reader:
                if not (blank := schema.is_blank(reader)):
                    schema.check(reader, self.path)
        self._database = database = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        if blank:
            database.execute("PRAGMA auto_vacuum = INCREMENTAL")  # It must come before the first write.
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA journal_size_limit = 16777216")
        if blank:
            database.executescript(schema.CREATE)
        with transaction(self._database):
            schema.migrate(database)
            self.was_running = bool(database.execute("SELECT running FROM server").fetchone()[0])
            if self.was_running:
                database.execute("UPDATE sources SET in_doubt = 1")
            database.execute("UPDATE server SET running = 1")
        self.is_new = blank
        #: As it was at the start. `Batch.meta` changes the file only.
        self.meta: dict[str, str] = dict(database.execute("SELECT * FROM meta"))
        self.id = self.meta["id"]
        highest = dict(database.execute("SELECT name, seq FROM sqlite_sequence"))
        self.last_event_id: int = highest.get("events", 0)
        self.last_command_id: int = highest.get("commands", 0)
        self.replies: dict[str, str] = dict(database.execute("SELECT * FROM replies ORDER BY rowid"))
        #: Replaced, never changed in place, because the reactor thread reads it.
        self.plugin_types = schema.plugin_types(database)
        self.consumers = [Consumer(*row) for row in database.execute("SELECT * FROM consumers")]
        self.sources = [
            Source(key, last, bool(in_doubt), bool(probed), notes=json.loads(notes))
            for key, last, in_doubt, probed, notes in database.execute("SELECT * FROM sources")
        ]
        self._space = space.Space(database, self.path)
        self._highest_offered = self.last_event_id
        self._has_old_index = has_table(database, "by_device")
        #: The first and the last id that the journal held in its older format.
        self._converting = [int(id) for id in self.meta.get("converting", "").split()]
        self._progress = self._share_converted()

    def write(self, batch: Batch) -> None:
        """Safe to call again with the same batch, if it isn't known whether it was committed."""
        new_types = {event.type for event in batch.events}.difference(TYPES, self.plugin_types)
        with transaction(self._database):
            self._put("plugin_types", [(name,) for name in new_types])
            self._put("events", self._not_packed(batch.events))
            self._put("sources", [(key, last, 1, *rest) for key, (last, *rest) in batch.sources.items()])
            self._put("commands", batch.commands)
            self._put("meta", list(batch.meta.items()))
            if batch.replies:
                self._put("replies", list(batch.replies.items()))
                # Each reply is saved twice, as its command starts and as it ends, so it uses two row ids.
                oldest = f"(SELECT max(rowid) FROM replies) - {2 * REMEMBERED_REPLIES}"
                self._database.execute(f"DELETE FROM replies WHERE rowid <= {oldest}")
            self._put("consumers", [consumer for consumer in batch.consumers.values() if consumer])
            for name, consumer in batch.consumers.items():
                if consumer is None:
                    self._database.execute("DELETE FROM consumers WHERE name = ?", (name,))
        self.plugin_types |= new_types

    def _not_packed(self, events: list[StoredEvent]) -> list[StoredEvent]:
        """Leaves out what an earlier attempt did commit, if it has been packed since."""
        if events and events[0].id <= self._highest_offered:
            packed = one(self._database, "SELECT max(last) FROM blocks") or 0
            events = [event for event in events if event.id > packed]
        if events:
            self._highest_offered = max(self._highest_offered, events[-1].id)
        return events

    def index_events(self) -> None:
        """Packs and indexes all that is due, however long it takes. A server calls `tidy` instead."""
        while self.tidy():
            pass

    def tidy(self) -> bool:
        """One short step of packing, or of giving space back. Returns whether more may be due."""
        database = self._database
        if blocks.is_due(database):
            with transaction(database):
                blocks.pack(database)
            self._progress = self._share_converted()
            return True
        if self._converting or self._has_old_index:
            self._end_conversion()
            return True
        return self._space.give_back()

    def progress(self) -> float | None:
        """The share of an older journal that is converted, or None if none is. It does not block."""
        return self._progress

    def _share_converted(self) -> float | None:
        if not self._converting or not blocks.is_due(self._database):
            return None
        first, last = self._converting
        return min(
            1.0, int(one(self._database, "SELECT min(id) - ? FROM events", first)) / (last + 1 - first)
        )

    def _end_conversion(self) -> None:
        """Removes the old index a part at a time: dropping a large table would hold up commits."""
        database, edge = self._database, None
        with transaction(database):
            database.execute("UPDATE server SET indexed = 0")
            database.execute("DELETE FROM meta WHERE key = 'converting'")
            if self._has_old_index:
                query = "SELECT device, id FROM by_device ORDER BY device, id LIMIT 1 OFFSET 10000"
                if edge := database.execute(query).fetchone():
                    database.execute("DELETE FROM by_device WHERE (device, id) < (?, ?)", edge)
                else:
                    database.execute("DROP TABLE IF EXISTS by_device")
        self._converting, self._progress, self._has_old_index = [], None, edge is not None

    def prune(self, before: str) -> tuple[bool, bool]:
        """Drops some old events and commands.

        Returns whether more may be left to drop, and whether a consumer holds old events back.
        """
        old_events, old_commands = (
            [id for id, _ in takewhile(lambda row: row[1] < before, rows)]
            for rows in (self.oldest_events(), self.oldest_commands())
        )
        dropped, more = 0, bool(old_events)
        while more:
            count, more = self.drop_events(old_events[-1])
            dropped += count
        if old_commands:
            self.drop_commands(old_commands[-1])
        return _PRUNE_ROWS in (dropped, len(old_commands)), dropped < len(old_events)

    def drop_events(self, through_id: int) -> tuple[int, bool]:
        """Drops some events up to an id, but none that a consumer has yet to acknowledge.

        Returns how many, and whether more are left to drop.
        """
        database, count = self._database, 0
        with transaction(database):
            if (floor := one(database, "SELECT min(acknowledged) FROM consumers")) is not None:
                through_id = min(floor, through_id)
            while count + blocks.BLOCK_EVENTS <= _PRUNE_ROWS and (some := blocks.drop(database, through_id)):
                count += some
            if one(database, "SELECT min(last) FROM blocks") is None:
                count += self._drop_rows("events", through_id, _PRUNE_ROWS - count)
            oldest = self.oldest_event_id()
        return count, oldest is not None and oldest <= through_id

    def drop_commands(self, through_id: int) -> tuple[int, bool]:
        with transaction(self._database):
            count = self._drop_rows("commands", through_id, _PRUNE_ROWS)
            return count, bool(one(self._database, "SELECT min(id) <= ? FROM commands", through_id))

    def _drop_rows(self, table: str, through_id: int, limit: int) -> int:
        some = f"SELECT id FROM {table} WHERE id <= ? ORDER BY id LIMIT ?"
        return self._database.execute(
            f"DELETE FROM {table} WHERE id IN ({some})", (through_id, limit)
        ).rowcount

    def oldest_events(self, after: int = 0, limit: int = _PRUNE_ROWS) -> list[tuple[int, str]]:
        """The id and time of the first events that follow the id `after`."""
        packed = list(islice(blocks.times(self._database, after), limit))
        query = "SELECT id, time FROM events WHERE id > ? ORDER BY id LIMIT ?"
        return packed + self._database.execute(query, (after, limit - len(packed))).fetchall()

    def oldest_commands(self, after: int = 0, limit: int = _PRUNE_ROWS) -> list[tuple[int, str]]:
        query = "SELECT id, time FROM commands WHERE id > ? ORDER BY id LIMIT ?"
        return self._database.execute(query, (after, limit)).fetchall()

    def oldest_event_id(self) -> int | None:
        packed: int | None = one(self._database, "SELECT first FROM blocks ORDER BY last LIMIT 1")
        return packed or one(self._database, "SELECT min(id) FROM events")

    def mark_clean_stop(self, sources: Iterable[Source]) -> None:
        with transaction(self._database):
            rows = [(s.key, s.last, s.in_doubt, s.probed, json.dumps(s.notes)) for s in sources]
            self._put("sources", rows)
            self._database.execute("UPDATE server SET running = 0")
        with suppress(sqlite3.Error):  # The stop is clean whether or not the file shrinks.
            self._space.rewrite(*space.WHILE_STOPPING)

    def close_unused(self) -> None:
        """Closes after a failed start. No terminal was polled, so the last stop stays as clean as it was."""
        self._database.execute("UPDATE server SET running = ?", (self.was_running,))
        self.close()

    def close(self) -> None:
        self._database.close()
        self._lock.close()

    def _put(self, table: str, rows: Sequence[tuple[Any, ...]]) -> None:
        for_rows(self._database, f"INSERT OR REPLACE INTO {table} VALUES {{}}", rows)


def lock(path: Path) -> BinaryIO:
    # Lock a separate file. If we opened and closed the database file itself, the system would
    # release the locks that SQLite holds on it.
    try:
        held = open(f"{path.resolve()}.lock", "ab")  # noqa: SIM115
    except OSError as error:
        raise StartupError(f"cannot open the journal {path}: {error.strerror}") from None
    try:
        fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        held.close()
        raise StartupError(f"the journal {path} is in use by another osysd server") from None
    return held
