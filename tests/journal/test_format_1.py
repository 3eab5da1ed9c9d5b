"""A journal that osysd 1.0.0 wrote keeps opening, whole."""

import csv
import io
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from osysd.cli import main
from osysd.core.events import Event
from osysd.journal import schema
from osysd.journal.backup import RESTORE_GAP
from tests.journal.test_journal import follow, reopen
from tests.rig import open_journal, stored_events


@pytest.fixture
def old(tmp_path):
    (tmp_path / "osysd.toml").write_text('[server]\ntimezone = "Europe/Paris"')
    path = tmp_path / "journal.sqlite3"
    with closing(sqlite3.connect(path)) as database:
        database.executescript(Path(__file__).with_name("format_1.sql").read_text())
    return path


@pytest.fixture
def osysd(tmp_path, capsysbinary):
    def run(command, *options):
        assert main([command, "-c", str(tmp_path / "osysd.toml"), *map(str, options)]) == 0
        return capsysbinary.readouterr().out.decode()

    return run


def query(path, sql):
    with closing(schema.connect_to_read(path)) as database:
        return database.execute(sql).fetchall()


def history(path):
    return [query(path, f"SELECT * FROM {table}") for table in ("events", "commands", "consumers")]


def test_the_migration_keeps_every_row_and_gives_the_tables_of_a_new_journal(clock, old, tmp_path):
    before = history(old)
    assert list(map(len, before)) == [10, 6, 1]
    journal = open_journal(clock, old)
    assert history(old) == before
    assert query(old, "PRAGMA user_version") == [(4,)]
    while journal.store.tidy():
        pass
    new = open_journal(clock, tmp_path / "new").store.path
    columns = "SELECT m.name, c.* FROM sqlite_master m, pragma_table_info(m.name) c ORDER BY 1, 2"
    assert query(old, columns) == query(new, columns)
    assert follow(journal, consumer="payroll")[0] == [4, 5, 6, 7, 8, 9, 10]


def test_the_unclean_stop_is_still_known_and_notes_can_be_kept(clock, old):
    journal = open_journal(clock, old)
    source = journal.source("shop/1")
    assert journal.store.was_running
    assert (source.last, source.in_doubt, source.notes) == (b"01\x1ddegraded\r", True, {})
    source.notes["marked"] = True
    assert reopen(journal).source("shop/1").notes == {"marked": True}


def test_a_migration_that_is_cut_short_leaves_format_1_and_runs_again(clock, old, monkeypatch):
    def migrate_and_die(database, migrate=schema.migrate):
        migrate(database)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(schema, "migrate", migrate_and_die)
        open_journal(clock, old)
    assert query(old, "PRAGMA user_version") == [(1,)]
    assert open_journal(clock, old).source("shop/1").notes == {}


def test_old_events_are_read_with_happened_and_nothing_else_changes(clock, old):
    stored = [json.loads(line) for (line,) in query(old, "SELECT json FROM events")]
    journal = open_journal(clock, old)
    journal.append("shop", "door", [Event("badge", {"text": "1"}, happened="2026-03-01T06:00:00.000Z")])
    clock.run(0)
    events = stored_events(journal)
    happened = {event["id"]: event.pop("happened") for event in events}
    assert {event.pop("journal") for event in events} == {journal.store.id}
    assert events[:-1] == stored
    assert happened[3] == "2026-12-21T02:57:30.970Z"
    assert happened[8] == "2026-12-21T02:57:34.000Z"  # Degraded, so from its stamp.
    assert happened[10] == "2026-12-21T02:57:39.308Z"  # Only its text is "degraded".
    assert happened[11] == "2026-03-01T06:00:00.000Z"


@pytest.mark.parametrize(
    ("was", "becomes"), [('"2026-12-21T03:57:34+01:00"', "null"), ('["degraded"]', "[]")]
)
def test_an_old_event_needs_both_the_flag_and_a_stamp_to_differ_from_its_arrival(clock, old, was, becomes):
    with closing(sqlite3.connect(old)) as database, database:
        database.execute("UPDATE events SET json = replace(json, ?, ?)", (was, becomes))
    assert stored_events(open_journal(clock, old), "badge")[1]["happened"] == "2026-12-21T02:57:38.231Z"


def test_an_export_adds_its_columns_last_and_leaves_the_file_alone(old, osysd):
    before = old.read_bytes()
    heading, _, degraded = csv.reader(io.StringIO(osysd("export", "--type", "badge")))
    assert ",".join(heading) == (
        "id,time,site,bus,device,type,text,channel,value,unit,device_time,flags,data,raw,happened,journal"
    )
    assert degraded[-2:] == ["2026-12-21T02:57:34.000Z", ""]
    french = io.StringIO(osysd("export", "--type", "badge", "--format", "excel-fr"))
    assert [*csv.DictReader(french, delimiter=";")][-1]["happened"] == "21/12/2026 03:57:34"
    assert len(osysd("export", "--commands", "--format", "jsonl").splitlines()) == 6
    assert old.read_bytes() == before


def test_a_backup_of_format_1_can_be_restored_and_served(clock, old, osysd, tmp_path):
    before, backup = history(old), tmp_path / "monday"
    osysd("backup", backup)
    assert query(backup, "PRAGMA user_version") == [(1,)]
    for file in tmp_path.glob("journal.sqlite3*"):
        file.unlink()
    osysd("restore", backup)
    journal = open_journal(clock, old)
    assert history(old) == before
    journal.append("shop", "door", [Event("badge", {"text": "1"})], journal.source("shop/1"))
    clock.run(0)
    assert journal.last_id == RESTORE_GAP + 11


def test_an_export_can_select_old_events_by_when_they_happened(old, osysd):
    second = ("--type", "badge", "--since", "2026-12-21 3:57:34", "--until", "2026-12-21 3:57:35")
    assert ",badge,1002," not in osysd("export", *second)
    assert ",badge,1002," in osysd("export", *second, "--by", "happened")
