"""One connection to a sink's database. Every method blocks, and runs on the sink's own thread."""

import json
import re
from fnmatch import fnmatchcase
from operator import itemgetter
from typing import Any

import sqlalchemy as sa

from osysd.core.events import StoredEvent
from osysd.outlets.sql import tables
from osysd.outlets.sql.places import Outcome, Place, Unusable
from osysd.outlets.sql.settings import SinkSettings

_Row = dict[str, Any]

#: These end a call whose server has vanished, so that its thread ends too. The URL's query overrides them.
_DRIVER_OPTIONS: dict[str, dict[str, Any]] = {
    "psycopg": {
        "connect_timeout": 10,
        "keepalives_idle": 30,
        "keepalives_interval": 10,
        "tcp_user_timeout": 60_000,
        "client_encoding": "utf8",
        "application_name": "osysd",
    },
    "pymysql": {"connect_timeout": 10, "read_timeout": 60, "write_timeout": 60, "charset": "utf8mb4"},
}
#: The timeouts make the server free the locks of a connection that we lost in mid-transaction.
_SESSION = {
    "postgresql": ["SET idle_in_transaction_session_timeout = '60s'", "SET statement_timeout = '55s'"],
    # Without a strict mode, text that does not fit would be cut in silence.
    **{name: ["SET SESSION sql_mode = 'STRICT_ALL_TABLES', wait_timeout = 60"] for name in tables.MARIADB},
}
#: Bad data, a broken constraint, a value too big for an index, and a trigger's own refusal.
_POSTGRESQL_REFUSALS = ("22", "23", "54000", "P0001")
_MARIADB_REFUSALS = (1265, 1292, 1366, 1644, 3819, 4025)
_SURROGATE = re.compile("[\ud800-\udfff]")
_NUL_OR_SURROGATE = re.compile("[\0\ud800-\udfff]")


