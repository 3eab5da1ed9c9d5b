"""Reload, TLS, backups, a full disk and the short fault campaign, on the real server."""

import json
import resource
import signal
import subprocess
import sys

import pytest
import trustme

from bench.outlets import differences
from tests.e2e.harness import (
    ROOT,
    Control,
    LiteralTerminal,
    Refusal,
    eventually,
    free_port,
    is_listening,
    osysd,
)


def bus(name, device, port="sim://"):
    line = f'[bus.{name}]\nprotocol = "osys"\nport = "{port}"\nchecksum = "none"\nlatency_ms = 200\n'
    return line + f'[device.{device}]\nbus = "{name}"\naddress = 1\n'


def test_a_reload_restarts_only_what_changed_and_keeps_clients(site):
    steady = bus("shop", "door", "shop.tty").replace("[device", "confirm = false\n[device")
    lyon = site(steady + bus("yard", "gate") + bus("old", "gone"))
    shop = lyon.far_end("shop.tty", LiteralTerminal())
    lyon.start()
    control = lyon.control().wait_online()
    control.ask("subscribe after=0 type=online,offline,barcode")
    assert sorted(control.event()["device"] for _ in range(3)) == ["door", "gate", "gone"]
    eventually(lambda: any(b"NHB" in frame for frame in shop.frames))
    before = len(shop.frames)
    lyon.write(steady + bus("yard", "gate") + 'model = "TR22"\n' + bus("new", "dock"))
    assert control.ask("reload") == {
        "added": ["new"],
        "removed": ["old"],
        "restarted": ["yard"],
        "listeners": [],
    }
    assert sorted(control.event()["device"] for _ in range(2)) == ["dock", "gate"]
    control.ask("call dock sim-scan AFTER")
    assert control.event()["data"] == {"text": "AFTER"}
    assert set(shop.frames[before:]) <= {b"01\x1bA\r", b"01\x1bZ\r"}
    assert control.device("gate")["model"] == "TR22"


def test_a_bad_file_leaves_the_running_configuration_in_place(site):
    lyon, other = site(bus("shop", "door")), site(name="other")
    lyon.start()
    other.start()
    control = lyon.control().wait_online()
    for toml, server, reason in (
        ("[bus.shop]\nprotocl = 1", "", "did you mean protocol"),
        ("", 'journal = "elsewhere"', "needs a restart"),
        ("", f'control = "tcp:{other.ports["control"]}:interface=127.0.0.1"', "already in use"),
    ):
        lyon.write(toml, server)
        with pytest.raises(Refusal, match=f"ERR bad-request .*{reason}"):
            control.ask("reload")
        assert lyon.control().ask("call door buzz") == {}


def test_sighup_reloads_listeners_and_tokens(site):
    lyon = site(bus("shop", "door"))
    server = lyon.start()
    anonymous, port = lyon.control(), free_port()
    anonymous.ask("status")
    lyon.write(
        bus("shop", "door") + '[client.a]\ntoken = "0123456789abcdef"',
        f'control = "tcp:{port}:interface=127.0.0.1"',
    )
    server.popen.send_signal(signal.SIGHUP)
    server.wait_for_port(port)
    with pytest.raises(ConnectionError):
        anonymous.event()
    assert Control(port).ask("auth 0123456789abcdef")["role"] == "read"
    assert "0123456789abcdef" not in server.log


CLIENT = """
import sys
from twisted.internet.task import react
from osysd.client import Client, OsysdError

async def main(reactor, host, port, ca):
    client = Client(host, int(port), token="0123456789abcdef", ca=ca or None, tls=True, timeout=10)
    try:
        print((await client.devices())[0]["name"])
    except OsysdError as error:
        print(error.code, error)

react(main, sys.argv[1:])
"""


