"""Opening real pseudo-terminals."""

import os
import struct
import termios

import pytest
import serial
from twisted.internet.protocol import Protocol
from twisted.internet.testing import MemoryReactor

from osysd.bus import serialport
from osysd.bus.serialport import LinkError, open_serial
from osysd.bus.settings import SerialSettings


@pytest.fixture
def pty():
    master, slave = os.openpty()
    yield master, os.ttyname(slave)
    os.close(master)
    os.close(slave)


def open_port(path, **settings):
    return open_serial(MemoryReactor(), path, SerialSettings(protocol="x", port=path, **settings), Protocol())


def test_a_pseudo_terminal_opens_again_and_again_whatever_the_format(pty):
    for _ in range(3):
        port = open_port(pty[1], format="7E1")
        port.write(b"01\r")
        assert os.read(pty[0], 10) == b"01\r"
        port.abortConnection()


def test_each_reason_for_not_opening_is_named(pty, tmp_path):
    held = open_port(pty[1])
    (tmp_path / "file").touch()
    for path, reason in (
        (pty[1], "held by another program"),
        (tmp_path / "none", "is absent"),
        (tmp_path / "file", "as a serial port"),
    ):
        with pytest.raises(LinkError, match=reason):
            open_port(str(path))
    held.abortConnection()


def test_a_port_with_no_kernel_rs485_mode_is_named_and_released(pty):
    with pytest.raises(LinkError, match="rs485 = true"):
        open_port(pty[1], rs485=True)
    open_port(pty[1]).abortConnection()


def test_a_real_port_gets_rs485_low_latency_exclusive_use_and_a_parity_check(pty, monkeypatch):
    asked = {}

    class Uart(serial.Serial):
        """A pseudo-terminal that takes what a UART's driver would."""

        def __init__(self, path, *line, **options):
            asked["line"] = line
            super().__init__(path, **options)

        def _set_rs485_mode(self, settings):
            asked["rs485"] = settings.rts_level_for_tx

        def set_low_latency_mode(self, on):
            asked["low latency"] = on

    monkeypatch.setattr(serial, "Serial", Uart)
    monkeypatch.setattr(serialport, "_PSEUDO_TERMINAL_MAJORS", ())
    port = open_port(pty[1], baud=4800, format="7E1", rs485=True)
    assert asked == {"line": (4800, 7, "E", 1), "rs485": True, "low latency": True}
    assert termios.tcgetattr(port.fileno())[0] & termios.INPCK
    assert serialport.fcntl.ioctl(port.fileno(), 0x80045440, bytes(4)) != bytes(4)  # TIOCGEXCL
    port.abortConnection()


def test_framing_errors_are_detected_at_8n1_whatever_another_program_left(pty, monkeypatch):
    monkeypatch.setattr(serialport, "_PSEUDO_TERMINAL_MAJORS", ())
    left = termios.IGNPAR | termios.BRKINT | termios.IGNBRK | termios.PARMRK
    termios.tcsetattr(pty[0], termios.TCSANOW, [left, *termios.tcgetattr(pty[0])[1:]])
    port = open_port(pty[1], format="8N1")
    assert termios.tcgetattr(port.fileno())[0] & (left | termios.INPCK) == termios.INPCK
    port.abortConnection()


@pytest.fixture
def driver(monkeypatch):
    """The kernel's RS-485 calls: flags and two delays, of which a driver keeps the first `takes`."""
    state, real = {"values": (0, 7, 7), "takes": 3}, serialport.fcntl.ioctl

    def ioctl(descriptor, request, *arguments):
        if request == 0x542F:
            state["values"] = (*arguments[0][: state["takes"]], 0, 0)[:3]
        elif request != 0x542E:
            return real(descriptor, request, *arguments)
        elif isinstance(arguments[0], bytes):
            return struct.pack("3I20x", *state["values"])
        else:
            arguments[0][0], arguments[0][1], arguments[0][2] = state["values"]

    monkeypatch.setattr(serialport.fcntl, "ioctl", ioctl)
    return state


@pytest.mark.parametrize(
    ("keys", "values"),
    [({}, (0b011, 7, 7)), ({"rts_on_send": "low", "rts_before_ms": 29, "rts_after_ms": 0}, (0b101, 29, 0))],
)
def test_the_kernel_gets_the_polarity_and_delays_of_rts(pty, driver, keys, values):
    open_port(pty[1], rs485=True, **keys).abortConnection()
    assert driver["values"] == values


def test_a_delay_that_the_driver_drops_is_named(pty, driver):
    driver["takes"] = 1
    with pytest.raises(LinkError, match=r"does not take rts_after_ms$"):
        open_port(pty[1], rs485=True, rts_after_ms=2)
