"""A real journal and sink against each real database. The test's own thread stands in for the reactor."""

import json
import queue
import secrets
import shutil
import socket
import subprocess
import sys
import time

import pytest
from twisted.internet import task
from twisted.internet.defer import Deferred, maybeDeferred

from bench import journals
from osysd.core.events import Event
from osysd.journal.backup import copy_journal, restore_journal
from osysd.journal.journal import Journal
from osysd.outlets.sql.database import Database
from osysd.outlets.sql.settings import SinkSettings
from osysd.outlets.sql.sink import Sink
from tests.e2e.databases import KINDS, PASSWORD
from tests.e2e.harness import PATIENCE, eventually


class Loop(task.Clock):
    """Its time passes only while no call to a database is under way, unless a test advances it."""

    def __init__(self):
        super().__init__()
        self.sinks, self._results = [], queue.SimpleQueue()

    def wall(self):
        return time.time()

    def callFromThread(self, function, *args):
        self._results.put((function, args))

    def run(self, function, *args):
        return maybeDeferred(function, *args)

    def stop(self):
        pass

    def until(self, check):
        deadline = time.monotonic() + PATIENCE
        while not check():
            assert time.monotonic() < deadline, [sink.state() for sink in self.sinks]
            try:
                function, args = self._results.get(timeout=0.002)
                function(*args)
            except queue.Empty:
                self.advance(0 if any(sink._called_at is not None for sink in self.sinks) else 0.25)

    def finish(self, coroutine):
        results = []
        Deferred.fromCoroutine(coroutine).addBoth(results.append)
        self.until(lambda: results)
        assert results == [None]


class Plant:
    def __init__(self, folder, database):
        self.folder, self.database, self.loop = folder, database, Loop()
        self.table = f"t{secrets.token_hex(4)}"

    def journal(self, site="lyon"):
        return Journal(self.loop, self.folder / site, site, self.loop, self.loop)

    def sink(self, journal, name="erp", **keys):
        settings = SinkSettings(**{"url": self.database.url, "table": self.table} | keys)
        self.loop.sinks.append(sink := Sink(self.loop, journal, name, settings))
        sink.start()
        return sink

    def scan(self, journal, *texts, type="badge", device="door"):
        stored = journal.append("shop", device, [Event(type, {"text": text}) for text in texts])
        self.loop.until(lambda: stored.called)

    def settle(self, *sinks):
        self.loop.until(lambda: all(s.state()["connected"] and not s.state()["lag"] for s in sinks))

    def problem(self, sink):
        self.loop.until(lambda: sink.state()["problem"])
        return sink.state()["problem"]

    def shut(self, journal, sink):
        self.loop.finish(sink.stop())
        self.loop.finish(journal.close())

    def sql(self, statement):
        return self.database.query(statement.replace("@T", self.table))

    def texts(self):
        return [text for (text,) in self.sql("SELECT text FROM @T ORDER BY site, id")]


@pytest.fixture(scope="module", params=KINDS)
def database(request):
    database = KINDS[request.param]()
    yield database
    database.close()


@pytest.fixture
def plant(tmp_path, database):
    plant = Plant(tmp_path, database)
    yield plant
    for sink in plant.loop.sinks:
        plant.loop.finish(sink.stop())


def test_text_stays_text(plant):
    texts = ["'); DROP TABLE x; -- %s :a \\", "01\x1d10", "Zoé 😀", "abc", "ABC", "abc ", "", "a\0b"]
    plant.scan(journal := plant.journal(), *texts)
    plant.settle(plant.sink(journal))
    assert [json.loads(data)["text"] for (data,) in plant.sql("SELECT data FROM @T ORDER BY id")] == texts
    last = ("a\ufffdb", '["text_replaced"]') if "postgresql" in plant.database.url else ("a\0b", "[]")
    assert plant.sql("SELECT text, flags FROM @T ORDER BY id") == [*((t, "[]") for t in texts[:-1]), last]
    assert plant.sql("SELECT id FROM @T WHERE text = 'abc'") == [(4,)]


