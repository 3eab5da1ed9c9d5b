"""Writes the journal. Every method blocks, so the server calls them off the reactor thread."""

import fcntl
import json
import secrets
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, takewhile
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import attrs

from osysd.core.errors import StartupError
from osysd.core.events import TYPES, Source, StoredEvent
from osysd.journal import schema

REMEMBERED_REPLIES = 10_000
INDEX_EVERY = 4096
_ROWS_PER_STATEMENT = 512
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
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA journal_size_limit = 16777216")
        if blank:
            database.executescript(schema.CREATE)
        with self._transaction():
            schema.migrate(database)
            database.execute("INSERT OR IGNORE INTO meta VALUES ('id', ?)", (secrets.token_hex(16),))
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

    def write(self, batch: Batch) -> None:
        """Safe to call again with the same batch, if it isn't known whether it was committed."""
        new_types = {event.type for event in batch.events}.difference(TYPES, self.plugin_types)
        with self._transaction():
            self._put("plugin_types", [(name,) for name in new_types])
            self._put("events", batch.events)
            if batch.events and batch.events[-1].id // INDEX_EVERY != (batch.events[0].id - 1) // INDEX_EVERY:
                self.index_events()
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

    def index_events(self) -> None:
        self._database.execute(
            "INSERT OR IGNORE INTO by_device "
            "SELECT device, id FROM events WHERE id > (SELECT indexed FROM server) ORDER BY device, id"
        )
        self._database.execute("UPDATE server SET indexed = (SELECT max(id) FROM events)")

    def prune(self, before: str) -> tuple[bool, bool]:
        """Drops some old events and commands.

        Returns whether more may be left to drop, and whether a consumer holds old events back.
        """
        with self._transaction():
            (floor,) = self._database.execute("SELECT min(acknowledged) FROM consumers").fetchone()
            old_events = self._oldest("events", before)
            free = [id for id in old_events if floor is None or id <= floor]
            old_commands = self._oldest("commands", before)
            if free:
                dropped = "SELECT device, id FROM events WHERE id <= ?"
                self._database.execute(
                    f"DELETE FROM by_device WHERE (device, id) IN ({dropped})", (free[-1],)
                )
            for table, ids in (("events", free), ("commands", old_commands)):
                if ids:
                    self._database.execute(f"DELETE FROM {table} WHERE id <= ?", (ids[-1],))
        return _PRUNE_ROWS in (len(free), len(old_commands)), len(free) < len(old_events)

    def drop_events(self, through_id: int) -> tuple[int, bool]:
        """Drops some events up to an id, but none that a consumer awaits. Returns how many, and if more are due."""
        with self._transaction():
            (floor,) = self._database.execute("SELECT min(acknowledged) FROM consumers").fetchone()
            return self._drop("events", through_id if floor is None else min(floor, through_id))

    def drop_commands(self, through_id: int) -> tuple[int, bool]:
        with self._transaction():
            return self._drop("commands", through_id)

    def _drop(self, table: str, through_id: int) -> tuple[int, bool]:
        some = f"SELECT id FROM {table} WHERE id <= ? ORDER BY id LIMIT {_PRUNE_ROWS}"
        count = self._database.execute(f"DELETE FROM {table} WHERE id IN ({some})", (through_id,)).rowcount
        return count, self._database.execute(some, (through_id,)).fetchone() is not None

    def oldest_events(self, after: int = 0, limit: int = _PRUNE_ROWS) -> list[tuple[int, str]]:
        """The id and time of the first events that follow the id `after`."""
        query = "SELECT id, time FROM events WHERE id > ? ORDER BY id LIMIT ?"
        return self._database.execute(query, (after, limit)).fetchall()

    def oldest_commands(self, after: int = 0, limit: int = _PRUNE_ROWS) -> list[tuple[int, str]]:
        query = "SELECT id, time FROM commands WHERE id > ? ORDER BY id LIMIT ?"
        return self._database.execute(query, (after, limit)).fetchall()

    def tidy(self) -> bool:
        """One short step of packing, or of giving space back. Returns whether more is due."""
        return False

    def progress(self) -> float | None:
        """The share of an older journal that is converted, or None if none is being converted."""
        return None

    def oldest_event_id(self) -> int | None:
        oldest: int | None = self._database.execute("SELECT min(id) FROM events").fetchone()[0]
        return oldest

    def mark_clean_stop(self, sources: Iterable[Source]) -> None:
        with self._transaction():
            rows = [(s.key, s.last, s.in_doubt, s.probed, json.dumps(s.notes)) for s in sources]
            self._put("sources", rows)
            self._database.execute("UPDATE server SET running = 0")

    def close_unused(self) -> None:
        """Closes after a failed start. No terminal was polled, so the last stop stays as clean as it was."""
        self._database.execute("UPDATE server SET running = ?", (self.was_running,))
        self.close()

    def close(self) -> None:
        self._database.close()
        self._lock.close()

    def _oldest(self, table: str, before: str) -> list[int]:
        rows = self._database.execute(f"SELECT id, time FROM {table} ORDER BY id LIMIT {_PRUNE_ROWS}")
        with closing(rows):
            return [row[0] for row in takewhile(lambda row: row[1] < before, rows)]

    def _put(self, table: str, rows: Sequence[tuple[Any, ...]]) -> None:
        # One statement inserts many rows. `executemany` is slower here, because it gives up Python's
        # interpreter lock at each row and must then wait for the reactor thread to release it.
        for start in range(0, len(rows), _ROWS_PER_STATEMENT):
            part = rows[start : start + _ROWS_PER_STATEMENT]
            slots = ",".join([f"({','.join('?' * len(part[0]))})"] * len(part))
            self._database.execute(f"INSERT OR REPLACE INTO {table} VALUES {slots}", [*chain(*part)])

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._database.execute("BEGIN IMMEDIATE")
        try:
            yield
            self._database.execute("COMMIT")
        finally:
            if self._database.in_transaction:
                self._database.execute("ROLLBACK")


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
