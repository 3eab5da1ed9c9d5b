"""A device's readings over a period, as a fixed number of points. Every function blocks."""

import json
import sqlite3
import time
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from osysd.core.errors import BadRequest
from osysd.core.events import EventFilter, StoredEvent
from osysd.journal.search import HIGHEST_ID, Search, snapshot
from osysd.journal.sql import has_table, marks, one, politely
from osysd.journal.summaries import BREAKS, EPOCH, READINGS, SCALE, WIDTHS, Summary, milliseconds, readings

MOST_POINTS = 10_000
#: So many unpacked events before the period are read, to find what each channel held at its start.
_LOOK_BACK = 2048
_FIGURES = "SELECT first, last, held, count, total, low, high FROM summaries WHERE level = ? AND channel = ?"


def read_history(
    path: Path,
    device: str | Sequence[str],
    since: str | None,
    until: str | None,
    points: int,
    now: float | None = None,
) -> dict[str, Any]:
    """`device` is a name, or all the names that it has had. No value is held beyond the time `now`.

    A point covers the readings from its own time to that of the next. One without readings repeats
    the last value, as a dead band does, unless that was bad or the device was not online.
    """
    if not 1 <= points <= MOST_POINTS:
        raise BadRequest(f"points must be from 1 to {MOST_POINTS}")
    with snapshot(path) as database:
        history = _History(database, (device,) if isinstance(device, str) else tuple(device))
        return {"channels": history.read(since, until, points, time.time() if now is None else now)}


def _iso(moment: int) -> str:
    return f"{(EPOCH + timedelta(milliseconds=moment)).isoformat(timespec='milliseconds')[:-6]}Z"


