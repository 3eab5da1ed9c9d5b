"""Walks every interleaving of entries, commands and faults on a polled line, to the depths below.

`polled_model.explore` fails on an entry that is lost with no report, doubled with no flag or out of
order, and on any state from which a faultless line doesn't come back to confirmed polling.
"""

import pytest

from osysd.devices.osys.polled import rules
from osysd.devices.osys.polled.state import Do, Input, Reading, Request
from tests.devices.osys.polled_model import (
    TEXTS,
    Kind,
    Violation,
    at_rest,
    boot,
    enter,
    explore,
    first_missing,
    tick,
)

KINDS = {
    "every frame": Kind(repeats_every_frame=True),
    "every frame, messages for acknowledgements": Kind(True, message_for_ack=True),
    "messages": Kind(repeats_every_frame=False),
    "messages, messages for acknowledgements": Kind(False, message_for_ack=True),
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
SHORT_FAULTS = "crash|lost|damaged|stray|late|for 2"


@each_kind
def test_three_entries_a_command_and_one_fault_of_any_kind(kind):
    explore(at_rest(kind), entries=3, commands=1, faults=1)


@each_kind
def test_two_entries_and_one_fault_from_the_first_contact(kind):
    explore(boot(kind), entries=2, commands=0, faults=1)


@pytest.mark.slow
@each_kind
def test_two_entries_and_two_faults_of_any_kind(kind):
    explore(at_rest(kind), entries=2, commands=0, faults=2)


@each_kind
def test_with_no_fault_nothing_is_flagged_or_reported(kind):
    worlds = explore(boot(kind), entries=4, commands=2, faults=0)
    assert not any(world.has_flagged or world.has_reported for world in worlds)


@each_kind
def test_a_short_fault_raises_no_alarm(kind):
    worlds = explore(at_rest(kind), entries=2, commands=1, faults=1, kinds_of_fault=SHORT_FAULTS)
    assert not any(world.has_reported for world in worlds)


@each_kind
def test_a_fault_on_an_idle_line_flags_and_reports_nothing(kind):
    worlds = explore(at_rest(kind), 0, 0, faults=1, kinds_of_fault=f"{SHORT_FAULTS}|cable|restarts")
    assert not any(world.has_flagged or world.has_reported for world in worlds)


@pytest.mark.slow
@pytest.mark.parametrize("message_for_ack", [False, True])
def test_where_every_frame_counts_no_repeat_is_ever_unsure(message_for_ack):
    worlds = explore(at_rest(Kind(True, message_for_ack)), 2, 0, faults=2, kinds_of_fault=SHORT_FAULTS)
    assert not any(world.has_flagged for world in worlds)


@pytest.mark.parametrize("entries", [5, 7])
def test_twins_whose_replies_all_vanish_before_the_first_marker_still_arrive(entries):
    """For four polls, this terminal looks like one that sends no markers."""
    world = boot(Kind(False))._replace(buffer=())
    for _ in range(entries):
        world = enter(world, TEXTS[0])
    readings = []
    for _ in range(400):
        world = tick(world)
        if world.window is Request.POLL and world.inbound and world.inbound[0].serial in (1, 2, 3, 4):
            world = world._replace(inbound=())
        readings.append(world.master.reading)
    assert first_missing(world) == entries
    assert Reading.NEVER in readings
    assert readings[-1] is Reading.MESSAGES


@pytest.mark.parametrize(
    ("spoil", "verdict"),
    [
        (
            lambda state, do: (state, tuple(each for each in do if each is not Do.STORE_RECOVERED)),
            "lost|never",
        ),
        (lambda state, do: (state, tuple(Do.STORE if d is Do.STORE_UNSURE else d for d in do)), "doubled"),
        (lambda state, do: (state._replace(silences=0), do), "rest|never"),
    ],
    ids=["loses", "doubles", "stalls"],
)
def test_the_search_finds_a_master_that(monkeypatch, spoil, verdict):
    world, step = at_rest(Kind(False)), rules.step

    def spoiled(state, input, data=b""):
        return step(state, input, data) if input is Input.SAVED else spoil(*step(state, input, data))

    monkeypatch.setattr(rules, "step", spoiled)
    with pytest.raises(Violation, match=verdict):
        explore(world, entries=2, commands=0, faults=1)
