import re
import subprocess

import pytest

from tests.e2e.harness import BIN, ROOT, program
from tools.floors import lowest, requirements

CASES = ROOT / "tests/monitoring/alerts.test.yml"


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_the_alerts_fire_when_they_should():
    code, said = run(program("promtool"), "test", "rules", CASES)
    assert code == 0, said


def test_every_alert_has_a_case_and_a_row_in_the_manual():
    alerts = set(re.findall(r"alert: (\w+)", (ROOT / "etc/osysd-alerts.yml").read_text()))
    assert alerts == set(re.findall(r'alertname="(\w+)"', CASES.read_text()))
    assert alerts == set(re.findall(r"`(Osysd\w+)`", (ROOT / "docs/monitoring.md").read_text()))


def test_systemd_accepts_every_line_of_the_unit(tmp_path):
    unit = tmp_path / "osysd.service"
    unit.write_text((ROOT / "etc/osysd.service").read_text().replace("/opt/osysd/bin", str(BIN)))
    code, said = run(program("systemd-analyze"), "verify", "--man=no", unit)
    assert (code, [line for line in said.splitlines() if "osysd" in line]) == (0, []), said


def test_a_floor_becomes_a_pin():
    assert lowest("twisted[tls]>=26.4") == "twisted[tls]==26.4"
    assert lowest("a.b >= 1.2, <2; os_name == 'posix'") == "a.b==1.2; os_name == 'posix'"
    with pytest.raises(SystemExit, match="tzdata has no floor"):
        lowest("tzdata")


def test_every_dependency_has_a_floor():
    assert all("==" in line for line in requirements())
