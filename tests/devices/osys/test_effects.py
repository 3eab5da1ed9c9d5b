"""What commands do to later messages: injected entries, options, the watchdog, counters and ports."""

import json
import re
import sqlite3

import pytest

from osysd.core.errors import Busy, OutcomeUnknown, Refused
from osysd.devices.osys.codec import Frame
from tests.devices.osys.shopfloor import away, entries, open_shop


@pytest.mark.parametrize(
    "line",
    [
        "inject badge 7",
        r'raw "NRA\u001e7"',
        'batch "buzz 1; inject badge 7"',
        "later 2 inject badge 7",
        "confirmed inject badge 7",
        r'raw "NAS002\u001bNRA\u001e7"',
    ],
)
def test_an_injected_entry_is_flagged_and_a_persons_same_entry_is_not(rig, line):
    shop, door = open_shop(rig)
    shop.call(f"door {line}")
    shop.run(3)
    door.swipe("7")
    shop.run(1)
    assert entries(shop) == [("7", ["injected"]), ("7", [])]


def test_a_delayed_injection_outlasts_a_kill_and_is_not_pinned_on_an_earlier_entry(rig):
    shop, door = open_shop(rig)
    shop.call("door later 20 inject badge 7")
    door.swipe("7")
    shop.run(1)
    door.swipe("8")
    shop.run(1)
    shop = shop.restart(clean=False)
    shop.run(25)
    assert [entry for entry in entries(shop) if entry[0] == "7"] == [("7", []), ("7", ["injected"])]


def test_an_injection_that_a_power_cut_wiped_is_forgotten(rig):
    shop, door = open_shop(rig)
    shop.call("door later 2 inject badge 7")
    door.set_power(False)
    door.set_power(True)
    shop.run(2.2)
    door.swipe("7")
    shop.run(1)
    assert entries(shop) == [("7", [])]


def test_what_a_rule_makes_is_flagged_only_where_no_person_could_have_made_it(rig):
    shop, door = open_shop(rig)
    shop.call('door rule 1 "badge 7" "inject badge 7; inject badge 8"')
    shop.run(1)
    door.swipe("7")
    shop.run(1)
    shop.call("door clear-rule 1")
    door.swipe("7")
    shop.run(1)
    assert entries(shop) == [("7", ["injected"]), ("8", []), ("7", [])]


def test_each_port_has_its_own_preamble_also_after_a_kill(rig):
    shop, door = open_shop(rig)
    shop.call("door aux-setup A 9600 preamble=off")
    shop.call("door aux-setup B 4800")
    shop.run(0.1)
    shop = away(
        shop, lambda: [door.receive_on_port("B", "  12.50 kg"), door.receive_on_port("A", "CODE")], 0, False
    )
    assert [event["data"] for event in shop.events("aux")] == [
        {"text": "  12.50 kg", "port": "B"},
        {"text": "CODE", "port": None},
    ]


@pytest.mark.parametrize(
    ("line", "message", "text"),
    [
        ("aux-setup A 9600 preamble=off", "\x12ABC", "ABC"),
        ("empty-entry on", "\x1cv", ""),
        ("raw NCG1", "\x1cv", ""),
        ('batch "buzz 1; aux-substitution extended"', "\x12A\\x1B", "\x1b"),
    ],
)
def test_a_message_waiting_at_start_is_read_with_the_options_of_setup(rig, line, message, text):
    shop, door = open_shop(rig, f"setup = [{json.dumps(line)}]", settle=0)
    door.buffer.appendleft(message.encode())
    shop.run(2)
    assert [event["data"]["text"] for event in shop.events("aux", "keyboard")] == [text]


@pytest.mark.parametrize(
    "line", ["degraded-mode on seconds=2", "raw NDA102", 'batch "degraded-mode on seconds=2"']
)
@pytest.mark.parametrize("killed", [False, True])
def test_a_watchdog_armed_by_hand_guards_reset(rig, line, killed):
    shop, door = open_shop(rig)
    shop.call(f"door {line}")
    assert shop.bus.devices["door"].state()["degraded"] is False
    shop.run(3)
    door.swipe("7")
    if killed:
        shop = shop.restart(clean=False)
        shop.run(2)
    assert shop.bus.devices["door"].state()["degraded"] is True
    with pytest.raises(Refused, match="degraded mode"):
        shop.call("door reset")
    shop.call("door degraded-mode off")
    shop.run(5)
    shop.call("door reset")
    assert [text for text, _ in entries(shop)] == ["7"]


