"""Warns of port names that can lead to another USB adapter after a restart."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

STABLE_NAMES = Path("/dev/serial")
_NUMBERED = re.compile(r"/dev/tty(USB|ACM)\d+")


def swap_warnings(ports: Mapping[str, str]) -> list[str]:
    """`ports` has the path of each local port, by its bus's name."""
    adapters = {
        bus: port
        for bus, port in ports.items()
        if _NUMBERED.fullmatch(os.path.realpath(port)) or Path(port).is_relative_to(STABLE_NAMES)
    }
    if len(adapters) < 2:
        return []
    names, by_path = _links("by-id"), _links("by-path")
    # Twin adapters with no serial number share one by-id name, which can swap too.
    if any(os.path.realpath(port) in by_path.keys() - names.keys() for port in adapters.values()):
        names = by_path
    unknown = f"its name in {STABLE_NAMES}/by-id, which shows once it is plugged in"
    return [
        f"bus.{bus}: {port} can swap with another USB adapter at a restart or when replugged; "
        f"use {names.get(os.path.realpath(port), unknown)}"
        for bus, port in adapters.items()
        if _NUMBERED.fullmatch(os.path.normpath(port))
    ]


def _links(folder: str) -> dict[str, str]:
    return {os.path.realpath(link): str(link) for link in sorted((STABLE_NAMES / folder).glob("*"))}
