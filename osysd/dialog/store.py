"""The library's three tables, in the application's own database."""

import json
import os
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

import attrs

from osysd.client import Event
from osysd.core.text import one_line
from osysd.dialog.steps import Dialog

_TABLES = {
    "dialog_places": "dialog VARCHAR(128) PRIMARY KEY, journal VARCHAR(64), event BIGINT",
    "dialog_terminals": "dialog VARCHAR(128), device VARCHAR(128), state TEXT, PRIMARY KEY (dialog, device)",
    "dialog_set_aside": (
        "dialog VARCHAR(128), journal VARCHAR(64), event BIGINT, device VARCHAR(128), happened VARCHAR(40), "
        "reason VARCHAR(32), type VARCHAR(32), text TEXT, job TEXT, detail TEXT, settled VARCHAR(128)"
    ),
}
_MARKS = {"qmark": "?", "format": "%s", "pyformat": "%s", "numeric": ":{}", "named": ":p{}"}


class Place(NamedTuple):
    journal: str | None = None
    event: int | None = None


@attrs.frozen
class State:
    """Where one terminal has got to."""

    #: None between jobs.
    step: str | None = None
    values: dict[str, Any] = attrs.Factory(dict)
    #: When its last entry happened, in seconds since 1970. None if the clock could not be trusted.
    active: float | None = None
    #: The possible duplicate that the operator is being asked about, as JSON.
    question: str | None = None


class Store:
    def __init__(self, dialog: Dialog, database: Any) -> None:
        """`database` is the path of a SQLite file, or a DB-API connection that nothing else uses."""
        self._name = dialog.name
        self._owned = isinstance(database, str | os.PathLike)
        self.connection: Any = sqlite3.connect(database) if self._owned else database
        if self._owned:
            self.connection.execute("PRAGMA journal_mode=WAL")
            self.connection.execute("PRAGMA synchronous=FULL")
        if getattr(self.connection, "autocommit", False) is True:
            raise ValueError("turn the connection's autocommit off, or a job could be booked twice")
        self._style = _paramstyle(self.connection)
        self.cursor: Any = self.connection.cursor()
        for table, columns in _TABLES.items():
            self._create(table, columns)
        with self.transaction():
            for statement in [dialog.schema] if isinstance(dialog.schema, str) else dialog.schema:
                self.cursor.execute(statement)
            if not self._run("SELECT 1 FROM dialog_places WHERE dialog = ?", self._name).fetchall():
                self._run("INSERT INTO dialog_places (dialog) VALUES (?)", self._name)

    def close(self) -> None:
        if self._owned:
            self.connection.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        if isinstance(self.connection, sqlite3.Connection) and not self.connection.in_transaction:
            self.cursor.execute("BEGIN IMMEDIATE")
        try:
            yield
            self.connection.commit()
        except BaseException:
            with suppress(Exception):  # The first error is the one that explains.
                self.connection.rollback()
            raise

    def place(self) -> Place:
        """Also locks the place until the transaction ends, so two copies cannot handle one event."""
        self._run("UPDATE dialog_places SET event = event WHERE dialog = ?", self._name)
        rows = self._run("SELECT journal, event FROM dialog_places WHERE dialog = ?", self._name).fetchall()
        return Place(*_values(rows[0]))

    def move(self, place: Place) -> None:
        self._run("UPDATE dialog_places SET journal = ?, event = ? WHERE dialog = ?", *place, self._name)

    def states(self) -> dict[str, State]:
        rows = self._run("SELECT device, state FROM dialog_terminals WHERE dialog = ?", self._name).fetchall()
        return {device: State(**json.loads(state)) for device, state in map(_values, rows)}

    def state(self, device: str) -> State:
        query = "SELECT state FROM dialog_terminals WHERE dialog = ? AND device = ?"
        rows = self._run(query, self._name, device).fetchall()
        return State(**json.loads(_values(rows[0])[0])) if rows else State()

    def drop(self, device: str) -> None:
        self._run("DELETE FROM dialog_terminals WHERE dialog = ? AND device = ?", self._name, device)

    def save(self, device: str, state: State) -> None:
        self.drop(device)
        text = json.dumps(attrs.asdict(state))
        self._run("INSERT INTO dialog_terminals VALUES (?, ?, ?)", self._name, device, text)

    def set_aside(self, reason: str, about: Event | str | None, state: State, detail: str = "") -> None:
        """`about` is an entry, or else a device's name, or None for the whole journal."""
        if isinstance(about, Event):
            where: tuple[Any, ...] = (about.journal, about.id, about.device, about.happened.isoformat())
            what: tuple[Any, ...] = (about.type, one_line(entry_text(about)))
        else:
            where, what = (*self.place(), about, datetime.now(UTC).isoformat()), (None, None)
        self._run(
            "INSERT INTO dialog_set_aside (dialog, journal, event, device, happened, reason, type, text, "
            "job, detail) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(self._name, *where, reason, *what, json.dumps(state.values), one_line(detail)),
        )

    def settle(self, entry: Event, how: str) -> None:
        self._run(
            "UPDATE dialog_set_aside SET settled = ? "
            "WHERE dialog = ? AND journal = ? AND event = ? AND reason = 'possible_duplicate'",
            *(how, self._name, entry.journal, entry.id),
        )

    def _create(self, table: str, columns: str) -> None:
        # Not every database has IF NOT EXISTS. Any other fault comes back when the table is created.
        with suppress(Exception), self.transaction():
            self._run(f"SELECT 1 FROM {table} WHERE 1 = 0").fetchall()
            return
        guard = "IF NOT EXISTS " if isinstance(self.connection, sqlite3.Connection) else ""
        with self.transaction():
            self._run(f"CREATE TABLE {guard}{table} ({columns})")

    def _run(self, sql: str, *values: Any) -> Any:
        sql = sql.replace("?", "{}").format(*(_MARKS[self._style].format(n + 1) for n in range(len(values))))
        named = {f"p{n + 1}": value for n, value in enumerate(values)}
        self.cursor.execute(sql, named if self._style == "named" else values)
        return self.cursor


def entry_text(entry: Event) -> str:
    return entry.text or str(entry.data.get("key", ""))


def _values(row: Any) -> tuple[Any, ...]:
    """The application may have asked its connection for rows as dictionaries."""
    return tuple(row.values() if isinstance(row, dict) else row)


def _paramstyle(connection: Any) -> str:
    for kind in type(connection).__mro__:
        module = kind.__module__
        while module:
            if (style := getattr(sys.modules.get(module), "paramstyle", None)) in _MARKS:
                return str(style)
            module = module.rpartition(".")[0]
    raise ValueError(f"database must be a path or a DB-API connection, not {type(connection).__name__}")
