"""What the bridge must know after a restart: the events refused, and the states left on a broker."""

import json
from typing import Any

from osysd.journal.journal import Journal
from osysd.journal.store import Batch

_MOST_IDS = 10
_MOST_DEVICES_NAMED = 5


class Ledger:
    def __init__(self, journal: Journal, url: str) -> None:
        self._journal, self._key = journal, f"mqtt retained {url}"
        #: For each device: the count, the first ids, the last id and the last reason.
        self._refused: dict[str, dict[str, Any]] = json.loads(journal.store.meta.get("mqtt refused", "{}"))
        #: The topics that may hold a retained state of ours on this broker.
        self.retained: set[str] = set(json.loads(journal.store.meta.get(self._key, "[]")))
        self._saved = set(self.retained)
        self._refused_changed = False
        self._unwritten: dict[str, str] = {}

    def refuse(self, device: str, id: int, reason: str) -> None:
        record = self._kept().get(device, {"count": 0, "ids": [], "last": 0})
        if id > record["last"]:  # Or else it was counted before a break.
            ids = [*record["ids"], id][:_MOST_IDS]
            self._refused[device] = {"count": record["count"] + 1, "ids": ids, "last": id, "reason": reason}
            self._refused_changed = True

    def forget_refusals(self) -> None:
        self._refused_changed |= bool(self._refused)
        self._refused.clear()

    @property
    def warning(self) -> str | None:
        if not (kept := self._kept()):
            return None
        named = [
            f"{device} {', '.join(map(str, record['ids']))}"
            + (f" and others up to {record['last']}" if record["count"] > _MOST_IDS else "")
            + f" ({record['reason']})"
            for device, record in list(kept.items())[:_MOST_DEVICES_NAMED]
        ]
        if len(kept) > len(named):
            named.append(f"and those of {len(kept) - len(named)} more devices")
        count = sum(record["count"] for record in kept.values())
        events = "1 event, which stays" if count == 1 else f"{count} events, which stay"
        return f"the MQTT broker refused {events} in the journal: {'; '.join(named)}"

    def save(self) -> None:
        meta, self._unwritten = self._unwritten, {}
        if self._refused_changed:
            self._refused_changed = False
            meta["mqtt refused"] = json.dumps(self._kept())
        if self.retained != self._saved:
            self._saved = set(self.retained)
            meta[self._key] = json.dumps(sorted(self.retained))
        if meta:
            self._journal.store.meta |= meta  # For the bridge that a reload starts.
            writing = self._journal.maintain(lambda store: store.write(Batch(meta=meta)))
            writing.addErrback(lambda _: self._write_later(list(meta)))

    def _write_later(self, keys: list[str]) -> None:
        self._unwritten |= {key: self._journal.store.meta.get(key, "{}") for key in keys}

    def _kept(self) -> dict[str, dict[str, Any]]:
        first = self._journal.first_id
        return {device: record for device, record in self._refused.items() if record["last"] >= first}
