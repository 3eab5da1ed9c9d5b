"""What a stream of events yields."""

import json
from datetime import UTC, datetime
from typing import Any

import attrs


@attrs.frozen
class Event:
    id: int
    time: datetime
    site: str
    bus: str
    device: str
    type: str
    data: dict[str, Any]
    device_time: datetime | None
    flags: tuple[str, ...]
    raw: bytes | None
    #: The best knowledge of when it happened. `time` is when osysd received it.
    happened: datetime = attrs.field()
    #: The id of the journal that gave this event its `id`. None from a server that is too old to say.
    journal: str | None = None

    @happened.default
    def _happened_by_default(self) -> datetime:
        """For a server that is too old to say."""
        stamp = self.device_time if "degraded" in self.flags else None
        return stamp.astimezone(UTC) if stamp else self.time

    @property
    def text(self) -> str:
        """What was scanned, swiped or typed; empty for other events."""
        return str(self.data.get("text", ""))

    @classmethod
    def from_json(cls, text: str) -> "Event":
        body = json.loads(text)
        event = cls(
            **{name: body[name] for name in ("id", "site", "bus", "device", "type", "data")},
            time=datetime.fromisoformat(body["time"]),
            device_time=body["device_time"] and datetime.fromisoformat(body["device_time"]),
            flags=tuple(body["flags"]),
            raw=body["raw"] and bytes.fromhex(body["raw"]),
            journal=body.get("journal"),
        )
        if "happened" in body:
            return attrs.evolve(event, happened=datetime.fromisoformat(body["happened"]))
        return event


@attrs.frozen
class Subscribed:
    """Opens the stream of each connection. What comes before the next `CaughtUp` is a backlog."""

    journal: str
    #: The stream goes on with the events that follow this id.
    after: int
    #: The newest event that the journal had at that moment.
    last_id: int
    #: How many events after our place the journal no longer holds.
    missed: int


@attrs.frozen
class CaughtUp:
    """Every wanted event up to `id` has been yielded."""

    id: int
