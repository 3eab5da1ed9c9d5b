import asyncio
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from osysd.client import CaughtUp, Event, JournalChanged, Subscribed
from osysd.demo.application import dialog as sample
from osysd.dialog.runner import JournalReplaced, run

NOW = datetime(2026, 3, 2, 8, tzinfo=UTC)
START = Subscribed("j", 0, 0, 0)
DOOR = {"name": "door", "protocol": "osys"}
GATE = {"name": "gate", "protocol": "osys", "formerly": ["door"]}


def entry(id, device, type, text):
    return Event(id, NOW, "lyon", "shop", device, type, {"text": text}, None, (), None, NOW, "j")


BADGE, ORDER = entry(1, "door", "badge", "1001"), entry(2, "door", "barcode", "OF-1")
QUANTITY = entry(3, "gate", "keyboard", "5")


class Server:
    """Plays a script of items and errors. A dictionary in it is the terminal from then on."""

    def __init__(self, *script):
        self._script = iter(script)

    async def events(self, **_):
        for item in self._script:
            if isinstance(item, Exception):
                raise item
            if isinstance(item, dict):
                self._terminal = item
            else:
                yield item

    async def devices(self):
        return [self._terminal]

    async def acknowledge(self, _):
        pass

    async def call(self, *_, **__):
        pass


def rows(path, query):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


@pytest.mark.parametrize(
    "script",
    [
        (DOOR, START, CaughtUp(0), BADGE, ORDER, GATE, QUANTITY),
        (DOOR, START, BADGE, GATE, START, ORDER, QUANTITY),
        (GATE, START, BADGE, ORDER, QUANTITY),
    ],
    ids=["running", "reconnected", "away"],
)
def test_a_job_goes_on_when_its_terminal_is_renamed(tmp_path, script):
    asyncio.run(run(sample, Server(*script), path := tmp_path / "db"))
    assert rows(path, "SELECT badge, work_order, quantity FROM bookings") == [("1001", "OF-1", 5)]
    assert rows(path, "SELECT device FROM dialog_terminals") == [("gate",)]


def test_a_job_under_a_former_name_is_set_aside_if_the_new_name_was_used_first(tmp_path):
    unlinked, other = GATE | {"formerly": []}, entry(3, "gate", "badge", "1002")
    server = Server(DOOR, START, BADGE, ORDER, unlinked, other, GATE, START, CaughtUp(3))
    asyncio.run(run(sample, server, path := tmp_path / "db"))
    assert rows(path, "SELECT reason, device FROM dialog_set_aside") == [("unfinished", "door")]


def test_resume_after_does_not_answer_for_a_journal_that_is_replaced_later(tmp_path):
    server = Server(DOOR, START, BADGE, JournalChanged("another journal"))
    with pytest.raises(JournalReplaced):
        asyncio.run(run(sample, server, tmp_path / "db", resume_after=0))
