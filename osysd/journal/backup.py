"""Copies a journal, also while a server writes it. Every function blocks."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from osysd.core.errors import StartupError
from osysd.journal import reader, schema
from osysd.journal.guard import rescue_path, sync_folder
from osysd.journal.lineage import COPIED
from osysd.journal.store import lock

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
                last = reader.last_id(copy)
                _mark_as_copy(copy)
                if skip_ids:
                    _skip_ids(copy, skip_ids)
            os.rename(draft, target)
        sync_folder(target.absolute().parent)
    except OSError as error:
        raise StartupError(f"cannot write {target}: {error.strerror}") from None
    return int(last)


def restore_journal(backup: Path, journal: Path) -> tuple[int, int]:
    """Returns the last event's id, and how many ids are skipped after it."""
    if (rescued := rescue_path(journal)).exists():
        raise StartupError(
            f"{rescued} holds what osysd rescued of the journal, and the next start goes on from it. "
            "To use the backup instead, move that file away"
        )
    # Each restore skips further than the last, or two of one backup would give out the same ids.
    # The note is hidden so that it stays when the journal's files are moved away together.
    note = journal.with_name(f".{journal.name}.restored")
    with lock(journal), open_checked(backup) as database:
        highest, floor = _highest_id(database), 0
        with suppress(OSError, ValueError):
            floor = int(note.read_text())
        skipped = max(0, floor - highest) + RESTORE_GAP
        last = copy_journal(backup, journal, skipped)
        try:
            note.write_text(f"{highest + skipped}\n")
            _give_to_service(journal, note)
        except OSError as error:
            raise StartupError(f"{journal} is restored, but its files need attention: {error}") from None
    return last, skipped


def _give_to_service(journal: Path, note: Path) -> None:
    """The service is whoever owns the folder or, in a folder of root's, the lock of an earlier run."""
    if os.geteuid() != 0:
        return
    held = Path(f"{journal.resolve()}.lock")
    owner = folder if (folder := held.parent.stat()).st_uid else held.stat()
    for file in (journal, held, note):
        os.chown(file, owner.st_uid, owner.st_gid, follow_symlinks=False)


def _highest_id(database: sqlite3.Connection) -> int:
    (given,) = database.execute("SELECT max(seq) FROM sqlite_sequence WHERE name = 'events'").fetchone()
    return max(given if isinstance(given, int) else 0, reader.last_id(database))


def _mark_as_copy(copy: sqlite3.Connection) -> None:
    """Has the copy take a new id when it is served, even if it is put in place by hand."""
    if copy.execute("SELECT 1 FROM sqlite_master WHERE name = 'meta'").fetchone():
        copy.execute("DELETE FROM meta WHERE key = ? AND value = ''", (COPIED,))
        copy.execute("INSERT OR IGNORE INTO meta VALUES (?, ?)", (COPIED, str(_highest_id(copy))))


def _skip_ids(copy: sqlite3.Connection, count: int) -> None:
    """Moves the next id past those given out since the backup was made.

    Applications have seen those ids, and would take a new event with one of them for a repeat.
    """
    if not copy.execute("UPDATE sqlite_sequence SET seq = seq + ? WHERE name = 'events'", (count,)).rowcount:
        copy.execute("INSERT INTO sqlite_sequence VALUES ('events', ?)", (count,))
    # Mark the last stop as unclean, so that each terminal's last message is fetched again.
    copy.execute("UPDATE server SET running = 1")