@pytest.mark.parametrize(
    ("name", "trusted", "works"),
    [("localhost", True, True), ("other.example", True, False), ("localhost", False, False)],
)
def test_both_clients_verify_the_servers_certificate(site, name, trusted, works):
    lyon = site()
    authority = trustme.CA()
    authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(lyon.folder / "server.pem")
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(ca := lyon.folder / "ca.pem")
    listeners = [
        f'{key} = "ssl:{lyon.ports[key]}:interface=127.0.0.1:privateKey=server.pem"'
        for key in ("control", "amp")
    ]
    lyon.write(bus("shop", "door") + '[client.a]\ntoken = "0123456789abcdef"', "\n".join(listeners))
    lyon.start()
    ctl = osysd("ctl", "-c", lyon.file, "--host", "localhost", "--ca", ca, "devices")
    arguments = ["localhost", str(lyon.ports["amp"]), ca]
    amp = subprocess.run(
        [sys.executable, "-c", CLIENT, *arguments], capture_output=True, text=True, timeout=60
    )
    if works:
        assert (ctl.returncode, amp.stdout) == (0, "door\n") and "door" in ctl.stdout, ctl.stderr
    else:
        assert ctl.returncode == 3 and "certificate" in ctl.stderr
        assert amp.stdout.startswith("unauthorized") and "did not prove its identity" in amp.stdout


def test_a_broken_renewal_of_the_certificate_leaves_the_listener_open(site):
    lyon = site()
    key = lyon.folder / "server.pem"
    trustme.CA().issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(key)
    lyon.write("", f'amp = "ssl:{lyon.ports["amp"]}:interface=127.0.0.1:privateKey=server.pem"')
    lyon.start()
    assert lyon.control().ask("reload")["listeners"] == ["amp"]
    key.write_text("half a file")
    with pytest.raises(Refusal, match="holds no PEM certificate"):
        lyon.control().ask("reload")
    assert is_listening(lyon.ports["amp"])


def test_a_backup_made_while_running_restores_with_no_id_used_twice(site):
    lyon = site(bus("shop", "door"))
    lyon.start()
    control = lyon.control().wait_online()
    control.ask("subscribe type=barcode consumer=sfao")
    control.ask("call door sim-scan SAVED")
    saved = control.event()
    copy = lyon.folder / "copy.sqlite3"
    assert osysd("backup", "-c", lyon.file, copy).returncode == 0
    assert "never overwritten" in osysd("backup", "-c", lyon.file, copy).stderr
    assert "in use" in osysd("restore", "-c", lyon.file, copy).stderr
    control.ask("call door sim-scan UNSAVED")
    unsaved = control.event()
    lyon.server.stop()

    journal = lyon.folder / "journal.sqlite3"
    journal.write_bytes(b"\0" * 4096 + journal.read_bytes()[4096:])
    assert "left untouched" in osysd("run", "-c", lyon.file).stderr
    assert "never overwritten" in osysd("restore", "-c", lyon.file, copy).stderr
    for path in lyon.folder.glob("journal.sqlite3*"):
        path.unlink()
    assert osysd("restore", "-c", lyon.file, copy).returncode == 0
    lyon.start()
    control = lyon.control().wait_online()
    control.ask("subscribe type=barcode consumer=sfao")
    control.ask("call door sim-scan NEW")
    assert control.event() == saved
    assert control.event()["id"] > unsaved["id"]


def test_a_disk_that_takes_no_writes_is_reported_and_the_server_resumes_by_itself(site):
    lyon = site(bus("shop", "door"))
    server = lyon.start()
    control = lyon.control().wait_online()
    control.ask("subscribe type=barcode")
    resource.prlimit(server.popen.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
    for number in range(5):
        control.ask(f"call door sim-scan S{number}")
    eventually(lambda: not control.ask("status")["healthy"])
    assert control.ask("call door sim-state")["waiting"] >= 4 and not control.events
    resource.prlimit(server.popen.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert [control.event()["data"]["text"] for _ in range(5)] == [f"S{number}" for number in range(5)]


@pytest.mark.parametrize(("found", "wrong"), [("abbc", 0), ("abc", 1), ("abbbc", 1), ("abbx", 1), ("", 4)])
def test_the_campaign_sees_what_an_outlet_lost_repeated_or_changed(found, wrong):
    assert differences(list("abbc"), list(found)) == wrong


def test_the_short_fault_campaign_loses_nothing():
    command = [sys.executable, "-m", "bench.campaign", "--scans", "2000", "--kills", "6", "--outlets"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=280)
    assert run.returncode == 0, run.stdout + run.stderr
    result = json.loads(run.stdout.splitlines()[-1])
    assert result["delivered"] > 1900 and result["identical"] > 0 and len(result["faults"]) == 16
    assert result["sink_rows"] == result["journal_events"] > result["journal_entries"]
    assert result["mailbox_entries"] == result["journal_entries"] > 1900 and result["plc_restarts"] > 0
