"""Healing, degraded mode and `ask`, against the simulated terminals."""

import sqlite3
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from osysd.core.errors import Busy, Refused, Timeout

TOML = """
[server]
timezone = "Europe/Paris"
[bus.shop]
protocol = "osys"
port = "sim://"
baud = 9600
latency_ms = 0
[device.door]
bus = "shop"
address = 1
{door}
[device.press]
bus = "shop"
address = 2
watchdog = 3
"""


@pytest.fixture
def shop(rig):
    def make(door=""):
        shop = rig(TOML.format(door=door))
        shop.run(2)
        return shop, shop.simulators["door"]

    return make


def screen(terminal):
    return [line.rstrip() for line in terminal.state()["screen"]]


def go_to(clock, *moment):
    clock.wall_offset = datetime(*moment, tzinfo=UTC).timestamp() - clock.seconds()


@pytest.mark.parametrize("outage", [0.01, 60], ids=["seen by INIT", "seen as offline"])
def test_a_restarted_terminal_gets_its_setup_clock_and_screen_back(shop, outage):
    shop, door = shop('setup = ["inputs enable", "lamp 2 on"]')
    shop.call('door display "Poste 4\\nBadgez"')
    shop.call("door set-clock 2001-01-01T00:00:00")
    door.set_power(False)
    shop.run(outage)
    door.set_power(True)
    shop.run(7)
    assert screen(door) == ["Poste 4", "Badgez"]
    assert door.state()["lamps"][2]
    assert door.state()["clock"].startswith("2026-03-02T15:2")
    door.set_input(1, True)
    shop.run(0.2)
    assert [event["data"] for event in shop.events("input")] == [{"input": 1, "state": True}]


def test_healing_never_undoes_a_newer_text(shop):
    shop, door = shop('setup = ["inputs enable"]')
    shop.call("door display OLD")
    door.set_power(False)
    door.set_power(True)
    shop.until(lambda: b"NHB" in shop.sent[-1])
    shop.call("door display NEW")
    shop.run(2)
    assert screen(door) == ["NEW", ""]


def test_clear_keeps_the_zones_of_the_setup(shop):
    shop, door = shop('setup = ["entry-zone 2 1 length=20"]')
    shop.call("door display Hello")
    shop.call("door clear")
    door.press("7")
    assert [line[:1] for line in screen(door)] == ["", "7"]


def test_clocks_follow_summer_time(clock, shop):
    go_to(clock, 2026, 3, 29, 0, 59, 30)
    shop, door = shop()
    assert door.state()["clock"].startswith("2026-03-29T01:59")
    shop.run(40)
    assert door.state()["clock"].startswith("2026-03-29T03:00")


def test_clocks_follow_a_step_of_ours(shop):
    shop, door = shop()
    shop.clock.wall_offset += 7200
    shop.run(7)
    assert door.state()["clock"].startswith("2026-03-02T17:22")


def test_entries_made_across_the_end_of_summer_time_keep_their_true_times(clock, shop):
    go_to(clock, 2026, 10, 25, 0, 30)
    shop, door = shop("watchdog = 10")
    door.set_cable(False)
    shop.run(20)
    shop.bus.line.next_request, polling = (lambda: None), shop.bus.line.next_request
    shop.run(2 * 3600)
    door.swipe("NIGHT")
    swiped = clock.wall()
    shop.bus.line.next_request = polling
    shop.bus.line.wake()
    door.set_cable(True)
    shop.run(10)
    (event,) = shop.events("badge")
    assert event["device_time"].endswith("+01:00")
    assert datetime.fromisoformat(event["device_time"]).timestamp() == pytest.approx(swiped, abs=2)


def test_the_watchdog_is_fed_while_events_can_be_stored(shop):
    shop, door = shop("watchdog = 5")
    shop.run(60)
    assert not shop.events("degraded_start")
    shop.journal.writer.error = sqlite3.OperationalError("database or disk is full")
    door.swipe("A")
    shop.run(10)
    assert door.state()["degraded"]
    door.swipe("B")
    shop.journal.writer.error = None
    shop.run(5)
    assert [(event["data"]["text"], event["flags"]) for event in shop.events("badge")] == [
        ("A", []),
        ("B", ["degraded"]),
    ]
    assert not door.state()["degraded"]


