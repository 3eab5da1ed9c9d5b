import pytest
from hypothesis import settings
from twisted.logger import formatEvent, globalLogPublisher

from tests.fakes import FakeClock
from tests.rig import OPENED, Rig

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("seeded")

#: Searches, sweeps and long simulated runs, by file or by name. They count as marked `slow`.
SLOW = (
    "tests/test_simulation.py",
    "tests/devices/osys/test_interleavings.py",
    "test_ethernet_interleavings.py::test_nothing_is_lost_doubled_or_reordered",
    "test_exchange.py::TestLateAnswers::test_one_is_credited_to_no_other_request",
    "test_exchange.py::TestLateAnswers::test_a_dead_meter_that_comes_back_slow",
    "test_exchange.py::TestLateAnswers::test_a_meter_that_turns_slow_for_good",
    "test_clocks.py::test_a_year_of_cut_offs_and_kills_around_both_changes",
    "tests/fuzz/",
)


def pytest_itemcollected(item):
    if any(part in item.nodeid for part in SLOW):
        item.add_marker(pytest.mark.slow)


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
