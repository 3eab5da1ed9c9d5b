"""What a reload keeps, on the real server."""

import pytest

from tests.e2e.harness import eventually, free_port


def bus(protocol):
    keys = {"osys": "latency_ms = 200", "osys-ethernet": f'listen = "tcp:{free_port()}:interface=127.0.0.1"'}
    return f'[bus.b]\nprotocol = "{protocol}"\nport = "sim://"\n{keys.get(protocol, "")}\n'


def device(name, address, text="Bienvenue"):
    return f'[device.{name}]\nbus = "b"\naddress = {address}\nsetup = ["display {text}"]\n'


@pytest.mark.parametrize("protocol", ["osys", "osys-ethernet", "dt102"])
def test_screens_and_other_devices_outlast_reloads(site, protocol):
    head, sign = bus(protocol), device("sign", 1)
    lyon = site(head + sign + device("other", 2) + device("gone", 3))
    lyon.start()
    control = lyon.control().wait_online()

    def shows(name, text):
        eventually(lambda: control.ask(f"call {name} sim-state")["screen"][0].rstrip() == text)

    control.ask('call sign display "ALARME FOUR 2"')
    watcher = lyon.control()
    watcher.ask("subscribe type=online,offline")
    devices = sign + device("other", 2, "Autre") + device("new", 4)
    lyon.write(head + devices)
    assert control.ask("reload") == {"added": [], "removed": [], "restarted": ["b"], "listeners": []}
    events = [watcher.event() for _ in range(2)]
    assert sorted((e["device"], e["type"]) for e in events) == [("new", "online"), ("other", "online")]
    shows("new", "Bienvenue")
    shows("other", "Autre")
    shows("sign", "ALARME FOUR 2")

    for keys, server in (("queue_seconds = 20\n", ""), ("", 'timezone = "Asia/Tokyo"')):
        lyon.write(head + keys + devices, server)
        assert control.ask("reload")["restarted"] == ["b"]
        shows("sign", "ALARME FOUR 2")
    assert "Traceback" not in lyon.server.log


def test_the_alarm_of_a_removed_recorder_ends(site):
    oven = '[device.oven]\nbus = "b"\naddress = 1\nevery = 0.2\n'
    lyon = site(bus("linax") + oven + '[device.kiln]\nbus = "b"\naddress = 2\n')
    lyon.start()
    control, watcher = lyon.control().wait_online(), lyon.control()
    watcher.ask("subscribe type=alarm device=oven after=0")
    control.ask("call oven sim-alarm 13 on")
    raised = watcher.event()["data"]
    lyon.write(bus("linax") + '[device.kiln]\nbus = "b"\naddress = 2\n')
    control.ask("reload")
    ended = watcher.event()["data"]
    assert (raised["active"], ended["active"], ended["alarm"]) == (True, False, raised["alarm"])
