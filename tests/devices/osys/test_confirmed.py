"""Confirmed polling on default settings, against the simulated terminals, under both readings of ESC B."""

import random
from itertools import pairwise

import pytest

from osysd.config import parse
from tests.rig import Pipe, Rig

TOML = """
[server]
timezone = "UTC"
[bus.shop]
protocol = "osys"
port = "sim://"
baud = 9600
{bus}
[device.door]
bus = "shop"
address = 1
{door}
[device.press]
bus = "shop"
address = 2
"""
POLL, REPEAT, PRESENCE = b"01\x1bA\r", b"01\x1bB\r", b"01\x1bZ\r"


@pytest.fixture(params=["every-frame", "messages"])
def reading(request):
    return request.param


@pytest.fixture
def open_shop(clock, tmp_path, reading):
    def make(bus="", door="", **traits):
        toml = TOML.format(bus=bus, door=door)
        config = parse(toml, tmp_path / "osysd.toml")
        simulation = config.buses["shop"].family.simulate(clock, config.buses["shop"], config.server.zone)
        for terminal in simulation.devices.values():
            terminal.repeat_counts_acks = reading == "every-frame"
        vars(simulation.devices["door"]).update(traits)
        shop = Rig(clock, tmp_path, toml, simulation=simulation)
        shop.run(4)
        return shop

    return make


@pytest.fixture
def shop(open_shop):
    return open_shop()


@pytest.fixture
def door(shop):
    return shop.simulators["door"]


def ignore_markers(terminal):
    respond = terminal.respond

    def events_only(request, polled=True):
        before, reply = terminal.last_sent, respond(request, polled)
        if reply and reply.startswith(b"\x16"):
            terminal.last_sent = before
        return reply

    terminal.respond = events_only
    terminal.restart()


def entries(shop):
    """Each with the flags that say how sure it is."""
    doubts = ("possible_duplicate", "possible_loss", "damaged")
    events = shop.events("barcode", "badge", "unknown")
    return [(event["data"].get("text"), *(f for f in event["flags"] if f in doubts)) for event in events]


def sent_to_door(shop):
    return [frame[:-2] for frame in shop.sent if frame.startswith(b"01")]


def just_before_a_poll(shop):
    shop.sent.clear()
    shop.until(lambda: shop.sent and shop.sent[-1].startswith(b"02\x1bB"))


def test_each_terminals_reading_is_learnt_and_markers_are_no_events(shop, reading):
    assert [device.state()["confirmation"] for device in shop.bus.devices.values()] == [reading] * 2
    assert sorted(event["type"] for event in shop.events()) == ["init", "init", "online", "online"]
    assert shop.bus.warnings() == []


def test_an_idle_terminal_gets_a_poll_and_a_repeat_and_costs_no_commit(shop):
    just_before_a_poll(shop)
    commits = shop.journal.commits
    shop.run(1)
    assert sent_to_door(shop)[-20:] in ([POLL, REPEAT] * 10, [REPEAT, POLL] * 10)
    assert shop.journal.commits == commits


def test_a_stored_message_is_followed_by_a_marker(shop, door, reading):
    just_before_a_poll(shop)
    door.scan("A")
    shop.sent.clear()
    shop.run(0.4)
    sent = sent_to_door(shop)[1:]
    if reading == "every-frame":
        assert sent[:5] == [PRESENCE, POLL, REPEAT, b"01\x1bNAPA3D\r", POLL]
    else:
        assert [sent[0], sent[1][:6] + sent[1][7:], sent[2]] == [PRESENCE, b"01\x1bNRE\x1bNAPA3D\r", POLL]


@pytest.mark.parametrize("fault", ["drop", "damage", "cut", "late"])
def test_a_spoiled_reply_is_had_again_before_the_next(shop, door, fault):
    just_before_a_poll(shop)
    door.scan("A")
    door.scan("B")
    door.faults.append(fault)
    shop.run(2)
    assert entries(shop) == [("A",), ("B",)]


