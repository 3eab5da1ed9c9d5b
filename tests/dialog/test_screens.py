import asyncio

import pytest

from osysd.demo.application import dialog as sample
from osysd.dialog.engine import Engine, Turn
from osysd.dialog.screens import Screens
from osysd.dialog.store import State, Store


class Terminals:
    """The terminal "slow" never answers."""

    def __init__(self):
        self.shown = []

    async def call(self, device, command, text):
        if device == "slow":
            await asyncio.Event().wait()
        self.shown.append((device, text))


@pytest.fixture
def play(monkeypatch):
    """Gives what the turns put on the screens, on a clock that leaps over each wait."""
    now, pass_on = [0.0], asyncio.sleep

    async def leap(seconds):
        await pass_on(0)
        now[0] += seconds

    async def play(turns):
        terminals = Terminals()
        screens = Screens(terminals, Engine(sample, Store(sample, ":memory:")))
        for device, turn in turns:
            screens.show(device, turn)
            await pass_on(0)
        for _ in range(10):
            await pass_on(0)
        screens.stop()
        return terminals.shown

    monkeypatch.setattr("osysd.dialog.screens.asyncio.sleep", leap)
    monkeypatch.setattr("osysd.dialog.screens.time.time", lambda: now[0])
    return lambda *turns: asyncio.run(play(turns))


def test_a_slow_terminal_delays_no_other(play):
    booked = Turn(State(), "Booked")
    assert play(("slow", booked), ("door", booked)) == [("door", "Booked"), ("door", "Badge in")]


def test_a_backlog_shows_only_its_last_prompt(play):
    hello = Turn(State("order", {"name": "Karim"}), live=False)
    assert play(("door", hello), ("door", Turn(State(), live=False))) == [("door", "Badge in")]


def test_the_first_prompt_comes_back_at_the_time_out(play):
    shown = play(("door", Turn(State("order", {"name": "Karim"}, active=0))))
    assert shown == [("door", "Hello Karim\nScan an order"), ("door", "Badge in")]
