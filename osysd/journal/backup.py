"""Copies a journal, also while a server writes it. Every function blocks."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from osysd.core.errors import StartupError
from osysd.journal import schema

#: A restored journal skips this many ids: more than a site uses between a backup and its restoration.
RESTORE_GAP = 1_000_000_000


@contextmanager
def open_checked(path: Path) -> Iterator[sqlite3.Connection]:
    if not path.is_file():
        raise StartupError(f"there is no journal at {path}")
    try:
        with closing(schema.connect_to_read(path)) as database:
            schema.check(database, path)
            yield database
    except (sqlite3.Error, UnicodeDecodeError) as error:  # SQLite's message can quote damaged bytes.
        raise schema.refusal(path, error) from None


def copy_journal(source: Path, target: Path, skip_ids: int = 0) -> int:
    """Makes `target`, whole and verified or not at all. Returns the last event's id."""
    leftovers = [path for path in (target, Path(f"{target}-wal")) if os.path.lexists(path)]
    if leftovers:
        raise StartupError(
            f"{leftovers[0]} exists, and is never overwritten: move it away, or choose another name"
        )
    try:
        with tempfile.TemporaryDirectory(dir=target.absolute().parent, prefix=".osysd-") as folder:
            draft = Path(folder, target.name)
            with (
                open_checked(source) as database,
                closing(sqlite3.connect(draft, isolation_level=None)) as copy,
            ):
                try:
                    database.backup(copy)
                except sqlite3.OperationalError as error:
                    raise StartupError(f"cannot write {target}: {error}") from None
                copy.execute("PRAGMA journal_mode = DELETE")
                schema.verify(copy)
                last = copy.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()[0]
                if skip_ids:
                    _skip_ids(copy, skip_ids)
            os.rename(draft, target)
        _sync(target.absolute().parent)
    except OSError as error:
        raise StartupError(f"cannot write {target}: {error.strerror}") from None
    return int(last)


def _skip_ids(copy: sqlite3.Connection, count: int) -> None:
    """Moves the next id past those given out since the backup was made.

    Applications have seen those ids, and would take a new event with one of them for a repeat.
    """
    if not copy.execute("UPDATE sqlite_sequence SET seq = seq + ? WHERE name = 'events'", (count,)).rowcount:
        copy.execute("INSERT INTO sqlite_sequence VALUES ('events', ?)", (count,))
    # Mark the last stop as unclean, so that each terminal's last message is fetched again.
    copy.execute("UPDATE server SET running = 1")


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
