"""The machine's own time zone, for a configuration that names none."""

import io
import os
import struct
import warnings
from datetime import UTC, datetime, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

from tzlocal import get_localzone

from osysd.core.errors import quoted

#: The header and body of a zone file with no transitions (RFC 8536). Its closing rule then always applies.
_EMPTY_BLOCK = b"TZif2" + bytes(15) + struct.pack(">6l", 0, 0, 0, 0, 1, 1) + bytes(7)


@cache
def machine_zone() -> tuple[tzinfo, str | None]:
    """The zone, and a warning if it is UTC only for want of a better one."""
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            zone = get_localzone()
    except (LookupError, ValueError, OSError):
        rule = os.environ.get("TZ", "").removeprefix(":")
        try:
            return _from_rule(rule), None
        except ValueError:
            return UTC, _warning(f"TZ={quoted(rule)} is no time zone" if rule else None)
    if any("defaulting to UTC" in str(remark.message) for remark in remarks):
        return UTC, _warning(None)
    return zone, None


def _from_rule(rule: str) -> tzinfo:
    """From a POSIX rule such as `CET-1CEST,M3.5.0,M10.5.0/3`, which small gateways use in place of a name."""
    if not any(map(str.isdigit, rule)) or not rule.isprintable():
        raise ValueError(rule)  # Python would take a bare word for a name of UTC.
    zone = ZoneInfo.from_file(io.BytesIO(_EMPTY_BLOCK * 2 + f"\n{rule}\n".encode("ascii")), key=rule)
    datetime.now(zone).utcoffset()  # Raises for an offset of a day or more.
    return zone


def _warning(cause: str | None) -> str:
    cause = cause or "the machine's time zone cannot be found"
    return f'{cause}, so UTC is used; set timezone under [server], as in timezone = "Europe/Paris"'
