"""Named readers of the journal, and how far each has acknowledged."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, Protocol

from twisted.internet.defer import Deferred

from osysd.core import limits
from osysd.core.clock import Clock, iso_time
from osysd.core.errors import BadRequest, Busy, did_you_mean, quoted
from osysd.journal.store import Consumer

_NAME = re.compile(rf"[\w.:@-]{{1,{limits.NAME_LENGTH}}}")


class _Journal(Protocol):
    """What the consumers need of the journal that holds them."""

    clock: Clock
    last_id: int
    healthy: bool
    problem: str | None

    def save_consumer(self, name: str, consumer: Consumer | None) -> Deferred[int]: ...


class Consumers:
    def __init__(self, journal: _Journal, known: Iterable[Consumer]) -> None:
        self._journal = journal
        self._known = {consumer.name: consumer for consumer in known}
        self._connections: Counter[str] = Counter()
        self._exclusive: set[str] = set()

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
        return self._journal.save_consumer(name, None)

    def state(self) -> list[dict[str, Any]]:
        """Every consumer, starting with the one that is furthest behind."""
        return [
            consumer._asdict()
            | {
                "lag": self._journal.last_id - consumer.acknowledged,
                "connected": self.is_connected(consumer.name),
            }
            for consumer in sorted(self._known.values(), key=lambda consumer: consumer.acknowledged)
        ]

    def _save(self, name: str, acknowledged: int) -> Deferred[int]:
        self._known[name] = Consumer(name, acknowledged, iso_time(self._journal.clock.wall()))
        return self._journal.save_consumer(name, self._known[name])
