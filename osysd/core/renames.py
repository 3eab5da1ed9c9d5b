"""The names that devices had before, under which the journal still holds their events."""

import glob
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

#: By each renamed device's present name.
FormerNames = Mapping[str, Sequence[str]]


def renames(devices: Iterable[tuple[str, object]]) -> FormerNames:
    """From each device's name and settings. A plugin's settings may lack the key."""
    return {name: names for name, settings in devices if (names := getattr(settings, "formerly", ()))}


def labels(devices: Iterable[tuple[str, object]]) -> dict[str, str]:
    """Each label, under every name that its device has had."""
    return {
        each: label
        for name, settings in devices
        if (label := getattr(settings, "label", None))
        for each in (name, *getattr(settings, "formerly", ()))
    }


def former_names(formerly: FormerNames, globs: Sequence[str]) -> tuple[str, ...]:
    """Those of the devices whose present name matches one of the globs."""
    matching = (name for name in formerly if any(fnmatchcase(name, each) for each in globs))
    return tuple(former for name in matching for former in formerly[name])


def widened(globs: tuple[str, ...] | None, formerly: FormerNames) -> tuple[str, ...] | None:
    """Globs that also match the former names of the devices that these match."""
    if globs is None:
        return None
    more = map(glob.escape, former_names(formerly, globs))
    return (*globs, *(name for name in more if name not in globs))
