import random
import sqlite3

import pytest

from osysd.core.clock import iso_time
from osysd.outlets.modbus import mailbox
from tests.outlets.modbus.plant import Plant


def step_clock(clock, seconds):
    wall = clock.wall
    clock.wall = lambda: wall() + seconds


def test_two_identical_scans_are_two_entries(plant):
    plant.scan("other", device="door")
    plant.scan("A1B", "A1B")
    assert plant.ask(b"\x03\x00\x64\x00\x08").hex() == "0310" + "0000000100000003" + "4131420000000000"
    assert plant.acknowledge(1) == b"\x06\x00\x64\x00\x01"
    assert plant.look() == (1, 2, 0, b"A1B")
    assert plant.ask(b"\x10\x00\x64\x00\x01\x02\x00\x02") == b"\x10\x00\x64\x00\x01"
    assert plant.look() == (2, 2, 0, b"")
    assert plant.counts() == (2, 0, 0)


@pytest.mark.parametrize(("written", "reply"), [(0, "0600640000"), (1, "0600640001"), (3, "8603")])
def test_zeros_repeats_and_wrong_numbers_change_nothing(plant, written, reply):
    plant.scan("a", "b", "c")
    plant.acknowledge(plant.look()[1])
    assert plant.look() == (1, 2, 0, b"b")
    assert plant.acknowledge(written).hex() == reply
    assert plant.look() == (1, 2, 0, b"b")


def test_the_sequence_wraps_past_zero_and_past_the_acknowledgement(plant, clock, monkeypatch):
    monkeypatch.setattr(mailbox, "LAST_SEQUENCE", 3)
    plant.scan(*"abcd")
    for expected in (1, 2, 3, 1):
        assert plant.look()[1] == expected
        plant.acknowledge(expected)
    for _ in range(2):
        plant.scan("unread")
        clock.run(61)
    plant.scan("e")
    assert plant.look() == (1, 2, 0, b"e")


def test_nothing_is_shown_or_answered_before_it_is_on_disk(plant):
    plant.scan("a", "b")
    plant.look()
    plant.journal.writer.hold()
    assert plant.acknowledge(1) == b""
    plant.connect()
    assert plant.look() == (1, 1, 0, b"")
    plant.kill()
    assert plant.acknowledge(1) == b"\x06\x00\x64\x00\x01"
    plant.kill()
    assert plant.look() == (1, 2, 0, b"b")


def test_a_full_disk_says_busy_and_loses_nothing(plant, clock):
    plant.scan("a", "b")
    plant.look()
    plant.journal.writer.error = sqlite3.OperationalError("database or disk is full")
    for _ in range(2):
        assert plant.acknowledge(1) == b""
        assert plant.send(seconds=2)[7:] == b"\x86\x06"
    assert plant.look() == (1, 1, 0, b"")
    plant.journal.writer.error = None
    clock.run(2)
    assert plant.acknowledge(1) == b"\x06\x00\x64\x00\x01"
    assert plant.look() == (1, 2, 0, b"b")


def test_a_number_left_from_a_replaced_journal_acknowledges_nothing(plant, tmp_path):
    plant.scan("a")
    plant.acknowledge(plant.look()[1])
    plant.kill(path=tmp_path / "new")
    plant.scan("b")
    assert plant.acknowledge(1) == b"\x86\x03"
    assert plant.look() == (0, 2, 0, b"b")


def test_a_new_or_forgotten_mailbox_leaves_history_alone(plant):
    plant.scan("a")
    plant.stop()
    plant.journal.consumers.forget("modbus:press")
    plant.scan("b")
    plant.start()
    assert plant.look() == (0, 0, 0, b"")
    plant.scan("c")
    assert plant.look() == (0, 2, 0, b"c")


def test_a_name_that_is_in_use_is_named_and_tried_again(plant, clock):
    plant.stop()
    plant.journal.consumers.connect("modbus:press", 0)
    plant.start()
    assert "already connected" in plant.server.warnings()[0]
    plant.journal.consumers.disconnect("modbus:press")
    clock.run(1)
    plant.scan("a")
    assert (plant.server.warnings(), plant.look()) == ([], (0, 1, 0, b"a"))


def test_unwanted_events_do_not_hold_back_retention(plant, clock):
    plant.scan("a", "b", device="door")
    clock.run(61)
    assert plant.journal.consumers.state()[0]["acknowledged"] == 2


def test_long_text_is_cut_between_characters_and_flagged(plant):
    plant.scan("1234567é", flags=("late", "possible_duplicate"))
    assert plant.look() == (0, 1, 7, b"1234567")


def test_age_counts_from_when_it_happened(plant, clock):
    plant.scan("old", happened=iso_time(clock.wall() - 61))
    plant.scan("undated", flags=("degraded",))
    plant.scan("recent", flags=("degraded",), happened=iso_time(clock.wall() - 50))
    assert plant.look() == (0, 1, 8, b"recent")
    clock.run(11)
    assert plant.counts() == (0, 3, 0)
    assert plant.look() == (0, 0, 0, b"")


def test_a_late_acknowledgement_does_not_take_the_next_entry(plant, clock):
    plant.scan("a")
    plant.look()
    clock.run(59)
    plant.scan("b")
    clock.run(2)
    assert plant.acknowledge(1) == b"\x06\x00\x64\x00\x01"
    assert (plant.look(), plant.counts()) == ((1, 2, 0, b"b"), (1, 0, 1))


@pytest.mark.parametrize("step", [-86_400, 86_400])
def test_setting_the_clock_changes_no_age(plant, clock, step):
    plant.scan("a")
    step_clock(clock, step)
    clock.run(59)
    assert plant.look() == (0, 1, 0, b"a")
    clock.run(2)
    assert plant.look() == (0, 0, 0, b"")


@pytest.mark.parametrize(("pause", "step", "text"), [(5, 0, b"a"), (61, 0, b""), (3600, -7200, b"")])
def test_the_entry_on_show_is_judged_again_after_a_kill(plant, clock, pause, step, text):
    plant.scan("a")
    step_clock(clock, step)
    plant.kill(pause)
    assert plant.look()[3] == text


def test_each_entry_is_taken_once_through_kills_and_reloads(clock, tmp_path):
    plant, dice = Plant(clock, tmp_path / "journal", max_age=0), random.Random(1)
    texts = [str(number) for number in range(300)]
    plant.scan(*texts)
    clock.run(3600)
    taken, last = [], 0
    while (shown := plant.look())[0] != shown[1]:
        if shown[1] != last:
            taken.append(shown[3].decode())
            last = shown[1]
        fate = dice.randrange(40)
        if fate in (0, 1):
            plant.journal.writer.hold()
        plant.acknowledge(last)
        if fate in (0, 2):
            plant.kill()
        elif fate == 1:
            plant.stop()
            plant.start()
            plant.journal.writer.release()
            clock.run(0.001)
    assert (taken, plant.counts()) == (texts, (300, 0, 0))
