"""Packed events read back as they were stored, and old journals are packed without loss."""

import json
import os
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import attrs
import pytest

from osysd.core.clock import iso_time
from osysd.core.events import EventFilter, StoredEvent
from osysd.journal import blocks, reader, schema, space
from osysd.journal.store import Batch, Consumer, Store

START = 1_780_000_000
TEXTS = ("1001", "10010", 'é"\\', "\ud800", "\0", "x" * 60, "x" * 61, 1001, None, ["1001"])


def event(id, second, device, type, data):
    time = iso_time(START + second)
    body = {"id": id, "time": time, "device": device, "type": type, "data": data, "happened": time}
    return StoredEvent(id, time, device, type, json.dumps(body))


def mixed(count, first=1):
    """With a clock that jumps both ways, and data of odd shapes."""
    chance, second = random.Random(count), 0
    for id in range(first, first + count):
        second += chance.choice((-300, 500)) if chance.random() < 0.01 else 1
        odd = {"values": {"\udc00": float("nan"), "big": 10**400, "ok": 1.7e308, "no": "1"}}
        data = chance.choice(({"text": chance.choice(TEXTS)}, odd, {"values": 3, "value": []}))
        type = "alarm" if chance.random() < 0.01 else chance.choice(("badge", "measurement", "online"))
        yield event(id, second, chance.choice(("door", "dock", "oven")), type, data)


def tidy(store):
    while store.tidy():
        pass


def read(store, wanted=EventFilter(), after=0, through=reader.HIGHEST_ID, limit=10**6, latest=False):  # noqa: B008
    events = reader.read_events(store.path, wanted, after, through, limit, latest)
    ending = f', "journal": "{store.id}"}}'
    assert all(each.json.endswith(ending) for each in events)
    return [each._replace(json=each.json.removesuffix(ending) + "}") for each in events]


def paged_ids(store, wanted, after, through):
    ids = []
    while after < through:
        page, after = reader.read_page(store.path, wanted, after, through, 100)
        ids += [each.id for each in page]
    return ids


def count(store, table):
    return store._database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


@pytest.fixture(autouse=True)
def few_variables(monkeypatch):
    def connect(*arguments, connect=sqlite3.connect, **options):
        database = connect(*arguments, **options)
        database.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)
        return database

    monkeypatch.setattr(sqlite3, "connect", connect)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "TAIL", 40)
    monkeypatch.setattr(blocks, "BLOCK_EVENTS", 16)


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "journal")) as store:
        store._database.execute("PRAGMA synchronous = OFF")
        yield store


@pytest.fixture
def old(tmp_path):
    """The file that 1.0.0 wrote, with 5,000 more events in it. Returns its path and those events."""
    path, events = tmp_path / "old", [*mixed(5000, first=11)]
    events = [each._replace(json=each.json.replace("{", "{" + " " * 600, 1)) for each in events]
    with closing(sqlite3.connect(path)) as database:
        database.executescript(Path(__file__).with_name("format_1.sql").read_text())
        with database:
            database.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?)", events)
            database.execute("INSERT OR IGNORE INTO by_device SELECT device, id FROM events WHERE id <= 4096")
            database.execute("UPDATE server SET indexed = 4096")
    return path, events


def test_every_query_finds_what_a_search_of_all_events_would(small_blocks, store):
    events = [*mixed(600), *mixed(300, first=10**9)]
    store.write(Batch(events))
    tidy(store)
    assert count(store, "events") < 72
    assert read(store) == events
    chance, found = random.Random(1), 0
    for _ in range(150):
        since, until = (chance.choice((None, chance.choice(events).time)) for _ in range(2))
        wanted = EventFilter(
            device=chance.choice((None, "door", "do*", "[!d]*", "nobody")),
            types=frozenset(chance.sample(("alarm", "badge", "key"), chance.randrange(3))),
            since=since,
            until=until,
            text=chance.choice((None, chance.choice(TEXTS[:7]))),
        )
        after, through = sorted(chance.choice((0, 2 * 10**9, chance.choice(events).id)) for _ in range(2))
        expected = [each for each in wanted.select(events) if after < each.id <= through]
        found += bool(expected)
        assert read(store, wanted, after, through, 20) == expected[:20]
        assert read(store, wanted, after, through, 20, latest=True) == expected[-20:]
        assert paged_ids(store, wanted, after, through) == [each.id for each in expected]
    assert found > 20


def test_a_query_opens_only_the_blocks_that_it_needs(small_blocks, store, monkeypatch):
    events = [event(id, id, "oven", "key", {}) for id in range(1, 800)]
    events[99] = event(100, 100, "door", "badge", {"text": "1001"})
    store.write(Batch(events))
    tidy(store)
    opened = []
    monkeypatch.setattr(blocks, "read", lambda *a, read=blocks.read: opened.append(a[1]) or read(*a))
    period = EventFilter(since=events[99].time, until=events[100].time)
    for wanted in (
        EventFilter("door"),
        EventFilter(types=frozenset({"badge"})),
        EventFilter(text="1001"),
        period,
    ):
        assert read(store, wanted) == [events[99]]
    assert opened == [112] * 4


