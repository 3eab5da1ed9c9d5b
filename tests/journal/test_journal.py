import json
import sqlite3
from contextlib import closing

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.core.errors import BadRequest, Busy, StartupError
from osysd.core.events import Event, EventFilter
from osysd.journal import journal as journal_module
from osysd.journal.retention import Retention
from osysd.journal.subscription import Subscription
from tests.fakes import Outcome
from tests.rig import open_journal, stored_events

DAY = 86_400


@pytest.fixture
def path(tmp_path):
    return tmp_path / "journal.sqlite3"


@pytest.fixture
def journal(clock, path):
    return open_journal(clock, path)


def add(journal, count=1, device="door", type="barcode"):
    stored = Outcome(journal.append("shop", device, [Event(type) for _ in range(count)]))
    journal.clock.run(0)
    return stored


def reopen(journal):
    closing = Outcome(journal.close())
    journal.clock.run(1)
    closing.check()
    return open_journal(journal.clock, journal.store.path)


def follow(journal, after=None, consumer=None, device=None, types=None):
    ids = []
    wanted = EventFilter.parse(device, types)
    subscription = Subscription(
        journal, lambda events: ids.extend(e.id for e in events), wanted, after, consumer
    )
    subscription.resume()
    journal.clock.run(0)
    return ids, subscription


def prune(journal):
    retention = Retention(journal, days=30)
    retention.start()
    journal.clock.run(5)
    retention.stop()
    return retention


def test_commits_are_durable(journal):
    assert journal.store._database.execute("PRAGMA synchronous").fetchone() == (2,)
    assert journal.store._database.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_no_reader_sees_an_event_before_its_commit(journal):
    ids, _ = follow(journal)
    journal.writer.hold()
    stored = add(journal)
    assert ids == [] and not stored.done
    journal.writer.release()
    assert ids == [1] and stored.result == 1


def test_what_arrives_during_a_commit_shares_the_next(journal):
    journal.writer.hold()
    for _ in range(50):
        add(journal)
    journal.writer.release()
    assert (journal.last_id, journal.commits) == (50, 2)


def test_a_replay_runs_into_live_events_with_no_gap_or_repeat(journal):
    add(journal, 10_000)
    journal = reopen(journal)
    journal.readers.hold()
    ids, _ = follow(journal, after=17)
    for _ in range(45):
        add(journal, 3)
        journal.readers.release()
        journal.readers.hold()
        journal.clock.run(0)
    assert ids == list(range(18, 10_136))


def test_a_paused_reader_catches_up_from_the_disk(journal):
    ids, subscription = follow(journal)
    subscription.pause()
    add(journal, 20_000)
    assert ids == []
    subscription.resume()
    journal.clock.run(0)
    assert ids == list(range(1, 20_001))


@pytest.mark.parametrize("from_disk", [False, True])
@pytest.mark.parametrize(
    ("device", "types", "expected"),
    [
        ("door", None, [1, 4]),
        ("d*", None, [1, 2, 4]),
        ("[!d]*", None, [3]),
        (None, "badge,key", [4]),
        ("x'--", None, []),
    ],
)
def test_filters_mean_the_same_live_and_in_replay(journal, from_disk, device, types, expected):
    for name, type in (("door", "barcode"), ("dock", "barcode"), ("press", "barcode"), ("door", "badge")):
        add(journal, device=name, type=type)
    journal = reopen(journal) if from_disk else journal
    assert follow(journal, 0, device=device, types=types)[0] == expected


