import time

from twisted.internet.selectreactor import SelectReactor

from osysd.core.clock import MonotonicClock


def test_a_reactor_moves_to_monotonic_time_with_its_pending_calls():
    reactor = SelectReactor()
    before = reactor.callLater(100, print)
    after = MonotonicClock(reactor).callLater(200, print)
    assert reactor.seconds is time.monotonic
    assert 40 < before.getTime() - time.monotonic() <= 100.001
    assert 140 < after.getTime() - time.monotonic() <= 200
