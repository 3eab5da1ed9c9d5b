"""`scan -o`, and what a running server keeps of a device."""

import signal
import subprocess
import tomllib
from datetime import datetime

import pytest

from tests.e2e.harness import BIN, eventually, osysd
from tests.e2e.test_tools import DOOR

OVEN = '[bus.ovens]\nprotocol = "linax"\nport = "ovens.tty"\n[device.oven]\nbus = "ovens"\naddress = 1\n'


def test_scan_refuses_an_existing_file_before_it_opens_the_port(tmp_path):
    (tmp_path / "a.toml").write_text("mine")
    scan = osysd("scan", tmp_path / "none", "--protocol", "osys", "-o", tmp_path / "a.toml")
    assert scan.returncode == 1 and "already exists" in scan.stderr and "absent" not in scan.stderr
    assert (tmp_path / "a.toml").read_text() == "mine"


def test_an_interrupted_scan_writes_what_it_has_shown(site):
    field = site(DOOR.replace("sim://", "line.tty"))
    field.simulate().ask("door state")
    found = field.folder / "found.toml"
    command = [BIN / "osysd", "scan", field.folder / "line.tty", "--protocol", "osys", "--latency-ms", "200"]
    with subprocess.Popen([*command, "-o", found], stderr=subprocess.PIPE, text=True) as scan:
        assert any("found address 1" in line for line in scan.stderr)
        scan.send_signal(signal.SIGINT)
        assert "stopped early" in scan.stderr.read()
    written = tomllib.loads(found.read_text())
    assert [device["address"] for device in written["device"].values()] == [1]
    assert "timezone = " in found.read_text() and osysd("check", "-c", found).returncode == 0


def test_a_new_label_does_not_restart_the_device(site):
    lyon = site(DOOR)
    server = lyon.start()
    control = lyon.control()
    control.wait_online()
    lyon.write(DOOR + 'label = "Entrée"\nformerly = ["gate"]\n')
    control.ask("reload")
    state = control.device("door")
    assert (state["label"], state["formerly"], state["online"]) == ("Entrée", ["gate"], True)
    control.ask("call door display hello")
    assert server.log.count("device door: online") == 1


def test_last_seen_survives_a_restart_and_a_new_name(site):
    lyon = site(DOOR)
    server = lyon.start()
    control = lyon.control()
    control.wait_online()
    before = control.device("door")["last_seen"]
    server.stop()
    lyon.write(DOOR.replace("sim://", "absent.tty").replace("door", "gate") + 'formerly = ["door"]\n')
    lyon.start()
    state = lyon.control().device("gate")
    assert not state["online"] and state["last_seen"] >= before


def test_last_seen_survives_a_kill_soon_after_the_first_start(site):
    lyon = site(DOOR.replace("[device", "presence_seconds = 0.1\n[device"))
    server = lyon.start()
    control = lyon.control().wait_online()
    first = control.device("door")["last_seen"]

    def seconds_heard():
        last = control.device("door")["last_seen"]
        return (datetime.fromisoformat(last) - datetime.fromisoformat(first)).total_seconds()

    eventually(lambda: seconds_heard() > 2.5)
    # Commits keep their order, so whatever was saved before this badge is on disk too.
    control.ask("subscribe type=badge")
    control.ask("call door sim-swipe 1001")
    control.event()
    server.kill()
    lyon.write(DOOR.replace("sim://", "absent.tty"))
    lyon.start()
    assert (lyon.control().device("door")["last_seen"] or "") >= first


@pytest.mark.parametrize("how", ["reload", "kill"])
def test_an_alarm_lasts_through_a_new_name_and_ends_once(site, how):
    lyon = site(OVEN)
    field = lyon.simulate("--unpaced")
    field.ask("oven alarm 13 on")
    server = lyon.start()
    control = lyon.control()
    control.ask("subscribe after=0 type=alarm")
    assert control.event()["data"]["active"]
    lyon.write(OVEN.replace("device.oven", "device.kiln") + 'formerly = ["oven"]\n')
    if how == "reload":
        control.ask("reload")
    else:
        server.kill()
        lyon.start()
    control = lyon.control()
    eventually(lambda: control.device("kiln")["reading"])
    field.ask("oven alarm 13 off")
    control.ask("subscribe after=0 device=kiln type=alarm")
    told = [control.event(), control.event()]
    assert [(each["device"], each["data"]["active"]) for each in told] == [("oven", True), ("kiln", False)]
    lyon.server.stop()
    assert osysd("export", "-c", lyon.file, "--type", "alarm", "--format", "jsonl").stdout.count("\n") == 2
