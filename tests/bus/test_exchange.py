"""Questions and answers on a shared line, through the meters' two protocols."""

from itertools import pairwise

import pytest

from osysd.core import limits
from osysd.core.errors import Busy, Offline, OsysdError, OutcomeUnknown, Timeout
from tests.devices.kosmos.scripted import DEADLINE, Meters, both_protocols
from tests.fakes import Outcome

LATENESS = [0.05, 0.2, 0.3, 0.5, 0.6, 0.8, 1.0, 1.1, 1.3, 1.5, 1.7, 1.9, 2.0]


@pytest.fixture
def meters(rig, clock, protocol):
    return lambda **settings: Meters(rig, clock, protocol, **settings)


def presence(line, name):
    return [event["type"] for event in line.events("online", "offline") if event["device"] == name]


def watch_samples(meters):
    """Fails on a sample whose value does not answer the last request for that meter's display."""
    samples = {name: [] for name in meters.rig.bus.devices}
    append = meters.rig.journal.append

    def check(bus, name, events, source=None):
        for event in events:
            if event.type == "measurement":
                last = max(n for n, asked in enumerate(meters.asked) if asked[1:] == (int(name[1:]), "D"))
                assert event.data["value"] == last
                samples[name].append(last)
        return append(bus, name, events, source)

    meters.rig.journal.append = check
    return samples


def keep_asking(meters, seconds):
    """Fails on a value that answers anything but its own call. Gives the meters that answered."""
    line, answered, end = meters.rig, [], meters.clock.seconds() + seconds
    while meters.clock.seconds() < end:
        for address, name, code in [(1, "peak", "P"), (1, "peak", "P"), (2, "peak", "P"), (1, "valley", "V")]:
            first = len(meters.asked)
            try:
                number = int(line.call(f"m{address} get {name}")["value"])
            except (Offline, Timeout):
                line.run(0.1)
                continue
            assert number >= first
            assert meters.asked[number][1:] == (address, code)
            answered.append(address)
    return answered


@both_protocols
@pytest.mark.parametrize("late", LATENESS)
@pytest.mark.parametrize("every", [0, 1])
class TestLateAnswers:
    @pytest.mark.parametrize("turn", [0, 1, 2])
    def test_one_is_credited_to_no_other_request(self, meters, late, every, turn):
        line = meters(meters=2, every=every)
        samples = watch_samples(line)
        line.online()
        line.next_delays[1] = [0.25] * turn + [DEADLINE + late]
        answered = keep_asking(line, 12)
        assert answered[-4:] == [1, 1, 2, 1]
        assert all(samples.values()) == bool(every)
        assert line.rig.events("offline") == []

    def test_a_meter_that_turns_slow_for_good_spoils_nothing(self, meters, late, every):
        line = meters(meters=2, every=every)
        watch_samples(line)
        line.online()
        line.delay[1] = DEADLINE + late
        assert keep_asking(line, 80).count(2) >= 5
        assert presence(line.rig, "m2") == ["online"]

    def test_a_dead_meter_that_comes_back_slow_spoils_nothing(self, meters, late, every):
        line = meters(meters=3, every=every)
        watch_samples(line)
        line.online()
        line.delay |= {1: None, 3: None}
        line.rig.run(30)
        line.delay[1] = DEADLINE + late
        assert keep_asking(line, 60).count(2) >= 5
        assert [presence(line.rig, name) for name in ("m1", "m3")] == [["online", "offline"]] * 2
        assert presence(line.rig, "m2") == ["online"]


@both_protocols
def test_an_answer_just_inside_the_window_counts(meters):
    line = meters()
    line.online()
    line.delay[1] = DEADLINE - 0.02
    line.rig.call("m1 get peak")
    assert line.payloads() == ["D", "P"]


@both_protocols
def test_a_request_right_behind_an_answer_has_its_whole_window(meters):
    line = meters()
    line.online()
    line.next_delays[1] = [0.4, DEADLINE - 0.02]
    peak, valley = line.rig.start("m1 get peak"), line.rig.start("m1 get valley")
    line.rig.until(lambda: valley.done)
    assert [peak.result["value"], valley.result["value"]] == [1, 2]
    assert line.payloads() == ["D", "P", "V"]


