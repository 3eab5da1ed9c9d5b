"""Terminals' clocks through summer time, midnight and a wrong server clock, against the simulator."""

import random
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from twisted.internet.address import IPv4Address
from twisted.internet.defer import succeed
from twisted.internet.error import ConnectionLost
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure

from osysd.bus.family import Context
from osysd.config import parse
from osysd.core.errors import Refused
from osysd.devices.osys.simulator import SimulatedEthernetTerminal
from osysd.journal.journal import Journal
from tests.devices.osys.shopfloor import TOML, open_shop
from tests.rig import Pipe, open_journal, stored_events

PARIS = ZoneInfo("Europe/Paris")
SHORT = 'setup = ["stamp-format short"]\n'
ETHERNET = """
[server]
timezone = "Europe/Paris"
[bus.shop]
protocol = "osys-ethernet"
listen = "tcp:7001"
[device.door]
bus = "shop"
address = 1
"""


def seconds(time):
    return datetime.fromisoformat(time).timestamp()


def start_at(clock, time):
    clock.wall_offset = seconds(time) - clock.seconds()


class Site:
    """A terminal, and a server that can be killed and started. Time passes quickly while it is down."""

    def __init__(self, clock, folder, toml):
        self.clock, self.config = clock, parse(toml, folder / "osysd.toml")
        self.settings = self.config.buses["shop"]
        self.simulation = self.settings.family.simulate(clock, self.settings, PARIS)
        self.door = self.simulation.devices["door"]
        self.is_polled = toml.startswith(TOML)
        self.made, self.kill_at, self.kills = {}, None, 0
        self.start()

    def start(self, run=4):
        self.journal, self.is_up = open_journal(self.clock, self.config.journal), True
        self.bus = self.settings.family.make_bus(
            Context(self, self.clock, self.journal, PARIS, self._open_line), self.settings
        )
        self.bus.start_simulation = lambda where: where
        self.bus.start()
        if not self.is_polled:
            self.far = SimulatedEthernetTerminal(self.clock, self.door, self.settings.settings.ack)
            near, transport = self.bus.buildProtocol(IPv4Address("TCP", "127.0.0.1", 4000)), StringTransport()
            transport.write, transport.writeSomeData = self._wire(self.far, near)
            near.makeConnection(transport)
            self.far.makeConnection(self.far.transport)
        self.clock.run(run)

    def kill(self):
        if self.is_up:
            self.is_up = False
            self.journal.writer.hold()
            self.bus.stop_devices()
            if self.is_polled:
                self.bus.line.next_request = lambda: None
            else:
                self.far.connectionLost(Failure(ConnectionLost()))
                self.bus._timer.cancel()
            self.clock.run(1)
            self.journal.store.close()

    def wait_until(self, time):
        self.clock.run(seconds(time) - self.clock.wall())

    def swipe(self):
        text = f"B{len(self.made)}"
        self.door.swipe(text)
        self.made[text] = self.clock.wall()

    def check(self, error):
        badges = stored_events(self.journal, "badge")
        assert {badge["data"]["text"] for badge in badges} == set(self.made)
        for badge in badges:
            made = pytest.approx(self.made[badge["data"]["text"]], abs=error)
            if "possible_duplicate" not in badge["flags"]:
                assert (seconds(badge["device_time"]), seconds(badge["happened"])) == (made, made), badge

    def _wire(self, far, near):
        journal = self.journal

        def carry(to, data):
            self.clock.callLater(0, lambda: self.is_up and self.journal is journal and to.dataReceived(data))
            return len(data)

        def write(data):
            if self.kill_at and self.kill_at[0] in data and self.is_up:
                (_, arrives), self.kill_at, self.kills = self.kill_at, None, self.kills + 1
                journal.writer.hold()
                if arrives:
                    self.clock.callLater(0, far.dataReceived, data)
                self.clock.callLater(0, self.kill)
                return len(data)
            return carry(far, data)

        far.transport = Pipe(lambda data: carry(near, data))
        return write, write

    def _open_line(self, reactor, port, settings, protocol, warn):
        protocol.makeConnection(Pipe(self._wire(self.simulation.line, protocol)[0]))
        return succeed(None)

    def listenTCP(self, *arguments, **options):
        return self


