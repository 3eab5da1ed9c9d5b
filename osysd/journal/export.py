"""Events and recorded commands as CSV or JSON Lines, a page at a time."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, tzinfo
from typing import Any

import attrs

from osysd.core.events import StoredEvent
from osysd.journal.store import CommandRecord

FORMATS = ("csv", "excel-fr", "jsonl")
#: The format that `osysd.journal.workbook` writes.
WORKBOOK = "xlsx"
EVENT_COLUMNS = (
    *("id", "time", "site", "bus", "device", "type", "text", "channel", "value", "unit"),
    *("device_time", "flags", "data", "raw", "happened", "journal"),
)
#: With local times, each of these has a column for its offset, as an hour comes twice when summer time ends.
_TIMES = ("time", "device_time", "happened")

_FORMULA = re.compile(r"[\t\r\n]|[\s\x00-\x1f]*[=+\-@＝＋－＠]")
#: What a spreadsheet would turn into a number or a date.
_NUMBER_LIKE = re.compile(r"[0-9][0-9 .,:/eE-]*")


@attrs.frozen
class Exporter:
    format: str
    #: The time zone in which the format `excel-fr` writes times.
    zone: tzinfo
    keep_zeros: bool = False

    def heading(self, columns: Sequence[str] = EVENT_COLUMNS) -> str:
        if self.format == "jsonl":
            return ""
        # Excel reads UTF-8 only after a byte order mark.
        return "\ufeff" * (self.format == "excel-fr") + self._table([self.columns(columns)])

    def columns(self, names: Sequence[str]) -> list[str]:
        return [*names, *(f"{name}_offset" for name in _TIMES if name in names and self._is_local)]

    @property
    def _is_local(self) -> bool:
        return self.format in ("excel-fr", WORKBOOK)

    def events(self, events: Iterable[StoredEvent]) -> str:
        if self.format == "jsonl":
            return "".join(f"{event.json}\n" for event in events)
        return self._table(row for event in events for row in self.event_rows(json.loads(event.json)))

    def commands(self, records: Iterable[CommandRecord]) -> str:
        if self.format == "jsonl":
            return "".join(f"{json.dumps(record._asdict())}\n" for record in records)
        return self._table(map(self.command_row, records))

    def command_row(self, record: CommandRecord) -> Sequence[object]:
        return record.id, self._time(record.time), *map(self._text, record[2:]), *self._offsets([record.time])

    def event_rows(self, event: dict[str, Any]) -> Iterator[Sequence[object]]:
        """One row, or one for each channel of a measurement."""
        data = event["data"]
        text = data.get("text", data.get("key", data.get("alarm", "")))
        # A plugin's events may use the same keys for other things.
        if isinstance(values := data.get("values"), dict) and values:
            units = data["units"] if isinstance(data.get("units"), dict) else {}
            readings = [(name, value, units.get(name)) for name, value in values.items()]
        else:
            value = next(
                (data[key] for key in ("value", "count", "state", "active", "pressed") if key in data), None
            )
            readings = [(data.get("input", data.get("port")), value, data.get("unit"))]
        for channel, value, unit in readings:
            yield (
                event["id"],
                self._time(event["time"]),
                *(self._text(event[key]) for key in ("site", "bus", "device", "type")),
                self._text(text),
                channel if isinstance(channel, int) else self._text(channel),
                self._number(value),
                self._text(unit),
                self._time(event["device_time"]),
                " ".join(event["flags"]),
                json.dumps(data, ensure_ascii=False),
                self._text(event["raw"]),
                self._time(event["happened"]),
                self._text(event.get("journal")),
                *self._offsets(event[name] for name in _TIMES),
            )

    def _text(self, value: object) -> object:
        text = "" if value is None else str(value)
        if _FORMULA.match(text):
            return f"'{text}"
        return f'="{text}"' if self.keep_zeros and _NUMBER_LIKE.fullmatch(text) else text

    def _number(self, value: object) -> object:
        if not isinstance(value, int | float):
            return self._text(value)
        number = str(+value)  # The plus turns true and false into 1 and 0.
        return number.replace(".", ",") if self.format == "excel-fr" else number

    def _time(self, moment: str | None) -> object:
        if moment is None or self.format != "excel-fr":
            return moment or ""
        return datetime.fromisoformat(moment).astimezone(self.zone).strftime("%d/%m/%Y %H:%M:%S")

    def _offsets(self, moments: Iterable[str | None]) -> list[str]:
        """Such as UTC+02:00. A spreadsheet would take a bare +02:00 for a formula."""
        if not self._is_local:
            return []
        offsets = (
            moment and datetime.fromisoformat(moment).astimezone(self.zone).strftime("%z")
            for moment in moments
        )
        return [f"UTC{offset[:3]}:{offset[3:5]}" if offset else "" for offset in offsets]

    def _table(self, rows: Iterable[Sequence[object]]) -> str:
        output = io.StringIO()
        csv.writer(output, delimiter=";" if self.format == "excel-fr" else ",").writerows(rows)
        return output.getvalue()
