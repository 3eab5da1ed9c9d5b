"""An event as a mailbox shows it, and how old it is."""

import json
import math
import struct
from collections import deque
from datetime import datetime
from enum import IntFlag
from typing import NamedTuple

from osysd.core.events import StoredEvent
from osysd.journal.journal import Journal
from osysd.outlets.modbus.settings import MOST_TEXT_REGISTERS

#: The wall clock may differ by this much from what is expected, and not count as having been set.
_CLOCK_SLACK = 0.5
_MOST_CLOCK_STEPS = 64


class Flag(IntFlag):
    TRUNCATED = 1
    POSSIBLE_DUPLICATE = 2
    LATE = 4
    DEGRADED = 8
    INJECTED = 16
    RECOVERED = 32
    BAD_SERVER_TIME = 64


class Entry(NamedTuple):
    """Its fields are JSON values, because the entry on show is saved."""

    id: int
    journal: str
    text: str
    flags: int
    #: In seconds since 1970. None if it was entered at an unknown time.
    happened: float | None

    @classmethod
    def of(cls, stored: StoredEvent) -> "Entry":
        event = json.loads(stored.json)
        text = event["data"].get("text")
        if not isinstance(text, str):
            text = json.dumps(event["data"], ensure_ascii=False, separators=(",", ":"))
        flags = sum(flag for name, flag in Flag.__members__.items() if name.lower() in event["flags"])
        happened = datetime.fromisoformat(min(event["happened"], stored.time)).timestamp()
        # With no usable stamp, `happened` is only the time at which the terminal replayed the entry.
        is_undated = flags & Flag.DEGRADED and event["happened"] == stored.time
        # One character more than any mailbox holds is enough to show that the text was cut.
        text = text[: 2 * MOST_TEXT_REGISTERS + 1]
        return cls(stored.id, event["journal"], text, int(flags), None if is_undated else happened)

    def registers(self, text_registers: int, journal_id: str) -> bytes:
        """The flags, the length and the text."""
        whole, room = self.text.encode(errors="replace"), 2 * text_registers
        text = whole[:room].decode(errors="ignore").encode()
        flags = self.flags | (Flag.TRUNCATED if text != whole else 0)
        if self.journal != journal_id:
            # It came back with a backup, and the PLC may have taken it after that backup was made.
            flags |= Flag.POSSIBLE_DUPLICATE
        return struct.pack(">HH", flags, len(text)) + text.ljust(room, b"\0")


class Ages:
    """Measures an entry against the wall clock as it ran when the entry was stored.

    So a wrong clock, or one that is set meanwhile, makes an entry neither younger nor older.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._seen = journal.last_id
        self._started = journal.clock.seconds()
        #: For the events after an id, what to add to monotonic time to get their wall clock.
        self._offsets: deque[tuple[int, float]] = deque(maxlen=_MOST_CLOCK_STEPS)

    def note_commit(self) -> None:
        clock = self._journal.clock
        offset = clock.wall() - clock.seconds()
        if not self._offsets or abs(offset - self._offsets[-1][1]) > _CLOCK_SLACK:
            self._offsets.append((self._seen, offset))
        self._seen = self._journal.last_id

    def of(self, entry: Entry) -> float:
        """In seconds. An age that cannot be known is infinite."""
        clock = self._journal.clock
        if entry.happened is None:
            return math.inf
        if entry.id > self._seen:
            self.note_commit()
        offset = next((offset for after, offset in reversed(self._offsets) if entry.id > after), None)
        if offset is not None:
            age, least = clock.seconds() + offset - entry.happened, 0.0
        elif self._journal.clock_is_trusted and not entry.flags & Flag.BAD_SERVER_TIME:
            # It was stored before this mailbox started, so only the wall clock can tell.
            age, least = clock.wall() - entry.happened, clock.seconds() - self._started
        else:
            return math.inf
        return age if age >= least - 2 * _CLOCK_SLACK else math.inf
