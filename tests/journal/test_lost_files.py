"""Files that vanish, are replaced or are restored, and a disk that fills."""

import json
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from osysd.core.errors import BadRequest, StartupError
from osysd.core.events import EventFilter
from osysd.journal.backup import copy_journal, restore_journal
from osysd.journal.subscription import Subscription
from osysd.journal.upkeep import Upkeep
from tests.fakes import Outcome
from tests.journal.test_journal import add
from tests.rig import open_journal, stored_events

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act for two users")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data" / "journal.sqlite3"


@pytest.fixture
def journal(clock, path):
    return open_journal(clock, path)


def close(journal):
    closed = Outcome(journal.close())
    journal.clock.run(0)
    closed.check()


def replace(path):
    path.with_name("other").write_bytes(b"other")
    path.with_name("other").rename(path)


def places(journal):
    events = Outcome(journal.read(EventFilter(), 0, journal.last_id, 99, False)).result
    return [(json.loads(event.json)["journal"], event.id) for event in events]


@pytest.mark.parametrize("idle", [False, True])
@pytest.mark.parametrize(
    "lose",
    [
        Path.unlink,
        replace,
        lambda path: path.rename(path.with_name("moved")),
        lambda path: Path(f"{path}-wal").unlink(),
        lambda path: Path(f"{path}-shm").unlink(),
        lambda path: shutil.rmtree(path.parent),
        lambda path: path.parent.rename(path.parent.with_name("moved")),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(b"other" * 9000),
    ],
)
def test_a_lost_file_is_noticed_and_a_restart_has_every_event(clock, journal, path, lose, idle):
    close(journal)  # A new journal is whole in its -wal file, so overwriting it would lose nothing.
    upkeep = Upkeep(journal := open_journal(clock, path))
    upkeep.start()
    add(journal, 3)
    lose(path)
    clock.run(2 * idle)
    assert journal.healthy != idle
    assert add(journal).result == 4
    assert not journal.healthy and "restart osysd" in upkeep.warnings()[0]
    upkeep.stop()
    close(journal)
    with pytest.raises(StartupError, match="rescued"):
        restore_journal(path, path)
    again = open_journal(clock, path)
    assert again.healthy and places(again) == [(journal.id, id) for id in (1, 2, 3, 4)]
    again.require_place(4, journal.id)
    assert not list(path.parent.glob("*.rescued*"))


def test_a_file_lost_just_before_a_stop_is_rescued(clock, journal, path):
    add(journal)
    path.unlink()
    close(journal)
    assert len(stored_events(open_journal(clock, path))) == 1


def test_a_rescue_that_fails_is_tried_again(clock, journal, path):
    shutil.rmtree(path.parent)
    path.parent.write_text("in the way")
    stored = add(journal)
    assert not stored.done and "Do not stop" in journal.problem
    path.parent.unlink()
    clock.run(2)
    assert stored.result == 1 and "whole journal" in journal.problem


def test_an_empty_file_makes_a_new_journal_and_says_so(clock, journal, path, log):
    close(journal)
    close(open_journal(clock, path))
    assert len(log.lines("a new journal was created")) == 1
    path.write_bytes(b"")
    new = open_journal(clock, path)
    add(new, 5)
    assert len(log.lines("a new journal was created")) == 2
    with pytest.raises(BadRequest, match="another journal"):
        Subscription(new, print, EventFilter(), 2, journal_id=journal.id)


def test_a_live_event_reads_the_same_from_the_disk(journal):
    add(journal)
    (live,) = journal.recent(0, 9)
    assert live.json.endswith(f', "journal": "{journal.id}"}}')
    assert Outcome(journal.read(EventFilter(), 0, 1, 9, False)).result == [live]


def test_one_backup_restored_twice_confuses_no_saved_place(clock, journal, path, tmp_path):
    add(journal, 2)
    copy_journal(path, backup := tmp_path / "backup")
    add(journal)
    first, late_places = journal.id, [(3, journal.id)]
    for expected in (1_000_000_003, 2_000_000_003):
        close(journal)
        path.unlink()
        restore_journal(backup, path)
        close(open_journal(clock, path))
        journal = open_journal(clock, path)
        add(journal)
        assert places(journal) == [(first, 1), (first, 2), (journal.id, expected)]
        journal.require_place(2, first)
        for place in late_places:
            with pytest.raises(BadRequest, match="another journal"):
                journal.require_place(*place)
        late_places.append((expected, journal.id))


def test_a_backup_put_in_place_by_hand_is_another_journal(clock, journal, path, tmp_path):
    add(journal, 2)
    copy_journal(path, tmp_path / "backup")
    copy = open_journal(clock, tmp_path / "backup")
    add(copy, 5)
    with pytest.raises(BadRequest, match="go on with after=2"):
        copy.require_place(3, journal.id)


@as_root
def test_root_restores_for_the_owner_of_the_folder(journal, path, tmp_path):
    (folder := tmp_path / "service").mkdir()
    os.chown(folder, 1234, 1234)
    restore_journal(path, folder / "journal")
    assert [file.stat().st_uid for file in folder.iterdir()] == [1234] * 3


@as_root
def test_the_service_starts_after_another_user_has_read_the_journal(clock):
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        path = Path(folder, "journal")
        try:
            os.seteuid(1234)
            add(journal := open_journal(clock, path))
            close(journal)
            os.seteuid(0)
            os.seteuid(1235)
            assert len(stored_events(journal)) == 1
            assert Path(f"{path}-shm").stat().st_uid == 1235
            os.seteuid(0)
            os.seteuid(1234)
            assert add(open_journal(clock, path)).result == 2
        finally:
            os.seteuid(0)


@pytest.mark.parametrize(("free", "warns"), [(1_700_000_000, False), (1_500_000_000, True)])
def test_a_filling_disk_is_a_warning(journal, monkeypatch, free, warns):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (16_000_000_000, 0, free))
    (upkeep := Upkeep(journal)).start()
    assert journal.state()["free_bytes"] == free
    assert ["only 1,500 MB free" in warning for warning in upkeep.warnings()] == [True] * warns


def test_an_older_journal_is_converted_in_the_background(clock, path):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(Path(__file__).with_name("format_1.sql").read_text())
        for _ in range(10):  # A handful of events needs no converting.
            database.execute("INSERT INTO events SELECT NULL, time, device, type, json FROM events")
        database.commit()
    upkeep = Upkeep(journal := open_journal(clock, path))
    assert any("being converted" in warning for warning in upkeep.warnings())
    upkeep.start()
    clock.run(10)
    assert journal.state()["converted"] is None