@both_protocols
def test_a_late_answer_is_logged_once_with_the_setting_to_look_at(meters, log):
    line = meters()
    line.online()
    line.delay[1] = DEADLINE + 1.5
    line.rig.run(60)
    assert len(log.lines("latency_ms")) == 1


@pytest.mark.parametrize("protocol", ["iso1745"])
@pytest.mark.parametrize("late", LATENESS)
def test_a_late_acknowledgement_confirms_no_other_order(meters, late):
    line = meters()
    line.online()
    line.next_delays[1] = [DEADLINE + late]
    line.delay[1] = None
    orders = [line.rig.start("m1 tare") for _ in range(2)]
    line.rig.run(10)
    for order in orders:
        with pytest.raises(OutcomeUnknown):
            order.check()


@both_protocols
@pytest.mark.parametrize("setting", ["true", "false"])
def test_an_echo_is_never_an_answer(meters, log, setting):
    line = meters(meters=2, every=1, bus=f"echo = {setting}")
    line.echo = True
    samples = watch_samples(line)
    line.online().call("m1 tare")
    line.rig.call("line:all reset peak")
    assert keep_asking(line, 3)[:4] == [1, 1, 2, 1]
    line.delay[1] = None
    with pytest.raises((Offline, Timeout)):
        line.rig.call("m1 get peak")
    assert all(samples.values())
    assert line.rig.bus.counters.damaged == 0
    assert len(log.lines("set echo = true")) == (setting == "false")


@both_protocols
def test_the_echo_setting_on_a_line_with_no_echo_is_named_and_loses_nothing(meters, log):
    line = meters(meters=2, bus="echo = true")
    line.online()
    assert keep_asking(line, 1) == [1, 1, 2, 1]
    assert len(log.lines("echo = true is wrong")) == 1


@both_protocols
def test_endless_noise_does_not_hold_a_command_for_ever(meters, clock):
    line = meters()
    line.online()
    line.delay[1] = None
    for tick in range(1000):
        line.rig.receive(b"?" * 10, tick / 100)
    with pytest.raises((Offline, Timeout)):
        line.rig.call("m1 get peak", seconds=5)


@both_protocols
class TestDeadMeter:
    @pytest.fixture
    def line(self, meters):
        line = meters(meters=3, every=1)
        line.online()
        line.delay[1] = None
        line.rig.until(lambda: not line.rig.bus.devices["m1"].online, seconds=3)
        return line

    def test_it_goes_offline_once(self, line, log):
        line.rig.run(120)
        assert presence(line.rig, "m1") == ["online", "offline"]
        assert len(log.lines(": offline")) == len(log.lines("no reading")) == 1

    def test_its_commands_fail_at_once_and_are_not_sent(self, line):
        with pytest.raises(Offline):
            line.rig.start("m1 tare").check()
        line.delay.clear()
        line.rig.run(20)
        assert "t" not in line.payloads()

    def test_it_is_probed_less_and_less_often(self, line):
        line.asked.clear()
        line.rig.run(60)
        gaps = [b - a for a, b in pairwise(asked.at for asked in line.asked if asked.address == 1)]
        assert gaps[0] < gaps[-1]
        assert all(5 <= gap <= 7 for gap in gaps[-5:])

    def test_the_others_keep_their_pace(self, line, protocol):
        line.rig.run(20)
        line.asked.clear()
        line.rig.run(100)
        # After a DITEL probe, each window is heard out in case its answer comes late.
        least = 80 if protocol == "ditel" else 99
        assert min(len(line.payloads(2)), len(line.payloads(3))) >= least

    def test_it_comes_back_by_itself(self, line):
        line.rig.run(60)
        line.delay.clear()
        line.rig.run(7)
        assert presence(line.rig, "m1") == ["online", "offline", "online"]


@both_protocols
def test_a_meter_absent_at_the_start_does_not_keep_the_others_out(meters):
    line = meters(meters=3)
    line.delay[2] = None
    line.rig.run(5)
    assert [device.online for device in line.rig.bus.devices.values()] == [True, False, True]


