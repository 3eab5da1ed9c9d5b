"""The journal's file format, and the checks made before a file is trusted."""

import sqlite3
from pathlib import Path

from osysd.core.errors import StartupError

FORMAT_VERSION = 2
APPLICATION_ID = 0x4F535953  # "OSYS"
_SMALL_BYTES = 64_000_000

# AUTOINCREMENT keeps ids from being used again after retention has emptied a table.
# The table `by_device` serves as an index of events by device. It is filled in batches, and covers
# the ids up to `server.indexed`. An SQLite index would make every commit rewrite one page a device.
CREATE = f"""
BEGIN;
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time TEXT NOT NULL, device TEXT NOT NULL, type TEXT NOT NULL, json TEXT NOT NULL
);
CREATE TABLE by_device (device TEXT, id INTEGER, PRIMARY KEY (device, id)) WITHOUT ROWID;
CREATE TABLE consumers (name TEXT PRIMARY KEY, acknowledged INTEGER NOT NULL, seen TEXT NOT NULL);
CREATE TABLE sources (
    key TEXT PRIMARY KEY, last BLOB, in_doubt INTEGER NOT NULL, probed INTEGER NOT NULL,
    notes TEXT NOT NULL DEFAULT '{{}}'
) WITHOUT ROWID;
CREATE TABLE commands (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time TEXT NOT NULL, client TEXT NOT NULL, device TEXT NOT NULL, command TEXT NOT NULL,
    arguments TEXT NOT NULL, outcome TEXT NOT NULL
);
CREATE TABLE replies (key TEXT PRIMARY KEY, reply TEXT NOT NULL);
CREATE TABLE server (running INTEGER NOT NULL, indexed INTEGER NOT NULL);
INSERT INTO server VALUES (0, 0);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


def migrate(database: sqlite3.Connection) -> None:
    """Brings an older journal to the present format, within the caller's transaction."""
    if _one(database, "PRAGMA user_version") < 2:
        database.execute("ALTER TABLE sources ADD COLUMN notes TEXT NOT NULL DEFAULT '{}'")
        database.execute("PRAGMA user_version = 2")
    # This table needs no new format number: a version that does not know it can ignore it.
    database.execute("CREATE TABLE IF NOT EXISTS plugin_types (name TEXT PRIMARY KEY)")
    database.execute("CREATE TABLE IF NOT EXISTS meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)")


def plugin_types(database: sqlite3.Connection) -> frozenset[str]:
    """The event types beyond `TYPES` that were ever stored, listed so that no search is needed."""
    if not _one(database, "SELECT count(*) FROM sqlite_master WHERE name = 'plugin_types'"):
        return frozenset()
    return frozenset(name for (name,) in database.execute("SELECT name FROM plugin_types"))


def connect_to_read(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, isolation_level=None)


def is_blank(database: sqlite3.Connection) -> bool:
    tables, owner = (
        _one(database, "SELECT count(*) FROM sqlite_master"),
        _one(database, "PRAGMA application_id"),
    )
    return not tables and not owner


def check(database: sqlite3.Connection, path: Path) -> None:
    """Refuses a foreign, newer or damaged file.

    In a large file only the oldest and the newest events are read, so that the server starts quickly.
    """
    if _one(database, "PRAGMA application_id") != APPLICATION_ID:
        raise StartupError(f"{path} is a database, but not an osysd journal. It was left untouched.")
    if (version := _one(database, "PRAGMA user_version")) > FORMAT_VERSION:
        raise StartupError(
            f"{path} has journal format {version}, newer than the format {FORMAT_VERSION} that this "
            "osysd reads. It was left untouched: upgrade osysd."
        )
    if _one(database, "PRAGMA page_count") * _one(database, "PRAGMA page_size") < _SMALL_BYTES:
        verify(database)
    for order in ("ASC", "DESC"):
        database.execute(f"SELECT * FROM events ORDER BY id {order} LIMIT 1000").fetchall()
    for table in ("consumers", "sources", "server"):
        database.execute(f"SELECT * FROM {table}").fetchall()


def verify(database: sqlite3.Connection) -> None:
    """Has SQLite check every page of the file, and raises if one is damaged."""
    (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict.replace("\n", " "))


def refusal(path: Path, error: sqlite3.Error | UnicodeDecodeError) -> StartupError:
    if getattr(error, "sqlite_errorname", "SQLITE_CORRUPT").startswith(
        ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")
    ):
        return StartupError(
            f"{path} is damaged or is not a journal ({error}). It was left untouched: "
            "use a backup. A server whose journal is moved away starts an empty one."
        )
    return StartupError(f"cannot open the journal {path}: {error}")


def _one(database: sqlite3.Connection, query: str) -> int:
    return int(database.execute(query).fetchone()[0])