def test_a_lost_commit_reply_repeats_nothing_though_the_rows_were_deleted(plant, monkeypatch):
    write, handled = Database.write, []

    def lose_the_reply(self, events, after, through):
        outcome = write(self, events, after, through)
        if events:
            handled.extend(plant.texts())
            plant.sql("DELETE FROM @T")
            raise ConnectionError("lost")
        return outcome

    monkeypatch.setattr(Database, "write", lose_the_reply)
    plant.scan(journal := plant.journal(), "1", "2")
    plant.settle(sink := plant.sink(journal))
    plant.scan(journal, "3")
    plant.settle(sink)
    assert (handled, plant.texts()) == (["1", "2", "3"], [])


def test_two_sites_and_overlapping_sinks_share_a_table(plant):
    lyon, metz = plant.journal(), plant.journal("metz")
    plant.scan(lyon, "badge")
    plant.scan(lyon, "code", type="barcode")
    plant.scan(lyon, "other", type="barcode", device="gate")
    plant.scan(metz, "metz")
    plant.settle(plant.sink(lyon, types=["badge"]), plant.sink(metz))
    assert plant.texts() == ["badge", "metz"]
    plant.sql("DELETE FROM @T")
    plant.settle(plant.sink(lyon, "doors", devices=["do*"]))
    assert plant.texts() == ["code"]


def test_what_a_sink_wrote_before_its_filter_changed_is_not_written_again_by_another(plant):
    journal = plant.journal()
    for text, device in (("1", "door"), ("2", "gate"), ("3", "d*")):
        plant.scan(journal, text)
        plant.settle(sink := plant.sink(journal, devices=[device]))
        plant.loop.finish(sink.stop())
    assert plant.texts() == ["1", "3"]
    plant.sql("DELETE FROM @T")
    plant.settle(plant.sink(journal, "all"))
    assert plant.texts() == ["2"]


def test_a_sink_that_catches_up_from_the_disk_keeps_to_its_devices(plant):
    plant.scan(journal := plant.journal(), "1")
    plant.loop.finish(journal.close())
    plant.settle(plant.sink(journal := plant.journal(), devices=["gate"]))
    assert plant.texts() == []
    journal.formerly = {"gate": ("door",)}
    plant.settle(plant.sink(journal, "renamed", devices=["gate"]))
    assert plant.texts() == ["1"]


def test_a_restored_journal_repeats_nothing_and_a_new_one_starts_afresh(plant):
    path = plant.folder / "lyon"
    plant.scan(journal := plant.journal(), "1")
    copy_journal(path, plant.folder / "backup")
    plant.scan(journal, "2")
    plant.settle(sink := plant.sink(journal))
    plant.shut(journal, sink)
    plant.sql("DELETE FROM @T")
    path.unlink()
    restore_journal(plant.folder / "backup", path)
    plant.scan(journal := plant.journal(), "restored")
    plant.settle(sink := plant.sink(journal))
    plant.shut(journal, sink)
    path.unlink()
    plant.scan(journal := plant.journal(), "new")
    plant.settle(plant.sink(journal))
    assert plant.texts() == ["new", "restored"]


def test_a_journal_put_back_by_hand_is_not_taken_for_the_old_one(plant):
    plant.loop.finish(plant.journal().close())
    shutil.copy(plant.folder / "lyon", plant.folder / "copy")
    plant.scan(journal := plant.journal(), "1")
    plant.settle(sink := plant.sink(journal))
    plant.shut(journal, sink)
    plant.scan(journal := plant.journal("copy"), "another 1", "2")
    assert "ids are used twice" in plant.problem(plant.sink(journal))


def test_a_restored_database_is_filled_again(plant):
    plant.scan(journal := plant.journal(), "1", "2", "3")
    plant.settle(sink := plant.sink(journal))
    plant.sql("DELETE FROM @T WHERE id > 2")
    plant.sql("UPDATE @T_places SET last_id = 1")
    plant.scan(journal, "4")
    plant.settle(sink)
    assert (plant.texts(), sink.warnings()) == (["1", "2", "3", "4"], [])


