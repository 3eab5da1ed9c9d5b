"""A recorder's clock while the server's own cannot be trusted."""

import pytest

from osysd.core.errors import Refused
from osysd.journal.journal import Journal
from tests.devices.linax.manual import toml


def test_it_is_set_from_ours_only_once_ours_is_trusted(rig, monkeypatch):
    monkeypatch.setattr(Journal, "clock_is_trusted", False)
    bench = rig(toml(device='every = 0\nsetup = ["set-clock"]'))
    bench.run(3)
    for call in ("oven set-clock", "lab:all set-clock"):
        with pytest.raises(Refused, match="server's clock cannot be trusted"):
            bench.call(call)
    bench.call("oven set-clock 2031-07-14T10:30")
    bench.run(3)
    assert bench.call("oven get-clock")["time"] == "2031-07-14T10:30:00+02:00"
    monkeypatch.setattr(Journal, "clock_is_trusted", True)
    bench.run(3)
    assert bench.call("oven get-clock")["time"] == "2026-03-02T15:22:00+01:00"
