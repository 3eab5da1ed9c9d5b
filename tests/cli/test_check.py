"""What `check` says of the disk and of the machine's time zone."""

from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from osysd.cli import main
from osysd.config.zone import machine_zone

RECORDERS = """
[bus.ovens]
protocol = "linax"
port = "sim://"
[device.a]
bus = "ovens"
address = 1
[device.b]
bus = "ovens"
address = 2
every = 10
[device.c]
bus = "ovens"
address = 3
every = 0
"""


@pytest.fixture
def check(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("osysd.cli.disk.sample_bytes", lambda every: 100)
    monkeypatch.setattr("osysd.cli.disk.ENTRY_BYTES", 200)

    def check(server="", free=1e12):
        monkeypatch.setattr("shutil.disk_usage", lambda folder: SimpleNamespace(free=free))
        (tmp_path / "osysd.toml").write_text(f"[server]\n{server}\n{RECORDERS}")
        assert main(["check", "-c", str(tmp_path / "osysd.toml")]) == 0
        return capsys.readouterr().out

    return check


@pytest.fixture
def set_tz(monkeypatch):
    def set_tz(value):
        monkeypatch.setenv("TZ", value)
        monkeypatch.setattr("tzlocal.unix._cache_tz", None)
        machine_zone.cache_clear()

    yield set_tz
    machine_zone.cache_clear()


def test_the_disk_follows_rates_and_retention(check):
    text = check()
    assert "disk needed for 400 days:\n    about 3.8 GB for 95,040 samples a day" in text
    assert "about 80 MB for every 1,000 entries a day" in text
    assert "has room for" not in text
    assert "a year, as nothing is ever removed:\n    about 3.5 GB" in check("retention_days = 0")


def test_a_small_disk_gets_a_warning_and_the_journal_counts_as_room(check, tmp_path):
    assert "warning: the journal's disk has room for 2.0 GB, and 400 days need 3.9 GB" in check(free=2e9)
    assert "has room for" in check('journal = "not/yet/there.sqlite3"', free=2e9)
    assert "has room for 9 MB" in check("retention_days = 1", free=9e6)
    (tmp_path / "journal.sqlite3").write_bytes(bytes(1_000_000))
    assert "has room for" not in check("retention_days = 1", free=9e6)


@pytest.mark.parametrize("prefix", ["", ":"])
def test_a_posix_rule_gives_its_zone(check, set_tz, prefix):
    set_tz(f"{prefix}CET-1CEST,M3.5.0,M10.5.0/3")
    assert "device clocks in CET-1CEST,M3.5.0,M10.5.0/3" in check()
    zone, warning = machine_zone()
    local = [datetime(2026, 10, 25, hour, 30, tzinfo=UTC).astimezone(zone).isoformat() for hour in (0, 1)]
    assert (local, warning) == (["2026-10-25T02:30:00+02:00", "2026-10-25T02:30:00+01:00"], None)


@pytest.mark.parametrize(
    "value", ["Europe/Pariss", "Paris", "Europe", "CET-1CEST", "/no/file", "é-1", "XXX-24"]
)
def test_a_zone_that_cannot_be_read_is_never_utc_in_silence(check, set_tz, value):
    set_tz(value)
    assert f"warning: TZ='{value}' is no time zone, so UTC is used" in check()
    assert "UTC is used" not in check('timezone = "Europe/Paris"')
