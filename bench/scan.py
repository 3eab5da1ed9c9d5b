"""How long `osysd scan` takes to list a line on factory settings, told only the port and the protocol."""

import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Sequence
from pathlib import Path

from bench.report import within

_OSYSD = str(Path(sys.executable).with_name("osysd"))


def seconds_to_list(addresses: Sequence[int]) -> float:
    with tempfile.TemporaryDirectory() as name:
        line, port, found = (Path(name, file) for file in ("line.toml", "line.tty", "found.toml"))
        devices = "".join(
            f'[device.t{address}]\nbus = "line"\naddress = {address}\n' for address in addresses
        )
        line.write_text(f'[bus.line]\nprotocol = "osys"\nport = "line.tty"\n{devices}')
        simulate = [_OSYSD, "simulate", "-c", line]
        with subprocess.Popen(simulate, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as simulator:
            try:
                simulator.stdout.readline()  # It prints once the port is there.
                start = time.monotonic()
                scan = [_OSYSD, "scan", port, "--protocol", "osys", "-o", found]
                result = subprocess.run(scan, capture_output=True, text=True)
                seconds = time.monotonic() - start
            finally:
                simulator.terminate()
        if result.returncode:
            raise SystemExit(result.stderr)
        listed = [device["address"] for device in tomllib.loads(found.read_text())["device"].values()]
        if listed != list(addresses):
            raise SystemExit(f"the scan listed {listed}, and the line has {list(addresses)}")
        return seconds


if __name__ == "__main__":
    within("scan of 31 terminals on factory settings", seconds_to_list(range(1, 32)), "s", 15)
    within("scan of one terminal at address 31", seconds_to_list([31]), "s", 15)
