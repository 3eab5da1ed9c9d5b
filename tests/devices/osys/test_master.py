"""The serial master against scripted bytes."""

import sqlite3
from collections import deque
from itertools import pairwise

import pytest

from osysd.core.errors import Busy, Offline, OutcomeUnknown, Timeout

TOML = """
[server]
timezone = "UTC"
[bus.shop]
protocol = "osys"
port = "sim://"
checksum = "none"
latency_ms = 0
confirm = false
{bus}
[device.door]
bus = "shop"
address = 1
set_clock = false
stamps = false
[device.press]
bus = "shop"
address = 2
set_clock = false
stamps = false
"""
POLL, REPEAT, PRESENCE = b"01\x1bA\r", b"01\x1bB\r", b"01\x1bZ\r"
SCAN = b"01\x1dOF-1234\r"


class Script:
    """Answers ESC Z and commands. `replies` overrides that, one reply for each time a frame is heard."""

    def __init__(self):
        self.replies = {}
        self.absent = set()

    def on(self, frame, *replies):
        self.replies.setdefault(frame, deque()).extend(replies)

    def __call__(self, frame):
        if self.replies.get(frame):
            return self.replies[frame].popleft()
        if frame[:2] in self.absent or frame[2:4] in (b"\x1bA", b"\x1bB"):
            return None
        return frame[:2] + (b"\r" if frame[2:4] == b"\x1bZ" else b"\x06\r")


@pytest.fixture
def script():
    return Script()


@pytest.fixture
def shop(rig, script):
    shop = rig(TOML.format(bus=""), script)
    shop.run(0.5)
    shop.sent.clear()
    shop.sent_at.clear()
    return shop


def tagged(request, answer):
    return b"01\x16" + request[6 : request.rindex(b"\x1b")] + answer + b"\r"


def scans(shop):
    return [(event["data"].get("text"), event["flags"]) for event in shop.events("barcode", "unknown")]


def test_a_scan_becomes_an_event_in_the_documented_shape(shop, script):
    script.on(POLL, SCAN)
    shop.run(0.1)
    (event,) = shop.events("barcode")
    assert event.pop("journal") == shop.journal.id
    assert event.pop("happened") == event["time"]
    assert event.pop("time").startswith("2026-03-02T14:22:07.")
    assert event == {
        "id": 3,
        "site": "lyon",
        "bus": "shop",
        "device": "door",
        "type": "barcode",
        "data": {"text": "OF-1234"},
        "device_time": None,
        "flags": [],
        "raw": "30311d4f462d313233340d",
    }


@pytest.mark.parametrize(
    ("baud", "window"),
    [(300, 0.128), (600, 0.064), (1200, 0.032), (2400, 0.016), (4800, 0.008), (9600, 0.004)],
)
def test_a_silent_poll_lasts_its_frame_and_the_manuals_window(rig, script, baud, window):
    shop = rig(TOML.format(bus=f"baud = {baud}"), script)
    shop.run(3)
    polls = [b - a for frame, (a, b) in zip(shop.sent, pairwise(shop.sent_at), strict=False) if frame == POLL]
    assert polls and polls == pytest.approx([5 * 10 / baud + window] * len(polls))


def test_nothing_goes_to_a_terminal_until_its_message_is_stored_while_others_go_on(shop, script):
    shop.journal.writer.hold()
    script.on(POLL, SCAN)
    shop.until(lambda: not script.replies[POLL])
    shop.sent.clear()
    shop.run(0.002)
    call = shop.start("door display Hello")
    shop.run(1)
    assert shop.sent and {frame[:2] for frame in shop.sent} == {b"02"}
    shop.journal.writer.release()
    shop.run(0.1)
    assert call.result == {"shown": "Hello"}


@pytest.mark.parametrize("damaged", [b"01\x1dOF-\x00234\r", b"01\x1dOF-1", b"0", b"\xb01\x1dOF-1234\r"])
def test_a_damaged_frame_is_fetched_again_before_anything_else(shop, script, damaged):
    script.on(POLL, damaged)
    script.on(REPEAT, SCAN)
    shop.run(2)
    assert shop.sent[shop.sent.index(POLL) + 1] == REPEAT
    assert scans(shop) == [("OF-1234", ["recovered"])]


