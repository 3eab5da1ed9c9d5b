"""Small helpers for SQLite, and for sharing the interpreter with the reactor thread."""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, TypeVar

#: SQLite before 3.32 accepts no more in one statement.
MOST_VARIABLES = 999

_T = TypeVar("_T")


def one(database: sqlite3.Connection, query: str, *values: object) -> Any:
    """The first value of the first row, or None if there is no row."""
    rows = database.execute(query, values).fetchall()
    return rows[0][0] if rows else None


def has_table(database: sqlite3.Connection, name: str) -> bool:
    return bool(one(database, "SELECT count(*) FROM sqlite_master WHERE name = ?", name))


def marks(count: int) -> str:
    return ",".join("?" * count)


def for_rows(database: sqlite3.Connection, statement: str, rows: Sequence[Sequence[Any]]) -> None:
    """Runs a statement in which `{}` stands for a list of rows."""
    # One statement takes many rows. `executemany` is slower here, because it gives up Python's
    # interpreter lock at each row and must then wait for the reactor thread to release it.
    if rows:
        size, row = MOST_VARIABLES // len(rows[0]), f"({marks(len(rows[0]))})"
        for start in range(0, len(rows), size):
            part = rows[start : start + size]
            database.execute(statement.format(",".join([row] * len(part))), [*chain(*part)])


@contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    try:
        yield
        database.execute("COMMIT")
    finally:
        if database.in_transaction:
            database.execute("ROLLBACK")


def politely(items: Iterable[_T], every: int = 64) -> Iterator[_T]:
    """Gives up the interpreter lock now and then. Python would let the reactor wait 5 ms for it."""
    for number, item in enumerate(items, 1):
        yield item
        if number % every == 0:
            time.sleep(0)
