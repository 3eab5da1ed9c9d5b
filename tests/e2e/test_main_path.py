"""From a terminal's bytes to an application and back, through the installed package."""

import os
import signal
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.e2e.harness import BIN, ROOT, LiteralTerminal, Refusal, eventually, osysd, program

# The long latency keeps a busy test machine from passing for a late terminal.
TWO_BUSES = """
[bus.shop]
protocol = "osys"
port = "shop.tty"
checksum = "none"
latency_ms = 200
[bus.yard]
protocol = "osys"
port = "yard.tty"
checksum = "none"
latency_ms = 200
baud = 9600
format = "8N1"
delimiters = "pic"
[device.door]
bus = "shop"
address = 1
[device.gate]
bus = "yard"
address = 1
"""
SIMULATED = '[bus.shop]\nprotocol = "osys"\nport = "sim://"\n[device.door]\nbus = "shop"\naddress = 1\n'


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A Python that has our wheel, and the dependencies, but not the checkout."""
    folder = tmp_path_factory.mktemp("installed")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    venv.create(folder / "env")
    python = folder / "env/bin/python"
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index"]
    subprocess.run([*install, *folder.glob("*.whl")], check=True, capture_output=True)
    # A path file adds the folder alone, not the path files in it, one of which leads to the checkout.
    (packages,) = folder.glob("env/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return python


def launcher(python, name):
    return {
        "twistd": (python, BIN / "twistd", "-n", "--pidfile=", "osysd"),
        "twist": (python, BIN / "twist", "--log-format=text", "osysd"),
        "osysd run": (python.parent / "osysd", "run"),
    }[name]


@pytest.mark.parametrize("name", ["twistd", "twist", "osysd run"])
def test_the_installed_package_starts_and_stops_cleanly(site, installed, name):
    lyon = site(SIMULATED)
    server = lyon.start(*launcher(installed, name))
    assert lyon.control().wait_online().ask("call door display Hi") == {"shown": "Hi"}
    assert server.stop() in (0, -signal.SIGTERM)
    assert "server: stopped" in server.log


def test_scans_reach_both_kinds_of_client_once_and_in_order_across_a_restart(site, installed):
    lyon = site(TWO_BUSES)
    door, gate = LiteralTerminal(), LiteralTerminal()
    shop, _ = lyon.far_end("shop.tty", door), lyon.far_end("yard.tty", gate)
    lyon.start(*launcher(installed, "twistd"))
    control = lyon.control().wait_online()
    control.ask("subscribe consumer=payroll type=barcode")
    application = lyon.spawn(
        [installed, Path(__file__).with_name("amp_application.py"), lyon.ports["amp"]], "app"
    )

    def received():
        return [line.split()[1:] for line in application.log.splitlines() if line.startswith("got")]

    door.waiting.extend(b"01\x1dOF-%d\r" % number for number in range(10))
    gate.waiting.extend(b"01\x7cYD-%d\r" % number for number in range(10))
    events = [control.event() for _ in range(20)]
    assert [e["data"]["text"] for e in events if e["device"] == "door"] == [f"OF-{n}" for n in range(10)]
    assert [e["data"]["text"] for e in events if e["device"] == "gate"] == [f"YD-{n}" for n in range(10)]
    eventually(lambda: len(received()) >= 20)
    assert b"01\x1bNAPA0B0101C080DOperation OF-0\r" in shop.frames

    control.ask(f"ack {events[17]['id']}")
    control.close()
    lyon.server.stop()
    door.waiting.append(b"01\x1dWHILE-DOWN\r")
    lyon.start(*launcher(installed, "twistd"))
    door.waiting.append(b"01\x1dAFTER\r")
    eventually(lambda: len(received()) >= 22)
    back = lyon.control()
    back.ask("subscribe consumer=payroll type=barcode")
    missed = [back.event() for _ in range(4)]
    assert missed[:2] == events[18:]
    assert [event["data"]["text"] for event in missed[2:]] == ["WHILE-DOWN", "AFTER"]
    assert received() == [[e["device"], e["data"]["text"], *e["flags"]] for e in events + missed[2:]]
    assert {flag for event in events + missed for flag in event["flags"]} <= {"late"}


def test_after_a_kill_the_message_on_the_wire_is_fetched_again(site):
    lyon = site(TWO_BUSES)
    door = LiteralTerminal()
    shop = lyon.far_end("shop.tty", door)
    lyon.start()
    eventually(lambda: b"01\x1bA\r" in shop.frames)
    lyon.server.kill()
    shop.close()
    door.last = b"01\x1e4711\r"
    shop = lyon.far_end("shop.tty", door)
    lyon.start()
    control = lyon.control()
    control.ask("subscribe after=0 type=badge")
    event = control.event()
    assert (event["data"], event["flags"]) == ({"text": "4711"}, ["recovered", "late"])
    assert shop.frames[0] == b"01\x1bB\r"


def test_a_port_that_is_absent_or_goes_away_is_named_and_reopened(site):
    lyon = site(TWO_BUSES)
    lyon.far_end("yard.tty", LiteralTerminal())
    lyon.start()
    control = lyon.control()
    with pytest.raises(Refusal, match=r"ERR offline .*shop\.tty is absent"):
        control.ask("call door buzz")
    for _ in range(2):
        shop = lyon.far_end("shop.tty", LiteralTerminal())
        control.wait_online()
        shop.close()
        eventually(lambda: not control.device("door")["online"])
        assert control.ask("call gate buzz") == {}


@pytest.mark.parametrize("name", ["twistd", "twist", "osysd run"])
def test_a_second_server_on_the_same_journal_is_refused(site, installed, name):
    lyon = site(SIMULATED)
    lyon.start()
    second = lyon.spawn([*launcher(installed, name), "-c", lyon.file], "second")
    assert second.popen.wait(30) == 1
    assert "is in use by another osysd server" in second.log
    assert "Traceback" not in second.log
    lyon.control().wait_online()


def test_a_listener_that_is_taken_is_named(site):
    lyon, nice = site(SIMULATED), site(name="nice")
    lyon.start()
    nice.write("", f'amp = "tcp:{lyon.ports["amp"]}:interface=127.0.0.1"')
    result = osysd("run", "-c", nice.file)
    assert result.returncode == 1
    assert "server.amp: cannot listen" in result.stderr and "Address already in use" in result.stderr


def test_a_real_telnet_client_can_drive_the_control_port(site):
    lyon = site(SIMULATED)
    lyon.start()
    lyon.control().wait_online()
    master, slave = os.openpty()
    # A minus before the port makes telnet open with its negotiation.
    telnet = lyon.spawn(
        [program("telnet"), "--", "127.0.0.1", f"-{lyon.ports['control']}"], "telnet", stdin=slave
    )
    eventually(lambda: "Type help" in telnet.log)
    os.write(master, "call door display Opération\n".encode())
    eventually(lambda: 'OK {"shown": "Operation"}' in telnet.log)
    os.write(master, b"stauts\n")
    eventually(lambda: "did you mean status?" in telnet.log)
    os.close(master)
    os.close(slave)


def test_the_demo_runs_its_sample_application(site):
    demo = site().spawn([BIN / "osysd", "demo", "--any-ports"], "server")
    eventually(lambda: "Booked 25 x | OF-2041" in demo.log)
    assert "telnet 127.0.0.1" in demo.log
    assert demo.stop(signal.SIGINT) == 0
