"""Reads the journal, also while a server writes it. Every function blocks."""

import json
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from itertools import islice
from pathlib import Path

from osysd.core.events import EventFilter, StoredEvent
from osysd.journal.history import read_history as read_history
from osysd.journal.schema import connect_to_read, journal_id
from osysd.journal.search import HIGHEST_ID as HIGHEST_ID
from osysd.journal.search import Search, snapshot
from osysd.journal.sql import has_table, one, politely
from osysd.journal.store import CommandRecord

_SPAN = 50_000


def read_events(
    path: Path, wanted: EventFilter, after: int, through: int, limit: int, latest: bool = False
) -> list[StoredEvent]:
    """The first `limit` matching events, or the `latest`, in order of id."""
    if after >= through:
        return []
    with snapshot(path) as database:
        return _complete(database, islice(Search(database, wanted).events(after, through, latest), limit))


def _complete(database: sqlite3.Connection, events: Iterable[StoredEvent]) -> list[StoredEvent]:
    """In order of id, and with the keys that are not stored."""
    ending = f', "journal": {json.dumps(journal_id(database))}}}'
    whole = map(_with_happened, politely(events, 256))
    return sorted(StoredEvent(*event[:4], event.json[:-1] + ending) for event in whole)


def _with_happened(event: StoredEvent) -> StoredEvent:
    """Format 1 stored no `happened`. It is added on the way out, so that no stored event is rewritten."""
    if event.json.rpartition(', "')[2].startswith('happened"'):
        return event
    return event._replace(json=f'{event.json[:-1]}, "happened": "{event.happened}"}}')


def read_page(
    path: Path, wanted: EventFilter, after: int, last: int, limit: int
) -> tuple[list[StoredEvent], int]:
    """The next matching events, and the id up to which it searched.

    It searches at most `_SPAN` ids, so that a filter that seldom matches doesn't hold a thread for long.
    """
    if after >= last:
        return [], last
    with snapshot(path) as database:
        search = Search(database, wanted)
        first = search.start(after)
        through = last if first is None else min(last, first + _SPAN)
        events = _complete(database, islice(search.events(after, through), limit))
    return events, events[-1].id if len(events) == limit else through


def read_commands(path: Path, after: int, limit: int, latest: bool = False) -> list[CommandRecord]:
    query = f"SELECT * FROM commands WHERE id > ? ORDER BY id {'DESC' * latest} LIMIT ?"
    with closing(connect_to_read(path)) as database:
        return sorted(map(CommandRecord._make, database.execute(query, (after, limit))))


def device_names(database: sqlite3.Connection) -> set[str]:
    """Every name under which an event or a command was stored."""
    tables = [table for table in ("kinds", "events", "commands") if has_table(database, table)]
    return {name for table in tables for (name,) in database.execute(f"SELECT DISTINCT device FROM {table}")}


def last_id(database: sqlite3.Connection) -> int:
    """The id of the newest event that is kept, or 0."""
    packed = "(SELECT max(last) FROM blocks)" if has_table(database, "blocks") else "NULL"
    return int(one(database, f"SELECT coalesce((SELECT max(id) FROM events), {packed}, 0)"))
