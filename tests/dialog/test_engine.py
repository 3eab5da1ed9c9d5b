import re
import sqlite3
from datetime import timedelta
from pathlib import Path

import pytest

from osysd.client import Event
from osysd.demo.application import dialog as sample
from osysd.dialog import Dialog, Done
from osysd.dialog.engine import Engine
from osysd.dialog.store import Store
from osysd.dialog.testing import Rehearsal

BOOKED = "SELECT badge, work_order, quantity FROM bookings"
ASIDE = "SELECT reason, text, settled FROM dialog_set_aside"


@pytest.fixture
def post(tmp_path):
    """The sample, waiting for a quantity."""
    post = Rehearsal(sample, tmp_path / "db")
    post.swipe("1001")
    assert post.scan("OF-1") == "Order OF-1\nQuantity?"
    yield post
    post.close()


def test_a_job_goes_on_after_a_restart(post, tmp_path):
    again = Rehearsal(sample, sqlite3.connect(tmp_path / "db", isolation_level=None))
    assert again.prompt == "Order OF-1\nQuantity?"
    assert again.type("x") == "1 to 6 digits\nQuantity?"
    assert again.type("25") == "Booked 25 x\nOF-1"
    assert post.rows(BOOKED) == [("1001", "OF-1", 25)]


def test_a_backlog_is_booked_when_it_happened_and_gets_no_answer(post):
    happened = post.now + timedelta(seconds=20)
    post.wait(7200)
    assert post.enter("keyboard", {"text": "5"}, "degraded", happened=happened) == "Badge in"
    assert post.rows("SELECT happened FROM bookings") == [("2026-03-02T08:00:20+00:00",)]


@pytest.mark.parametrize("flag", ["late", "degraded", "bad_server_time"])
def test_an_entry_of_unknown_time_never_times_out(post, flag):
    post.wait(7200)
    post.type("5", flag)
    assert post.rows(BOOKED) == [("1001", "OF-1", 5)]


def test_a_time_out_sets_the_job_aside(post):
    post.wait(301)
    assert post.prompt == "Badge in"
    assert post.type("5") == "Timed out\nBadge in"
    assert (post.rows(BOOKED), post.rows(ASIDE)) == ([], [("timed_out", "5", None)])


def test_the_cancel_key_ends_the_job_and_a_later_entry_that_nobody_saw_refused_is_kept(post):
    assert post.press("F1") == "Cancelled\nBadge in"
    post.type("5", "late")
    assert (post.rows(BOOKED), post.rows(ASIDE)) == ([], [("refused", "5", None)])


def test_even_an_unknown_badge_ends_the_job_before_it(post):
    assert post.swipe("9") == "Unknown badge\nBadge in"
    post.type("5")
    assert (post.rows(BOOKED), post.rows(ASIDE)) == ([], [("unfinished", "9", None)])


@pytest.mark.parametrize(
    ("key", "count", "settled"), [("F2", 1, "confirmed"), ("F3", 0, "denied"), ("F1", 0, None)]
)
def test_a_possible_duplicate_is_put_to_the_operator(post, key, count, settled):
    assert post.type("5", "possible_duplicate") == "Twice? 5\nF2 yes  F3 no"
    post.press(key)
    assert post.rows(BOOKED) == [("1001", "OF-1", 5)] * count
    assert post.rows(ASIDE) == [("possible_duplicate", "5", settled)]


@pytest.mark.parametrize("flags", [("possible_duplicate", "late"), ("injected",)])
def test_a_doubtful_entry_is_set_aside_and_the_job_goes_on(post, flags):
    assert post.type("5", *flags) == "Order OF-1\nQuantity?"
    assert (post.rows(BOOKED), post.rows(ASIDE)) == ([], [(flags[0], "5", None)])


def test_a_possible_loss_is_shown_and_set_aside(post):
    assert post.enter("unknown", {}, "possible_loss") == "Entry lost?\nQuantity?"
    assert post.rows(ASIDE) == [("possible_loss", "", None)]


@pytest.mark.parametrize("fault", [lambda job: 1 / 0, lambda job: None, lambda job: job.execute("nonsense")])
def test_a_step_that_fails_is_undone_logged_and_set_aside(fault, caplog):
    dialog = Dialog("d", schema="CREATE TABLE t (text)")

    @dialog.step("Scan", accepts="barcode")
    def scan(job, entry):
        job.execute("INSERT INTO t VALUES (?)", [entry.text])
        return fault(job) if entry.text == "bad" else Done("Thanks")

    post = Rehearsal(dialog)
    assert post.scan("bad") == "Not booked\nSee supervisor"
    assert post.scan("good") == "Thanks"
    assert (post.rows("SELECT * FROM t"), post.rows(ASIDE)) == ([("good",)], [("failed", "bad", None)])
    assert "step scan failed" in caplog.text


def test_a_booking_falls_with_its_place_and_an_event_counts_once(post, tmp_path, monkeypatch):
    store = Store(sample, tmp_path / "db")
    engine = Engine(sample, store)
    event = Event(3, post.now, "s", "b", "terminal", "keyboard", {"text": "5"}, None, (), None)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(store, "save", lambda *_: 1 / 0)
        engine.handle(event)
    assert post.rows(BOOKED) == []
    assert engine.handle(event, backlog=True).answer is None
    assert engine.handle(event) is None
    assert (post.rows(BOOKED), post.rows(ASIDE)) == ([("1001", "OF-1", 5)], [])


def test_a_job_at_a_step_that_an_upgrade_removed_is_set_aside(post, tmp_path):
    upgraded = Dialog("sample")
    upgraded.step("Type", accepts="keyboard")(lambda job, entry: Done("Thanks"))
    assert Rehearsal(upgraded, tmp_path / "db").type("5") == "Thanks"
    assert post.rows(ASIDE) == [("unfinished", "5", None)]


def test_the_tutorials_dialog_passes_the_tutorials_test():
    page = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
    dialog, test = re.findall(r"```python\n(.*?)```", page, re.DOTALL)[:2]
    names = {"__name__": "scrap"}
    exec(dialog + test.replace("from scrap import dialog\n", ""), names)
    names["test_scrap_is_booked"]()
