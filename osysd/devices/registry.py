"""The families that the server knows."""

from importlib import import_module

from osysd.bus.family import Family

#: A new family is a folder with a `family.py` that lists its `FAMILIES`, and a name here.
_FOLDERS = ("osys", "linax", "kosmos", "dt102", "niconix")

FAMILIES: dict[str, Family] = {
    family.protocol: family
    for folder in _FOLDERS
    for family in import_module(f"osysd.devices.{folder}.family").FAMILIES
}
