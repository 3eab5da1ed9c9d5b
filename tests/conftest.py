import pytest
from hypothesis import settings
from twisted.logger import formatEvent, globalLogPublisher

from tests.fakes import FakeClock
from tests.rig import OPENED, Rig

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("seeded")


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def rig(clock, tmp_path):
    return lambda toml, script=None: Rig(clock, tmp_path, toml, script)


@pytest.fixture(autouse=True)
def log():
    """What was logged. A logged exception fails the test, unless the test clears it."""
    events = []
    globalLogPublisher.addObserver(events.append)
    yield Log(events)
    globalLogPublisher.removeObserver(events.append)
    assert not [event["log_failure"].getTraceback() for event in events if "log_failure" in event]


@pytest.fixture(autouse=True)
def close_journals():
    yield
    while OPENED:
        OPENED.pop().store.close()


class Log:
    def __init__(self, events):
        self.events = events

    def lines(self, containing=""):
        return [line for line in map(formatEvent, self.events) if containing in line]
