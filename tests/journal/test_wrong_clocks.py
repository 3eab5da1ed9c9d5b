"""No wrong clock drops what is young, and no wrong time stored earlier keeps what is old."""

import json
import sqlite3
from contextlib import closing

import pytest

from osysd.core.errors import BadRequest
from osysd.journal.retention import Retention
from osysd.journal.store import CommandRecord
from tests.fakes import Outcome
from tests.journal.test_journal import DAY, add, prune, reopen
from tests.rig import open_journal, stored_events


@pytest.fixture
def journal(clock, tmp_path):
    return open_journal(clock, tmp_path / "journal.sqlite3")


def restart(journal, days):
    journal.clock.run(1)
    Outcome(journal.close()).check()
    journal.clock.wall_offset += days * DAY
    return open_journal(journal.clock, journal.store.path)


def ids(journal):
    return [event["id"] for event in stored_events(journal)]


def audit(journal):
    journal.save_command(CommandRecord(0, "2036-01-01T00:00:00.000Z", "me", "door", "buzz", "{}", "ok"))
    journal.clock.run(0)


@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize("leaps", [[3650], [59] * 8, [-20_514], [-100], [-100, 100], [3650, -3650]])
def test_no_wrong_clock_drops_what_is_young(journal, leaps, running):
    add(journal, 3)
    audit(journal)
    for days in leaps:
        if running:
            journal.clock.wall_offset += days * DAY
        else:
            journal = restart(journal, days)
        add(journal)
        prune(journal)
    assert ids(journal) == list(range(1, 4 + len(leaps)))
    assert len(Outcome(journal.latest_commands(9)).result) == 1


@pytest.mark.parametrize(
    ("days", "trusted"), [(61, False), (59, True), (-1, True), (-3, False), (-20_514, False)]
)
def test_a_step_is_judged_at_once_and_undoing_it_restores_trust(journal, days, trusted):
    add(journal)
    for step in (days, -days):
        journal.clock.wall_offset += step * DAY
        assert journal.state()["clock_is_trusted"] == (trusted or step != days)
        add(journal)
    assert [event["flags"] for event in stored_events(journal)] == [
        [],
        ["bad_server_time"] * (not trusted),
        [],
    ]


@pytest.mark.parametrize("days", [3650, -20_514])
def test_a_wrong_time_stored_earlier_does_not_stop_retention(journal, log, days):
    add(journal)
    journal = restart(journal, days)
    add(journal)
    audit(journal)
    journal = restart(journal, -days)
    add(journal)
    for _ in range(4):
        journal.clock.run(8 * DAY)
        assert len(ids(journal)) == 3
        journal = reopen(journal)
    add(journal)
    prune(journal)
    assert ids(journal) == [4]
    assert log.lines("removed 3 events and 1 audit records older than 30 days")


def test_an_accepted_leap_lasts_and_ages_only_what_came_before_it(journal):
    add(journal, 2)
    journal = restart(journal, 90)
    add(journal)
    journal = restart(journal, 0)
    assert "accept-clock" in prune(journal).warning and ids(journal) == [1, 2, 3]
    journal.accept_clock()
    journal.clock.run(0)
    journal.store.close()
    journal = open_journal(journal.clock, journal.store.path)
    assert journal.clock_is_trusted
    assert prune(journal).warning is None and ids(journal) == [3]


def test_accepting_a_step_made_while_running_ages_nothing(journal):
    add(journal)
    journal.clock.wall_offset += 700 * DAY
    journal.accept_clock()
    prune(journal)
    assert journal.clock_is_trusted and ids(journal) == [1]


def test_short_stops_that_add_up_ask_to_be_accepted(journal):
    add(journal)
    journal = restart(restart(journal, 40), 40)
    assert journal.clock_is_trusted and "by 80 days" in prune(journal).warning


def test_1970_cannot_be_accepted(journal):
    journal.clock.wall_offset = 0
    with pytest.raises(BadRequest, match="1970"):
        journal.accept_clock()


def test_a_steady_server_keeps_its_days_and_at_most_one_more(journal):
    Retention(journal, days=5).start()
    for _ in range(12 * 24):
        add(journal)
        journal.clock.run(3600)
    assert 5 * 24 <= len(ids(journal)) <= 6 * 24 + 1
    assert len(json.loads(reopen(journal).store.meta["marks"])) < 60


@pytest.mark.parametrize(("leap", "kept"), [(0, [5, 6, 7]), (59, [5, 6, 7]), (3650, [1, 2, 3, 4, 5, 6, 7])])
def test_what_an_older_osysd_stored_goes_by_its_believable_stamps(journal, leap, kept):
    clock, now = journal.clock, journal.clock.wall_offset
    for days in (-50, 9000, -20_514, -40, -20_514, -10, 0):
        clock.wall_offset = now + days * DAY
        add(journal)
    Outcome(journal.close()).check()
    with closing(sqlite3.connect(journal.store.path)) as database, database:
        database.execute("DELETE FROM meta WHERE key IN ('clock', 'marks')")
    clock.wall_offset += leap * DAY
    journal = open_journal(clock, journal.store.path)
    prune(journal)
    assert ids(journal) == kept
