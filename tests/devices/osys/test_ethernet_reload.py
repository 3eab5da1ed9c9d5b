"""A reload that changes the terminals of a listener."""

from osysd.bus.regroup import regroup
from osysd.config import parse
from tests.devices.osys.test_ethernet import ACK, HERE, OTHER, SCAN, TOML, Floor
from tests.fakes import Outcome
from tests.rig import stored_events


def reload(floor, folder, toml):
    config = parse(toml, folder / "osysd.toml").buses["floor"]
    assert Outcome(regroup(floor.bus, config, dict(floor.bus.devices))).result is None


def test_a_changed_terminal_leaves_the_connection_that_it_shares_open(clock, tmp_path):
    floor = Floor(clock, tmp_path)
    peer = floor.connect("127.0.0.21")
    peer.say(SCAN + b"02\r")
    peer.heard()
    reload(floor, tmp_path, TOML.format(bus="").replace("device.door", "device.gate"))
    assert peer.heard() == b"01\x1bZ\r"
    peer.say(HERE + OTHER)
    assert ACK in peer.heard()
    assert not peer.closed
    assert floor.scans() == [("door", "OF-1", []), ("gate", "OF-2", [])]
    assert [e["device"] for e in stored_events(floor.journal, "online", "offline")] == [
        "door",
        "east",
        "gate",
    ]


def test_a_terminal_that_was_not_configured_gets_its_name(clock, tmp_path):
    floor = Floor(clock, tmp_path)
    peer = floor.connect()
    peer.say(b"07\x1dA\r")
    reload(floor, tmp_path, TOML.format(bus="") + '[device.dock]\nbus = "floor"\naddress = 7\n')
    peer.say(b"07\r07\x1dB\r")
    assert [scan[:2] for scan in floor.scans()] == [("floor:07@127.0.0.1", "A"), ("dock", "B")]
    assert list(floor.bus.devices) == ["door", "east", "west", "dock"]


def test_a_host_that_is_no_longer_allowed_is_closed(clock, tmp_path):
    allow = 'allow = ["10.0.0.0/8"]'
    floor = Floor(clock, tmp_path, allow)
    peer = floor.connect("127.0.0.22")
    peer.say(b"02\r")
    reload(floor, tmp_path, TOML.format(bus=allow).partition("[device.west]")[0])
    clock.run(0.1)
    assert peer.closed