def test_the_watchdog_can_follow_a_consumer(shop):
    shop, door = shop('watchdog = 5\nwatchdog_consumer = "sfao"')
    shop.run(10)
    assert door.state()["degraded"]
    with pytest.raises(Refused, match="degraded mode"):
        shop.call("door reset")
    shop.journal.consumers.connect("sfao", 0)
    shop.run(30)
    assert not door.state()["degraded"]
    shop.journal.consumers.disconnect("sfao")
    shop.run(6)
    assert door.state()["degraded"]


def test_a_long_replay_neither_stalls_the_others_nor_lets_their_watchdogs_lapse(shop):
    shop, door = shop("watchdog = 5")
    door.set_cable(False)
    shop.run(20)
    for number in range(2500):
        door.swipe(f"M{number:04d}")
    door.set_cable(True)
    shop.sent.clear()
    shop.sent_at.clear()
    shop.until(lambda: not door.state()["waiting"], 300)
    shop.run(1)
    assert [event["data"]["text"] for event in shop.events("badge")] == [f"M{n:04d}" for n in range(2500)]
    assert [event["device"] for event in shop.events("degraded_start")] == ["door"]
    polls = [at for frame, at in zip(shop.sent, shop.sent_at, strict=True) if frame.startswith(b"02\x1bA")]
    assert max(b - a for a, b in pairwise(polls)) < 0.5


@pytest.mark.parametrize(
    ("act", "expected"),
    [
        (lambda door: door.enter("25"), {"type": "keyboard", "text": "25"}),
        (lambda door: door.scan("OF-1"), {"type": "barcode", "text": "OF-1"}),
        (lambda door: door.swipe("77"), {"type": "badge", "text": "77"}),
        (lambda door: door.press("F2"), {"type": "key", "key": "F2", "pressed": True}),
    ],
)
def test_ask_returns_the_next_input_which_is_also_stored(shop, act, expected):
    shop, door = shop()
    asking = shop.start('door ask "Quantité ?"')
    shop.run(1)
    assert screen(door)[0] == "Quantite ?"
    act(door)
    shop.run(1)
    (event,) = shop.events(expected["type"])
    assert asking.result == expected | {"event_id": event["id"]}


def test_ask_types_under_its_prompt_and_then_frees_that_line(shop):
    shop, door = shop()
    shop.start("door ask Quantity?")
    shop.run(1)
    door.press("4")
    assert screen(door)[1].startswith("4")
    door.press("VAL")
    shop.run(1)
    shop.call('door display "one\\ntwo"')
    assert screen(door) == ["one", "two"]


def test_ask_ignores_other_kinds_and_times_out(shop):
    shop, door = shop()
    asking = shop.start("door ask Badge? accept=badge timeout=5")
    shop.run(1)
    door.scan("OF-1")
    shop.run(6)
    with pytest.raises(Timeout, match="nothing in 5 s"):
        asking.check()
    assert len(shop.events("barcode")) == 1


def test_ask_times_out_while_its_answer_cannot_be_stored(shop):
    shop, door = shop()
    asking = shop.start("door ask Badge? timeout=5")
    shop.run(1)
    shop.journal.writer.error = sqlite3.OperationalError("database or disk is full")
    door.swipe("7")
    shop.run(20)
    with pytest.raises(Timeout):
        asking.check()


def test_a_new_question_replaces_the_last(shop):
    shop, door = shop()
    first = shop.start("door ask First?")
    shop.run(1)
    second = shop.start("door ask Second?")
    shop.run(1)
    door.enter("2")
    shop.run(1)
    assert second.result["text"] == "2"
    with pytest.raises(Busy):
        first.check()


@pytest.mark.parametrize("counts_acks", [False, True])
@pytest.mark.parametrize("event_for_ack", [False, True])
@pytest.mark.parametrize("fault", ["damage", "cut", "late"])
def test_no_spoiled_reply_loses_or_silently_repeats_a_scan(shop, fault, event_for_ack, counts_acks):
    shop, door = shop()
    door.repeat_counts_acks, door.event_for_ack = counts_acks, event_for_ack
    for number in range(60):
        door.scan(f"S{number}")
        door.faults.extend([fault] * (number % 3))
        shop.start("door get-inputs" if number % 2 else "door backlight on")
        shop.run(2 + number / 1000)
    shop.run(10)
    sure = [e["data"]["text"] for e in shop.events("barcode") if "possible_duplicate" not in e["flags"]]
    assert sure == [f"S{number}" for number in range(60)]