@pytest.mark.parametrize("fault", ["drop", "damage"])
def test_the_same_badge_with_a_spoiled_reply_is_a_sure_second_badge(open_shop, fault):
    shop = open_shop(door="stamps = false")
    door = shop.simulators["door"]
    door.swipe("7")
    shop.run(2)
    just_before_a_poll(shop)
    door.swipe("7")
    door.faults.append(fault)
    shop.run(2)
    assert entries(shop) == [("7",), ("7",)]


def test_a_damaged_twin_in_a_backlog_is_sure_too(open_shop):
    shop = open_shop(door="stamps = false")
    door = shop.simulators["door"]
    door.on_sent = lambda message: len(door.buffer) == 1 + (not door.repeat_counts_acks) and damage_it()
    write = shop.simulation.line.transport.write

    def damage_it():
        def spoil(data):
            if b"L" in data:
                shop.simulation.line.transport.write = write
            write(data.replace(b"L", b"\0"))

        shop.simulation.line.transport.write = spoil

    for text in ("ARTICLE-123", "ARTICLE-123", "END"):
        door.scan(text)
    shop.run(2)
    assert entries(shop) == [("ARTICLE-123",), ("ARTICLE-123",), ("END",)]
    assert "recovered" in shop.events("barcode")[1]["flags"]


def test_a_transmit_pair_broken_for_four_seconds_loses_nothing(shop, door):
    just_before_a_poll(shop)
    door.can_send = False
    for number in range(8):
        door.scan(f"S{number}")
        shop.run(0.5)
    door.can_send = True
    shop.run(8)
    assert entries(shop) == [(f"S{number}",) for number in range(8)]


def test_a_longer_break_can_lose_only_the_first_and_says_so(shop, door, reading):
    just_before_a_poll(shop)
    door.can_send = False
    for number in range(8):
        door.scan(f"S{number}")
        shop.run(4)
    door.can_send = True
    shop.run(10)
    first = (None, "possible_loss") if reading == "every-frame" else ("S0",)
    assert entries(shop) == [first] + [(f"S{number}",) for number in range(1, 8)]


def test_a_loss_is_still_reported_when_degraded_mode_ends_with_init(open_shop, reading):
    shop = open_shop(door="watchdog = 3")
    door = shop.simulators["door"]
    just_before_a_poll(shop)
    door.scan("A")
    door.can_send = False
    shop.run(20)
    shop.until(lambda: shop.sent[-1].startswith(PRESENCE))
    shop.run(0.0001)
    door.can_send = True
    door.run_unasked("\x1bNDB")
    shop.run(10)
    assert entries(shop) == [(None, "possible_loss") if reading == "every-frame" else ("A",)]


@pytest.mark.parametrize("seconds", [0.1, 3, 120])
def test_the_same_badge_after_a_pulled_cable_is_not_flagged(open_shop, seconds):
    shop = open_shop(door="stamps = false")
    door = shop.simulators["door"]
    door.swipe("7")
    shop.run(2)
    door.set_cable(False)
    shop.run(seconds)
    door.set_cable(True)
    door.swipe("7")
    shop.run(8)
    assert entries(shop) == [("7",), ("7",)]


def test_a_power_cut_raises_no_alarm(shop, door):
    door.set_power(False)
    shop.run(1)
    door.set_power(True)
    door.scan("A")
    shop.run(12)
    assert entries(shop) == [("A",)]


def test_a_stalled_return_path_that_then_drops_loses_nothing(shop):
    line = shop.simulation.line
    line.transport.write = lambda data: None
    texts = []
    for number in range(14):
        texts.append((f"S{number}",))
        shop.simulators[("door", "press")[number % 2]].scan(texts[-1][0])
        shop.run(0.1)
    shop.unplug()
    line.transport.write = shop.receive
    shop.run(5)
    assert sorted(entries(shop)) == sorted(texts)


