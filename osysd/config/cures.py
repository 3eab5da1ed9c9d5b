"""What to write in place of values that people often type."""

import os
import re
from pathlib import Path

from osysd.bus.family import Family
from osysd.core.errors import quoted

_PROTOCOLS = (
    (r"kosmos|alpha|beta|micra", 'a KOSMOS meter speaks "ditel" or "iso1745": write the one set in its menu'),
    (r"^tr[ -]?\d+", 'an OSYS terminal speaks "osys" on a serial line, or "osys-ethernet"'),
    (r"^(ethernet|tcp)", 'write "osys-ethernet" for OSYS terminals; a serial server goes in port'),
    (r"^rs[ -]?(232|422|485)|^serial", "name the devices' protocol, and not their wiring"),
    (r"^modbus", "osysd reads no Modbus device; it serves PLCs under [modbus]"),
)
_NETWORK_PORT = re.compile(
    r"(?:(?:tcp|socket):/?)?(\d+(?:\.\d+){3}|\[[0-9a-f:]+\]|[\w.-]+(?=:))(?:(?: ?: ?| )(\d{1,5}))?",
    re.IGNORECASE,
)
_LOCAL_PORT = re.compile(r"/?(?:dev/)?(?:tty|(?=USB))(S|USB|ACM|AMA|mxc|O)(\d+)", re.IGNORECASE)
_UNITS = r"ms|s|sec|seconde?s?|bauds?|bps|days?|jours?|°\s?[CF]?|%|kg|bar|mA"


def protocol_cure(protocol: str) -> str:
    return next((f"; {cure}" for pattern, cure in _PROTOCOLS if re.search(pattern, protocol)), "")


def bus_key_cures(bus: str, family: Family) -> dict[str, str]:
    """For keys that a bus does not have, and that are no misspelling of one that it has."""
    misplaced = f"it is a device's: give it under [device.NAME], or under [bus.{bus}.defaults]"
    cures = {key: misplaced for key in family.device_settings.model_fields if key not in ("bus", "formerly")}
    cures["default"] = "did you mean defaults?"
    if "format" in family.bus_settings.model_fields:
        parts = ("parity", "parite", "bits", "bytesize", "databits", "data_bits", "stopbits", "stop_bits")
        cures |= dict.fromkeys(parts, 'data bits, parity and stop bits go together in format, as in "7E1"')
    return cures


def port_cure(port: str, folder: Path) -> str | None:
    """For a port that is a valid path, but names no file and was surely meant otherwise."""
    if os.path.lexists(folder / port):
        return None
    if local := _LOCAL_PORT.fullmatch(port):
        kind = "mxc" if local[1].lower() == "mxc" else local[1].upper()
        meant = f"/dev/tty{kind}{local[2]}"
        if port == meant:
            return None  # Its adapter may be plugged in later.
        cure = f'write port = "{meant}"'
        if os.path.isabs(port):
            return f"there is no {quoted(port)}: {cure}"
    elif port.startswith("dev/"):
        cure = f'write port = "/{port}"'
    elif dialled := re.fullmatch(r"(?:tcp:|:)?(\d{1,5})", port, re.IGNORECASE):
        cure = f'for a serial server that connects to us, write listen = "tcp:{dialled[1]}" in its place'
    elif remote := _NETWORK_PORT.fullmatch(port):
        where = f"{remote[1]}:{remote[2] or 'PORT'}"
        cure = f'for a serial server, write port = "socket://{where}" or "rfc2217://{where}"'
    elif port.lower() in ("sim", "sim:", "sim:/"):
        cure = 'write port = "sim://"'
    else:
        return None
    return (
        f'{quoted(port)} is read as a file in {folder}, and there is none: {cure} (or "./{port}" for a file)'
    )


def number_cure(value: str) -> str | None:
    """For the text after an equals sign, if it is a number that TOML does not take."""
    value = value.partition("#")[0].strip()
    if value.startswith("{") and (inner := re.search(r"=\s*([-+]?\d*,\d+)\s*[,}]", value)):
        value = inner[1]
    if re.fullmatch(r"[-+]?\d*,\d+", value):
        cure = f"a decimal number takes a point: write {_plain(value.replace(',', '.'))}"
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", value):
            cure += f", or {value.replace(',', '')} if the comma marks thousands"
        return cure
    if re.fullmatch(r"[-+]?0\d+(\.\d+)?", value):
        return f"a number has no leading zero: write {_plain(value)}"
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", value):
        return f"a point needs a digit on each side: write {_plain(value)}"
    if re.fullmatch(r"\d{1,3}(\s\d{3})+", value):
        return f"a number has no spaces: write {''.join(value.split())}"
    if minutes := re.fullmatch(r"(\d{1,5})\s*(mn|min|minutes?)", value, re.IGNORECASE):
        return f"a number has no unit: write {int(minutes[1]) * 60}, in seconds"
    if unit := re.fullmatch(rf"(\d+(?:[.,]\d+)?)\s*({_UNITS})", value, re.IGNORECASE):
        return f"a number has no unit: write {_plain(unit[1].replace(',', '.'))}, in the key's own unit"
    return None


def _plain(number: str) -> str:
    whole, _, fraction = number.lstrip("+-").partition(".")
    return "-" * number.startswith("-") + (whole.lstrip("0") or "0") + (f".{fraction}" if fraction else "")
