"""Wrong clocks and lost files, on the real server."""

import os
import signal
import sys
import time

from tests.e2e.harness import ROOT, eventually, osysd
from tests.e2e.test_operations import bus

YEAR = 365 * 86_400


def start(lyon, offset=0):
    (file := lyon.folder / "offset").write_text(str(offset))
    environment = os.environ | {"CLOCK_OFFSET_FILE": str(file), "PYTHONPATH": str(ROOT)}
    lyon.start(sys.executable, "-m", "bench.stepped_server", "run", env=environment)
    control = lyon.control().wait_online()
    control.ask("subscribe type=barcode")
    return control


def scan(control, text):
    control.ask(f"call door sim-scan {text}")
    return control.event()


def kept(lyon):
    return osysd("export", "-c", lyon.file, "--type", "barcode", "--format", "jsonl").stdout


def test_a_start_ten_years_ahead_deletes_nothing_until_the_clock_is_accepted(site):
    lyon = site(bus("shop", "door"))
    scan(start(lyon), "BEFORE")
    lyon.server.stop()
    control = start(lyon, 10 * YEAR)
    assert "bad_server_time" in scan(control, "AFTER")["flags"]
    eventually(lambda: "retention is held back" in lyon.server.log)
    assert any("accept-clock" in warning for warning in control.ask("status")["warnings"])
    assert "BEFORE" in kept(lyon)
    control.ask("accept-clock")
    eventually(lambda: "retention: removed" in lyon.server.log)
    left = kept(lyon)
    assert "BEFORE" not in left and "AFTER" in left
    lyon.server.kill()
    assert start(lyon, 10 * YEAR).ask("status")["journal"]["clock_is_trusted"]


def test_badges_of_1970_are_flagged_and_kept_when_the_clock_is_set(site):
    lyon = site(bus("shop", "door"))
    control = start(lyon, 60 - time.time())
    early = scan(control, "EARLY")
    assert early["time"].startswith("1970") and "bad_server_time" in early["flags"]
    (lyon.folder / "offset").write_text("0")
    lyon.server.popen.send_signal(signal.SIGUSR1)
    eventually(lambda: control.ask("status")["journal"]["clock_is_trusted"])
    assert "bad_server_time" not in scan(control, "LATER")["flags"]
    control.ask("reload")
    eventually(lambda: "trusted again" in lyon.server.log)
    assert "EARLY" in kept(lyon)


def test_a_deleted_journal_stops_polling_and_survives_even_a_kill(site):
    lyon = site(bus("shop", "door"))
    control = start(lyon)
    first = scan(control, "FIRST")
    for file in list(lyon.folder.glob("journal.sqlite3*")):
        file.unlink()
    eventually(lambda: not control.ask("status")["healthy"], seconds=5)
    eventually(lambda: "restart osysd" in control.ask("status")["warnings"][0])
    for number in range(3):
        control.ask(f"call door sim-scan WAITS{number}")
    assert "FIRST" in osysd("export", "--journal", lyon.folder / "journal.sqlite3.rescued").stdout
    assert control.ask("call door sim-state")["waiting"] >= 2
    lyon.server.kill()
    status = start(lyon).ask("status")
    assert status["healthy"] and status["journal"]["id"] == first["journal"]
    assert "FIRST" in kept(lyon)