@pytest.mark.parametrize("clean", [True, False], ids=["stop", "crash"])
def test_a_restart_at_rest_adds_nothing_and_a_second_badge_still_counts(open_shop, clean, log):
    shop = open_shop(door="stamps = false")
    shop.simulators["door"].swipe("7")
    shop.run(2)
    shop = shop.restart(clean)
    shop.run(3)
    assert entries(shop) == [("7",)] and not log.lines("lost")
    just_before_a_poll(shop)
    shop.simulators["door"].swipe("7")
    shop.until(lambda: not shop.simulators["door"].buffer)
    shop = shop.restart(clean, pause=1)
    shop.run(3)
    assert entries(shop) == [("7",), ("7",)]


@pytest.mark.parametrize("confirm", ["true", "false"])
def test_a_neighbours_damage_and_a_keep_alive_make_no_flag_and_no_event(open_shop, confirm):
    shop = open_shop(bus=f"confirm = {confirm}", door="stamps = false")
    door, press = shop.simulators.values()
    press.faults.append("damage")
    press.scan("X")
    for _ in range(6):
        shop.run(0.997)
        shop.simulation.line.stray(b"860000000000017")
        shop.run(1)
        door.scan("ART-1")
    shop.run(2)
    assert entries(shop) == [("X",)] + [("ART-1",)] * 6


def test_vanishing_replies_and_crashes_lose_and_double_nothing(shop, door):
    chance = random.Random(1)
    line = shop.simulation.line
    reply = line.reply
    line.reply = lambda *arguments: chance.random() < 0.08 or reply(*arguments)
    for number in range(180):
        door.scan(str(number))
        shop.run(chance.uniform(0, 0.3))
        if number % 30 == 29:
            shop = shop.restart(clean=False, pause=0.5)
    shop.run(20)
    assert [entry for entry in entries(shop) if entry[1:] != ("possible_duplicate",)] == [
        (str(number),) for number in range(180)
    ]


def test_a_terminal_that_will_not_repeat_is_polled_the_plain_way_until_it_does(open_shop, reading, log):
    shop = open_shop(repeats=False)
    door = shop.simulators["door"]
    door.scan("A")
    shop.run(1)
    assert shop.bus.devices["door"].state()["confirmation"] == "never"
    (warning,) = shop.bus.warnings()
    assert warning.startswith("device door does not repeat") and log.lines("polled the plain way")
    door.repeats = True
    shop.run(7)
    assert shop.bus.devices["door"].state()["confirmation"] == reading
    assert entries(shop) == [("A",)] and shop.bus.warnings() == []


@pytest.mark.parametrize("pause", [0, 0.02, 0.04, 0.06, 0.1])
def test_a_terminal_that_will_not_repeat_takes_a_command_just_after_an_entry(open_shop, pause):
    shop = open_shop(repeats=False)
    door, device = shop.simulators["door"], shop.bus.devices["door"]
    for number in range(1, 6):
        door.scan(str(number))
        shop.until(lambda number=number: len(entries(shop)) == number)
        shop.run(pause)
        began, before = shop.clock.seconds(), len(shop.sent)
        shop.call("door buzz")
        assert shop.clock.seconds() - began < 0.3
        assert sum(frame.startswith(b"01\x1bN") for frame in shop.sent[before:]) == 1
    assert device.state()["confirmation"] == "never"


def test_the_silence_of_a_terminal_that_will_not_repeat_is_not_taken_for_a_slow_link(open_shop):
    shop = open_shop(repeats=False)
    for number in range(40):
        shop.simulators["door"].scan(str(number))
        shop.run(0.5)
    assert len(entries(shop)) == 40
    assert max(later - earlier for earlier, later in pairwise(shop.sent_at[-200:])) < 0.06