def test_a_repeat_equal_to_the_last_message_is_kept_and_flagged(shop, script):
    script.on(POLL, SCAN, b"01\x1dOF-\x00234\r")
    script.on(REPEAT, SCAN)
    shop.run(2)
    assert scans(shop) == [("OF-1234", []), ("OF-1234", ["recovered", "possible_duplicate"])]


@pytest.mark.parametrize(
    ("stamp", "device_time", "flags"),
    [
        (b"`14:20-02", "2026-03-02T14:20:00+00:00", []),
        (b"`23:59:58-28:02:26", "2026-02-28T23:59:58+00:00", []),
        (b"`23:59:58-30:02:26", None, ["bad_device_time"]),
    ],
)
def test_a_stamp_gives_the_devices_time_and_an_impossible_one_is_flagged(
    shop, script, stamp, device_time, flags
):
    script.on(POLL, SCAN[:-1] + stamp + b"\r")
    shop.run(0.2)
    (event,) = shop.events("barcode")
    assert (event["data"]["text"], event["device_time"], event["flags"]) == ("OF-1234", device_time, flags)


def test_a_glitch_on_an_idle_line_makes_no_event(shop, script):
    script.on(POLL, SCAN, b"\x00", b"\xff")
    script.on(REPEAT, SCAN, SCAN)
    shop.run(2)
    assert scans(shop) == [("OF-1234", [])]
    assert shop.bus.counters.damaged == 2


@pytest.mark.parametrize(
    "repeats", [[b"01\x1dOF-\x00234\r"] * 3, []], ids=["always damaged", "never repeated"]
)
def test_a_frame_that_cannot_be_had_again_is_kept_as_unknown(shop, script, repeats):
    script.on(POLL, b"01\x1dOF-\x00234\r", SCAN)
    script.on(REPEAT, *repeats)
    shop.run(3)
    assert scans(shop) == [(None, ["damaged", "possible_loss"]), ("OF-1234", [])]
    assert shop.events("unknown")[0]["raw"] == b"01\x1dOF-\x00234\r".hex()


def test_damage_is_reported_when_a_presence_check_with_a_lost_answer_replaced_the_frame(shop, script):
    script.on(POLL, SCAN[:6])
    script.on(REPEAT, None, None, None, b"01\r")
    script.on(PRESENCE, None)
    shop.run(3)
    assert scans(shop) == [(None, ["damaged", "possible_loss"])]


@pytest.mark.parametrize("interruption", ["unplugged", "restarted"])
def test_half_a_frame_is_not_forgotten_when_the_link_or_the_server_stops(shop, script, interruption):
    script.on(POLL, SCAN[:6])
    shop.until(lambda: not script.replies[POLL])
    script.absent.add(b"01")
    shop.run(0.01)
    shop = shop.restart(clean=True) if interruption == "restarted" else shop.unplug() or shop
    script.absent.clear()
    shop.run(10)
    assert scans(shop) == [(None, ["damaged", "possible_loss"])]


def test_a_broadcast_keeps_its_place_among_the_commands(shop, script):
    shop.journal.writer.hold()
    script.on(POLL, SCAN)
    shop.run(0.1)
    for line in ("door write A", "shop:all write B", "press write C"):
        shop.start(line)
    shop.run(0.5)
    shop.journal.writer.release()
    shop.run(1)
    assert [frame[-2:-1] for frame in shop.sent if b"NAC" in frame] == [b"A", b"B", b"C"]


def test_a_late_event_belongs_to_the_terminal_that_it_names(shop):
    shop.until(lambda: shop.sent[-1:] == [b"02\x1bA\r"])
    shop.receive(SCAN, 0.002)
    shop.run(0.2)
    assert [event["device"] for event in shop.events("barcode")] == ["door"]


def test_a_late_damaged_frame_is_fetched_from_the_terminal_that_it_names(shop, script):
    script.on(REPEAT, SCAN)
    script.on(b"02\x1bA\r", b"01\x1dOF-\x00234\r")
    script.on(b"02\x1bB\r", b"02\r")
    shop.run(1)
    assert scans(shop) == [("OF-1234", ["recovered"])]


