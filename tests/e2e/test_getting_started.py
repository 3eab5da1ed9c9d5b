"""`scan -o`, and what a running server keeps of a device."""

import signal
import subprocess
import tomllib

from tests.e2e.harness import BIN, osysd
from tests.e2e.test_tools import DOOR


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
