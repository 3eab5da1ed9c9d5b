import select
from types import SimpleNamespace

import pytest
from twisted.internet.epollreactor import EPollReactor

from osysd.core import reactor as module
from osysd.core.reactor import wait_exactly


@pytest.fixture
def waits(monkeypatch):
    """Each wait given to `select`, which only looks and never sleeps."""
    asked = []

    def look(readers, writers, others, seconds):
        asked.append(seconds)
        return select.select(readers, writers, others, 0)

    monkeypatch.setattr(module, "select", look)
    return asked


@pytest.fixture
def reactor():
    own = EPollReactor()
    wait_exactly(own)
    yield own
    own.waker.connectionLost(None)
    own._poller.close()


def test_a_polls_window_is_waited_out_unrounded(reactor, waits):
    reactor.doIteration(0.01129)
    assert waits == [0.01129]


@pytest.mark.parametrize("seconds", [0, 0.001, 0.01129, 5, None])
def test_a_ready_descriptor_is_served_whatever_the_wait(reactor, waits, seconds):
    served = []
    reactor.waker.doRead = lambda: served.append(True)
    reactor.wakeUp()
    reactor.doIteration(seconds)
    assert served == [True]
    assert waits == [0.01129] * (seconds == 0.01129)


@pytest.mark.parametrize("poller", [None, select.poll(), SimpleNamespace(fileno=lambda: 1024)])
def test_a_reactor_that_select_cannot_watch_is_left_alone(poller):
    other = SimpleNamespace(_poller=poller, doIteration="its own", doPoll=None)
    wait_exactly(other)
    assert other.doIteration == "its own"
