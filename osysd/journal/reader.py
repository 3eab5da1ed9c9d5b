"""Reads the journal, also while a server writes it. Every function blocks."""

import json
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

from osysd.core.clock import iso_time
from osysd.core.events import EventFilter, StoredEvent
from osysd.journal.schema import connect_to_read
from osysd.journal.store import CommandRecord

HIGHEST_ID = 2**63 - 1
_SPAN = 50_000


def read_events(
    path: Path, wanted: EventFilter, after: int, through: int, limit: int, latest: bool = False
) -> list[StoredEvent]:
    """The first `limit` matching events, or the `latest`, in order of id."""
    conditions = ["id > ?", "id <= ?"]
    values: list[object] = []
    is_one_device = bool(wanted.device and set(wanted.device).isdisjoint("*?["))
    if wanted.device:
        conditions.append("device = ?" if is_one_device else "device GLOB ?")
        values.append(wanted.device.replace("[!", "[^"))
    if wanted.types:
        conditions.append(f"type IN ({','.join('?' * len(wanted.types))})")
        values.extend(wanted.types)
    for condition, moment in (("time >= ?", wanted.since), ("time < ?", wanted.until)):
        if moment:
            conditions.append(condition)
            values.append(moment)
    clauses = f"WHERE {' AND '.join(conditions)} ORDER BY id {'DESC' * latest} LIMIT ?"
    events: list[tuple[int, str, str, str, str]] = []
    with closing(connect_to_read(path)) as database:
        indexed = database.execute("SELECT indexed FROM server").fetchone()[0] if is_one_device else 0
        parts = [
            ("by_device CROSS JOIN events USING (device, id)", after, min(through, indexed)),
            ("events", max(after, indexed), through),
        ]
        for table, low, high in reversed(parts) if latest else parts:
            if low < high and len(events) < limit:
                query = f"SELECT id, time, device, type, json FROM {table} {clauses}"
                events += database.execute(query, [low, high, *values, limit - len(events)])
    return sorted(_with_happened(StoredEvent._make(row)) for row in events)


def _with_happened(event: StoredEvent) -> StoredEvent:
    """Format 1 stored no `happened`. It is added on the way out, so that no stored event is rewritten."""
    if event.json.rpartition(', "')[2].startswith('happened"'):
        return event
    happened = event.time
    if '"degraded"' in event.json:  # A quick test, so that most events need no parsing.
        body = json.loads(event.json)
        if "degraded" in body["flags"] and body["device_time"]:
            happened = iso_time(datetime.fromisoformat(body["device_time"]).timestamp())
    return event._replace(json=f'{event.json[:-1]}, "happened": "{happened}"}}')


def read_page(
    path: Path, wanted: EventFilter, after: int, last: int, limit: int
) -> tuple[list[StoredEvent], int]:
    """The next matching events, and the id up to which it searched.

    It searches at most `_SPAN` ids, so that a filter that seldom matches doesn't hold a thread for long.
    """
    with closing(connect_to_read(path)) as database:
        (first,) = database.execute("SELECT min(id) FROM events WHERE id > ?", (after,)).fetchone()
    through = last if first is None else min(last, first + _SPAN)
    events = read_events(path, wanted, after, through, limit)
    return events, events[-1].id if len(events) == limit else through


def read_commands(path: Path, after: int, limit: int, latest: bool = False) -> list[CommandRecord]:
    query = f"SELECT * FROM commands WHERE id > ? ORDER BY id {'DESC' * latest} LIMIT ?"
    with closing(connect_to_read(path)) as database:
        return sorted(map(CommandRecord._make, database.execute(query, (after, limit))))


def last_id(database: sqlite3.Connection) -> int:
    """The id of the newest event that is kept, or 0."""
    return int(database.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()[0])