def test_removing_the_watchdog_setting_frees_the_terminal(rig):
    shop, door = open_shop(rig, "watchdog = 5")
    shop = away(shop, lambda: door.swipe("7"), 60, keys="")
    shop.run(10)
    assert entries(shop) == [("7", ["degraded", "late"])]
    assert not door.state()["degraded"] and not shop.bus.devices["door"].state()["degraded"]


@pytest.mark.parametrize("line", ["take-counter 1", "raw NEI01", r'raw "NRF@\u001bNEI01"'])
def test_two_equal_counts_are_two_events_though_an_answer_is_lost(rig, line):
    shop, door = open_shop(rig, 'setup = ["inputs enable", "divider 1 1000"]')
    for faults in ([], ["drop"]):
        door.pulse(1, 9)
        shop.start(f"door {line}")
        shop.until(lambda: b"NEI" in shop.sent[-1])
        door.faults.extend(faults)
        shop.run(8)
    assert [(event["data"]["count"], event["flags"]) for event in shop.events("counter")] == [(18, [])] * 2
    assert len(set(re.findall(rb"NRE(\d+)\x1bNEI", b"".join(shop.sent)))) == 2


def test_take_counter_ends_when_the_disk_is_full_and_the_count_is_stored_later(rig):
    shop, door = open_shop(rig, 'setup = ["inputs enable", "divider 1 1000"]')
    door.pulse(1, 9)
    shop.journal.writer.error = sqlite3.OperationalError("database or disk is full")
    with pytest.raises(OutcomeUnknown, match="I010018"):
        shop.call("door take-counter 1", seconds=10)
    shop.journal.writer.error = None
    shop.run(10)
    assert [event["data"]["count"] for event in shop.events("counter")] == [18]


def test_a_markers_tag_is_never_used_and_its_answer_is_dropped(rig):
    shop, _ = open_shop(rig)
    terminal = shop.bus.devices["door"]
    assert {terminal.answers.next_tag() for _ in range(65_535)} == set(range(10, 65_536))
    before = terminal.last_message_at
    assert terminal.receive(Frame(1, b"\x161\x1c\x06", b"01\x161\x1c\x06\r")) is None
    assert terminal.last_message_at == before


@pytest.mark.parametrize("baud", [300, 9600])
@pytest.mark.parametrize(
    "form", ["door aux-send A {}", "door short-aux-send {}", "door raw NPAA{}", "shop:all aux-send A {}"]
)
def test_texts_sent_back_to_back_all_leave_the_port_in_order(rig, baud, form):
    shop, door = open_shop(rig)
    shop.call(f"door aux-setup A {baud}")
    texts = ["a" * 170, "b" * 100, "c" * 5, "d" * 170, "e" * 160]
    calls = [shop.start(form.format(text)) for text in texts]
    shop.until(lambda: all(call.done for call in calls))
    shop.run(1)
    for call in calls:
        call.check()
    assert door.state()["ports"]["A"] == "".join(texts)


def test_a_port_stopped_by_flow_control_refuses_what_would_not_fit_also_after_a_kill(rig):
    shop, door = open_shop(rig)
    shop.call("door aux-setup A 9600 flow=xon-xoff")
    door.ports.pause("A", True)
    shop.call("door aux-send A " + "a" * 150)
    shop = shop.restart(clean=False)
    shop.run(2)
    with pytest.raises(Busy, match="was not sent"):
        shop.call("door aux-send A " + "b" * 50)
    shop.clock.callLater(3, door.ports.pause, "A", False)
    shop.call("door aux-send A " + "c" * 50)
    assert door.state()["ports"]["A"] == "a" * 150 + "c" * 50