def test_a_late_second_copy_of_a_repeat_is_flagged(shop, script):
    script.on(POLL, b"01\x1dOF\x00\r")
    script.on(REPEAT, None, SCAN + SCAN)
    shop.run(1)
    assert scans(shop) == [("OF-1234", ["recovered"]), ("OF-1234", ["possible_duplicate"])]


def test_an_unconfigured_terminal_is_reported_and_its_events_are_kept(shop, log):
    shop.receive(b"07\x1e4711\r")
    shop.run(0.2)
    (event,) = shop.events("badge")
    assert (event["device"], event["data"], event["flags"]) == ("shop:07", {"text": "4711"}, ["unconfigured"])
    assert log.lines("shop:07: is not in the configuration")


def test_a_dead_terminal_goes_offline_once_and_costs_the_others_little(shop, script):
    script.absent.add(b"01")
    shop.run(60)
    assert [event["device"] for event in shop.events("offline")] == ["door"]
    with pytest.raises(Offline):
        shop.start("door buzz").check()
    shop.sent.clear()
    shop.run(20)
    assert [frame for frame in shop.sent if frame[:2] == b"01"] == [PRESENCE] * 4
    script.absent.clear()
    shop.run(6)
    assert [event["device"] for event in shop.events("online")] == ["door", "press", "door"]


def test_a_flood_of_commands_is_bounded_and_leaves_half_the_wire_to_polls(shop, script):
    shop.script = lambda frame: shop.receive(script(frame), len(frame) / 480) if script(frame) else None
    calls = [shop.start(f"door display {'x' * 70}") for _ in range(300)]
    shop.run(9)
    with pytest.raises(Busy):
        calls[-1].check()
    polling = sum(
        b - a for f, (a, b) in zip(shop.sent, pairwise(shop.sent_at), strict=False) if f[3:4] == b"A"
    )
    assert 0.45 < polling / 9 < 0.55


def test_a_command_that_timed_out_in_the_queue_is_never_sent(shop, script):
    shop.journal.writer.hold()
    script.on(POLL, SCAN)
    shop.run(0.1)
    with pytest.raises(Timeout, match="waited 10 s"):
        shop.call("door output 1 on")
    shop.journal.writer.release()
    shop.run(5)
    assert not [frame for frame in shop.sent if b"NSB" in frame]


def test_only_what_is_safe_to_repeat_is_sent_again(shop, script):
    script.on(b"01\x1bNAA1\r", None)
    assert shop.call("door backlight on") == {}
    assert shop.sent.count(b"01\x1bNAA1\r") == 2
    script.on(b"01\x1bNSB01103\r", None)
    with pytest.raises(OutcomeUnknown):
        shop.call("door output 1 on seconds=3")
    shop.run(5)
    assert shop.sent.count(b"01\x1bNSB01103\r") == 1


def test_a_late_acknowledgement_is_not_credited_to_the_next_command(shop, script):
    script.on(b"01\x1bNbA010\r", None)
    script.on(PRESENCE, b"01\x06\r")
    script.on(b"01\x1bNbA020\r", None)
    first, second = shop.start("door buzz 1"), shop.start("door buzz 2")
    shop.run(2)
    for call in (first, second):
        with pytest.raises(OutcomeUnknown):
            call.check()


def test_an_event_in_place_of_an_acknowledgement_is_kept_and_counts_as_one(shop, script):
    script.on(b"01\x1bNbA015\r", SCAN)
    assert shop.call("door buzz 1.5") == {}
    shop.run(0.1)
    assert scans(shop) == [("OF-1234", [])]


def test_an_answer_on_a_later_poll_reaches_its_caller_and_is_no_event(shop, script):
    script.on(b"01\x1bNEW01\r", SCAN)
    call = shop.start("door get-counter 1")
    shop.until(lambda: not script.replies[b"01\x1bNEW01\r"])
    script.on(POLL, b"01\x1fZ011\r", b"01\x1fW010019\r")
    shop.run(1)
    assert call.result == {"input": 1, "count": 19}
    assert [event["type"] for event in shop.events()[2:]] == ["barcode", "input"]


def test_an_event_that_looks_like_the_awaited_answer_stays_an_event(shop, script):
    call = shop.start("door get-rule 1")
    shop.until(lambda: b"NRD1" in shop.sent[-1] if shop.sent else False)
    tag = shop.sent[-1][6 : shop.sent[-1].index(b"\x1bNRD")]
    script.on(POLL, b"01\x1cD1234\r", b"01\x16" + tag + b"\x1cD1\x18a@\x1bNbB\r")
    shop.run(1)
    assert call.result["commands"] == ["NbB"]
    assert [event["data"] for event in shop.events()[2:]] == [{"text": "D1234"}]


