"""Events and recorded commands as an Excel workbook. Every method blocks."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, tzinfo
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import xlsxwriter  # type: ignore[import-untyped]
from xlsxwriter.exceptions import FileCreateError  # type: ignore[import-untyped]

from osysd.core.events import StoredEvent
from osysd.journal.export import EVENT_COLUMNS, WORKBOOK, Exporter
from osysd.journal.store import CommandRecord

CONTENT_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
#: Excel's limits: the rows of a sheet, the characters of a cell, and the digits of a number.
MOST_ROWS = 1_048_576
_LONGEST_TEXT = 32_767
_LARGEST_NUMBER = 10**15
_CUT = " [cut: export as jsonl for the whole text]"
_CHUNK = 256 * 1024


class _Cells(Exporter):
    """A cell has a type, so text needs none of the guards that it gets in CSV."""

    def _text(self, value: object) -> object:
        return None if value is None else str(value)

    def _number(self, value: object) -> object:
        is_exact = isinstance(value, int | float) and abs(value) < _LARGEST_NUMBER
        return value if is_exact else self._text(value)

    def _time(self, moment: str | None) -> object:
        return moment and datetime.fromisoformat(moment).astimezone(self.zone).replace(tzinfo=None)


class Workbook:
    """Rows wait in a temporary folder, not in memory. Add them, `finish`, `read` the file, and `discard`."""

    def __init__(
        self, zone: tzinfo, labels: Mapping[str, str] | None = None, of_commands: bool = False
    ) -> None:
        self._cells, self._labels = _Cells(WORKBOOK, zone), labels or {}
        self._title = "commands" if of_commands else "events"
        self._columns = [
            *self._cells.columns(CommandRecord._fields if of_commands else EVENT_COLUMNS),
            "label",
        ]
        self._folder = TemporaryDirectory(prefix="osysd-export-")
        self._path = Path(self._folder.name, "export.xlsx")
        self._file: BinaryIO | None = None
        options = {"constant_memory": True, "tmpdir": self._folder.name, "use_zip64": True}
        self._book = xlsxwriter.Workbook(str(self._path), options)
        self._bold = self._book.add_format({"bold": True})
        self._date = self._book.add_format({"num_format": "dd/mm/yyyy hh:mm:ss"})
        # So that a badge keeps its zeros even when somebody edits its cell.
        self._plain = self._book.add_format({"num_format": "@"})
        self._add_sheet()

    def events(self, events: Iterable[StoredEvent]) -> None:
        for event in events:
            for row in self._cells.event_rows(json.loads(event.json)):
                self._add_row([*row, self._labels.get(event.device)])

    def commands(self, records: Iterable[CommandRecord]) -> None:
        for record in records:
            self._add_row([*self._cells.command_row(record), self._labels.get(record.device)])

    def finish(self) -> None:
        self._end_sheet()
        try:
            self._book.close()
        except FileCreateError as error:
            raise error.args[0] from None
        self._file = self._path.open("rb")

    def read(self) -> bytes:
        """The next part of the finished file, or nothing at its end."""
        assert self._file is not None
        return self._file.read(_CHUNK)

    def discard(self) -> None:
        for file in filter(None, [self._file, *(sheet.row_data_fh for sheet in self._book.worksheets())]):
            with suppress(OSError):  # On a full disk, closing fails as writing did.
                file.close()
        self._folder.cleanup()

    def _add_sheet(self) -> None:
        number = len(self._book.worksheets()) + 1
        self._sheet: Any = self._book.add_worksheet(self._title + f" {number}" * (number > 1))
        self._sheet.freeze_panes(1, 0)
        for column, name in enumerate(self._columns):
            self._sheet.set_column(column, column, 20 if name.endswith(("time", "happened", "label")) else 14)
            self._sheet.write_string(0, column, name, self._bold)
        self._row = 0

    def _end_sheet(self) -> None:
        self._sheet.autofilter(0, 0, self._row, len(self._columns) - 1)

    def _add_row(self, cells: Sequence[object]) -> None:
        if self._row + 1 == MOST_ROWS:
            self._end_sheet()
            self._add_sheet()
        self._row += 1
        for column, cell in enumerate(cells):
            if isinstance(cell, datetime):
                self._sheet.write_datetime(self._row, column, cell, self._date)
            elif isinstance(cell, int | float):
                self._sheet.write_number(self._row, column, +cell)
            elif cell:
                text = str(cell).encode(errors="backslashreplace").decode()
                if len(text) > _LONGEST_TEXT:
                    text = text[: _LONGEST_TEXT - len(_CUT)] + _CUT
                self._sheet.write_string(self._row, column, text, self._plain)
