"""What crosses a bus, for those who ask to see it."""

from typing import Any


def trace_line(record: dict[str, Any]) -> str:
    """The saved form, which `osysd decode` reads."""
    arrow = ">" if record["direction"] == "out" else "<"
    return f"{record['time']} {arrow} {record['hex']}  # {record['meaning']}"