def test_former_names_and_long_lists_of_types_are_searched(small_blocks, store):
    @attrs.frozen
    class Renamed(EventFilter):
        formerly: tuple = ()

    store.write(Batch(events := [*mixed(200)]))
    tidy(store)
    wanted = Renamed("door", frozenset({"badge", *map(str, range(1200))}), formerly=("oven",))
    assert read(store, wanted) == [e for e in events if e.device != "dock" and e.type == "badge"]


def test_a_batch_that_is_written_again_after_packing_is_not_doubled(store):
    batch = Batch([*mixed(2000)])
    store.write(batch)
    tidy(store)
    store.write(batch)
    assert read(store) == batch.events


def test_dropping_stops_at_a_consumer_and_takes_indexes_and_summaries_along(small_blocks, store):
    store.write(Batch(events := [*mixed(500)], consumers={"pay": Consumer("pay", 105, "")}))
    tidy(store)
    assert store.drop_events(500) == (105, False)
    assert read(store) == events[105:]
    assert read(store, EventFilter(text="1001")) == EventFilter(text="1001").select(events[105:])
    assert store.oldest_events(110, 1000) == [(each.id, each.time) for each in events[110:]]
    assert store.oldest_event_id() == 106
    store.write(Batch(consumers={"pay": None}))
    assert store.drop_events(500) == (395, False)
    tables = ("events", "blocks", "by_kind", "by_text", "summaries", "breaks")
    assert [count(store, table) for table in tables] == [0] * 6


def test_dropped_events_give_their_space_back(store):
    chance = random.Random(1)
    store.write(
        Batch([event(id, id, "a", "aux", {"x": chance.randbytes(600).hex()}) for id in range(1, 5001)])
    )
    tidy(store)
    assert store.path.stat().st_size > 3_000_000
    assert store.drop_events(4990)[1]
    while store.drop_events(4990)[1]:
        pass
    tidy(store)
    assert store.path.stat().st_size < 300_000
    assert len(read(store)) == 10


def test_a_damaged_block_is_an_error_and_no_empty_answer(store):
    store.write(Batch([*mixed(1600)]))
    tidy(store)
    store._database.execute("UPDATE blocks SET lines = substr(lines, 1, 100)")
    with pytest.raises(sqlite3.DatabaseError, match="damaged"):
        read(store)


def test_an_old_journal_is_read_as_it_is(old):
    path, events = old
    before = path.read_bytes()
    wanted = EventFilter("door", text="1001")
    found = reader.read_events(path, wanted, 10, 10**6, 10**6)
    assert [each.id for each in found] == [each.id for each in wanted.select(events)]
    assert reader.read_history(path, "oven", None, None, 1)["channels"]["ok"][0]["mean"] == 1.7e308
    with closing(schema.connect_to_read(path)) as database:
        assert reader.last_id(database) == 5010
    assert path.read_bytes() == before


def test_an_old_journal_is_whole_after_a_kill_at_any_step_and_shrinks_in_the_end(old, tmp_path, monkeypatch):
    monkeypatch.setattr(space, "WHILE_SERVING", (64_000_000, 3600))
    path, events = old
    size, shares, more = path.stat().st_size, [], True
    with closing(Store(path)) as store:
        while more:
            shares.append(store.progress())
            more = store.tidy()
            assert read(store, EventFilter("door"), after=10) == EventFilter("door").select(events)
            for suffix in ("", "-wal"):
                shutil.copy(f"{path}{suffix}", tmp_path / f"killed{suffix}")
            with closing(Store(tmp_path / "killed")) as revived:
                assert (revived.id, revived.progress()) == (store.id, store.progress())
                assert read(revived, after=10) == events
        assert shares == [*(512 * step / 5010 for step in range(7)), None, None]
        assert [consumer.name for consumer in store.consumers] == ["payroll"]
        assert path.stat().st_size + os.path.getsize(f"{path}-wal") < size / 2


@pytest.mark.parametrize("statement", ["INSERT INTO by_kind", "DELETE FROM events", "INSERT INTO summaries"])
def test_a_step_that_fails_half_way_changes_nothing(old, statement):
    path, events = old
    with closing(Store(path)) as store:
        verb, _, table = statement.split()
        failure = "SELECT RAISE(FAIL, 'disk is full')"
        store._database.execute(f"CREATE TEMP TRIGGER full BEFORE {verb} ON {table} BEGIN {failure}; END")
        with pytest.raises(sqlite3.Error, match="disk is full"):
            store.tidy()
        assert (count(store, "blocks"), read(store, after=10)) == (0, events)
        store._database.execute("DROP TRIGGER full")
        tidy(store)
        assert read(store, after=10) == events


def test_a_file_too_large_to_rewrite_while_serving_shrinks_at_a_clean_stop(old, monkeypatch):
    monkeypatch.setattr(space, "WHILE_SERVING", (0, 0))
    path, events = old
    size = path.stat().st_size
    with closing(Store(path)) as store:
        tidy(store)
        assert path.stat().st_size >= size
        store.mark_clean_stop([])
        assert path.stat().st_size < size / 2
        assert read(store, after=10) == events
