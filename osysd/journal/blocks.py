"""Packs the older rows of the table `events` into compressed, indexed blocks, and drops them in the end.

Every id in a block is lower than every id in `events`. The caller holds the transaction.
"""

import json
import re
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import accumulate, pairwise
from typing import Any

from osysd.core.events import StoredEvent
from osysd.journal import strays, summaries
from osysd.journal.sql import for_rows, one, politely

#: This many of the newest events stay as plain rows, where subscribers that lag a little read them.
TAIL = 1024
BLOCK_EVENTS = 256
_BLOCK_CHARACTERS = 256_000
_BLOCKS_PER_STEP = 2
_INDEXED_CHARACTERS = 48
#: The data of most entries. Reading it so is several times quicker than parsing the event.
_PLAIN_TEXT = re.compile(r'\{"text": "([^"\\]*)"\}')


def text_of(line: str) -> str | None:
    """An event's `data.text`, if that is a string."""
    if plain := _PLAIN_TEXT.match(line.partition(', "data": ')[2]):
        return plain[1]
    text = summaries.data_of(line).get("text") if '"text"' in line else None
    return text if isinstance(text, str) else None


def text_key(text: str) -> bytes:
    return text[:_INDEXED_CHARACTERS].encode(errors="surrogatepass")


def read(database: sqlite3.Connection, block: int) -> list[StoredEvent]:
    return _decode(*database.execute("SELECT heads, lines FROM blocks WHERE last = ?", (block,)).fetchone())


def times(database: sqlite3.Connection, after: int) -> Iterator[tuple[int, str]]:
    """The id and time of each packed event that follows the id `after`."""
    following = "SELECT heads FROM blocks WHERE last > ? ORDER BY last LIMIT 1"
    while heads := one(database, following, after):
        steps, moments, *_ = json.loads(_inflate(heads))
        ids = list(accumulate(steps))
        yield from (pair for pair in zip(ids, moments, strict=True) if pair[0] > after)
        after = ids[-1]


def is_due(database: sqlite3.Connection) -> bool:
    enough = TAIL + _BLOCKS_PER_STEP * BLOCK_EVENTS
    # The span of ids is quicker to find than the count, but a restored journal has a gap in it.
    span = one(database, "SELECT (SELECT max(id) FROM events) - (SELECT min(id) FROM events) + 1") or 0
    return span >= enough and bool(one(database, "SELECT 1 FROM events LIMIT 1 OFFSET ?", enough - 1))


def pack(database: sqlite3.Connection) -> None:
    """Packs a few blocks. Call it only while `is_due`."""
    packed: list[StoredEvent] = []
    for _ in range(_BLOCKS_PER_STEP):
        events = _oldest_rows(database)
        _add_block(database, events)
        database.execute("DELETE FROM events WHERE id <= ?", (events[-1].id,))
        packed += events
    summaries.add(database, packed)


def drop(database: sqlite3.Connection, through: int) -> int:
    """Drops the events of the oldest block, up to an id. Returns how many."""
    oldest = database.execute("SELECT last, first FROM blocks ORDER BY last LIMIT 1").fetchone()
    if oldest is None or oldest[1] > through:
        return 0
    block = oldest[0]
    events = read(database, block)
    kept = [event for event in events if event.id > through]
    gone = events[: len(events) - len(kept)]
    database.execute("DELETE FROM by_kind WHERE kind IN (SELECT id FROM kinds) AND block = ?", (block,))
    texts = [(key,) for key in _text_keys(events)]
    for_rows(database, f"DELETE FROM by_text WHERE block = {block:d} AND text IN (VALUES {{}})", texts)
    if kept:
        # Its bounds in time stay as they were, to keep its run in order.
        change = "UPDATE blocks SET first = ?, heads = ?, lines = ? WHERE last = ?"
        database.execute(change, (kept[0].id, *_encode(kept), block))
        _index(database, kept)
    else:
        database.execute("DELETE FROM blocks WHERE last = ?", (block,))
        strays.forget(database, block)
    summaries.drop(database, gone)
    return len(gone)


def _oldest_rows(database: sqlite3.Connection) -> list[StoredEvent]:
    events, size = [], 0
    with closing(database.execute("SELECT * FROM events ORDER BY id LIMIT ?", (BLOCK_EVENTS,))) as rows:
        for row in rows:
            events.append(StoredEvent._make(row))
            if (size := size + len(row[-1])) >= _BLOCK_CHARACTERS:
                break
    return events


def _add_block(database: sqlite3.Connection, events: list[StoredEvent]) -> None:
    heads, lines = _encode(events)
    if _decode(heads, lines) != events:
        raise sqlite3.DatabaseError(f"the events from {events[0].id} would change if they were packed")
    earliest, latest = min(event.time for event in events), max(event.time for event in events)
    newest = database.execute("SELECT run, earliest, latest FROM blocks ORDER BY last DESC LIMIT 1")
    run, earliest_before, latest_before = newest.fetchone() or (0, "", "")
    run += earliest < earliest_before or latest < latest_before
    row = events[-1].id, events[0].id, run, earliest, latest, heads, lines
    for_rows(database, "INSERT INTO blocks VALUES {}", [row])
    strays.note(database, events, earliest, latest)
    _index(database, events)


def _index(database: sqlite3.Connection, events: list[StoredEvent]) -> None:
    block = events[-1].id
    kinds = sorted({(event.device, event.type) for event in events})
    for_rows(database, "INSERT OR IGNORE INTO kinds (device, type) VALUES {}", kinds)
    found = "(VALUES {}) CROSS JOIN kinds ON device = column1 AND type = column2"
    for_rows(database, f"INSERT INTO by_kind SELECT id, {block:d} FROM {found}", kinds)
    for_rows(database, "INSERT INTO by_text VALUES {}", [(key, block) for key in _text_keys(events)])


def _text_keys(events: list[StoredEvent]) -> list[bytes]:
    texts = (text_of(event.json) for event in politely(events, 128))
    return sorted({text_key(text) for text in texts if text is not None})


def _encode(events: Sequence[StoredEvent]) -> tuple[bytes, bytes]:
    """The events' JSON is compressed as text and never rebuilt, so that it comes back the same."""
    ids, moments, devices, types, lines = zip(*events, strict=True)
    steps = [id - before for before, id in pairwise((0, *ids))]
    heads = json.dumps([steps, moments, devices, types, [*map(len, lines)]], separators=(",", ":"))
    return zlib.compress(heads.encode()), zlib.compress("".join(lines).encode())


def _decode(heads: bytes, lines: bytes) -> list[StoredEvent]:
    steps, moments, devices, types, lengths = json.loads(_inflate(heads))
    text = _inflate(lines)
    parts = [text[start:end] for start, end in pairwise(accumulate(lengths, initial=0))]
    return list(map(StoredEvent, accumulate(steps), moments, devices, types, parts))


def _inflate(packed: Any) -> str:
    try:
        return zlib.decompress(packed).decode()
    except (zlib.error, TypeError) as error:
        raise sqlite3.DatabaseError(f"a block of events is damaged: {error}") from None
