"""Every OSYS command, in groups that follow the terminal's parts."""

from osysd.core.commands import Catalogue
from osysd.devices.osys.commands import (
    analog,
    ask,
    clock,
    display,
    inputs,
    keyboard,
    outputs,
    ports,
    raw,
    readers,
    scripting,
    short,
)

_PARTS = (display, ask, outputs, keyboard, readers, inputs, ports, analog, clock, scripting, short, raw)

COMMANDS = Catalogue(command for part in _PARTS for command in part.group)
