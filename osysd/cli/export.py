"""`osysd export`."""

import argparse
import json
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from fnmatch import fnmatchcase
from pathlib import Path
from typing import BinaryIO

from osysd.cli.common import add_config_option
from osysd.cli.visiting import readable
from osysd.config import load
from osysd.config.sections import ServerSettings
from osysd.core.errors import StartupError
from osysd.core.events import EventFilter, StoredEvent, known_types
from osysd.devices.registry import FAMILIES
from osysd.journal import reader, schema
from osysd.journal.backup import open_checked
from osysd.journal.export import FORMATS, Exporter
from osysd.journal.lineage import labelled, unlabelled
from osysd.journal.sql import has_table, one
from osysd.journal.store import CommandRecord

_PAGE = 5000
_SQLITE_MARK = b"SQLite format 3\0"


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser, required=False)
    parser.add_argument(
        "--journal", type=Path, metavar="FILE", help="this journal or backup, not the configuration's"
    )
    parser.add_argument(
        "--since", metavar="TIME", help="such as 2026-03-02 or 2026-03-02T06:00, in the site's time"
    )
    parser.add_argument("--until", metavar="TIME", help="not included")
    parser.add_argument("--device", metavar="GLOB")
    parser.add_argument("--type", metavar="A,B")
    parser.add_argument("--text", help="only entries with exactly this text, such as a badge's number")
    parser.add_argument("--format", type=str.lower, choices=FORMATS, default="csv")
    parser.add_argument("--keep-zeros", action="store_true", help='write a badge such as 007 as ="007"')
    parser.add_argument("--commands", action="store_true", help="the record of commands, in place of events")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="in place of standard output")


def run(options: argparse.Namespace) -> int:
    for name in ("type", "text"):
        if options.commands and getattr(options, name):
            raise StartupError(f"--{name} selects events, so it cannot go with --commands")
    config = load(options.config) if options.config else None
    if (path := options.journal or (config.journal if config else None)) is None:
        raise StartupError("name a configuration with -c, or a journal with --journal")
    server = config.server if config else ServerSettings()
    if server.zone_warning:
        print(f"warning: {server.zone_warning}", file=sys.stderr)
    # Held open throughout, so that a server that stops meanwhile leaves its -wal and -shm files in place.
    with readable(path) as source, open_checked(source) as database:
        types = known_types(schema.plugin_types(database), *(each.event_types for each in FAMILIES.values()))
        wanted = EventFilter.parse(options.device, options.type, types).with_text(options.text)
        wanted = wanted.between(options.since, options.until, server.zone)
        exporter = Exporter(options.format, server.zone, options.keep_zeros)
        if options.commands:
            _write(_commands(source, wanted, exporter), options.output)
        else:
            last, earlier = reader.last_id(database), _earlier_ids(database)
            _write(_events(source, wanted, exporter, last, earlier), options.output)
    return 0


def _write(pages: Iterator[str], target: Path | None) -> None:
    try:
        with _open(target) as output:
            output.writelines(page.encode(errors="replace") for page in pages)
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


def _events(
    path: Path, wanted: EventFilter, exporter: Exporter, last: int, earlier: dict[str, int]
) -> Iterator[str]:
    """Each page is a read of its own, so a slow pipe never keeps the server from tidying its log."""
    yield exporter.heading()
    position = 0
    while position < last:
        events, position = reader.read_page(path, wanted, position, last, _PAGE)
        yield exporter.events(_as_first_sent(event, earlier) for event in events)


def _commands(path: Path, wanted: EventFilter, exporter: Exporter) -> Iterator[str]:
    yield exporter.heading(CommandRecord._fields)
    position = 0
    while records := reader.read_commands(path, position, _PAGE):
        position = records[-1].id
        yield exporter.commands(
            record
            for record in records
            if wanted.covers(record.time) and fnmatchcase(record.device, wanted.device or "*")
        )