@both_protocols
def test_a_full_queue_is_busy_and_what_expires_in_it_is_never_sent(meters):
    line = meters()
    line.online()
    calls = [line.rig.start("m1 tare") for _ in range(limits.QUEUED_PER_BUS + 2)]
    with pytest.raises(Busy):
        calls[-1].check()
    line.rig.run(100)
    errors = []
    for call in calls[:-1]:
        try:
            call.check()
        except OsysdError as error:
            errors.append(error.code)
    assert set(errors) == {"timeout"}
    assert line.payloads().count("t") == len(calls) - 1 - len(errors)


@pytest.mark.parametrize("protocol", ["iso1745"])
class TestLostAnswerToAWrite:
    @pytest.fixture
    def line(self, meters):
        line = meters()
        line.online()
        return line

    def test_what_is_safe_is_repeated(self, line):
        line.next_delays[1] = [None]
        assert line.rig.call("m1 reset peak") == {"confirmed": True}
        assert line.payloads() == ["D", "p", "p"]

    def test_what_is_not_has_an_unknown_outcome(self, line):
        line.next_delays[1] = [None]
        with pytest.raises(OutcomeUnknown, match="may have acted"):
            line.rig.call("m1 tare")
        line.rig.run(30)
        assert line.payloads().count("t") == 1

    def test_a_read_back_shows_that_it_arrived(self, line):
        line.ignored, line.texts["L1"] = {"M1+025.0"}, ["+100.0", "+025.0"]
        assert line.rig.call("m1 set setpoint1 25")["value"] == 25

    def test_a_read_back_shows_that_it_did_not(self, line):
        line.ignored, line.texts["L1"] = {"M1+025.0"}, ["+100.0"]
        with pytest.raises(Timeout, match="not acknowledged"):
            line.rig.call("m1 set setpoint1 25")


@both_protocols
def test_a_clean_stop_finishes_the_exchange_in_flight_and_sends_no_more(meters, clock):
    line = meters()
    line.online()
    flying, waiting = line.rig.start("m1 get peak"), line.rig.start("m1 tare")
    stop = Outcome(line.rig.bus.stop())
    assert not stop.done
    line.rig.run(0.3)
    stop.check()
    assert flying.result["quality"] == "good"
    with pytest.raises(Offline):
        waiting.check()
    assert line.payloads() == ["D", "P"]
    assert clock.getDelayedCalls() == []


@both_protocols
def test_a_clean_stop_does_not_wait_for_a_silent_meter_beyond_its_window(meters):
    line = meters()
    line.online()
    line.delay[1] = None
    flying = line.rig.start("m1 get peak")
    stop = Outcome(line.rig.bus.stop())
    line.rig.run(DEADLINE + 0.01)
    stop.check()
    with pytest.raises(Offline):
        flying.check()


@both_protocols
def test_unplugging_fails_everything_and_the_bus_reopens_by_itself(meters):
    line = meters(meters=2, every=5)
    line.online().run(2)
    flying, waiting = line.rig.start("m1 tare"), line.rig.start("m2 tare")
    line.rig.port_error = "no such port"
    line.rig.unplug()
    with pytest.raises(OutcomeUnknown):
        flying.check()
    with pytest.raises(Offline):
        waiting.check()
    line.rig.run(20)
    with pytest.raises(Offline, match="no such port"):
        line.rig.start("m2 get peak").check()
    line.rig.port_error = None
    line.rig.run(7)
    assert [presence(line.rig, name) for name in ("m1", "m2")] == [["online", "offline", "online"]] * 2
    assert line.payloads(1).count("t") == 1
    assert "t" not in line.payloads(2)


@both_protocols
def test_an_answer_that_outlives_its_connection_is_credited_to_nobody(meters):
    line = meters(meters=2)
    line.online()
    line.delay |= {1: None, 2: 0.4}
    flying = line.rig.start("m2 get peak")
    line.rig.unplug()
    with pytest.raises(Timeout):
        flying.check()
    line.rig.run(20)
    assert presence(line.rig, "m1") == ["online", "offline"]
    assert presence(line.rig, "m2") == ["online", "offline", "online"]
