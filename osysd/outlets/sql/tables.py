"""A sink's three tables: the events, each sink's place, and the events that the database refused."""

from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects import mysql, postgresql

from osysd.outlets.sql.places import Unusable

MARIADB = ("mariadb", "mysql")


class Tables(NamedTuple):
    events: sa.Table
    places: sa.Table
    set_aside: sa.Table


def _column(name: str, type: Any, key: bool = False, optional: bool = False) -> sa.Column[Any]:
    return sa.Column(name, type, primary_key=key, nullable=optional, autoincrement=False)


def define(full_name: str, dialect: sa.Dialect) -> Tables:
    schema, _, name = full_name.rpartition(".")
    metadata = sa.MetaData(schema=schema or None)
    journal, word, id = sa.String(64), sa.Unicode(128), sa.BigInteger()
    text: Any = sa.UnicodeText()
    time: Any = sa.String(32)
    options: dict[str, Any] = {}
    if dialect.name == "postgresql":
        time = postgresql.TIMESTAMP(timezone=True, precision=3)
    elif dialect.name in MARIADB:
        text, time = mysql.MEDIUMTEXT(), mysql.DATETIME(fsp=3)
        # Plain utf8mb4_bin ignores trailing spaces when it compares.
        collation = "utf8mb4_nopad_bin" if getattr(dialect, "is_mariadb", False) else "utf8mb4_bin"
        wanted = {"engine": "InnoDB", "charset": "utf8mb4", "collate": collation}
        options = {f"{dialect.name}_{key}": value for key, value in wanted.items()}

    def table(suffix: str, *columns: sa.Column[Any]) -> sa.Table:
        return sa.Table(name + suffix, metadata, _column("journal", journal, key=True), *columns, **options)

    return Tables(
        table(
            "",
            _column("id", id, key=True),
            *(_column(each, word) for each in ("site", "bus", "device", "type")),
            *(_column(each, time) for each in ("time", "happened")),
            _column("text", text, optional=True),
            *(_column(each, text) for each in ("flags", "data")),
        ),
        table(
            "_places",
            _column("sink", word, key=True),
            _column("site", word),
            *(_column(each, id) for each in ("last_id", "mark_id", "wanted_after")),
            _column("mark_time", sa.String(32)),
            _column("wanted", text),
        ),
        table(
            "_set_aside",
            _column("id", id, key=True),
            *(_column(each, word) for each in ("site", "sink")),
            *(_column(each, text) for each in ("reason", "event")),
        ),
    )


def create_or_check(connection: sa.Connection, table: sa.Table) -> None:
    if not sa.inspect(connection).has_table(table.name, table.schema):
        table.create(connection)
    inspector = sa.inspect(connection)
    found = {column["name"].lower(): column for column in inspector.get_columns(table.name, table.schema)}
    if missing := [name for name in table.columns.keys() if name not in found]:  # noqa: SIM118
        raise Unusable(f"table {table.fullname} lacks the columns {', '.join(missing)}")
    key = inspector.get_pk_constraint(table.name, table.schema)["constrained_columns"]
    if key == ["id"]:
        raise Unusable(f"table {table.fullname} has id as its key, and needs journal and id together")
    # SQLite numbers a lone integer key by itself, and does not report that.
    numbered = key if connection.dialect.name == "sqlite" and len(key) == 1 else []
    for name, column in found.items():
        is_filled = column["default"] is not None or column["name"] in numbered
        is_filled = is_filled or any(column.get(how) for how in ("autoincrement", "identity", "computed"))
        if name not in table.columns and not column["nullable"] and not is_filled:
            raise Unusable(
                f"column {name} of {table.fullname} needs a default, because osysd does not fill it"
            )
    if connection.dialect.name in MARIADB:
        options = inspector.get_table_options(table.name, table.schema)
        if (engine := options.get(f"{connection.dialect.name}_engine", "InnoDB")) != "InnoDB":
            raise Unusable(f"table {table.fullname} uses {engine}, and needs InnoDB for its transactions")
