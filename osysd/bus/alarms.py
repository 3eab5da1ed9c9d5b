"""Which alarms have been announced, so that each `active: true` gets exactly one `active: false`.

The record is saved in the same commit as the events, so the two agree after any kind of stop.
"""

import json
from collections.abc import Collection, Iterable, Sequence
from typing import Any, Protocol, runtime_checkable

from twisted.internet.defer import Deferred

from osysd.core.clock import Clock, iso_time
from osysd.core.events import Event, EventFilter, StoredEvent
from osysd.core.faultlog import warn
from osysd.core.interfaces import IEventStore

#: Its notes hold, by device name, the bus and the active alarms. A terminal's key always has a slash.
_SOURCE = "alarms"
#: While the disk is full, these events share the memory that is kept for terminals. So a device may
#: report only this many changes, and then catches up once there is room.
MOST_CHANGES_UNSTORED = 100
#: How far back a journal with no record is searched. A search of all of it could take minutes.
_SEARCHED_IDS, _SEARCHED_ALARMS = 2_000_000, 10_000


@runtime_checkable
class _Searchable(Protocol):
    last_id: int

    def read(
        self, wanted: EventFilter, after: int, through: int, limit: int, latest: bool
    ) -> Deferred[list[StoredEvent]]: ...


class AlarmRecord:
    """The announced alarms of one device."""

    def __init__(self, journal: IEventStore, bus: str, device: str, formerly: Iterable[str] = ()) -> None:
        self._journal, self._bus, self._device = journal, bus, device
        self._formerly = tuple(formerly)
        self._source = journal.source(_SOURCE)
        self._unstored = 0
        #: Changes seen while the journal is being searched. None at other times.
        self._waiting: list[tuple[list[str], dict[str, Any]]] | None = None
        for name in self._formerly:
            # A new name ends no alarm. Left under the old one, it would end as that of a removed device.
            if not self.active and self._source.notes.get(name, {}).get("active"):
                self._note(self._source.notes[name]["active"])
                self._source.notes[name] = self._source.notes[name] | {"active": []}

    @property
    def active(self) -> list[str]:
        return list(self._source.notes.get(self._device, {}).get("active", ()))

    def load(self) -> None:
        """A journal from 1.0.0 has no record, so its latest `alarm` events stand in for one."""
        journal = self._journal
        is_due = self._device not in self._source.notes and self._waiting is None
        if is_due and isinstance(journal, _Searchable):
            self._waiting = []
            Deferred.fromCoroutine(self._search(journal))

    def announce(self, active: Sequence[str], **data: Any) -> None:
        """Stores an event, with `data`, for each alarm that has begun or ended."""
        if self._waiting is not None:
            if not self._waiting or self._waiting[-1][0] != list(active):
                self._waiting.append((list(active), data))
            return
        before = self.active
        changes = {name: False for name in before if name not in active}
        changes |= {name: True for name in active if name not in before}
        if self._journal.healthy:
            self._unstored = 0
        if not changes or self._unstored >= MOST_CHANGES_UNSTORED:
            return
        self._unstored += not self._journal.healthy
        self._note(active)
        events = [Event("alarm", {"alarm": name, "active": on, **data}) for name, on in changes.items()]
        stored = self._journal.append(self._bus, self._device, events, self._source)
        # The id 0 says at once that the events were dropped, so they are still to be announced.
        stored.addCallback(lambda id: None if id else self._note(before))

    def end_all(self, clock: Clock) -> None:
        """For a device that is no longer sampled, whose alarms would otherwise stay active for ever."""
        self.announce([], acquired=iso_time(clock.wall()), initial=False, unwatched=True)

    def _note(self, active: Sequence[str]) -> None:
        self._source.notes[self._device] = {"bus": self._bus, "active": list(active)}

    async def _search(self, journal: _Searchable) -> None:
        # A name that has a record needs no search, and the record may be ahead of the disk.
        unrecorded = tuple(name for name in self._formerly if name not in self._source.notes)
        wanted, last = EventFilter(self._device, frozenset({"alarm"}), formerly=unrecorded), journal.last_id
        said: dict[str, bool] = {}
        try:
            found = await journal.read(wanted, max(0, last - _SEARCHED_IDS), last, _SEARCHED_ALARMS, True)
            alarms = (json.loads(event.json)["data"] for event in found)
            said = {alarm["alarm"]: alarm["active"] for alarm in alarms}
        except Exception as error:
            warn(f"device {self._device}", f"cannot read its earlier alarms, so one may repeat: {error}")
        if self._device not in self._source.notes:
            self._note([name for name, active in said.items() if active])
        waiting, self._waiting = self._waiting or [], None
        for active, data in waiting:
            self.announce(active, **data)


def end_alarms_of_removed(journal: IEventStore, clock: Clock, sampled: Collection[str]) -> None:
    """Ends the alarms of every device whose name is not in `sampled`."""
    for device, entry in list(journal.source(_SOURCE).notes.items()):
        if device not in sampled:
            AlarmRecord(journal, entry["bus"], device).end_all(clock)
