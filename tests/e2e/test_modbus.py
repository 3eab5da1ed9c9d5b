"""The real server, with mbpoll and pymodbus in the PLC's place."""

import subprocess

import pytest
from pymodbus.client import ModbusTcpClient

from tests.e2e.harness import eventually, free_port, program

PLANT = """
[bus.recorders]
protocol = "linax"
port = "sim://"
[device.oven]
bus = "recorders"
address = 1
[bus.shop]
protocol = "osys"
port = "sim://"
[device.gate]
bus = "shop"
address = 1
[modbus]
listen = "tcp:{port}:interface=127.0.0.1"
[modbus.registers]
0 = {{device = "oven", channel = "blue"}}
100 = {{mailbox = "press", device = "gate", types = ["barcode"]}}
"""


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def lyon(site, port):
    lyon = site(PLANT.format(port=port))
    lyon.start().wait_for_port(port)
    return lyon


def test_mbpoll_reads_a_value_and_takes_a_scan(lyon, port):
    def mbpoll(words):
        command = [program("mbpoll"), "-1", "-0", "-p", str(port), *words.split()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=30)
        return " ".join((done.stdout + done.stderr).split())

    control = lyon.control().wait_online()
    control.ask("call oven sim-signal blue 21.5")
    eventually(lambda: "[0]: 21.5" in mbpoll("-r 0 -t 4:float -B 127.0.0.1"))
    assert "[2]: 1" in mbpoll("-r 2 -t 3 127.0.0.1")
    control.ask("call oven sim-cable off")
    control.ask("call gate sim-scan AB")
    eventually(lambda: "[100]: 0 [101]: 1" in mbpoll("-r 100 -c 2 127.0.0.1"))
    assert "[103]: 2 [104]: 16706 [105]: 0" in mbpoll("-r 100 -c 36 127.0.0.1")
    assert "Written 1" in mbpoll("-r 100 127.0.0.1 1")
    assert "[100]: 1 [101]: 1" in mbpoll("-r 100 -c 2 127.0.0.1")
    assert "Illegal data address" in mbpoll("-r 101 127.0.0.1 1")
    assert "Illegal function" in mbpoll("-r 0 -t 0 127.0.0.1")
    eventually(lambda: "[0]: nan" in mbpoll("-r 0 -t 4:float -B 127.0.0.1"))


def test_pymodbus_takes_each_scan_once_across_a_kill(lyon, port):
    def head(plc):
        registers = plc.read_holding_registers(100, count=36).registers[:5]
        registers[2] &= ~4  # A scan made just after the start is flagged as late.
        return registers

    control = lyon.control().wait_online()
    for _ in range(2):
        control.ask("call gate sim-scan AB")
    with ModbusTcpClient("127.0.0.1", port=port) as plc:
        eventually(lambda: head(plc) == [0, 1, 0, 2, 0x4142])
        assert not plc.write_registers(100, [1]).isError()
        eventually(lambda: head(plc) == [1, 2, 0, 2, 0x4142])
    lyon.server.kill()
    lyon.start().wait_for_port(port)
    with ModbusTcpClient("127.0.0.1", port=port) as plc:
        assert not plc.write_register(100, 0).isError()
        eventually(lambda: head(plc) == [1, 2, 0, 2, 0x4142])
        assert plc.write_register(100, 9).exception_code == 3
        assert not plc.write_register(100, 2).isError()
        assert head(plc) == [2, 2, 0, 0, 0]
        assert lyon.server.stop() == 0