class Database:
    def __init__(self, settings: SinkSettings, sink: str, site: str, journal: str) -> None:
        url = sa.make_url(settings.url)
        if settings.password is not None:
            url = url.set(password=settings.password)
        options = _DRIVER_OPTIONS.get(url.get_driver_name(), {})
        self._engine = sa.create_engine(
            url,
            poolclass=sa.NullPool,
            hide_parameters=True,
            connect_args={key: value for key, value in options.items() if key not in url.query},
        )
        self._settings, self._sink, self._site, self._journal = settings, sink, site, journal
        self._wanted = [sorted(settings.types), sorted(settings.devices)]
        self._dialect = self._engine.dialect.name
        self._unstorable = _NUL_OR_SURROGATE if self._dialect == "postgresql" else _SURROGATE

    def open(self) -> Place:
        self._connection = connection = self._engine.connect()
        if self._dialect in _SESSION:
            connection.execution_options(isolation_level="READ COMMITTED")
        self._tables = tables.define(self._settings.table, connection.dialect)
        events = self._tables.events
        # Columns with no type, so that the database converts to whatever an existing table has.
        self._insert = sa.table(events.name, *map(sa.column, events.c.keys()), schema=events.schema).insert()
        with connection.begin():
            for statement in _SESSION.get(self._dialect, ()):
                connection.exec_driver_sql(statement)
            for table in self._tables:
                tables.create_or_check(connection, table)
        with connection.begin():
            self._copy = self._copy_statement()
            own = self._lock_places(self._journal)[self._sink]
        return Place(own.last_id, own.mark_id, own.mark_time)

    def close(self) -> None:
        if hasattr(self, "_connection"):
            self._connection.close()

    def write(self, events: list[StoredEvent], after: int, through: int) -> Outcome:
        """Stores the events and moves the place from `after` to `through`, all or nothing."""
        rows = [self._row(event) for event in events]
        try:
            with self._connection.begin():
                if new := self._claim(rows, events, after, through):
                    self._insert_all(new)
                return Outcome(through, len(new), set_aside=None if events else self._count_set_aside())
        except sa.exc.DBAPIError as error:
            if not self._is_refusal(error):
                raise
        with self._connection.begin():
            return self._write_singly(self._claim(rows, events, after, through), events, through)

    def _copy_statement(self) -> str | None:
        """PostgreSQL's COPY is much quicker than INSERT, but does not do for views, rules or row security."""
        if self._engine.dialect.driver != "psycopg":
            return None
        events, preparer = self._tables.events, self._engine.dialect.identifier_preparer
        name, columns = preparer.format_table(events), ", ".join(map(preparer.format_column, events.c))
        is_plain = sa.text(
            "SELECT relkind IN ('r', 'p') AND NOT relhasrules AND NOT relrowsecurity "
            "FROM pg_class WHERE oid = to_regclass(:name)"
        )
        can_copy = self._connection.scalar(is_plain, {"name": name})
        return f"COPY {name} ({columns}) FROM STDIN" if can_copy else None

    def _insert_all(self, rows: list[_Row]) -> None:
        if self._copy is None:
            self._connection.execute(self._insert, rows)
            return
        driver: Any = self._connection.connection.driver_connection
        in_order = itemgetter(*self._tables.events.c.keys())
        try:
            with driver.cursor() as cursor, cursor.copy(self._copy) as copy:
                for row in rows:
                    copy.write_row(in_order(row))
        except self._engine.dialect.loaded_dbapi.Error as error:
            raise sa.exc.DBAPIError(None, None, error) from None

    def _row(self, event: StoredEvent) -> _Row:
        body = json.loads(event.json)
        text, flags = body["data"].get("text"), body["flags"]
        if not isinstance(text, str):
            text = None
        elif self._unstorable.search(text):
            text, flags = self._unstorable.sub("\ufffd", text), [*flags, "text_replaced"]
        time, happened = body["time"], body["happened"]
        if self._dialect in tables.MARIADB:
            time, happened = time.removesuffix("Z"), happened.removesuffix("Z")
        return {
            "journal": body["journal"],
            "id": event.id,
            "site": body["site"],
            "bus": body["bus"],
            "device": event.device,
            "type": event.type,
            "time": time,
            "happened": happened,
            "text": text,
            "flags": json.dumps(flags) if flags else "[]",
            "data": json.dumps(body["data"]),
        }

    def _lock_places(self, journal: str) -> dict[str, sa.Row[Any]]:
        """Every sink's place in one journal, ours included, locked until the transaction ends."""
        places, run = self._tables.places, self._connection.execute
        of_journal = places.c.journal == journal
        # An update locks in every database, where SELECT FOR UPDATE does not.
        run(places.update().where(of_journal).values(last_id=places.c.last_id))
        found = {row.sink: row for row in run(places.select().where(of_journal))}
        if self._sink not in found:
            start = Place()._asdict() | {"wanted": json.dumps(self._wanted), "wanted_after": 0}
            run(places.insert().values(journal=journal, sink=self._sink, site=self._site, **start))
            found = {row.sink: row for row in run(places.select().where(of_journal))}
        return found

    def _claim(self, rows: list[_Row], events: list[StoredEvent], after: int, through: int) -> list[_Row]:
        """Moves our places, and returns the rows that the table has never been given.

        A restored journal's old events keep their old journal's id, and so count against the place in that.
        """
        new: list[_Row] = []
        table = self._tables.places
        for journal in sorted({self._journal, *(row["journal"] for row in rows)}):
            places = self._lock_places(journal)
            own = places.pop(self._sink)
            given = [row for row in rows if row["journal"] == journal and row["id"] > own.last_id]
            values: _Row = {"last_id": given[-1]["id"] if given else own.last_id}
            if journal == self._journal:
                if own.last_id != after:
                    raise Unusable(f"the place in {table.fullname} moved from {after} to {own.last_id}")
                values["last_id"] = through
                if events:
                    values |= {"mark_id": events[-1].id, "mark_time": events[-1].time}
            if json.loads(own.wanted)[:2] != self._wanted:
                values |= {"wanted": json.dumps([*self._wanted, *_spans(own)]), "wanted_after": own.last_id}
            is_own = (table.c.journal == journal) & (table.c.sink == self._sink)
            self._connection.execute(table.update().where(is_own).values(values))
            for other in places.values():
                given = _not_given_by(other, given)
            new += given
        return sorted(new, key=lambda row: row["id"])

    def _write_singly(self, rows: list[_Row], events: list[StoredEvent], through: int) -> Outcome:
        connection, set_aside = self._connection, self._tables.set_aside
        lines = {event.id: event.json for event in events}
        written, refused = 0, []
        if self._dialect == "postgresql":
            connection.exec_driver_sql("SET CONSTRAINTS ALL IMMEDIATE")
        for row in rows:
            try:
                with connection.begin_nested():
                    connection.execute(self._insert, row)
                written += 1
            except sa.exc.DBAPIError as error:
                if not self._is_refusal(error):
                    raise
                if self._holds(self._tables.events, row) or self._holds(set_aside, row):
                    continue
                # In ASCII, so that the database cannot refuse the reason as well.
                reason = ascii(self._settings.without_secrets(str(error.orig)).partition("\n")[0][:500])[1:-1]
                kept = {key: row[key] for key in ("journal", "id", "site")}
                kept |= {"sink": self._sink, "reason": reason, "event": lines[row["id"]]}
                connection.execute(set_aside.insert(), kept)
                refused.append((row["id"], reason))
        return Outcome(through, written, tuple(refused), self._count_set_aside())

    def _holds(self, table: sa.Table, row: _Row) -> bool:
        query = sa.select(table.c.id).where(table.c.journal == row["journal"], table.c.id == row["id"])
        return self._connection.execute(query).first() is not None

    def _count_set_aside(self) -> int:
        table = self._tables.set_aside
        query = sa.select(sa.func.count()).where(table.c.site == self._site, table.c.sink == self._sink)
        return self._connection.execute(query).scalar_one()

    def _is_refusal(self, error: sa.exc.DBAPIError) -> bool:
        """Whether the row is at fault. Any other error is the database's, and the row is tried again."""
        if isinstance(error, sa.exc.DataError | sa.exc.IntegrityError):
            return True
        if self._dialect in tables.MARIADB:
            return any(code in _MARIADB_REFUSALS for code in getattr(error.orig, "args", ())[:1])
        return (getattr(error.orig, "sqlstate", None) or "").startswith(_POSTGRESQL_REFUSALS)


def _spans(place: sa.Row[Any]) -> list[list[Any]]:
    """Each range of ids that a sink has passed, with the types and devices that it wanted then."""
    types, devices, *earlier = json.loads(place.wanted)
    latest = [place.wanted_after, place.last_id, types, devices]
    return [*earlier, latest] if place.last_id > place.wanted_after else earlier


def _not_given_by(other: sa.Row[Any], rows: list[_Row]) -> list[_Row]:
    """Leaves out what another sink wrote to the same table, whether or not the rows are still there."""
    for after, through, types, devices in _spans(other):
        rows = [
            row
            for row in rows
            if not after < row["id"] <= through
            or (types and row["type"] not in types)
            or (devices and not any(fnmatchcase(row["device"], glob) for glob in devices))
        ]
    return rows