def test_a_terminal_that_repeats_no_marker_is_polled_the_plain_way(open_shop):
    shop = open_shop()
    door = shop.simulators["door"]
    door.repeat_counts_acks = False
    ignore_markers(door)
    shop.run(12)
    door.scan("A")
    shop.run(12)
    assert shop.bus.devices["door"].state()["confirmation"] == "never"
    assert entries(shop) == [("A",)]


def test_a_terminal_that_only_acknowledges_markers_makes_no_repeat_an_event(open_shop):
    shop = open_shop(door="stamps = false")
    door = shop.simulators["door"]
    respond, door.repeat_counts_acks = door.respond, False
    door.respond = lambda request: b"\x06" if b"NAPA3D" in request else respond(request)
    door.restart()
    for _ in range(2):
        door.scan("A")
        shop.run(12)
        assert shop.bus.devices["door"].state()["confirmation"] == "never"
        shop = shop.restart(clean=True)
    shop.run(3)
    assert entries(shop) == [("A",), ("A",)]


def test_a_terminal_swapped_for_one_of_the_other_reading_is_learnt_again(shop, door, reading):
    door.repeat_counts_acks ^= True
    door.restart()
    shop.run(12)
    door.scan("A")
    shop.run(2)
    assert shop.bus.devices["door"].state()["confirmation"] not in (reading, "never")
    assert entries(shop) == [("A",)]


def test_what_a_terminal_sent_to_an_earlier_poller_is_not_stored(open_shop):
    assert entries(open_shop(last_sent=b"\x1eOLD")) == []


def test_a_frame_that_is_always_bad_is_reported_once_and_blocks_nothing(shop, door):
    door.store.add("\x1dA\0B")
    door.scan("NEXT")
    shop.run(3)
    assert entries(shop) == [(None, "damaged", "possible_loss"), ("NEXT",)]


def poll_windows(shop):
    """From the end of each silent poll to the repeat that follows it."""
    shop.sent.clear()
    shop.sent_at.clear()
    shop.run(3)
    frames = zip(shop.sent, pairwise(shop.sent_at), strict=False)
    return [b - a - 70 / 9600 for frame, (a, b) in frames if frame.startswith(POLL)]


@pytest.mark.parametrize("delay", [0, 0.016, 0.2])
def test_the_window_follows_the_links_delay_and_is_never_under_the_manuals(shop, door, delay):
    shop.simulation.line.delay = delay
    shop.run(40)
    windows = poll_windows(shop)
    assert windows and windows == pytest.approx([max(0.004, delay + 0.00304)] * len(windows), abs=1e-4)
    door.scan("A")
    shop.run(3)
    assert [event["flags"] for event in shop.events("barcode", "unknown")] == [[]]


def test_a_configured_latency_is_kept(open_shop):
    windows = poll_windows(open_shop(bus="latency_ms = 30"))
    assert windows and windows == pytest.approx([0.034] * len(windows))


def test_a_slow_acknowledgement_is_waited_for(shop):
    line = shop.simulation.line
    reply = line.reply
    line.reply = lambda device, frame: reply(device, frame, 0.08 * (b"NbA" in shop.sent[-1]))
    assert shop.call("door buzz 1") == {}


def test_in_a_backlog_each_marker_is_asked_for_while_the_last_frame_is_one(shop, door):
    respond, last_frames = door.respond, []

    def watch(request, polled=True):
        last_frames.extend([door.last_sent] * request.startswith(b"\x1bNRE"))
        return respond(request, polled)

    door.respond = watch
    for number in range(300):
        if len(door.buffer) < 4:
            door.scan(str(number))
        shop.run(0.02)
    assert len(last_frames) > 10 or door.repeat_counts_acks
    assert [frame for frame in last_frames[1:] if not frame.startswith(b"\x16")] == []


