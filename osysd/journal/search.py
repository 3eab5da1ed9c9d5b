"""Finds events among the blocks and the plain rows. The caller holds a transaction, as packing moves them."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from fnmatch import fnmatchcase
from itertools import chain
from pathlib import Path

from osysd.core.events import EventFilter, StoredEvent
from osysd.journal import blocks, strays
from osysd.journal.schema import connect_to_read
from osysd.journal.sql import has_table, marks, one, politely

HIGHEST_ID = 2**63 - 1
#: A longer list of types or devices is left out of the SQL, and only `Search._matches` applies it.
_MOST_NAMES = 400

#: Within a run the blocks' times never go back, so those that touch a period lie together.
_BLOCKS_IN_PERIOD = """
WITH RECURSIVE runs(number) AS (
    SELECT min(run) FROM blocks UNION ALL
    SELECT number + 1 FROM runs WHERE number < (SELECT max(run) FROM blocks)
) SELECT
    (SELECT last FROM blocks WHERE run = number AND latest >= ? ORDER BY latest, last LIMIT 1),
    (SELECT last FROM blocks WHERE run = number AND earliest < ? ORDER BY earliest DESC, last DESC LIMIT 1)
FROM runs ORDER BY number
"""


@contextmanager
def snapshot(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(connect_to_read(path)) as database:
        database.execute("BEGIN")
        yield database


class Search:
    """`formerly` are more names of the device. With `exact`, its own name is no glob either."""

    def __init__(
        self,
        database: sqlite3.Connection,
        wanted: EventFilter,
        formerly: tuple[str, ...] = (),
        exact: bool = False,
    ) -> None:
        self._database = database
        self._wanted = wanted
        self._text = wanted.text
        self._names = {*formerly, *wanted.formerly}
        self._glob = None
        if wanted.device and (exact or set(wanted.device).isdisjoint("*?[")):
            self._names.add(wanted.device)
        elif wanted.device:
            self._glob = wanted.device.replace("[^", "[!")
        #: A condition on the columns `device` and `type`, and its values.
        self._kinds = "1"
        self._kind_values: list[str] = []
        if wanted.device and len(self._names) <= _MOST_NAMES:
            globs = [self._glob.replace("[!", "[^")] if self._glob else []
            self._kinds = f"(device IN ({marks(len(self._names))}){' OR device GLOB ?' * len(globs)})"
            self._kind_values += [*self._names, *globs]
        if 0 < len(wanted.types) <= _MOST_NAMES:
            self._kinds += f" AND type IN ({marks(len(wanted.types))})"
            self._kind_values += wanted.types

    def events(self, after: int, through: int, backwards: bool = False) -> Iterator[StoredEvent]:
        parts = [self.packed(after, through, backwards), self.plain(after, through, backwards)]
        return chain(*(reversed(parts) if backwards else parts))

    def start(self, after: int) -> int | None:
        """The first id beyond `after` that the indexes do not rule out."""
        for block in self._blocks(after, HIGHEST_ID, backwards=False):
            before = one(self._database, "SELECT first - 1 FROM blocks WHERE last = ?", block)
            # An id that exists: after a restoration, one block spans a gap of many pages.
            return next(blocks.times(self._database, max(after, before)))[0]
        first: int | None = one(self._database, "SELECT min(id) FROM events WHERE id > ?", after)
        return first

    def packed(
        self, after: int = 0, through: int = HIGHEST_ID, backwards: bool = False
    ) -> Iterator[StoredEvent]:
        for block in politely(self._blocks(after, through, backwards), 1):
            events = blocks.read(self._database, block)
            for event in reversed(events) if backwards else events:
                if after < event.id <= through and self._matches(event):
                    yield event

    def plain(
        self, after: int = 0, through: int = HIGHEST_ID, backwards: bool = False
    ) -> Iterator[StoredEvent]:
        database, condition, values = self._database, self._kinds, [*self._kind_values]
        for test, moment in (("time >= ?", self._wanted.since), ("time < ?", self._wanted.until)):
            if moment and self._wanted.by == "time":
                condition += f" AND {test}"
                values.append(moment)
        if self._text and self._text.isascii():
            condition += r" AND (instr(json, ?) OR instr(json, '\'))"
            values.append(self._text)
        after = max(after, (one(database, "SELECT min(id) FROM events") or 1) - 1)
        indexed = 0
        # Formats 1 and 2 have this index. It serves until their rows are packed.
        if self._wanted.device and not self._glob and len(self._names) == 1:
            indexed = one(database, "SELECT indexed FROM server") if has_table(database, "by_device") else 0
        parts = [
            ("by_device CROSS JOIN events USING (device, id)", after, min(through, indexed)),
            ("events", max(after, indexed), through),
        ]
        for table, low, high in reversed(parts) if backwards else parts:
            if low < high:
                query = (
                    f"SELECT id, time, device, type, json FROM {table} "
                    f"WHERE id > ? AND id <= ? AND {condition} ORDER BY id {'DESC' * backwards}"
                )
                rows = database.execute(query, [low, high, *values])
                yield from filter(self._matches, map(StoredEvent._make, rows))

    def _matches(self, event: StoredEvent) -> bool:
        wanted, text = self._wanted, self._text
        if wanted.types and event.type not in wanted.types:
            return False
        is_named = not wanted.device or event.device in self._names
        if not is_named and not (self._glob and fnmatchcase(event.device, self._glob)):
            return False
        if text is not None:
            may_hold = text in event.json or "\\" in event.json  # So that most events need no parsing.
            if not may_hold or blocks.text_of(event.json) != text:
                return False
        return wanted.is_in_period(event)

    def _blocks(self, after: int, through: int, backwards: bool) -> Iterator[int]:
        """The blocks on which all the indexes agree. Each index in turn skips ahead to its next one."""
        database = self._database
        if not has_table(database, "blocks"):
            return
        through = one(database, "SELECT min(last) FROM blocks WHERE last >= ?", through) or through
        nearest, beyond = ("max", "<=") if backwards else ("min", ">=")
        seeks: list[tuple[str, list[object]]] = []
        if self._text is not None:
            query = f"SELECT {nearest}(block) FROM by_text WHERE block {beyond} ? AND text = ?"
            seeks.append((query, [blocks.text_key(self._text)]))
        if self._kind_values:
            query = f"SELECT {nearest}(block) FROM by_kind WHERE kind = kinds.id AND block {beyond} ?"
            seeks.append(
                (f"SELECT {nearest}(({query})) FROM kinds WHERE {self._kinds}", [*self._kind_values])
            )
        seeks = seeks or [(f"SELECT {nearest}(last) FROM blocks WHERE last {beyond} ?", [])]
        spans = self._spans(after + 1, through)
        for low, high in reversed(spans) if backwards else spans:
            position = high if backwards else low
            while low <= position <= high:
                found = [one(database, query, position, *values) for query, values in seeks]
                if None in found:
                    return
                position = min(found) if backwards else max(found)
                if len(set(found)) == 1 and low <= position <= high:
                    yield position
                    position += -1 if backwards else 1

    def _spans(self, low: int, high: int) -> list[tuple[int, int]]:
        since, until = self._wanted.since, self._wanted.until
        if not since and not until:
            return [(low, high)]
        if self._wanted.by == "time":
            return self._arrived(since, until, low, high)
        if not has_table(self._database, "strays"):
            return [(low, high)]
        spans = self._arrived(since, until and strays.usual_arrival(until), low, high)
        noted = strays.find(self._database, since or "", until or "~", low, high)
        apart = [block for block in noted if not any(first <= block <= last for first, last in spans)]
        return sorted([*spans, *((block, block) for block in apart)])

    def _arrived(self, since: str | None, until: str | None, low: int, high: int) -> list[tuple[int, int]]:
        runs = self._database.execute(_BLOCKS_IN_PERIOD, (since or "", until or "~"))
        return [(max(low, first), min(high, last)) for first, last in runs if first and last]
