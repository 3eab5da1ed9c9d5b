"""The journal's file format, and the checks made before a file is trusted."""

import secrets
import sqlite3
from pathlib import Path

from osysd.core.errors import StartupError
from osysd.journal import strays
from osysd.journal.sql import has_table, one

FORMAT_VERSION = 4
APPLICATION_ID = 0x4F535953  # "OSYS"
_SMALL_BYTES = 64_000_000

# AUTOINCREMENT keeps ids from being used again after retention has emptied a table.
# `events` holds the newest events, with no index, so that a commit writes few pages.
# `server.indexed` is the last id in `by_device`, the index of formats 1 and 2.
# `migrate` adds the other tables.
CREATE = f"""
BEGIN;
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time TEXT NOT NULL, device TEXT NOT NULL, type TEXT NOT NULL, json TEXT NOT NULL
);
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

_ADDED_TABLES = (
    "TABLE plugin_types (name TEXT PRIMARY KEY)",
    "TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    # A block goes by the id of its last event. A new run starts wherever the clock went back.
    """TABLE blocks (
        last INTEGER PRIMARY KEY, first INTEGER NOT NULL, run INTEGER NOT NULL,
        earliest TEXT NOT NULL, latest TEXT NOT NULL, heads BLOB NOT NULL, lines BLOB NOT NULL
    )""",
    "INDEX by_earliest ON blocks (run, earliest)",
    "INDEX by_latest ON blocks (run, latest)",
    "TABLE kinds (id INTEGER PRIMARY KEY, device TEXT NOT NULL, type TEXT NOT NULL, UNIQUE (device, type))",
    "TABLE by_kind (kind INTEGER, block INTEGER, PRIMARY KEY (kind, block)) WITHOUT ROWID",
    "TABLE by_text (text BLOB, block INTEGER, PRIMARY KEY (text, block)) WITHOUT ROWID",
    "TABLE channels (id INTEGER PRIMARY KEY, device TEXT, name TEXT, UNIQUE (device, name))",
    # `newest` is the highest id in the slot. `summaries.Summary` explains the columns after it.
    """TABLE summaries (
        level INTEGER, channel INTEGER, slot INTEGER, newest INTEGER, first INTEGER, last INTEGER,
        held REAL, count INTEGER, total REAL, low REAL, high REAL, PRIMARY KEY (level, channel, slot)
    ) WITHOUT ROWID""",
    "TABLE breaks (id INTEGER PRIMARY KEY, device TEXT NOT NULL, time INTEGER NOT NULL, online INTEGER)",
    "INDEX breaks_by_time ON breaks (device, time)",
    strays.TABLE,
)


def migrate(database: sqlite3.Connection) -> None:
    """Brings a journal to the present format, within the caller's transaction.

    It moves no event, so it is quick. `Store.tidy` packs them later.
    """
    version = _one(database, "PRAGMA user_version")
    if version < 2:
        database.execute("ALTER TABLE sources ADD COLUMN notes TEXT NOT NULL DEFAULT '{}'")
    for definition in _ADDED_TABLES:
        database.execute(f"CREATE {definition.replace(' ', ' IF NOT EXISTS ', 1)}")
    database.execute("INSERT OR IGNORE INTO meta VALUES ('id', ?)", (secrets.token_hex(16),))
    if version < 3:
        database.execute(
            "INSERT OR REPLACE INTO meta SELECT 'converting', id || ' ' || (SELECT max(id) FROM events) "
            "FROM events ORDER BY id LIMIT 1"
        )
    if version < 4:
        database.execute(strays.NOTE_EVERY_BLOCK)
    if version < FORMAT_VERSION:
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def journal_id(database: sqlite3.Connection) -> str | None:
    """None for a file of format 1 or 2, which gets its id when a server first opens it."""
    return one(database, "SELECT value FROM meta WHERE key = 'id'") if has_table(database, "meta") else None


def plugin_types(database: sqlite3.Connection) -> frozenset[str]:
    """The event types beyond `TYPES` that were ever stored, listed so that no search is needed."""
    if not has_table(database, "plugin_types"):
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
        if has_table(database, "blocks"):
            database.execute(f"SELECT * FROM blocks ORDER BY last {order} LIMIT 4").fetchall()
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
    return int(one(database, query))
