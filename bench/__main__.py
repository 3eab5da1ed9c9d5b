"""Runs the named measurements, or all of them, each in a process of its own."""

import os
import platform
import subprocess
import sys
from pathlib import Path

_PARTS = {
    "idle": ["bench.polling", "idle"],
    "plant": ["bench.polling", "plant"],
    "entries": ["bench.polling", "entries"],
    "drain": ["bench.polling", "drain"],
    "pty": ["bench.defaults", "pty"],
    "socket": ["bench.defaults", "socket"],
    "delay": ["bench.defaults", "delay"],
    "screen": ["bench.defaults", "screen"],
    "confirmed-plant": ["bench.defaults", "plant"],
    "confirmed-drain": ["bench.defaults", "drain"],
    "request": ["bench.request"],
    "ethernet": ["bench.ethernet"],
    "scan": ["bench.scan"],
    "size": ["bench.storage", "size"],
    "queries": ["bench.storage", "queries"],
    "sink": ["bench.sink"],
    "scale": ["bench.scale"],
    "memory": ["bench.memory"],
    "soak": ["bench.polling", "soak"],
}


def main(names: list[str]) -> int:
    if unknown := set(names) - _PARTS.keys():
        print(f"no measurement {', '.join(unknown)}; choose from {', '.join(_PARTS)}", file=sys.stderr)
        return 2
    models = [
        line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")
    ]
    processor = models[0].partition(": ")[2] if models else platform.machine()
    print(f"{os.cpu_count()} x {processor}, Python {platform.python_version()}", flush=True)
    return max(subprocess.run([sys.executable, "-m", *_PARTS[name]]).returncode for name in names or _PARTS)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
