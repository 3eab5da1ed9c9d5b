"""A period can select events by when they happened, however long before or after they arrived."""

import json
import random
from contextlib import closing
from datetime import datetime

import pytest

from osysd.core.clock import iso_time
from osysd.core.events import EventFilter
from osysd.journal import blocks, reader
from osysd.journal.store import Batch, Store
from tests.journal.test_packing import START, count, event, mixed, paged_ids, read, small_blocks, store, tidy  # noqa: F401

pytestmark = pytest.mark.usefixtures("small_blocks")


def made_at(stored, second):
    body = json.loads(stored.json) | {"happened": iso_time(START + second)}
    return stored._replace(json=json.dumps(body))


def between(since, until, **more):
    return EventFilter(since=iso_time(START + since), until=iso_time(START + until), by="happened", **more)


@pytest.fixture
def day():
    """An event every ten seconds. Number 500 waited for an hour, and 501 came while our clock was behind."""
    events = [event(id, 10 * id, "door", "badge", {}) for id in range(1, 800)]
    events[499], events[500] = made_at(events[499], 1005), made_at(events[500], 10**6)
    return events


def test_every_period_finds_what_a_search_of_all_events_would(store):  # noqa: F811
    chance = random.Random(1)
    events = []
    for each in mixed(700):
        wait = chance.choice((61, 900, -900)) if chance.random() < 0.02 else chance.choice((0, 1, 59, 60))
        arrived = datetime.fromisoformat(each.time).timestamp() - START
        events.append(made_at(each, arrived - wait))
    store.write(Batch(events))
    tidy(store)
    happened = {each.id: json.loads(each.json)["happened"] for each in events}
    found = 0
    for _ in range(200):
        since, until = (chance.choice((None, *chance.sample([*happened.values()], 3))) for _ in range(2))
        device = chance.choice((None, "door"))
        wanted = EventFilter(device, since=since, until=until, by="happened")
        after, through = sorted(chance.choice((0, 700, chance.randrange(700))) for _ in range(2))
        expected = [
            each
            for each in events[after:through]
            if (since or "") <= happened[each.id] < (until or "~") and device in (None, each.device)
        ]
        found += bool(expected)
        assert wanted.select(events[after:through]) == expected
        assert read(store, wanted, after, through) == expected
        assert read(store, wanted, after, through, 20, latest=True) == expected[-20:]
        assert paged_ids(store, wanted, after, through) == [each.id for each in expected]
    assert found > 50


def test_it_opens_only_the_blocks_that_it_needs(store, day, monkeypatch):  # noqa: F811
    store.write(Batch(day))
    tidy(store)
    opened = []
    monkeypatch.setattr(blocks, "read", lambda *a, read=blocks.read: opened.append(a[1]) or read(*a))
    assert [each.id for each in read(store, between(1000, 1010))] == [100, 500]
    assert opened == [112, 512]
    assert [each.id for each in read(store, between(10**6, 10**6 + 1))] == [501]


def test_retention_leaves_no_note_of_a_dropped_block(store, day):  # noqa: F811
    store.write(Batch(day))
    tidy(store)
    store.drop_events(499)
    assert [each.id for each in read(store, between(1000, 1010))] == [500]
    store.drop_events(600)
    assert count(store, "strays") == 0


def test_a_journal_of_format_3_gives_the_same_before_and_after_its_migration(tmp_path, day):
    with closing(Store(tmp_path / "journal")) as old:
        old.write(Batch(day))
        tidy(old)
        old._database.executescript("DROP TABLE strays; PRAGMA user_version = 3")
    assert [each.id for each in read(old, between(1000, 1010))] == [100, 500]
    with closing(Store(old.path)) as new:
        assert (new.id, new.progress(), read(new)) == (old.id, None, day)
        assert [each.id for each in read(new, between(1000, 1010))] == [100, 500]


@pytest.mark.parametrize(
    "oddity",
    [
        {"data": {"lot": 7, "happened": "12:00"}},
        {"data": {"lot": 7, "happened": iso_time(START - 86_400)}},
        {"flags": ["degraded"], "device_time": "12h00"},
    ],
)
def test_a_plugins_event_of_format_1_is_packed_and_goes_by_its_arrival(store, day, oddity):  # noqa: F811
    body = {"id": 7, "time": day[6].time, "data": {}, "device_time": None, "flags": [], "raw": None}
    day[6] = day[6]._replace(json=json.dumps(body | oddity))
    store.write(Batch(day))
    tidy(store)
    (found,) = reader.read_events(store.path, between(70, 71), 0, 800, 10)
    assert json.loads(found.json)["happened"] == found.happened == day[6].time


def test_a_plugins_unreadable_time_does_not_stop_the_packing(store, day):  # noqa: F811
    day[6] = day[6]._replace(json=json.dumps(json.loads(day[6].json) | {"happened": "12h00"}))
    store.write(Batch(day))
    tidy(store)
    assert [each.id for each in read(store, between(80, 81))] == [8]
