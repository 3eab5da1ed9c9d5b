"""When each device was last heard, kept across restarts without a commit for each frame.

A clean stop saves the times. They are also saved every few minutes, when a device goes offline, and soon
after one is heard for the first time or after a long silence.
"""

import math
from collections.abc import Iterable

from osysd.core.interfaces import IEventStore

_SOURCE = "last heard"
_SAVE_SECONDS = 300.0
#: A short wait lets the devices that come online together share one commit.
_SOON_SECONDS = 2.0


class LastHeard:
    """One device's entry in the record that all devices share."""

    def __init__(self, journal: IEventStore, bus: str, device: str, formerly: Iterable[str]) -> None:
        self._journal, self._bus, self._device = journal, bus, device
        self._source = journal.source(_SOURCE)
        self._times: dict[str, float] = self._source.notes.setdefault("devices", {})
        known = [self._times[name] for name in (device, *formerly) if name in self._times]
        self.time: float | None = max(known, default=None)
        #: When it ended a long silence. Until the next save, a crash would bring that silence back.
        self._returned = -math.inf

    def note(self, now: float | None) -> None:
        before, self.time = self.time, now
        if now is None:
            return
        if before is None or now - before >= _SAVE_SECONDS:
            self._returned = now
        self._times[self._device] = now
        saved = self._source.notes.setdefault("saved", now)
        # The distance counts either way, because the wall clock can be set back.
        if abs(now - saved) >= (_SOON_SECONDS if saved <= self._returned else _SAVE_SECONDS):
            self._write(now)

    def save(self, now: float) -> None:
        """Saves the record, unless this entry is on disk already. A whole bus going offline writes once."""
        if self.time is not None and not self.time < self._source.notes.get("saved", 0) <= now:
            self._write(now)

    def _write(self, now: float) -> None:
        if self._journal.healthy:
            self._source.notes["saved"], self._returned = now, -math.inf
            self._journal.append(self._bus, self._device, [], self._source)