def test_a_network_that_stalls_for_long_is_not_probed_until_it_is_opened_again(clock, tmp_path):
    toml = TOML.format(bus="", door="").replace("sim://", "socket://127.0.0.1:4001")
    shop = Rig(clock, tmp_path, toml)
    for terminal in shop.simulators.values():
        terminal.repeat_counts_acks = True
    shop.run(4)
    just_before_a_poll(shop)
    shop.run(0.001)
    shop.simulators["door"].scan("A")
    shop.until(lambda: not shop.simulators["door"].buffer)
    shop.simulation.line.transport.write = lambda data: None
    shop.until(lambda: not shop.bus.open)
    shop.simulation.line.transport.write = shop.receive
    shop.run(5)
    assert entries(shop) == [("A",)]


def test_a_kill_between_a_turns_commit_and_its_poll_flags_nothing(shop, door):
    for text in "ABC":
        door.scan(text)
    station = shop.bus.line.stations[1]
    station.sent = lambda request, sent=station.sent: sent(request) if request.name != "MARKER" else kill()
    killed = []

    def kill():
        shop.bus.line.transport = Pipe(lambda data: None)
        killed.append(True)

    shop.until(lambda: killed or not door.buffer)
    assert killed or door.repeat_counts_acks
    shop = shop.restart(clean=False)
    shop.run(3)
    assert entries(shop) == [("A",), ("B",), ("C",)]


def test_commands_reach_a_terminal_that_is_being_drained(shop, door):
    for number in range(100):
        door.scan(str(number))
    shop.run(0.5)
    for line in ("door buzz 1", "door ping", "door fetch-last"):
        shop.call(line, seconds=1.5)
    assert door.buffer
    shop.run(15)
    assert entries(shop) == [(str(number),) for number in range(100)]


@pytest.mark.parametrize("heard", [b"01\x06", b"01\x07\r!!", b"01\x06\x0c!!"])
def test_a_spoiled_acknowledgement_of_a_marker_leaves_nothing_unsure(shop, door, heard):
    line = shop.simulation.line
    reply = line.reply
    line.reply = lambda device, frame: reply(device, heard if shop.sent[-1][3:6] == b"NRE" else frame)
    for text in "AB":
        door.scan(text)
    shop.until(lambda: not door.buffer or shop.sent[-1][3:6] == b"NRE")
    shop.run(0.01)
    line.reply = reply
    shop.run(3)
    assert entries(shop) == [("A",), ("B",)]


def test_a_marker_that_waits_in_the_terminal_is_not_asked_for_again_after_a_crash(shop, door):
    for number in range(40):
        door.scan(str(number))
    shop.run(1)
    shop = shop.restart(clean=False)
    shop.run(0.5)
    assert door.buffer and not [frame for frame in shop.sent if frame.startswith(b"01\x1bNRE")]


def test_a_late_copy_from_one_terminal_is_no_proof_that_anothers_answers_have_all_come(shop, door):
    just_before_a_poll(shop)
    door.scan("A")
    shop.until(lambda: not door.buffer)
    shop.simulation.line.transport.write = lambda data: None
    shop.run(3)
    press, copy = shop.bus.line.stations[2], door.dialect.frame(1, door.last_sent)
    asked = press.state.asked
    shop.until(lambda: shop.clock.seconds() - press.last_asked_at > 0.3)
    shop.receive(copy)
    shop.sent.clear()
    shop.until(lambda: PRESENCE in sent_to_door(shop))
    shop.receive(copy)
    shop.until(lambda: shop.sent[-1].startswith(b"02"))
    assert press.state.asked > asked > 3


def test_the_silence_of_a_restarted_terminal_is_not_taken_for_a_slow_link(open_shop):
    shop = open_shop()
    door = shop.simulators["door"]
    shop.simulators["press"].set_cable(False)
    for _ in range(5):
        inits = len(shop.events("init"))
        door.restart()
        shop.until(lambda inits=inits: len(shop.events("init")) > inits)
        shop.run(0.6)
    assert max(later - earlier for earlier, later in pairwise(shop.sent_at[-60:])) < 0.06