@pytest.mark.parametrize("latest", [False, True])
def test_one_devices_events_are_found_on_both_sides_of_the_index_and_after_retention(journal, latest):
    for number in range(100):
        add(journal, 50, device=("door", "press")[number % 2])
        journal.clock.run(DAY * (number == 9) * 31)
    prune(journal)
    ids = [id for id in range(501, 5001) if (id - 1) // 50 % 2 == 0]
    for limit in (10, 600, 2000, 9000):
        found = Outcome(journal.read(EventFilter("door"), 0, 5000, limit, latest)).result
        assert [event.id for event in found] == (ids[-limit:] if latest else ids[:limit])


@given(
    text=st.text(),
    flags=st.lists(st.text(), max_size=2),
    extra=st.booleans(),
    raw=st.none() | st.binary(),
    happened=st.sampled_from([None, "2026-03-01T06:00:00.000Z"]),
)
def test_an_event_is_stored_as_json_would_write_it(text, flags, extra, raw, happened):
    event = Event("aux", {"text": text} | ({"port": None} if extra else {}), text or None, tuple(flags), raw)
    event.happened, time = happened, "2026-03-02T14:22:07.120Z"
    expected = attrs.asdict(event) | {"raw": None if raw is None else raw.hex(), "happened": happened or time}
    assert f"{{{journal_module._encode_event(event, time)}}}" == json.dumps(expected)


def test_a_consumer_starts_at_the_beginning_and_resumes_after_what_it_acknowledged(journal):
    add(journal, 5)
    ids, subscription = follow(journal, consumer="sfao")
    assert ids == [1, 2, 3, 4, 5]
    subscription.acknowledge(3)
    subscription.acknowledge(2)
    with pytest.raises(BadRequest, match="no event 6"):
        subscription.acknowledge(6)
    assert follow(reopen(journal), consumer="sfao")[0] == [4, 5]


def test_a_position_beyond_the_end_is_refused(journal):
    with pytest.raises(BadRequest, match="another journal"):
        follow(journal, after=9)


def test_retention_drops_old_events_but_never_unacknowledged_ones(journal, log):
    add(journal, 5000)
    _, subscription = follow(journal, consumer="old")
    subscription.acknowledge(4500)
    with pytest.raises(Busy):
        journal.consumers.forget("old")
    subscription.close()
    journal.clock.run(31 * DAY)
    add(journal)
    assert "forget old" in prune(journal).warning
    assert log.lines("holds back retention")
    assert stored_events(journal)[0]["id"] == 4501
    journal.consumers.forget("old")
    assert prune(journal).warning is None
    assert [event["id"] for event in stored_events(journal)] == [5001]


def test_ids_are_not_reused_and_a_reader_learns_what_it_missed(journal):
    add(journal, 3)
    journal.clock.run(31 * DAY)
    prune(journal)
    journal = reopen(journal)
    assert add(journal).result == 4
    assert Subscription(journal, print, EventFilter(), after=1).describe()["missed"] == 2


def test_memory_is_bounded_while_the_disk_is_full_and_the_loss_is_reported(journal, log, monkeypatch):
    monkeypatch.setattr(journal_module, "MOST_UNSTORED", 10)
    journal.writer.error = sqlite3.OperationalError("database or disk is full")
    for _ in range(15):
        add(journal)
    journal.writer.error = None
    journal.clock.run(2)
    assert (journal.last_id, journal.dropped) == (11, 4)
    assert log.lines("LOST")


def test_a_stop_that_could_not_store_everything_counts_as_unclean(journal):
    journal.writer.error = sqlite3.OperationalError("database or disk is full")
    add(journal)
    assert reopen(journal).source("shop/1").in_doubt


def test_a_client_that_keeps_acknowledging_does_not_hold_up_a_stop(journal):
    add(journal)
    _, subscription = follow(journal, consumer="busy")
    journal.writer.hold()
    add(journal)
    closing = Outcome(journal.close())
    for _ in range(3):
        subscription.acknowledge(1)
        held, journal.writer.held = journal.writer.held, []
        for gate in held:
            gate.callback(None)
    closing.check()
    assert len(stored_events(journal)) == 2


def test_a_second_server_is_refused(journal, path):
    with pytest.raises(StartupError, match="in use by another"):
        open_journal(journal.clock, path)


def run_sql(path, statement):
    with closing(sqlite3.connect(path)) as database:
        database.execute(statement)


def zero_the_second_half(path):
    data = path.read_bytes()
    path.write_bytes(data[: len(data) // 2].ljust(len(data), b"\0"))


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda path: run_sql(path, "PRAGMA user_version = 99"), "format 99, newer"),
        (lambda path: run_sql(path, "PRAGMA application_id = 7"), "not an osysd journal"),
        (lambda path: path.write_text("name;badge\n" * 200), "damaged or is not a journal"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (zero_the_second_half, "damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_untouched(journal, path, spoil, reason):
    add(journal, 500)
    Outcome(journal.close()).check()
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(StartupError, match=reason):
        open_journal(journal.clock, path)
    assert path.read_bytes() == before
