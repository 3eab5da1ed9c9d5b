"""A journal's id, and the ids that it had before it was restored from a backup.

A copy gets a new id when it is first served, because the original may have gone on to other events.
The events in the copy keep the id that they were first sent with, so that they are known as repeats.
"""

import json
import secrets

from osysd.core.errors import BadRequest, quoted
from osysd.core.events import StoredEvent
from osysd.journal.store import Batch, Store

#: In `Store.meta` of a copy not yet served: the last id that it shares with the original, or `ALL`.
COPIED = "copied_through"
ALL = "all"
_KEY = ', "journal": '


def labelled(event: StoredEvent, journal_id: str) -> StoredEvent:
    id, time, device, type, line = event
    return StoredEvent(id, time, device, type, f'{line[:-1]}{_KEY}"{journal_id}"}}')


def unlabelled(event: StoredEvent) -> StoredEvent:
    start, key, rest = event.json.rpartition(_KEY)
    return event._replace(json=start + "}") if key and "," not in rest else event


class Lineage:
    def __init__(self, store: Store) -> None:
        self.id = store.id
        #: Each earlier id, oldest first, with the last event that is kept from it.
        self._earlier: dict[str, int] = json.loads(store.meta.get("earlier_ids", "{}"))
        if copied := store.meta.get(COPIED):
            self._earlier[self.id] = store.last_event_id if copied == ALL else int(copied)
            self.id = store.id = secrets.token_hex(16)
            store.write(Batch(meta={"id": self.id, "earlier_ids": json.dumps(self._earlier), COPIED: ""}))

    def require(self, after: int | None, journal_id: str) -> None:
        """Refuses a place unless this journal holds the same history up to it."""
        if journal_id == self.id:
            return
        if journal_id not in self._earlier:
            raise BadRequest(
                f"this is journal {self.id}, and your place is in another journal, {quoted(journal_id)}"
            )
        if (after or 0) > (last := self._earlier[journal_id]):
            raise BadRequest(
                f"this is another journal, {self.id}, restored from a backup of yours that ends at event "
                f"{last}. It lacks the later events that you saw: go on with after={last}"
            )

    def relabel(self, events: list[StoredEvent]) -> list[StoredEvent]:
        if not self._earlier:
            return events
        return [labelled(unlabelled(event), self._giver(event.id)) for event in events]

    def _giver(self, event_id: int) -> str:
        return next((id for id, last in self._earlier.items() if event_id <= last), self.id)
