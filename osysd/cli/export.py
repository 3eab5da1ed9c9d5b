"""`osysd export`."""

import argparse
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from fnmatch import fnmatchcase
from pathlib import Path
from typing import BinaryIO

from osysd.cli.common import add_config_option
from osysd.config import load
from osysd.config.sections import ServerSettings
from osysd.core.errors import StartupError
from osysd.core.events import EventFilter, known_types
from osysd.devices.registry import FAMILIES
from osysd.journal import reader, schema
from osysd.journal.backup import open_checked
from osysd.journal.export import FORMATS, Exporter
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
    parser.add_argument("--format", type=str.lower, choices=FORMATS, default="csv")
    parser.add_argument("--keep-zeros", action="store_true", help='write a badge such as 007 as ="007"')
    parser.add_argument("--commands", action="store_true", help="the record of commands, in place of events")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="in place of standard output")


def run(options: argparse.Namespace) -> int:
    if options.commands and options.type:
        raise StartupError("--type selects events, so it cannot go with --commands")
    config = load(options.config) if options.config else None
    if (path := options.journal or (config.journal if config else None)) is None:
        raise StartupError("name a configuration with -c, or a journal with --journal")
    zone = (config.server if config else ServerSettings()).zone
    exporter = Exporter(options.format, zone, options.keep_zeros)
    with open_checked(path) as database:
        (last,) = database.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()
        types = known_types(schema.plugin_types(database), *(each.event_types for each in FAMILIES.values()))
    wanted = EventFilter.parse(options.device, options.type, types).between(
        options.since, options.until, zone
    )
    pages = _commands(path, wanted, exporter) if options.commands else _events(path, wanted, exporter, last)
    try:
        with _open(options.output) as output:
            output.writelines(page.encode(errors="replace") for page in pages)
            output.flush()
    except sqlite3.Error as error:
        raise schema.refusal(path, error) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StartupError(f"cannot write {options.output or 'the output'}: {error.strerror}") from None
    return 0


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


def _events(path: Path, wanted: EventFilter, exporter: Exporter, last: int) -> Iterator[str]:
    """Each page is a read of its own, so a slow pipe never keeps the server from tidying its log."""
    yield exporter.heading()
    position = 0
    while position < last:
        events, position = reader.read_page(path, wanted, position, last, _PAGE)
        yield exporter.events(events)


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