def test_an_existing_table_is_checked_and_a_refused_row_is_set_aside(plant):
    words = ", ".join(f"{name} VARCHAR(64)" for name in ["journal", "site", "bus", "device", "type", "time"])
    plant.sql(f"CREATE TABLE @T (id BIGINT, {words}, text TEXT CHECK (text <> 'bad'), flags TEXT)")
    plant.scan(journal := plant.journal(), "1", "bad", "3")
    sink = plant.sink(journal)
    assert plant.problem(sink).endswith("lacks the columns happened, data")
    plant.sql("ALTER TABLE @T ADD happened TEXT")
    plant.sql(f"ALTER TABLE @T ADD data {'JSONB' if 'postgresql' in plant.database.url else 'TEXT'}")
    plant.settle(sink)
    assert plant.texts() == ["1", "3"]
    [(id, event)] = plant.sql("SELECT id, event FROM @T_set_aside")
    assert (id, json.loads(event)["data"]) == (2, {"text": "bad"})
    plant.loop.finish(sink.stop())
    plant.settle(sink := plant.sink(journal))
    assert sink.warnings() == [
        f"sink erp: the database refused 1 events. They are in {plant.table}_set_aside"
    ]


def test_events_wait_through_an_outage(plant):
    plant.settle(sink := plant.sink(journal := plant.journal()))
    if plant.database.process is None:
        plant.sql("ALTER TABLE @T RENAME COLUMN data TO away")
    plant.database.stop()
    plant.scan(journal, "1", "2")
    plant.problem(sink)
    assert (sink.state()["connected"], sink.state()["lag"]) == (False, 2)
    assert PASSWORD not in f"{sink.state()} {sink.warnings()} {sink.settings!r}"
    plant.database.start()
    if plant.database.process is None:
        plant.sql("ALTER TABLE @T RENAME COLUMN away TO data")
    plant.settle(sink)
    assert plant.texts() == ["1", "2"]


def test_a_killed_server_goes_on_from_its_place_and_names_a_removed_sink(plant, site):
    home = site(plant.database.table(keys=f'table = "{plant.table}"'), 'journal = "events.db"')
    journals.fill(home.folder / "events.db", 8000)
    home.start()
    control = home.control()
    eventually(lambda: control.ask("status")["sinks"][0]["written"])
    home.server.kill()
    [(handled,)] = plant.sql("SELECT max(id) FROM @T")
    plant.sql(f"DELETE FROM @T WHERE id <= {handled}")
    home.start()
    control = home.control()
    eventually(lambda: (sink := control.ask("status")["sinks"][0])["connected"] and not sink["lag"])
    assert plant.sql("SELECT id FROM @T ORDER BY id") == [(id,) for id in range(handled + 1, 8001)]
    assert PASSWORD not in home.server.log + str(control.ask("status"))
    home.write("", 'journal = "events.db"')
    control.ask("reload")
    assert "forget sink:erp" in str(control.ask("status")["warnings"])
    assert home.server.stop() == 0


_HUNG = """
import pathlib, sys
from tests.e2e.test_sql_sink import Loop, Journal, Sink, SinkSettings
loop = Loop()
journal = Journal(loop, pathlib.Path(sys.argv[1]), "lyon", loop, loop)
sink = Sink(loop, journal, "erp", SinkSettings(url=sys.argv[2]))
sink.start()
input()
loop.advance(6)
print(sink.state()["problem"])
loop.advance(60)
print(sink.state()["problem"])
loop.finish(sink.stop())
"""


def test_a_call_that_hangs_is_reported_and_does_not_keep_the_process(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(PATIENCE)
        url = f"mariadb://osysd@127.0.0.1:{silent.getsockname()[1]}/erp"
        command = [sys.executable, "-c", _HUNG, tmp_path / "journal", url]
        with subprocess.Popen(command, stdin=-1, stdout=-1, text=True) as process, silent.accept()[0]:
            output = process.communicate("\n", PATIENCE)[0]
    assert output == "the database has not answered for 6 s\nthe database did not answer in 60 s\n"
    assert process.returncode == 0
