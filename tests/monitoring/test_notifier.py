import os
import secrets

import pytest

from osysd.core.systemd import Notifier
from tests.monitoring.systemd import Manager


@pytest.fixture
def manager(monkeypatch, tmp_path):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "n"))
    monkeypatch.setenv("WATCHDOG_USEC", "20000000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))
    manager = Manager(tmp_path / "n")
    with manager.socket:
        yield manager


def test_a_whole_life(manager, clock):
    notifier = Notifier(clock)
    notifier.ready()
    assert manager.heard() == ["READY=1"]
    clock.run(11)
    assert manager.heard() == ["WATCHDOG=1"] * 3
    notifier.reloading()
    notifier.ready()
    assert manager.heard() == [f"RELOADING=1\nMONOTONIC_USEC={clock.seconds() * 1e6:.0f}", "READY=1"]
    notifier.stopping()
    # A reload that ends during the stop must not undo it.
    notifier.ready()
    clock.run(5)
    assert manager.heard() == ["STOPPING=1", "WATCHDOG=1"]


def test_without_a_socket_nothing_happens(manager, clock, monkeypatch, log):
    monkeypatch.delenv("NOTIFY_SOCKET")
    notifier = Notifier(clock)
    for step in (notifier.ready, notifier.reloading, notifier.stopping):
        step()
    assert (manager.heard(), clock.getDelayedCalls(), log.lines()) == ([], [], [])


def test_an_abstract_socket(clock, monkeypatch):
    name = f"osysd-test-{secrets.token_hex(8)}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    manager = Manager(f"\0{name}")
    with manager.socket:
        Notifier(clock).ready()
        assert manager.heard() == ["READY=1"]


@pytest.mark.parametrize("setting", ["PID=1", "PID=x", "USEC=0", "USEC=-5", "USEC=", "USEC=soon"])
def test_a_watchdog_that_is_off_or_not_ours_is_not_fed(manager, clock, monkeypatch, setting):
    monkeypatch.setenv(*f"WATCHDOG_{setting}".split("="))
    Notifier(clock).ready()
    clock.run(30)
    assert manager.heard() == ["READY=1"]


def test_a_full_socket_blocks_nothing_and_readiness_is_sent_again(manager, clock, log):
    notifier = Notifier(clock)
    for _ in range(2000):
        notifier.reloading()
    notifier.ready()
    assert "READY=1" not in manager.heard()
    clock.run(1.5)
    assert manager.heard() == ["WATCHDOG=1", "READY=1"]
    assert len(log.lines("cannot notify")) == 1
