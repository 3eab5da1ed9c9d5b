"""Events on their way into the journal, and on their way out."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime, tzinfo
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import attrs

from osysd.core.arguments import Moment
from osysd.core.clock import iso_time
from osysd.core.dates import how_read
from osysd.core.errors import BadRequest, did_you_mean, quoted
from osysd.core.renames import FormerNames, former_names, widened

#: The types that every server accepts in a filter. A family declares its own in `Family.event_types`.
TYPES = (
    *("barcode", "badge", "keyboard", "aux", "key", "input", "counter"),
    *("analog", "measurement", "alarm"),
    *("init", "online", "offline", "degraded_start", "degraded_end", "unknown"),
)
#: The longest text that a filter looks for.
MAX_TEXT = 1024
#: The fields of an event that a period can apply to.
TIME_FIELDS = ("time", "happened")


def known_types(*more: Iterable[str]) -> tuple[str, ...]:
    """`TYPES`, then the other names in alphabetical order."""
    return (*TYPES, *sorted({name for names in more for name in names}.difference(TYPES)))


@attrs.define
class Event:
    """What a device reported. The journal adds the id, the time and the site."""

    type: str
    data: dict[str, Any] = attrs.Factory(dict)
    device_time: str | None = None
    flags: tuple[str, ...] = ()
    raw: bytes | None = None
    #: When it happened, in UTC, if a trusted stamp says so. Otherwise the time of its arrival is used.
    happened: str | None = None


class StoredEvent(NamedTuple):
    id: int
    time: str
    device: str
    type: str
    #: The whole event as clients get it: ASCII, on one line.
    json: str

    @property
    def happened(self) -> str:
        # It follows `raw`. Before that, it would be a key of a plugin's data.
        _, key, rest = self.json.rpartition(', "raw": ')[2].rpartition(', "happened": "')
        if key:
            return rest.partition('"')[0]
        # Journal format 1 did not store it, and trusted only the stamps of degraded mode.
        if '"degraded"' in self.json:  # A quick test, so that most events need no parsing.
            body = json.loads(self.json)
            if "degraded" in body["flags"] and body["device_time"]:
                with suppress(ValueError):  # A plugin's stamp may be any text.
                    return iso_time(datetime.fromisoformat(body["device_time"]).timestamp())
        return self.time


@attrs.define
class Source:
    """What is remembered of a terminal across restarts, to tell a repeat from a new message."""

    key: str
    last: bytes | None = None
    #: It may have sent a message that was never stored.
    in_doubt: bool = False
    #: A presence check may have gone out since, and replaced the frame that it could repeat.
    probed: bool = False
    #: Its messages that are not yet on disk.
    storing: int = 0
    #: Whatever else its driver must remember, as JSON values. Saved with each of its commits.
    notes: dict[str, Any] = attrs.Factory(dict)


@attrs.frozen
class EventFilter:
    device: str | None = None
    types: frozenset[str] = frozenset()
    #: UTC, as in `StoredEvent.time`. `since` is included and `until` is not.
    since: str | None = None
    until: str | None = None
    #: Equal to the whole of `data.text`, letter for letter.
    text: str | None = None
    #: The globs of a client's scope. The device must also match one of these.
    within: tuple[str, ...] | None = None
    #: The former names of the devices that `device` matches. Their events match too.
    formerly: tuple[str, ...] = ()
    #: Which of `TIME_FIELDS` `since` and `until` apply to.
    by: str = "time"

    @classmethod
    def parse(cls, device: str | None, types: str | None, known: Sequence[str] = TYPES) -> "EventFilter":
        """From a glob and a list such as `badge,barcode`. A type that is not `known` is refused."""
        names = frozenset(filter(None, (name.strip().lower() for name in (types or "").split(","))))
        for name in sorted(names.difference(known)):
            hint = did_you_mean(name, known) or f"; the types are {', '.join(known)}"
            raise BadRequest(f"no event type {quoted(name)}{hint}")
        if device and (len(device) > 128 or not device.isprintable()):
            raise BadRequest("device must be a name or a glob of up to 128 printable characters")
        return cls(device or None, names)

    def between(self, since: str | None, until: str | None, zone: tzinfo, by: str = "time") -> "EventFilter":
        """Adds bounds as people write them. One with no offset is in `zone`."""
        bounds = [
            _utc(name, text, zone) if text else None for name, text in (("since", since), ("until", until))
        ]
        if bounds[0] and bounds[1] and bounds[0] >= bounds[1]:
            problem = "until is not included, so it must come after since"
            raise BadRequest("; ".join([problem, *period_warnings(since, until, zone)]))
        return attrs.evolve(self, since=bounds[0], until=bounds[1], by=by)

    def with_text(self, text: str | None) -> "EventFilter":
        """An empty text, as a blank form field gives, is no condition."""
        if text and len(text) > MAX_TEXT:
            raise BadRequest(f"text must be at most {MAX_TEXT} characters")
        if text and any("\ud800" <= character <= "\udfff" for character in text):
            raise BadRequest("text is not valid UTF-8")
        return attrs.evolve(self, text=text or None)

    def with_former_names(self, formerly: FormerNames) -> "EventFilter":
        names = former_names(formerly, [self.device]) if self.device else ()
        return attrs.evolve(self, formerly=names, within=widened(self.within, formerly))

    def names(self, device: str) -> bool:
        return not self.device or fnmatchcase(device, self.device) or device in self.formerly

    def covers(self, time: str) -> bool:
        return (self.since or "") <= time and (self.until is None or time < self.until)

    def is_in_period(self, event: StoredEvent) -> bool:
        return self.covers(event.time if self.by == "time" else event.happened)

    def select(self, events: list[StoredEvent]) -> list[StoredEvent]:
        if self.types:
            events = [event for event in events if event.type in self.types]
        if self.device:
            events = [event for event in events if self.names(event.device)]
        if self.within is not None:
            events = [event for event in events if any(fnmatchcase(event.device, g) for g in self.within)]
        if self.since or self.until:
            events = [event for event in events if self.is_in_period(event)]
        if self.text is not None:
            events = [event for event in events if json.loads(event.json)["data"].get("text") == self.text]
        return events


def period_warnings(since: str | None, until: str | None, zone: tzinfo) -> list[str]:
    """How any doubtful bound was read. Call it with bounds that `EventFilter.between` has accepted."""
    bounds = (("since", since), ("until", until))
    return [warning for name, text in bounds if text for warning in how_read(name, text, zone)]


def _utc(name: str, text: str, zone: tzinfo) -> str:
    moment = Moment(name).parse(text)
    if not 1970 <= moment.year <= 9000:
        raise BadRequest(f"{name} must be in the years 1970 to 9000")
    return iso_time((moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp())
