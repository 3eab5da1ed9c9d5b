"""Keeps the least, mean and greatest reading of each channel, for slots of time of several widths."""

import json
import sqlite3
import sys
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import attrs

from osysd.core.events import StoredEvent
from osysd.journal.sql import for_rows, politely

#: In milliseconds, by level. Each is a multiple of the one before. They are part of the file format.
WIDTHS = tuple(1000 * seconds for seconds in (15, 60, 300, 900, 3600, 10_800, 43_200, 172_800, 691_200))
READINGS = ("measurement", "analog")
#: After one of these events, the last reading no longer stands.
BREAKS = ("online", "offline")
#: Totals are kept divided by this, so that the largest floats can be added. A power of two loses no digit.
SCALE = 2.0**64
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_BAD = ("bad", "overrange", "underrange")

_MERGE = """
INSERT INTO summaries VALUES {} ON CONFLICT (level, channel, slot) DO UPDATE SET
    newest = excluded.newest,
    first = min(first, excluded.first),
    last = max(last, excluded.last),
    held = CASE WHEN excluded.last >= last THEN excluded.held ELSE held END,
    count = count + excluded.count,
    total = total + excluded.total,
    low = coalesce(min(low, excluded.low), low, excluded.low),
    high = coalesce(max(high, excluded.high), high, excluded.high)
"""


@attrs.define
class Summary:
    #: The times of the first and the last reading, good or bad, in milliseconds.
    first: int
    last: int
    #: The last reading, or None if that was bad.
    held: float | None
    #: These four are of the good readings only.
    count: int
    total: float
    low: float | None
    high: float | None

    @classmethod
    def of(cls, moment: int, value: float | None) -> "Summary":
        return cls(moment, moment, value, int(value is not None), (value or 0.0) / SCALE, value, value)

    def add(self, other: "Summary") -> None:
        if other.first < self.first:
            self.first = other.first
        if other.last >= self.last:
            self.last, self.held = other.last, other.held
        self.count += other.count
        self.total += other.total
        if other.low is not None and (self.low is None or other.low < self.low):
            self.low = other.low
        if other.high is not None and (self.high is None or other.high > self.high):
            self.high = other.high


def milliseconds(time: str) -> int:
    moment = datetime.fromisoformat(time)
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - EPOCH) // _MILLISECOND


def data_of(line: str) -> dict[str, Any]:
    """An event's `data`. A plugin's may be of any shape, and none may stop the packing."""
    try:
        data = json.loads(line)["data"]
    except (ValueError, LookupError, TypeError, RecursionError):
        return {}
    return data if isinstance(data, dict) else {}


def readings(events: Iterable[StoredEvent]) -> Iterator[tuple[StoredEvent, str, Summary]]:
    """Each reading in these events, with its event and its channel."""
    for event in politely((event for event in events if event.type in READINGS), 32):
        moment = milliseconds(event.time)
        for channel, value in _values(data_of(event.json)).items():
            is_number = type(value) in (int, float) and abs(value) <= sys.float_info.max
            yield event, channel, Summary.of(moment, float(value) if is_number else None)


def _values(data: dict[str, Any]) -> dict[str, Any]:
    """By channel, with None for a value that the event itself calls bad."""
    values, qualities = data.get("values"), data.get("qualities")
    if not isinstance(values, dict):
        values = {str(data.get("input", "value")): data["value"]} if "value" in data else {}
    if isinstance(qualities, dict):
        return {name: None if qualities.get(name) in _BAD else value for name, value in values.items()}
    # One null makes a whole sample "bad", but its other channels are sound.
    return dict.fromkeys(values) if data.get("quality") in _BAD and None not in values.values() else values


def add(database: sqlite3.Connection, events: Sequence[StoredEvent]) -> None:
    breaks = [(e.id, e.device, milliseconds(e.time), e.type == "online") for e in events if e.type in BREAKS]
    for_rows(database, "INSERT INTO breaks VALUES {}", breaks)
    # By device, channel and slot: the summary, and the id of the newest event in it.
    slots: dict[tuple[str, str, int], tuple[Summary, int]] = {}
    for event, name, reading in readings(events):
        _gather(slots, (event.device, name, reading.first // WIDTHS[0]), reading, event.id)
    if not slots:
        return
    # A name is stored as JSON, because SQLite refuses half of a surrogate pair.
    names = {(device, name): (device, json.dumps(name)) for device, name in {key[:2] for key in slots}}
    for_rows(database, "INSERT OR IGNORE INTO channels (device, name) VALUES {}", sorted(names.values()))
    ids = {(device, name): id for id, device, name in database.execute("SELECT * FROM channels")}
    rows = []
    for level in range(len(WIDTHS)):
        wider: dict[tuple[str, str, int], tuple[Summary, int]] = {}
        for (device, name, slot), (s, newest) in politely(slots.items(), 256):
            figures = s.first, s.last, s.held, s.count, s.total, s.low, s.high
            rows.append((level, ids[names[device, name]], slot, newest, *figures))
            if level + 1 < len(WIDTHS):
                _gather(wider, (device, name, s.first // WIDTHS[level + 1]), s, newest)
        slots = wider
    for_rows(database, _MERGE, rows)


def _gather(slots: dict[Any, tuple[Summary, int]], key: object, summary: Summary, id: int) -> None:
    if known := slots.get(key):
        known[0].add(summary)
        slots[key] = known[0], max(known[1], id)
    else:
        slots[key] = summary, id


def drop(database: sqlite3.Connection, events: Sequence[StoredEvent]) -> None:
    """Removes the slots that hold nothing newer than these events, which were the oldest."""
    through = events[-1].id
    database.execute("DELETE FROM breaks WHERE id <= ?", (through,))
    moments = {milliseconds(event.time) for event in events if event.type in READINGS}
    for level, width in enumerate(WIDTHS if moments else ()):
        database.execute(
            "DELETE FROM summaries WHERE level = ? AND channel IN (SELECT id FROM channels) "
            "AND slot BETWEEN ? AND ? AND newest <= ?",
            (level, min(moments) // width, max(moments) // width, through),
        )
