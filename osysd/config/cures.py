"""What to write in place of values that people often type."""

import os
import re
from pathlib import Path

from osysd.core.errors import quoted

_PROTOCOLS = (
    (r"kosmos|alpha|beta|micra", 'a KOSMOS meter speaks "ditel" or "iso1745": write the one set in its menu'),
    (r"^tr[ -]?\d+", 'an OSYS terminal speaks "osys" on a serial line, or "osys-ethernet"'),
    (r"^(ethernet|tcp)", 'write "osys-ethernet" for OSYS terminals; a serial server goes in port'),
    (r"^rs[ -]?(232|422|485)|^serial", "name the devices' protocol, and not their wiring"),
    (r"^modbus", "osysd reads no Modbus device; it serves PLCs under [modbus]"),
)
_NETWORK_PORT = re.compile(r"(?:tcp:|socket:)?(\d+(?:\.\d+){3}|[\w.-]+(?=:))(?::(\d{1,5}))?", re.IGNORECASE)
_LOCAL_PORT = re.compile(r"(?:dev/)?tty(S|USB|ACM|AMA|mxc|O)(\d+)", re.IGNORECASE)


def protocol_cure(protocol: str) -> str:
    return next((f"; {cure}" for pattern, cure in _PROTOCOLS if re.search(pattern, protocol)), "")


def port_cure(port: str, folder: Path) -> str | None:
    """For a port that is a valid relative path, but names no file and was surely meant otherwise."""
    if os.path.lexists(folder / port):
        return None
    if local := _LOCAL_PORT.fullmatch(port):
        kind = "mxc" if local[1].lower() == "mxc" else local[1].upper()
        cure = f'write port = "/dev/tty{kind}{local[2]}"'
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
    if re.fullmatch(r"[-+]?\d*,\d+", value):
        return f"a decimal number takes a point: write {_plain(value.replace(',', '.'))}"
    if re.fullmatch(r"[-+]?0\d+(\.\d+)?", value):
        return f"a number has no leading zero: write {_plain(value)}"
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", value):
        return f"a point needs a digit on each side: write {_plain(value)}"
    if re.fullmatch(r"\d{1,3}(\s\d{3})+", value):
        return f"a number has no spaces: write {''.join(value.split())}"
    if unit := re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*(ms|s|sec|bauds?|bps|days?|jours?)", value, re.IGNORECASE):
        return f"a number has no unit: write {_plain(unit[1].replace(',', '.'))}, in the key's own unit"
    return None


def _plain(number: str) -> str:
    whole, _, fraction = number.lstrip("+-").partition(".")
    return "-" * number.startswith("-") + (whole.lstrip("0") or "0") + (f".{fraction}" if fraction else "")
