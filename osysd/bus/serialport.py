"""Opens a local serial port."""

import errno
import fcntl
import os
import termios
from contextlib import suppress
from typing import Any

import serial
from serial.rs485 import RS485Settings
from twisted.internet.protocol import Protocol

from osysd.bus.settings import SerialSettings
from osysd.core.descriptor import DirectDescriptor

_PSEUDO_TERMINAL_MAJORS = range(136, 144)
_HELD = "is held by another program"
_CAUSES = {
    errno.ENOENT: "is absent: is the adapter plugged in?",
    errno.ENODEV: "is absent: is the adapter plugged in?",
    errno.EACCES: "is not permitted to this user: add the user to the dialout group",
    errno.EBUSY: _HELD,
    errno.EAGAIN: _HELD,
}


class LinkError(Exception):
    """The message names the port and the cause."""


def is_pseudo_terminal(path: str) -> bool:
    return os.path.exists(path) and os.major(os.stat(path).st_rdev) in _PSEUDO_TERMINAL_MAJORS


def open_serial(reactor: Any, path: str, settings: SerialSettings, protocol: Protocol) -> DirectDescriptor:
    try:
        pseudo = is_pseudo_terminal(path)
        # A pseudo-terminal refuses parity and 7 bits. The timing still follows the configured format.
        format = "8N1" if pseudo else settings.format
        port = serial.Serial(
            path, settings.baud, int(format[0]), format[1], int(format[2]), timeout=0, exclusive=True
        )
    except (OSError, termios.error, ValueError) as error:
        cause = _CAUSES.get(getattr(error, "errno", 0), f"cannot be opened as a serial port: {error}")
        raise LinkError(f"{path} {cause}") from None
    try:
        _tune(port, settings, pseudo)
    except (OSError, termios.error, ValueError) as error:
        port.close()
        raise LinkError(f"{path} refuses its settings{' (rs485 = true)' * settings.rs485}: {error}") from None

    def close() -> None:
        # Drop unsent bytes first: closing waits for them, for up to 30 s on a stuck port.
        with suppress(termios.error):
            if not pseudo:
                port.reset_output_buffer()
        port.close()

    return DirectDescriptor(reactor, port.fileno(), protocol, close)


def _tune(port: Any, settings: SerialSettings, pseudo: bool) -> None:
    if settings.rs485:
        port.rs485_mode = RS485Settings()
    with suppress(ValueError):  # Not every driver has it.
        port.set_low_latency_mode(True)
    if pseudo:
        return
    # Have the kernel keep other programs out. pyserial's lock only stops those that check it.
    fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
    if settings.format[1] != "N":
        # pyserial turns the parity check off. Turn it on, so that a bad character reads as NUL.
        attributes = termios.tcgetattr(port.fileno())
        attributes[0] = attributes[0] & ~termios.IGNPAR | termios.INPCK
        termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)