def test_a_late_answer_is_never_credited_to_the_next_question(shop, script):
    with pytest.raises(Timeout):
        shop.call("door get-counter 1")
    call = shop.start("door get-counter 1")
    script.on(POLL, b"01\x1fW010019\r")
    shop.run(1)
    assert not call.done
    assert shop.events()[2:] == []


def test_a_counter_read_with_reset_is_sent_once_and_stored_however_late(shop, script):
    script.on(b"01\x1bNEI03\r", None)
    with pytest.raises(OutcomeUnknown):
        shop.call("door take-counter 3")
    script.on(POLL, b"01\x1fI030120\r")
    shop.run(1)
    assert len([frame for frame in shop.sent if b"NEI" in frame]) == 1
    assert [event["data"] for event in shop.events("counter")] == [{"input": 3, "count": 120}]


def test_a_counter_is_returned_only_once_it_is_stored(shop, script):
    shop.script = lambda frame: tagged(frame, b"\x1fI030120") if b"NEI03" in frame else script(frame)
    shop.journal.writer.hold()
    call = shop.start("door take-counter 3")
    shop.run(1)
    assert not call.done
    shop.journal.writer.release()
    assert call.result == {"input": 3, "count": 120}


def test_a_reset_waits_until_the_buffer_is_empty(shop, script):
    script.on(POLL, *[b"01\x1d%d\r" % number for number in range(1500)])
    shop.call("door reset")
    assert len(shop.events("barcode")) == 1500
    assert shop.sent[shop.sent.index(b"01\x1bT\r") - 1] == POLL


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        (b"01\x1dOF-5678\r", [("OF-5678", ["recovered"])]),
        (SCAN, [("OF-1234", ["recovered", "possible_duplicate"])]),
        (b"01\x06\r", []),
        (None, []),
    ],
)
def test_after_a_crash_the_last_message_is_fetched_first(shop, script, last, expected):
    script.on(POLL, SCAN)
    shop.run(0.2)
    script.on(REPEAT, last)
    shop = shop.restart(clean=False)
    shop.run(1)
    assert next(frame for frame in shop.sent if frame[:2] == b"01") == REPEAT
    assert scans(shop)[1:] == expected
    assert POLL in shop.sent


def test_a_last_frame_that_our_own_presence_check_replaced_is_reported(shop, script):
    script.on(POLL, SCAN)
    shop.run(0.2)
    script.on(REPEAT, None, None, None, b"01\r")
    shop = shop.restart(clean=False)
    shop.run(1)
    assert scans(shop)[1:] == [(None, ["possible_loss"])]


@pytest.mark.parametrize("answer", [b"01\r", b"0", None], ids=["whole", "cut", "lost"])
@pytest.mark.parametrize("then", ["goes on", "crashes", "stops"])
def test_a_replaced_frame_is_reported_whatever_follows_the_presence_check(shop, script, answer, then):
    script.on(POLL, SCAN)
    shop.run(0.2)
    script.on(PRESENCE, answer)
    shop = shop.restart(clean=False)
    shop.until(lambda: PRESENCE in shop.sent)
    script.on(REPEAT, b"01\r")
    if then != "goes on":
        shop = shop.restart(clean=then == "stops")
    shop.run(10)
    assert scans(shop)[1:] == [(None, ["possible_loss"])]


def test_no_presence_check_risks_a_frame_until_the_journal_knows(shop, script):
    script.on(POLL, SCAN)
    shop.run(0.2)
    shop = shop.restart(clean=False)
    shop.journal.writer.hold()
    shop.run(2)
    assert REPEAT in shop.sent and PRESENCE not in shop.sent


def test_a_doubt_that_was_settled_raises_no_alarm_after_the_next_crash(shop, script):
    script.on(POLL, SCAN)
    shop.run(0.2)
    script.on(REPEAT, None, b"01\r", b"01\r")
    for _ in range(2):
        shop = shop.restart(clean=False)
        shop.run(1)
    assert not script.replies[REPEAT]
    assert scans(shop) == [("OF-1234", [])]


