"""`osysd scan`, `ctl` and `decode`, as a technician runs them."""

import json
import os
import tomllib
from contextlib import suppress

import pytest

from tests.e2e.harness import BIN, eventually, free_port, osysd

DOOR = '[bus.shop]\nprotocol = "osys"\nport = "sim://"\n[device.door]\nbus = "shop"\naddress = 1\n'


@pytest.mark.parametrize(
    ("keys", "addresses", "span"),
    [
        (
            {
                "protocol": "osys",
                "baud": 9600,
                "format": "8N1",
                "checksum": "modbus",
                "checksum_order": "high-first",
            },
            [2, 31],
            "1-31",
        ),
        ({"protocol": "osys", "baud": 4800, "format": "7E1", "checksum": "none", "echo": True}, [9], "1-10"),
        ({"protocol": "linax", "baud": 19200}, [0, 5], "0-6"),
        ({"protocol": "ditel", "baud": 4800}, [1, 4], "1-4"),
        ({"protocol": "iso1745", "baud": 4800}, [2], "1-4"),
        ({"protocol": "dt102", "baud": 19200}, [3, 255], "1-3,255"),
        ({"protocol": "niconix", "baud": 19200}, [None], "1"),
    ],
    ids=lambda value: value["protocol"] if isinstance(value, dict) else "",
)
def test_scan_finds_devices_on_settings_that_it_was_not_told(site, keys, addresses, span):
    lines = [
        "[bus.line]",
        'port = "line.tty"',
        *(f"{key} = {json.dumps(value)}" for key, value in keys.items()),
    ]
    for index, address in enumerate(addresses):
        lines += [f"[device.d{index}]", 'bus = "line"', *[f"address = {address}"] * (address is not None)]
    field = site("\n".join(lines))
    operator = field.simulate()
    before = operator.ask("d0 state")

    # A busy test machine can answer late.
    scan = osysd(
        "scan",
        field.folder / "line.tty",
        "--protocol",
        keys["protocol"],
        "--addresses",
        span,
        "--latency-ms",
        60,
    )
    assert scan.returncode == 0, scan.stderr
    found = tomllib.loads(scan.stdout)
    assert keys.items() <= found["bus"]["line-tty"].items()
    assert [device.get("address") for device in found["device"].values()] == addresses
    (field.folder / "found.toml").write_text(scan.stdout)
    assert osysd("check", "-c", field.folder / "found.toml").returncode == 0
    after = operator.ask("d0 state")
    kept = ("waiting", "virtual_screen", "presentation", "tare", "setpoints", "printed", "leds")
    assert [after.get(key) for key in kept] == [before.get(key) for key in kept]


@pytest.mark.parametrize(
    ("respond", "verdict"),
    [
        (lambda frame: None, "silent"),
        (lambda frame: frame, "own echo"),
        (lambda frame: b"\xfe\x80", "Garbage came back"),
    ],
)
def test_a_scan_that_finds_nothing_says_what_it_heard(site, respond, verdict):
    field = site()
    field.far_end("line.tty", respond)
    scan = osysd("scan", field.folder / "line.tty", "--protocol", "ditel", "--baud", 9600, "--addresses", 1)
    assert (scan.returncode, scan.stdout) == (1, "") and verdict in scan.stderr


def test_scan_reports_each_terminals_reading_of_esc_b_and_takes_no_message(site):
    repeats = {b"01": b"01\r", b"02": b"02\x1e1001\r", b"03": None, b"04": b"\xfe\x80"}

    def respond(frame):
        frame = frame[-5:]  # Check bytes from the scan's other tries may come before it.
        return {b"\x1bB\r": repeats.get(frame[:2]), b"\x1bZ\r": frame[:2] + b"\r"}.get(frame[2:])

    field = site()
    line = field.far_end("line.tty", respond)
    options = ("--protocol", "osys", "--baud", 9600, "--format", "7E1", "--latency-ms", 100)
    scan = osysd("scan", field.folder / "line.tty", *options, "--addresses", "1-4")
    assert scan.returncode == 0, scan.stderr
    remarks = ("every frame counts", "only messages count", "it repeated nothing", "its answer could not")
    for address, remark in enumerate(remarks, start=1):
        assert f"address = {address}\n# ESC B: {remark}" in scan.stdout
        assert f"found address {address}. ESC B: {remark}" in scan.stderr
    assert {frame[-3:] for frame in line.frames} == {b"\x1bZ\r", b"\x1bB\r"}


def test_scan_names_a_port_that_it_cannot_open(tmp_path):
    assert "is absent" in osysd("scan", tmp_path / "none", "--protocol", "osys").stderr


def test_ctl_gives_tables_json_and_exit_codes(site):
    lyon = site(DOOR)
    lyon.start()
    lyon.control().wait_online()

    def ctl(*words, **options):
        return osysd("ctl", "--port", lyon.ports["control"], *words, **options)

    assert ctl("devices").stdout.splitlines()[1].split()[:5] == ["door", "shop", "1", "TR80", "online"]
    assert json.loads(ctl("--json", "call", "door", "display", 'say "a b"\\nc').stdout) == {
        "shown": 'say "a b"\nc'
    }
    (lyon.folder / "text").write_text("From a file")
    assert ctl("call", "door", "display", f"text=@{lyon.folder / 'text'}").stdout == "shown  From a file\n"
    assert ctl("call", "door", "analog-thresholds", "0", "-0.5", "1").returncode == 0
    wrong = ctl("--json", "call", "dor", "buzz")
    assert (wrong.returncode, json.loads(wrong.stdout)["error"]) == (2, "unknown-device")
    assert ctl(input="call door sim-power off\ncall door sim-scan X\ndevices\n").returncode == 6
    assert osysd("ctl", "--port", free_port(), "devices").returncode == 3


def test_a_saved_trace_is_explained_by_decode(site):
    lyon = site(DOOR)
    lyon.start()
    control = lyon.control().wait_online()
    trace = lyon.spawn([BIN / "osysd", "ctl", "-c", lyon.file, "trace", "shop"], "trace")
    eventually(
        lambda: (
            control.ask("call door sim-swipe 1001") == control.ask("call door ping") and "badge" in trace.log
        )
    )
    trace.kill()
    output = osysd("decode", trace.log_path).stdout
    assert 'badge {"text": "1001"}' in output and 'checksum = "arc", checksum_order = "low-first"' in output


def test_the_console_completes_and_keeps_history_without_tokens(site):
    lyon = site(DOOR)
    lyon.start()
    lyon.control().wait_online()
    master, slave = os.openpty()
    environment = os.environ | {
        "XDG_STATE_HOME": str(lyon.folder),
        "TERM": "xterm",
        "PROMPT_TOOLKIT_NO_CPR": "1",
    }
    console = lyon.spawn(
        [BIN / "osysd", "ctl", "-c", lyon.file], "console", stdin=slave, stdout=slave, env=environment
    )
    os.set_blocking(master, False)
    screen = bytearray()

    def type_until(keys, text):
        del screen[:]
        os.write(master, keys)

        def shows():
            with suppress(BlockingIOError):
                screen.extend(os.read(master, 65536))
            return text in screen

        eventually(shows)

    type_until(b"", b"osysd>")
    type_until(b"auth s3cret\r", b"role")
    type_until(b"call door get-keyb\t", b"oard")
    type_until(b"\r", b"function_keys")
    os.write(master, b"quit\r")
    assert console.popen.wait(30) == 0
    history = (lyon.folder / "osysd/history").read_text()
    assert "call door get-keyboard" in history and "s3cret" not in history
    os.close(master)
    os.close(slave)
