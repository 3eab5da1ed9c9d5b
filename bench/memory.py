"""The server's memory under three strains. Prints resident megabytes before and at the peak."""

import os
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from bench.journals import fill
from tests.e2e.harness import Site

_EVENTS = 1_000_000
_STRAIN_SECONDS = 20
_BUS = '[bus.shop]\nprotocol = "osys"\nport = "shop.tty"\n[device.door]\nbus = "shop"\naddress = 1'


def _watch(site: Site, name: str, strain: Callable[[], None]) -> None:
    before = peak = site.server.memory()
    worker = threading.Thread(target=strain)
    worker.start()
    while worker.is_alive():
        peak = max(peak, site.server.memory())
        time.sleep(0.05)
    print(f"{name}: {before:.0f} MB before, {peak:.0f} MB at the peak")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, closing(Site(Path(scratch), _BUS)) as site:
        fill(site.folder / "journal.sqlite3", _EVENTS)
        line = site.far_end("shop.tty", lambda frame: None)
        site.start()

        def never_reads() -> None:
            control = site.control()
            control.send("subscribe after=0")
            control.socket.settimeout(_STRAIN_SECONDS)
            with suppress(TimeoutError):
                control.socket.sendall(b"help door\n" * 10_000_000)

        def never_stops() -> None:
            end = time.monotonic() + _STRAIN_SECONDS
            while time.monotonic() < end:
                line.write(os.urandom(1024))

        def replays() -> None:
            control = site.control()
            control.ask("subscribe after=0")
            while control.event()["id"] < _EVENTS:
                pass

        _watch(site, "a client that never reads", never_reads)
        _watch(site, "a device that never stops", never_stops)
        _watch(site, f"a replay of {_EVENTS:,} events", replays)


if __name__ == "__main__":
    main()
