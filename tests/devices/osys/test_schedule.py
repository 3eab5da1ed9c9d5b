from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.devices.osys.polled.schedule import IN_USE_SECONDS, Adaptive, RoundRobin

TURN = 0.012


def turns(schedule, count, speaks=lambda member: False, start=0.0):
    taken = []
    for turn in range(count):
        taken.append(member := schedule.take_turn(start + turn * TURN))
        schedule.spoke(member, start + turn * TURN) if speaks(member) else schedule.was_silent(member)
    return taken


@pytest.mark.parametrize(("kind", "cycles"), [(RoundRobin, 1), (Adaptive, 2)])
@given(
    size=st.integers(1, 31),
    chatter=st.floats(0, 1),
    churn=st.floats(0, 0.3),
    random=st.randoms(use_true_random=True),
)
def test_whatever_the_others_do_a_ready_member_waits_a_bounded_number_of_turns(
    kind, cycles, size, chatter, churn, random
):
    away, waited, now = set(), Counter(), 0.0
    talkers = random.sample(range(size), random.randint(0, size))
    schedule = kind(range(size), lambda member: member not in away)
    for _ in range(400):
        if random.random() < churn:
            away ^= {random.randrange(size)}
        now += random.choice((TURN, TURN, 1.0))
        member = schedule.take_turn(now)
        assert member not in away and (member is None) == (len(away) == size)
        for other in range(size):
            waited[other] = 0 if other == member or other in away else waited[other] + 1
        assert max(waited.values()) < cycles * size
        if member is not None:
            schedule.spoke(
                member, now
            ) if member in talkers and random.random() < chatter else schedule.was_silent(member)


@pytest.mark.parametrize("kind", [RoundRobin, Adaptive])
def test_an_idle_line_is_polled_in_plain_order(kind):
    schedule = kind(range(3), lambda member: True)
    assert turns(schedule, 7) == [0, 1, 2, 0, 1, 2, 0]
    assert schedule.rounds == 3


def test_terminals_in_use_are_polled_more_often_until_they_fall_idle():
    schedule = Adaptive(range(31), lambda member: True)
    for member in (4, 9, 20):
        schedule.spoke(member, 0)
    counts = Counter(turns(schedule, 490))
    assert [counts[member] for member in (4, 9, 20, 5)] == pytest.approx([70, 70, 70, 10], abs=2)
    assert set(Counter(turns(schedule, 310, start=IN_USE_SECONDS)).values()) == {10}


def test_a_terminal_with_more_to_say_gets_every_other_turn():
    schedule = Adaptive(range(31), lambda member: True)
    taken = turns(schedule, 200, speaks=lambda member: member == 0)
    assert set(taken[2::2]) == {0} and set(taken[1::2]) == set(range(1, 31))
