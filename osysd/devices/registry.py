"""Finds the device families: our own, and those that other installed packages bring."""

import re
from collections.abc import Iterator, Sequence
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from osysd.bus.family import Family
from osysd.core.text import one_line

#: The entry point group. Each value names a `Family`, or a sequence of them.
GROUP = "osysd.families"
#: Messages and the command reference list these folders first, in this order.
_LISTED_FIRST = ("osys", "linax", "kosmos", "dt102", "niconix")
#: Protocols and event types stand in URLs and comma-separated lists, and are matched in lower case.
_NAME = re.compile(r"[a-z][a-z0-9_-]{0,31}")
_NAME_RULE = "must be a lower-case letter, then up to 31 lower-case letters, digits, _ or -"

#: By protocol.
FAMILIES: dict[str, Family] = {}
#: One sentence for each plugin that was left out, with the reason.
PROBLEMS: list[str] = []
#: The names of those plugins' entry points. By custom, each is the name of its protocol.
FAILED: set[str] = set()


def _built_in() -> Iterator[tuple[str, EntryPoint]]:
    """Our entry points, worked out from the folders: a checkout may have no metadata, or stale metadata."""
    folders = {file.parent.name for file in Path(__file__).parent.glob("*/family.py")}
    for name in dict.fromkeys([*_LISTED_FIRST, *sorted(folders)]):
        yield "osysd", EntryPoint(name, f"osysd.devices.{name}.family:FAMILIES", GROUP)


def _installed() -> list[tuple[str, EntryPoint]]:
    """Other packages' entry points, each with its package's name, in the same order on every machine."""
    found = [(entry.dist.name if entry.dist else "?", entry) for entry in entry_points(group=GROUP)]
    return sorted((each for each in found if each[0] != "osysd"), key=lambda each: each[0])


def _check(family: object, taken: dict[str, Family]) -> Family:
    if not isinstance(family, Family):
        raise TypeError(f"it must give a Family or a sequence of them, not {type(family).__name__}")
    if not _NAME.fullmatch(family.protocol):
        raise ValueError(f"the protocol {family.protocol!r} {_NAME_RULE}")
    if family.protocol in taken:
        raise ValueError(f"the protocol {family.protocol} is taken by {taken[family.protocol].title}")
    if not isinstance(family.event_types, tuple | list):
        raise TypeError(f"event_types must be a tuple of names, not {family.event_types!r}")
    for name in family.event_types:
        if not _NAME.fullmatch(name):
            raise ValueError(f"the event type {name!r} {_NAME_RULE}")
    if family.face is not None:
        if not isinstance(family.face, Path):
            raise TypeError(f"face must be a Path, not {type(family.face).__name__}")
        if not family.face.is_file():
            raise ValueError(f"its face {family.face} is missing")
    return family


def _register(package: str, entry: EntryPoint) -> None:
    """Adds all of an entry point's families, or none."""
    added: dict[str, Family] = {}
    try:
        value = entry.load()
        for each in value if isinstance(value, Sequence) else [value]:
            family = _check(each, FAMILIES | added)
            added[family.protocol] = family
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # Also SystemExit: a plugin must not end the server.
        reason = f"{type(error).__name__}: {error}"
        FAILED.add(entry.name.lower())
        PROBLEMS.append(one_line(f"the plugin {entry.name} of package {package} was not loaded: {reason}"))
    else:
        FAMILIES.update(added)


for _package, _entry in [*_built_in(), *_installed()]:
    _register(_package, _entry)
