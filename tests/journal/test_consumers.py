"""Exclusive subscriptions, catching up, and what waits for a consumer."""

import pytest

from osysd.core.errors import BadRequest, Busy
from osysd.core.events import EventFilter
from osysd.journal import backlog
from osysd.journal.backup import restore_journal
from osysd.journal.subscription import Subscription
from tests.fakes import Outcome
from tests.journal.test_journal import DAY, add, follow, prune, reopen
from tests.rig import open_journal


@pytest.fixture
def journal(clock, tmp_path):
    return open_journal(clock, tmp_path / "journal.sqlite3")


def subscribe(journal, consumer, **options):
    return Subscription(journal, lambda events: None, EventFilter(), None, consumer, **options)


def lags(journal):
    journal.clock.run(0.01)
    return {consumer["name"]: consumer["lag"] for consumer in journal.consumers.state()}


def test_an_exclusive_subscription_is_alone_while_it_lasts(journal):
    with pytest.raises(BadRequest, match="needs a name"):
        subscribe(journal, None, exclusive=True)
    plain = subscribe(journal, "pay")
    with pytest.raises(Busy):
        subscribe(journal, "pay", exclusive=True)
    plain.close()
    only = subscribe(journal, "pay", exclusive=True)
    for exclusive in (False, True):
        with pytest.raises(Busy):
            subscribe(journal, "pay", exclusive=exclusive)
    only.close()
    both = [follow(journal, consumer="pay")[0] for _ in range(2)]
    add(journal)
    assert both == [[1], [1]]


@pytest.mark.parametrize("from_disk", [False, True])
@pytest.mark.parametrize("old_type", ["badge", "key"])
@pytest.mark.parametrize("old", [0, 1, 256, 300])
def test_caught_up_comes_once_between_the_backlog_and_later_events(journal, old, old_type, from_disk):
    add(journal, old, type=old_type)
    journal, seen = reopen(journal) if from_disk else journal, []
    subscription = Subscription(
        journal,
        lambda events: seen.extend(event.id for event in events),
        EventFilter.parse(None, "badge"),
        after=0,
        on_caught_up=lambda id: seen.append(f"caught up at {id}"),
    )
    add(journal, type="badge")
    subscription.resume()
    add(journal, type="badge")
    earlier = range(1, old + 1) if old_type == "badge" else ()
    assert seen == [*earlier, f"caught up at {old}", old + 1, old + 2]


def test_with_nothing_to_deliver_it_is_caught_up_at_the_first_resume(journal):
    add(journal, 2)
    seen = []
    subscription = subscribe(journal, None, on_caught_up=seen.append)
    assert seen == []
    subscription.resume()
    subscription.resume()
    assert seen == [2]


def test_lag_counts_only_wanted_events_also_while_away_and_after_a_restart(journal):
    _, pay = follow(journal, consumer="pay", types="badge")
    follow(journal, consumer="all")
    add(journal, 3, type="badge")
    add(journal, 2000, type="measurement")
    assert lags(journal) == {"pay": 3, "all": 2003}
    pay.acknowledge(1)
    pay.close()
    add(journal, type="badge")
    add(journal, type="measurement")
    assert lags(journal)["pay"] == 3
    journal = reopen(journal)
    assert lags(journal) == {"pay": 3, "all": 2005}
    subscribe(journal, "pay").acknowledge(2)  # As HTTP does: it never reads, so it sets no filter.
    assert lags(journal)["pay"] == 2


def test_lag_follows_the_filters_of_all_connections(journal):
    for count, type in enumerate(("badge", "key", "aux"), 1):
        add(journal, count, type=type)
    follow(journal, consumer="pay", types="badge")
    _, second = follow(journal, consumer="pay", types="badge,key")
    assert lags(journal) == {"pay": 3}
    second.close()
    assert lags(journal) == {"pay": 1}


def test_a_filter_that_changes_during_a_search_starts_it_again(journal):
    add(journal, 2, type="badge")
    add(journal, 5, type="key")
    journal = reopen(journal)
    journal.readers.hold()
    follow(journal, consumer="pay", types="badge")[1].close()
    follow(journal, consumer="pay", types="key")[1].acknowledge(3)
    journal.readers.release()
    assert lags(journal) == {"pay": 4}


def test_a_long_backlog_is_listed_only_in_part(journal, monkeypatch):
    monkeypatch.setattr(backlog, "MOST_LISTED", 2)
    _, pay = follow(journal, consumer="pay", types="badge")
    add(journal, 2, type="badge")
    add(journal, 5, type="key")
    assert lags(journal) == {"pay": 7}
    pay.acknowledge(1)
    assert lags(journal) == {"pay": 1}


def test_lag_leaves_out_the_ids_that_restores_skipped(journal, clock, tmp_path):
    follow(journal, consumer="all")
    follow(journal, consumer="pay", types="badge")
    for number in (1, 2):
        add(journal, type="badge")
        add(journal, type="key")
        closing = Outcome(journal.close())
        clock.run(1)
        closing.check()
        restore_journal(journal.store.path, tmp_path / f"restored{number}")
        journal = open_journal(clock, tmp_path / f"restored{number}")
        assert lags(journal) == {"all": 2 * number, "pay": number}
    journal.consumers.acknowledge("all", 1_000_000_004)
    assert lags(journal)["all"] == 0 and journal.last_id == 2_000_000_004
    clock.run(60)
    assert journal.stalled_for("all") == 0


def test_unwanted_events_are_kept_and_the_warning_says_how_to_free_them(journal):
    follow(journal, consumer="pay", types="badge")
    add(journal, 3, type="key")
    journal.clock.run(40 * DAY)
    assert prune(journal).warning.endswith("have it ack 3")
    assert follow(journal, consumer="pay")[0] == [1, 2, 3]


def test_a_consumer_is_not_stalled_by_events_before_its_own_place(journal):
    follow(journal, consumer="pay")[1].close()
    add(journal, 3)
    follow(journal, after=3, consumer="pay")
    journal.clock.run(10)
    assert journal.stalled_for("pay") == 0
    add(journal)
    journal.clock.run(10)
    assert journal.stalled_for("pay") == pytest.approx(10)
