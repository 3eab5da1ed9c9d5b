"""When an entry happened, whether it is late, and terminals that have no clock."""

from datetime import datetime, timedelta

import pytest

from tests.devices.osys.shopfloor import away, entries, open_shop


def waited(shop):
    """For each badge, the seconds from when it happened to its arrival."""
    return [
        (datetime.fromisoformat(event["time"]) - datetime.fromisoformat(event["happened"])).total_seconds()
        for event in shop.events("badge")
    ]


def shift(door, **by):
    door.time.set(door.time.now() + timedelta(**by))


def test_stamps_are_full_by_default_and_a_prompt_entry_has_no_flag(rig):
    shop, door = open_shop(rig)
    door.swipe("7")
    shop.run(1)
    assert entries(shop) == [("7", [])]
    assert shop.events("badge")[0]["device_time"] in (
        "2026-03-02T15:22:08+01:00",
        "2026-03-02T15:22:09+01:00",
    )


def test_turning_the_key_off_stops_the_stamps(rig):
    shop, door = open_shop(rig)
    shop = away(shop, lambda: None, 0, keys="stamps = false")
    door.swipe("7")
    shop.run(1)
    assert shop.events("badge")[0]["device_time"] is None


@pytest.mark.parametrize("clean", [True, False])
@pytest.mark.parametrize("keys", ["", "watchdog = 5"])
def test_an_entry_that_waited_for_the_server_keeps_its_time(rig, clean, keys):
    shop, door = open_shop(rig, keys)
    shop = away(shop, lambda: [door.swipe(str(number)) for number in range(20)], 7200, clean)
    assert waited(shop) == [pytest.approx(7200, abs=5)] * 20
    assert all("late" in flags for _, flags in entries(shop))


def test_a_short_stamp_gives_the_minute_of_an_old_entry_and_nothing_for_a_new_one(rig):
    shop, door = open_shop(rig, 'setup = ["stamp-format short"]')
    shop.run(30)
    door.swipe("new")
    shop.run(1)
    shop = away(shop, lambda: door.swipe("old"), 7200)
    new, old = waited(shop)
    assert new == 0 and 7200 <= old <= 7262
    assert entries(shop) == [("new", []), ("old", ["late"])]


@pytest.mark.parametrize(
    ("keys", "spoil"),
    [
        ("set_clock = false", lambda shop, door: None),
        ("stamps = false", lambda shop, door: None),
        ("", lambda shop, door: shop.call("door set-clock 2026-03-02T15:40:00")),
        ("", lambda shop, door: shop.call("door short-set-time 2026-03-02T15:40:00")),
        ("", lambda shop, door: shop.call("shop:all raw NHA15:40:00")),
        ("", lambda shop, door: shift(door, days=1)),
        ("", lambda shop, door: shift(door, days=-1)),
    ],
)
def test_a_stamp_from_a_clock_that_is_not_ours_is_not_believed(rig, keys, spoil):
    shop, door = open_shop(rig, keys)
    spoil(shop, door)
    shop.run(1)
    shop = away(shop, lambda: [door.swipe(str(number)) for number in range(20)], 7200, clean=False)
    assert waited(shop) == [0] * 20
    assert all("late" in flags for _, flags in entries(shop))


def test_entries_stamped_before_we_first_set_the_clock_are_not_believed(rig):
    shop, door = open_shop(rig, "set_clock = false")
    shift(door, seconds=55)
    shop = away(shop, lambda: [door.swipe("7") for _ in range(30)], 60, keys="")
    assert waited(shop) == [0] * 30


def test_a_step_of_our_clock_makes_no_entry_late(rig):
    shop, door = open_shop(rig)
    shop.clock.wall_offset += 7200
    door.swipe("7")
    shop.run(1)
    assert (waited(shop), entries(shop)) == ([0], [("7", [])])


@pytest.mark.parametrize("keys", ["", "stamps = false"])
@pytest.mark.parametrize(("seconds", "late"), [(3, False), (20, True)])
def test_an_entry_is_late_after_ten_seconds(rig, keys, seconds, late):
    shop, door = open_shop(rig, keys)
    shop.clock.callLater(0.5, door.swipe, "7")
    shop = shop.restart(True, seconds)
    shop.run(2)
    door.swipe("8")
    shop.run(1)
    assert entries(shop) == [("7", ["late"] * late), ("8", [])]


@pytest.mark.parametrize("keys", ["", "watchdog = 3", 'setup = ["stamps on", "degraded-mode on"]'])
def test_a_terminal_with_no_clock_is_no_fault(rig, log, keys):
    shop, door = open_shop(rig, keys, settle=0)
    door.has_clock = False
    shop.run(5)
    shop.sent.clear()
    door.swipe("7")
    shop.run(90)
    assert [frame for frame in shop.sent if b"\x1bNH" in frame or b"\x1bND" in frame] == []
    assert (shop.events("offline"), log.lines("could not be set up")) == ([], [])
    assert entries(shop) == [("7", [])]
    assert shop.bus.devices["door"].state()["degraded"] is False


def test_a_terminal_replaced_by_one_with_no_clock_still_gets_its_setup(rig):
    shop, door = open_shop(rig, 'setup = ["lamp 2 on"]')
    door.set_power(False)
    door.has_clock = False
    door.set_power(True)
    shop.run(15)
    assert door.state()["lamps"][2]


def test_a_clock_that_misses_its_commands_once_is_asked_again(rig):
    shop, door = open_shop(rig)
    door.set_power(False)
    door.has_clock = False
    door.set_power(True)
    shop.run(2)
    door.has_clock = True
    shop.run(8)
    door.swipe("7")
    shop.run(1)
    assert shop.events("badge")[0]["device_time"].startswith("2026-03-02T15:22:")
