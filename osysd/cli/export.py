"""`osysd export`."""

import argparse
import json
import sqlite3
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from datetime import tzinfo
from difflib import get_close_matches
from fnmatch import fnmatchcase
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from osysd.cli.common import add_config_option
from osysd.cli.visiting import readable
from osysd.config import load
from osysd.config.sections import ServerSettings
from osysd.core.errors import StartupError, quoted
from osysd.core.events import TIME_FIELDS, EventFilter, StoredEvent, known_types, period_warnings
from osysd.core.renames import labels, renames
from osysd.core.text import one_line
from osysd.devices.registry import FAMILIES
from osysd.journal import reader, schema
from osysd.journal.backup import open_checked
from osysd.journal.export import FORMATS, WORKBOOK, Exporter
from osysd.journal.lineage import labelled, unlabelled
from osysd.journal.sql import has_table, one
from osysd.journal.store import CommandRecord
from osysd.journal.workbook import Workbook

_PAGE = 5000
_SQLITE_MARK = b"SQLite format 3\0"
_BY_SUFFIX = {".xlsx": WORKBOOK, ".jsonl": "jsonl"}

_EventPages = Iterator[list[StoredEvent]]
_CommandPages = Iterator[list[CommandRecord]]


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser, required=False)
    parser.add_argument(
        "--journal", type=Path, metavar="FILE", help="this journal or backup, not the configuration's"
    )
    parser.add_argument(
        "--since",
        metavar="TIME",
        help="such as 2026-03, 2026-03-02T06:00 or '13/01/2026 8h30', in the site's time",
    )
    parser.add_argument("--until", metavar="TIME", help="not included")
    parser.add_argument(
        "--by",
        type=str.lower,
        choices=TIME_FIELDS,
        help="whether the dates select by the time of arrival (default) or by when it happened",
    )
    parser.add_argument("--device", metavar="GLOB")
    parser.add_argument("--type", metavar="A,B")
    parser.add_argument("--text", help="only entries with exactly this text, such as a badge's number")
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=(*FORMATS, WORKBOOK),
        help="(default: by the ending of the output's name, or else csv)",
    )
    parser.add_argument("--keep-zeros", action="store_true", help='write a badge such as 007 as ="007"')
    parser.add_argument("--commands", action="store_true", help="the record of commands, in place of events")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="in place of standard output")


def run(options: argparse.Namespace) -> int:
    for name in ("type", "text", "by"):
        if options.commands and getattr(options, name):
            raise StartupError(f"--{name} selects events, so it cannot go with --commands")
    suffix = options.output.suffix.lower() if options.output else ""
    format = options.format or _BY_SUFFIX.get(suffix, "csv")
    if format == WORKBOOK and options.output is None and sys.stdout.isatty():
        raise StartupError("a workbook cannot be shown in a terminal; name a file, as in -o hours.xlsx")
    if suffix in (".xls", ".xlsx", ".ods") and (format, suffix) != (WORKBOOK, ".xlsx"):
        _warn(f"{options.output} will hold {format}, whatever its name says")
    config = load(options.config) if options.config else None
    if (path := options.journal or (config.journal if config else None)) is None:
        raise StartupError("name a configuration with -c, or a journal with --journal")
    server = config.server if config else ServerSettings()
    if server.zone_warning:
        _warn(server.zone_warning)
    devices = [each for bus in config.buses.values() for each in bus.devices.items()] if config else []
    # Held open throughout, so that a server that stops meanwhile leaves its -wal and -shm files in place.
    with readable(path) as source, open_checked(source) as database:
        types = known_types(schema.plugin_types(database), *(each.event_types for each in FAMILIES.values()))
        wanted = EventFilter.parse(options.device, options.type, types).with_text(options.text)
        wanted = wanted.between(options.since, options.until, server.zone, options.by or "time")
        wanted = wanted.with_former_names(renames(devices))
        for warning in period_warnings(options.since, options.until, server.zone):
            _warn(warning)
        if wanted.device:
            _warn_if_unknown(wanted.device, {name for name, _ in devices}, database)
        # Only one of the two is read.
        commands = _commands(source, wanted) if options.commands else None
        events = _events(source, wanted, reader.last_id(database), _earlier_ids(database))
        if format == WORKBOOK:
            _write_workbook(server.zone, labels(devices), events, commands, options.output)
        else:
            pages = _as_text(Exporter(format, server.zone, options.keep_zeros), events, commands)
            _write((page.encode(errors="replace") for page in pages), options.output)
    return 0


