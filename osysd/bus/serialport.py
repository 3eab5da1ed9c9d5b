"""Opens a local serial port."""

import errno
import fcntl
import os
import struct
import termios
from contextlib import suppress
from typing import Any

import serial
from serial.rs485 import RS485Settings
from twisted.internet.protocol import Protocol

from osysd.bus.settings import SerialSettings
from osysd.core.descriptor import DirectDescriptor

_PSEUDO_TERMINAL_MAJORS = range(136, 144)
_TIOCGRS485 = 0x542E
_RTS_ON_SEND = 0b10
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
        _set_rs485(port, settings)
    with suppress(ValueError):  # Not every driver has it.
        port.set_low_latency_mode(True)
    if pseudo:
        return
    # Have the kernel keep other programs out. pyserial's lock only stops those that check it.
    fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
    # Have a bad character read as NUL. Linux reports framing errors, like parity errors, only with INPCK,
    # which pyserial turns off. Another program may have left IGNPAR, which drops the character, or BRKINT,
    # with which a break empties both buffers.
    attributes = termios.tcgetattr(port.fileno())
    unwanted = termios.IGNPAR | termios.PARMRK | termios.IGNBRK | termios.BRKINT
    attributes[0] = attributes[0] & ~unwanted | termios.INPCK
    termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)


def _set_rs485(port: Any, settings: SerialSettings) -> None:
    high, delays = settings.rts_on_send == "high", (settings.rts_before_ms, settings.rts_after_ms)
    # pyserial takes seconds, and rounds them down to milliseconds.
    before, after = (None if delay is None else (delay + 0.5) / 1000 for delay in delays)
    port.rs485_mode = RS485Settings(high, not high, delay_before_tx=before, delay_before_rx=after)
    if high and not any(delays):
        return
    # Linux drops what a driver can't do, and still reports success.
    flags, *taken = struct.unpack_from("3I", fcntl.ioctl(port.fileno(), _TIOCGRS485, bytes(32)))
    ignored = ["rts_on_send"] * (bool(flags & _RTS_ON_SEND) != high)
    for key, wanted, got in zip(("rts_before_ms", "rts_after_ms"), delays, taken, strict=True):
        ignored += [key] * (wanted not in (None, got))
    if ignored:
        raise ValueError(f"its driver does not take {', '.join(ignored)}")