class _History:
    """Times are in milliseconds."""

    def __init__(self, database: sqlite3.Connection, names: tuple[str, ...]) -> None:
        self._database = database
        self._names = names
        self._named = f"device IN ({marks(len(names))})"
        self._is_packed = has_table(database, "channels")
        self._channels: dict[int, str] = {}
        if self._is_packed:
            rows = database.execute(f"SELECT id, name FROM channels WHERE {self._named} ORDER BY id", names)
            self._channels = {id: json.loads(name) for id, name in rows}
        #: Where each point starts, and where the last one ends.
        self._edges: list[int] = []
        #: By channel and point. The point -1 is all that came before the period.
        self._found: dict[str, dict[int, Summary]] = defaultdict(dict)
        #: The unpacked breaks: the time of each, and whether it is an `online` event.
        self._breaks: list[tuple[int, bool]] = []

    def read(self, since: str | None, until: str | None, points: int, now: float) -> dict[str, Any]:
        packed = self._packed_extent()
        extent = packed + ([] if since and until else self._plain_extent())
        if not extent and not (since and until):
            return {}
        start = milliseconds(since) if since else min(extent)
        end = milliseconds(until) if until else max(*extent, min(start, int(now * 1000))) + 1
        if start >= end:
            return {}
        points = min(points, end - start)
        level = bisect_right(WIDTHS, (end - start) // points) - 1
        # Points start where slots do, so that no reading is counted in its neighbour.
        width = WIDTHS[level] if level >= 0 else 1
        inner = ((start + (end - start) * index // points) // width * width for index in range(1, points))
        self._edges = [start, *inner, end]
        if packed:
            self._add_packed_before(start)
            # A wide slot can still count events that retention has dropped. The narrowest tell what is kept.
            kept = min(packed) // WIDTHS[0] * WIDTHS[0]
            self._add_packed(max(start, kept), min(end, max(packed) + WIDTHS[-1]), level)
        self._add_events(self._search(READINGS, start, end).plain())
        self._add_events(
            [*islice(self._search(READINGS, None, start).plain(backwards=True), _LOOK_BACK)][::-1]
        )
        breaks = self._search(BREAKS, None, None).plain()
        self._breaks = sorted((milliseconds(event.time), event.type == "online") for event in breaks)
        times = [_iso(edge) for edge in politely(self._edges[:-1], 256)]
        return {name: self._points(found, times, int(now * 1000)) for name, found in self._found.items()}

    def _packed_extent(self) -> list[int]:
        query = "SELECT {} FROM summaries WHERE level = 0 AND channel = ? ORDER BY slot {} LIMIT 1"
        ends = query.format("first", "ASC"), query.format("last", "DESC")
        moments = (one(self._database, end, channel) for channel in self._channels for end in ends)
        return [moment for moment in moments if moment is not None]

    def _plain_extent(self) -> list[int]:
        query = f"SELECT min(time), max(time) FROM events WHERE {self._named} AND type IN (?, ?)"
        ends = self._database.execute(query, (*self._names, *READINGS)).fetchone()
        return [milliseconds(end) for end in ends if end]

    def _search(self, types: tuple[str, ...], start: int | None, end: int | None) -> Search:
        since, until = (None if moment is None else _iso(moment) for moment in (start, end))
        wanted = EventFilter(self._names[0], frozenset(types), since=since, until=until)
        return Search(self._database, wanted, self._names[1:], exact=True)

    def _add_packed_before(self, start: int) -> None:
        slot = start // WIDTHS[0]
        query = f"{_FIGURES} AND slot < ? ORDER BY slot DESC LIMIT 1"
        for channel, name in self._channels.items():
            for row in self._database.execute(query, (0, channel, slot)):
                self._add(name, Summary(*row))
        self._add_packed(slot * WIDTHS[0], start, -1)

    def _add_packed(self, start: int, end: int, level: int) -> None:
        """Uses the whole slots of this level, narrower ones at both ends, and at last the events."""
        if start >= end:
            return
        if level < 0:
            self._add_events(self._search(READINGS, start, end).packed())
            return
        width = WIDTHS[level]
        first, beyond = -(-start // width), end // width
        if first >= beyond:
            self._add_packed(start, end, level - 1)
            return
        query = f"{_FIGURES} AND slot >= ? AND slot < ?"
        for channel, name in self._channels.items():
            for row in politely(self._database.execute(query, (level, channel, first, beyond)), 256):
                self._add(name, Summary(*row))
        self._add_packed(start, first * width, level - 1)
        self._add_packed(beyond * width, end, level - 1)

    def _add_events(self, events: Iterable[StoredEvent]) -> None:
        for _, name, reading in readings(events):
            self._add(name, reading)

    def _add(self, name: str, summary: Summary) -> None:
        known = self._found[name].setdefault(bisect_right(self._edges, summary.first) - 1, summary)
        if known is not summary:
            known.add(summary)

    def _points(self, found: dict[int, Summary], times: list[str], now: int) -> list[dict[str, Any]]:
        points = [{"time": moment, "min": None, "mean": None, "max": None} for moment in times]
        indexes = sorted(found)
        for index, following in politely(zip(indexes, [*indexes[1:], len(times)], strict=True), 256):
            summary, low, high = found[index], found[index].low, found[index].high
            if index >= 0 and low is not None and high is not None:
                mean = min(high, max(low, summary.total / summary.count * SCALE))
                points[index] |= _figures(low, mean, high)
            if summary.held is not None and following > index + 1:
                end = self._held_until(summary.last, found[following].first if following in found else now)
                for empty in range(index + 1, min(following, bisect_left(self._edges, end))):
                    points[empty] |= _figures(summary.held, summary.held, summary.held)
        return points

    def _held_until(self, read: int, next_read: int) -> int:
        """Until when a reading stood."""
        position = bisect_left(self._breaks, (read, False))
        breaks = self._breaks[position : position + 8]
        for name in self._names if self._is_packed else ():
            query = "SELECT time, online FROM breaks WHERE device = ? AND time >= ? ORDER BY time LIMIT 8"
            breaks += self._database.execute(query, (name, read))
        if (read, True) in breaks:  # It came online and was read within one millisecond.
            breaks = [each for each in breaks if each[0] > read]
        moment, online = min(breaks, default=(next_read, False))
        if moment > next_read:
            return next_read
        if not online:
            return moment
        # `online` with no `offline` before it follows a stop of the server, at a time that nothing records.
        # Only a reading between the period's end and that event shows that the value stood to the end.
        end = self._edges[-1]
        is_proven = moment > end and any(self._search(READINGS, end, moment).events(0, HIGHEST_ID))
        return end if is_proven else read


def _figures(low: float, mean: float, high: float) -> dict[str, Any]:
    return {"min": low, "mean": mean, "max": high}