def _warn(warning: str) -> None:
    print(f"warning: {one_line(warning)}", file=sys.stderr)


def _warn_if_unknown(glob: str, configured: set[str], database: sqlite3.Connection) -> None:
    """No error, as a script may export a device that has yet to send anything."""
    if any(fnmatchcase(name, glob) for name in configured):
        return
    known = sorted(filter(None, configured | reader.device_names(database)))
    if any(fnmatchcase(name, glob) for name in known):
        return
    by_lower = {name.lower(): name for name in known}
    near = [by_lower[name] for name in get_close_matches(glob.lower(), by_lower, cutoff=0.55)]
    listed = f"; the devices are {', '.join(known[:10])}{', ...' * (len(known) > 10)}" * bool(known)
    hint = f"; did you mean {' or '.join(near)}?" if near else listed
    _warn(f"no device matches {quoted(glob)}, so the export is empty{hint}")


def _as_text(exporter: Exporter, events: _EventPages, commands: _CommandPages | None) -> Iterator[str]:
    if commands is None:
        yield exporter.heading()
        yield from map(exporter.events, events)
    else:
        yield exporter.heading(CommandRecord._fields)
        yield from map(exporter.commands, commands)


def _write_workbook(
    zone: tzinfo,
    labels: dict[str, str],
    events: _EventPages,
    commands: _CommandPages | None,
    target: Path | None,
) -> None:
    try:
        book = Workbook(zone, labels, of_commands=commands is not None)
        try:
            if commands is None:
                book.events(chain.from_iterable(events))
            else:
                book.commands(chain.from_iterable(commands))
            book.finish()
            _write(iter(book.read, b""), target)
        finally:
            book.discard()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StartupError(f"cannot make the workbook in TMPDIR: {error.strerror}") from None


def _write(parts: Iterable[bytes], target: Path | None) -> None:
    try:
        with _open(target) as output:
            output.writelines(parts)
            output.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StartupError(f"cannot write {target or 'the output'}: {error.strerror}") from None


def _open(path: Path | None) -> AbstractContextManager[BinaryIO]:
    if path is None:
        return nullcontext(sys.stdout.buffer)
    if path.is_file() and _is_precious(path):
        raise StartupError(f"{path} looks like a journal or a configuration, and was not overwritten")
    return open(path, "wb")


def _is_precious(path: Path) -> bool:
    # By name first, as opening a live journal to look at it could disturb its locks.
    journal = str(path.resolve()).removesuffix("-wal").removesuffix("-shm")
    if ".sqlite" in path.name or path.suffix == ".toml" or Path(f"{journal}.lock").exists():
        return True
    with open(path, "rb") as file:
        return file.read(len(_SQLITE_MARK)) == _SQLITE_MARK


def _earlier_ids(database: sqlite3.Connection) -> dict[str, int]:
    """The ids that a restored journal had before, each with the last event that it gave."""
    query = "SELECT value FROM meta WHERE key = 'earlier_ids'"
    return dict(json.loads((has_table(database, "meta") and one(database, query)) or "{}"))


def _as_first_sent(event: StoredEvent, earlier: dict[str, int]) -> StoredEvent:
    giver = next((id for id, last in earlier.items() if event.id <= last), None)
    return labelled(unlabelled(event), giver) if giver else event


def _events(path: Path, wanted: EventFilter, last: int, earlier: dict[str, int]) -> _EventPages:
    """Each page is a read of its own, so a slow pipe never keeps the server from tidying its log."""
    position = 0
    while position < last:
        events, position = reader.read_page(path, wanted, position, last, _PAGE)
        yield [_as_first_sent(event, earlier) for event in events]


def _commands(path: Path, wanted: EventFilter) -> _CommandPages:
    position = 0
    while records := reader.read_commands(path, position, _PAGE):
        position = records[-1].id
        yield [record for record in records if wanted.covers(record.time) and wanted.names(record.device)]
