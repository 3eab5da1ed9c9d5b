"""Named readers of the journal, and how far each has acknowledged."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, Protocol

import attrs
from twisted.internet.defer import Deferred

from osysd.core import limits
from osysd.core.clock import iso_time
from osysd.core.errors import BadRequest, Busy, did_you_mean, quoted
from osysd.core.events import EventFilter
from osysd.journal.backlog import Backlog, Events
from osysd.journal.store import Consumer

_NAME = re.compile(rf"[\w.:@-]{{1,{limits.NAME_LENGTH}}}")
#: In `Store.meta`: the filters that each consumer last subscribed with.
FILTERS = "consumer_filters"


class _Journal(Events, Protocol):
    """What the consumers need of the journal that holds them."""

    healthy: bool
    problem: str | None

    def save_consumer(self, name: str, consumer: Consumer | None) -> Deferred[int]: ...

    def save_filters(self, filters: str) -> None: ...


class Consumers:
    def __init__(self, journal: _Journal, known: Iterable[Consumer], filters: str = "") -> None:
        self._journal = journal
        self._known = {consumer.name: consumer for consumer in known}
        self._connections: Counter[str] = Counter()
        self._exclusive: set[str] = set()
        #: By name, then by subscription: its filter, and the id after which it began.
        self._readers: dict[str, dict[object, tuple[EventFilter, int]]] = {}
        saved = _decode_filters(filters)
        self._backlogs = {
            name: Backlog(journal, consumer.acknowledged, saved.get(name, ()))
            for name, consumer in self._known.items()
        }

    def connect(self, name: str, start: int, exclusive: bool = False) -> int:
        """Returns the last id that the consumer acknowledged. For a new consumer, that is `start`."""
        if not _NAME.fullmatch(name):
            raise BadRequest(f"a consumer's name is up to {limits.NAME_LENGTH} letters, digits and ._:@-")
        if name not in self._known and len(self._known) >= limits.CONSUMERS:
            raise Busy(f"there are already {limits.CONSUMERS} consumers; remove one with forget")
        if name in self._exclusive:
            raise Busy(f"{name} is already connected with an exclusive subscription")
        if exclusive:
            if self.is_connected(name):
                raise Busy(f"{name} is already connected, so this subscription cannot be exclusive")
            self._exclusive.add(name)
        acknowledged = self._known[name].acknowledged if name in self._known else start
        self._connections[name] += 1
        self._save(name, acknowledged)
        return acknowledged

    def disconnect(self, name: str) -> None:
        self._connections -= Counter([name])
        self._exclusive.discard(name)

    def start_reading(self, name: str, reader: object, wanted: EventFilter, after: int) -> None:
        """Notes what a connection wants. One that only acknowledges never gets here."""
        self._readers.setdefault(name, {})[reader] = wanted, after
        self._follow_readers(name)

    def stop_reading(self, name: str, reader: object) -> None:
        """The last reader's filter stays in force while the consumer is away."""
        readers = self._readers.get(name, {})
        if readers.pop(reader, None) and readers:
            self._follow_readers(name)

    def count_waiting(self) -> None:
        for backlog in self._backlogs.values():
            backlog.update()

    def stop(self) -> None:
        for backlog in self._backlogs.values():
            backlog.stop()

    def stalled_for(self, name: str) -> float:
        return self._backlogs[name].stalled_for if name in self._backlogs else 0.0

    def is_connected(self, name: str) -> bool:
        return name in self._connections

    def acknowledge(self, name: str, id: int) -> Deferred[int]:
        """Acknowledges every event up to `id`. Fires once the acknowledgement is on disk."""
        if id > self._journal.last_id:
            raise BadRequest(f"there is no event {id}; the last is {self._journal.last_id}")
        return self._save(name, max(id, self._known[name].acknowledged))

    def forget(self, name: str) -> Deferred[int]:
        if name not in self._known:
            raise BadRequest(f"no consumer {quoted(name)}{did_you_mean(name, self._known)}")
        if self.is_connected(name):
            raise Busy(f"{name} is connected; stop it first")
        if not self._journal.healthy:
            raise Busy(f"{self._journal.problem}; make some room first")
        del self._known[name]
        self._readers.pop(name, None)
        backlog = self._backlogs.pop(name)
        backlog.stop()
        if backlog.filters:
            self._save_filters()
        return self._journal.save_consumer(name, None)

    def state(self) -> list[dict[str, Any]]:
        """Every consumer, starting with the one that is furthest behind."""
        return [
            consumer._asdict()
            | {
                "lag": self._backlogs[consumer.name].lag,
                "connected": self.is_connected(consumer.name),
            }
            for consumer in sorted(self._known.values(), key=self._furthest_first)
        ]

    def _furthest_first(self, consumer: Consumer) -> tuple[int, int]:
        return -self._backlogs[consumer.name].lag, consumer.acknowledged

    def _follow_readers(self, name: str) -> None:
        backlog, readers = self._backlogs[name], self._readers[name].values()
        before = backlog.filters
        backlog.follow([wanted for wanted, _ in readers], min(after for _, after in readers))
        if backlog.filters != before:
            self._save_filters()

    def _save_filters(self) -> None:
        filters = {name: backlog.filters for name, backlog in self._backlogs.items() if backlog.filters}
        self._journal.save_filters(json.dumps(filters, default=_encode_filter))

    def _save(self, name: str, acknowledged: int) -> Deferred[int]:
        self._known[name] = Consumer(name, acknowledged, iso_time(self._journal.clock.wall()))
        if name not in self._backlogs:
            self._backlogs[name] = Backlog(self._journal, acknowledged)
        self._backlogs[name].acknowledge(acknowledged)
        return self._journal.save_consumer(name, self._known[name])


def _encode_filter(wanted: EventFilter) -> dict[str, Any]:
    plain = {name: getattr(wanted, name) for name in attrs.fields_dict(EventFilter)}
    return plain | {"types": sorted(wanted.types)}


def _decode_filter(saved: dict[str, Any]) -> EventFilter:
    fields: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in saved.items()}
    return attrs.evolve(EventFilter(**fields), types=frozenset(saved["types"]))


def _decode_filters(text: str) -> dict[str, list[EventFilter]]:
    """Unreadable filters only make the lag count every event, so they do not stop a start."""
    try:
        return {name: [*map(_decode_filter, filters)] for name, filters in json.loads(text).items()}
    except (ValueError, TypeError, KeyError, AttributeError):
        return {}