def test_a_clean_stop_finishes_the_reply_in_flight_and_adds_no_duplicate(shop, script):
    shop.until(lambda: shop.sent[-1:] == [POLL])
    shop.receive(SCAN[:5], 0.005)
    shop.receive(SCAN[5:], 0.1)
    shop = shop.restart(clean=True)
    shop.run(1)
    assert REPEAT not in shop.sent
    assert scans(shop) == [("OF-1234", [])]


def test_doubt_about_an_absent_terminal_survives_a_clean_restart(shop, script):
    script.absent.add(b"01")
    shop = shop.restart(clean=False)
    shop.run(3)
    script.absent.clear()
    shop = shop.restart(clean=True)
    assert shop.sent[0] == REPEAT


def test_a_full_disk_stops_all_polling_until_there_is_room(shop, script, log):
    shop.journal.writer.error = sqlite3.OperationalError("database or disk is full")
    script.on(POLL, SCAN, b"01\x1dNEXT\r")
    shop.run(0.2)
    shop.sent.clear()
    shop.run(30)
    assert shop.sent == [] and not shop.journal.healthy
    assert len(log.lines("disk is full")) == 1
    shop.journal.writer.error = None
    shop.run(2)
    assert scans(shop) == [("OF-1234", []), ("NEXT", ["late"])]


def test_an_unplugged_adapter_is_reopened_and_the_poll_in_flight_recovered(shop, script, log):
    shop.until(lambda: shop.sent[-1:] == [POLL])
    shop.port_error = "/dev/ttyUSB0 is absent"
    shop.unplug()
    with pytest.raises(Offline, match="unplugged"):
        shop.start("door buzz").check()
    shop.run(300)
    assert len(log.lines("absent")) == 1
    script.on(REPEAT, SCAN)
    shop.port_error = None
    shop.run(6)
    assert scans(shop) == [("OF-1234", ["recovered", "late"])]
    assert [device.online for device in shop.bus.devices.values()] == [True, True]


@pytest.mark.parametrize("setting", ["echo = true", "echo = false"])
def test_an_echo_is_never_an_event_or_an_answer(rig, script, log, setting):
    shop = rig(TOML.format(bus=setting), lambda frame: frame + (script(frame) or b""))
    script.on(POLL, SCAN)
    shop.run(1)
    shop.call("door plain-text INIT")
    shop.run(1)
    assert sorted(event["type"] for event in shop.events()) == ["barcode", "online", "online"]
    assert len(log.lines("set echo = true")) == (setting == "echo = false")


def test_an_echo_that_differs_is_counted_and_the_reply_still_read(rig, script):
    shop = rig(TOML.format(bus="echo = true"), script)
    shop.run(0.5)
    script.on(POLL, SCAN)
    shop.run(1)
    assert scans(shop) == [("OF-1234", [])]
    assert shop.bus.counters.collisions > 0


def test_a_frame_split_by_long_gaps_is_read_whole(shop):
    shop.until(lambda: shop.sent[-1:] == [POLL])
    for index in range(0, len(SCAN), 4):
        shop.receive(SCAN[index : index + 4], 0.005 + index * 0.04)
    shop.run(1)
    assert scans(shop) == [("OF-1234", [])]
    assert REPEAT not in shop.sent


def test_a_device_that_never_stops_talking_holds_no_deadline_open(shop, script):
    for step in range(2000):
        shop.receive(b"%d garbage " % step, step * 0.01)
    shop.run(20)
    assert max(b - a for a, b in pairwise(shop.sent_at)) < 1
    assert shop.bus.counters.damaged > 0
    script.on(POLL, SCAN)
    shop.run(10)
    assert ("OF-1234", ["late"]) in scans(shop)


def test_quiet_time_is_kept_after_a_reply(rig, script):
    shop = rig(TOML.format(bus="quiet_ms = 30"), script)
    shop.run(1)
    assert shop.sent[0] == PRESENCE
    assert shop.sent_at[1] - shop.sent_at[0] == pytest.approx(0.031)


def test_a_step_of_the_wall_clock_does_not_disturb_polling(shop):
    shop.clock.wall_offset -= 86_400
    shop.run(1)
    assert len(shop.sent) > 50
