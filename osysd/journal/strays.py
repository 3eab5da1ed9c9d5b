"""Notes the few blocks in which an event happened long before, or after, the block's times of arrival.

A search by `happened` reads the blocks that arrived in its period, and those that are noted here.
"""

import sqlite3
from collections.abc import Sequence
from datetime import datetime

from osysd.core.clock import iso_time
from osysd.core.events import StoredEvent

#: Nearly every entry arrives within this, so few blocks need a note. It is part of the file's format.
_USUAL_WAIT_SECONDS = 60

TABLE = "TABLE strays (block INTEGER PRIMARY KEY, earliest TEXT NOT NULL, latest TEXT NOT NULL)"
#: Format 3 kept no such notes, so each of its blocks may hold any time.
NOTE_EVERY_BLOCK = "INSERT OR REPLACE INTO strays SELECT last, '', '~' FROM blocks"


def usual_arrival(happened: str) -> str:
    """The time by which an event has arrived, unless its block is noted."""
    return _shifted(happened, _USUAL_WAIT_SECONDS)


def _shifted(time: str, seconds: float) -> str:
    return iso_time(datetime.fromisoformat(time).timestamp() + seconds)


def note(database: sqlite3.Connection, events: Sequence[StoredEvent], earliest: str, latest: str) -> None:
    """`earliest` and `latest` are the block's times of arrival."""
    moments = [event.happened for event in events]
    first, last = min(moments), max(moments)
    # Only our own time is parsed: an error on a plugin's would stop all packing.
    if last > latest or first < _shifted(earliest, -_USUAL_WAIT_SECONDS):
        database.execute("INSERT INTO strays VALUES (?, ?, ?)", (events[-1].id, first, last))


def forget(database: sqlite3.Connection, block: int) -> None:
    database.execute("DELETE FROM strays WHERE block = ?", (block,))


def find(database: sqlite3.Connection, since: str, until: str, low: int, high: int) -> list[int]:
    """The noted blocks from `low` to `high` that may hold an event of the period."""
    query = "SELECT block FROM strays WHERE block BETWEEN ? AND ? AND latest >= ? AND earliest < ?"
    return [block for (block,) in database.execute(query, (low, high, since, until))]