@pytest.fixture(params=[TOML, ETHERNET], ids=["polled", "ethernet"])
def site(request, clock, tmp_path, monkeypatch):
    monkeypatch.setattr(Journal, "clock_is_trusted", True)  # Months pass between two starts.

    def make(time, keys=""):
        start_at(clock, time)
        return Site(clock, tmp_path, request.param + keys)

    return make


@pytest.mark.parametrize("keys", ["", SHORT], ids=["long", "short"])
@pytest.mark.parametrize("case", ["restart in the replay", "moved on Sunday", "off until Monday"])
def test_mondays_badges_are_read_by_the_offset_of_the_last_setting(site, keys, case):
    site = site("2026-10-23T17:00+02:00", keys + "watchdog = 30")
    if case == "off until Monday":
        site.door.set_power(False)
    site.kill()
    if case == "moved on Sunday":
        site.wait_until("2026-10-25T12:00+01:00")
        site.start(8)
        site.kill()
    site.wait_until("2026-10-26T06:29:30+01:00")
    site.door.set_power(True)
    site.wait_until("2026-10-26T07:00:30+01:00")
    for _ in range(6):
        site.swipe()
    site.wait_until("2026-10-26T09:00+01:00")
    if case == "restart in the replay":
        site.start(0)
        while not stored_events(site.journal, "badge"):
            site.clock.run(0.01)
        site.kill()
    site.start(8)
    site.check(60 if keys or case == "off until Monday" else 2)  # A power cut brings back short stamps.
    assert site.door.state()["clock"].startswith("2026-10-26T09:00")


@pytest.mark.parametrize("arrives", [True, False])
def test_a_kill_at_the_move_is_settled_by_the_start_of_degraded_mode(site, arrives):
    site = site("2026-10-25T02:59:50+02:00", "watchdog = 30")
    site.kill_at = (b"NHA", arrives)
    site.wait_until("2026-10-25T08:00+01:00")
    site.swipe()
    site.wait_until("2026-10-25T12:00+01:00")
    site.start(8)
    assert site.kills == 1
    site.check(2)


@pytest.mark.parametrize("arrives", [True, False])
def test_a_stamp_that_a_kill_at_the_move_leaves_in_doubt_is_not_believed(site, arrives):
    site = site("2026-10-25T02:59:50+02:00")
    site.kill_at = (b"NHA", arrives)
    site.wait_until("2026-10-25T08:00+01:00")
    site.swipe()
    site.wait_until("2026-10-25T12:00+01:00")
    site.start(8)
    (badge,) = stored_events(site.journal, "badge")
    assert (site.kills, badge["happened"], "late" in badge["flags"]) == (1, badge["time"], True)


