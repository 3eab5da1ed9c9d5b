"""Finds the commands that a command carries: lists, delays and rules."""

import re
from collections.abc import Iterator

_DELAYED = re.compile(r"(?:NRG(\d{1,4})|NAS(\d{3}))\x1b(.+)", re.DOTALL)
_TAGGED = re.compile(r"NRE\d{1,5}\x1b(.+)", re.DOTALL)


def unpack(command: str, delay: float = 0.0) -> Iterator[tuple[str, float]]:
    """Each plain command that this one runs, and after how many seconds. A rule stays whole."""
    if command.startswith("NRF@"):
        yield from unpack_list(command[3:], delay)
    elif delayed := _DELAYED.fullmatch(command):
        yield from unpack(delayed[3], delay + (int(delayed[1]) / 10 if delayed[1] else int(delayed[2])))
    elif tagged := _TAGGED.fullmatch(command):
        yield from unpack(tagged[1], delay)
    else:
        yield command, delay


def unpack_list(commands: str, delay: float = 0.0) -> Iterator[tuple[str, float]]:
    """For the list of a batch or a rule. What stands before the first @ is not a command."""
    for part in commands.split("@")[1:]:
        if part.startswith("\x1b"):
            yield from unpack(part[1:], delay)
