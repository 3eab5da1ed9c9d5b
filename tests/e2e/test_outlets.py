"""Sinks and the Modbus server as parts of the real server: reload, status, metrics and their consumers."""

import sqlite3
from contextlib import closing
from urllib.request import urlopen

import pytest

from tests.e2e.harness import Refusal, eventually, free_port, is_listening

PLANT = """
[bus.shop]
protocol = "osys"
port = "sim://"
[device.door]
bus = "shop"
address = 1
"""


def sink(name, keys=""):
    return f'[sink.{name}]\nurl = "sqlite:///{name}.db"\ntypes = ["barcode"]\n{keys}\n'


def modbus(port):
    return f'[modbus]\nlisten = "tcp:{port}:interface=127.0.0.1"\nregisters.0 = {{mailbox = "press"}}\n'


def written(control):
    return {each["name"]: each["written"] for each in control.ask("status")["sinks"]}


def test_a_reload_restarts_only_the_outlets_that_changed(site):
    first, second = free_port(), free_port()
    lyon = site(PLANT + sink("erp") + sink("lab") + modbus(first))
    lyon.start()
    control = lyon.control().wait_online()
    control.ask("call door sim-scan A1")
    eventually(lambda: written(control) == {"erp": 1, "lab": 1})
    assert "outlets" not in control.ask("reload")

    lyon.write(PLANT + sink("erp") + sink("lab", 'devices = ["door"]') + sink("new") + modbus(second))
    assert control.ask("reload")["outlets"] == ["sink.lab", "sink.new", "modbus"]
    assert is_listening(second) and not is_listening(first)
    control.ask("call door sim-scan A2")
    eventually(lambda: written(control) == {"erp": 2, "lab": 1, "new": 2})
    with closing(sqlite3.connect(lyon.folder / "lab.db")) as database:
        assert database.execute("SELECT text FROM osysd_events ORDER BY id").fetchall() == [("A1",), ("A2",)]
    with urlopen(f"http://127.0.0.1:{lyon.ports['web']}/metrics") as reply:
        metrics = reply.read().decode().splitlines()
    assert 'osysd_sink_written_events_total{sink="erp"} 2.0' in metrics
    assert 'osysd_mailbox_lag_events{mailbox="press"} 2.0' in metrics
    assert 'osysd_mailbox_waiting{mailbox="press"} 1.0' in metrics
    assert lyon.server.stop() == 0


def test_an_outlets_consumer_is_its_own_until_it_is_removed(site):
    lyon = site(PLANT + sink("erp") + modbus(free_port()))
    lyon.start()
    control, names = lyon.control(), ("sink:erp", "modbus:press")
    for name in names:
        for line in (f"subscribe consumer={name}", f"forget {name}"):
            with pytest.raises(Refusal, match="belongs to a sink or a mailbox"):
                control.ask(line)
    lyon.write(PLANT)
    control.ask("reload")
    for name in names:
        assert any(f"forget {name}" in warning for warning in control.ask("status")["warnings"])
        control.ask(f"forget {name}")
    assert control.ask("status")["consumers"] == []


def test_a_new_sink_takes_its_name_from_a_client_that_had_it(site):
    lyon = site(PLANT)
    lyon.start()
    control, earlier = lyon.control().wait_online(), lyon.control()
    earlier.ask("subscribe consumer=sink:erp")
    lyon.write(PLANT + sink("erp"))
    control.ask("reload")
    with pytest.raises(ConnectionError):
        earlier.ask("status")
    control.ask("call door sim-scan A1")
    eventually(lambda: written(control) == {"erp": 1})


def test_a_stuck_sink_is_a_warning_with_no_password(site):
    lyon = site(PLANT + f'[sink.erp]\nurl = "postgresql://osysd:hunter2@127.0.0.1:{free_port()}/erp"')
    lyon.start()
    control = lyon.control()
    eventually(lambda: any(each.startswith("sink erp: ") for each in control.ask("status")["warnings"]))
    assert "hunter2" not in str(control.ask("status")) + lyon.server.log
