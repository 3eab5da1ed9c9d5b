"""When each device was last heard, kept across restarts without a commit for each frame.

A clean stop saves the times. They are also saved every few minutes, and when a device goes offline.
"""

from collections.abc import Iterable

from osysd.core.interfaces import IEventStore

_SOURCE = "last heard"
_SAVE_SECONDS = 300.0


class LastHeard:
    """One device's entry in the record that all devices share."""

    def __init__(self, journal: IEventStore, bus: str, device: str, formerly: Iterable[str]) -> None:
        self._journal, self._bus, self._device = journal, bus, device
        self._source = journal.source(_SOURCE)
        self._times: dict[str, float] = self._source.notes.setdefault("devices", {})
        earlier = [self._times[name] for name in formerly if name in self._times]
        self.time: float | None = self._times.get(device, max(earlier, default=None))

    def note(self, now: float | None) -> None:
        self.time = now
        if now is None:
            return
        self._times[self._device] = now
        # The distance counts either way, because the wall clock can be set back.
        if abs(now - self._source.notes.setdefault("saved", now)) >= _SAVE_SECONDS:
            self._write(now)

    def save(self, now: float) -> None:
        """Saves the record, unless this entry is on disk already. A whole bus going offline writes once."""
        if self.time is not None and not self.time < self._source.notes.get("saved", 0) <= now:
            self._write(now)

    def _write(self, now: float) -> None:
        if self._journal.healthy:
            self._source.notes["saved"] = now
            self._journal.append(self._bus, self._device, [], self._source)