@pytest.mark.parametrize("seed", range(4))
def test_a_year_of_cut_offs_and_kills_around_both_changes(site, seed):
    chance, short = random.Random(seed), seed % 2
    site = site("2026-03-27T12:00+01:00", SHORT * short + "watchdog = 30" * (seed // 2))
    times = [
        seconds(change) + chance.choice([-1, 1]) * chance.uniform(0, reach)
        for change in ("2026-03-29T01:00Z", "2026-10-25T01:00Z", "2027-03-28T01:00Z")
        for reach in (5, 1800, 3600, 3600, 7200, 100_000)
    ]
    for time in sorted(times):
        if short and time - site.clock.wall() > 20 * 86400:
            site.kill()
            site.start(3)
        site.kill()
        gap = max(0, time - site.clock.wall())
        waits = min(gap, 20 * 86400 if short else gap) * chance.random()
        site.clock.run(gap - waits)
        if not short or gap < 20 * 86400:  # A short stamp cannot say which month it is from.
            site.swipe()
        site.clock.run(waits)
        is_cut_off = gap < 20 * 86400 and chance.random() < 0.3
        site.door.set_cable(not is_cut_off)
        site.start(chance.choice([0.1, 2, 7]) if gap < 20 * 86400 else 8)
        site.swipe()
        site.clock.run(0.3)
        if is_cut_off:
            site.kill()
            site.door.set_cable(True)
    site.kill()
    site.start(8)
    site.check(60 if short else 2)


def test_with_no_record_the_offset_of_the_cut_off_outlasts_a_restart(site):
    site = site("2026-10-23T17:00+02:00", "set_clock = false\nwatchdog = 30")
    site.kill()
    for stamp in ("#DEBUT`17:01:00-23:10:26", "#\x1dA`08:00:00-26:10:26", "#\x1dB`08:00:05-26:10:26"):
        site.clock.run(max(0, seconds("2026-10-26T09:00+01:00") - site.clock.wall()))
        site.door.store.held.clear()
        site.door.degraded_mode.active = False
        site.door.store.add(stamp)
        site.start(3)
        site.kill()
    times = {event["device_time"] for event in stored_events(site.journal, "barcode")}
    assert times == {"2026-10-26T07:00:00+01:00", "2026-10-26T07:00:05+01:00"}


@pytest.mark.parametrize(
    ("message", "device_time"),
    [
        ("\x1dA`00:04:00-01:01:00", None),
        ("\x1dA`08:00:00-01:01:63", None),
        ("#\x1dA`00:04:00-01:01:00", None),
        ("#\x1dA`08:00:00-01:01:25", "2025-01-01T08:00:00+01:00"),
    ],
)
@pytest.mark.parametrize("our_year", [None, "1970", "2036"])
def test_a_stamp_from_a_clock_that_lost_its_time_is_flagged(rig, monkeypatch, message, device_time, our_year):
    shop, door = open_shop(rig)
    if our_year:
        monkeypatch.setattr(Journal, "clock_is_trusted", False)
        start_at(shop.clock, f"{our_year}-01-02T00:00Z")
    door.store.add(message)
    shop.run(1)
    (event,) = shop.events("barcode")
    assert (event["device_time"], "bad_device_time" in event["flags"]) == (device_time, not device_time)


@pytest.mark.parametrize("keys", ["", SHORT], ids=["long", "short"])
@pytest.mark.parametrize("our_year", ["1970", "2036"])
def test_a_wrong_server_clock_sets_no_terminal_and_spoils_no_stamp(rig, monkeypatch, keys, our_year):
    shop, door = open_shop(rig, keys)
    right = shop.clock.wall_offset
    monkeypatch.setattr(Journal, "clock_is_trusted", False)
    start_at(shop.clock, f"{our_year}-01-02T00:00Z")
    shop = shop.restart(True, 3600)
    shop.run(7)
    door.swipe("7")
    shop.run(1)
    for call in ("door set-clock", "shop:all set-clock", "door short-set-date", "door short-set-time"):
        with pytest.raises(Refused, match="server's clock cannot be trusted"):
            shop.call(call)
    assert [frame for frame in shop.sent if b"NHA" in frame] == []
    assert shop.events("badge")[0]["happened"].startswith("2026-03-02T15:22:")
    shop.call("door set-clock 2026-03-02T10:00:00")
    assert door.state()["clock"].startswith("2026-03-02T10:00")
    shop.clock.wall_offset = right
    monkeypatch.setattr(Journal, "clock_is_trusted", True)
    shop.run(1)
    assert door.state()["clock"].startswith("2026-03-02T16:22")


@pytest.mark.parametrize(
    "call",
    [
        *("door set-clock", "shop:all set-clock", "door short-set-date", "shop:all short-set-time"),
        "door set-clock 2026-12-31T23:59:59",
    ],
)
@pytest.mark.parametrize("before", [0.02, 0.05, 0.1, -0.1])
def test_setting_the_clock_across_midnight_gives_the_right_date(rig, clock, call, before):
    start_at(clock, "2026-12-31T23:59:58.6+01:00")
    shop = rig(TOML.replace("9600", "1200" if "T23" in call else "9600") + "set_clock = false")
    door = shop.simulators["door"]
    door.time.set(datetime(2026, 12, 31, 23, 59, 58, 800_000 if before > 0 else 0))
    shop.run(1.4 - before)
    shop.call(call)
    shop.run(2)
    assert door.state()["clock"].startswith("2027-01-01T00:00:0")


def test_the_clock_is_set_once_when_a_terminal_starts(rig):
    shop, _ = open_shop(rig)
    assert (len(shop.events("init")), sum(b"NHA" in frame for frame in shop.sent)) == (1, 1)
