"""Start-up, memory and the latest events of one device, with 10 million events against 1 million."""

import json
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median
from urllib.request import urlopen

from bench.journals import DEVICES, fill
from bench.report import against
from tests.e2e.harness import Site

_ROUNDS = 7
_BUS = '[bus.shop]\nprotocol = "osys"\nport = "sim://"\n[device.t1]\nbus = "shop"\naddress = 1'


def _measure(site: Site) -> tuple[float, float, float]:
    began = time.monotonic()
    server = site.start()
    site.control().ask("status")
    start_up = time.monotonic() - began
    fetches = []
    for device in range(0, DEVICES, 5):
        began = time.monotonic()
        with urlopen(
            f"http://127.0.0.1:{site.ports['web']}/api/events?device=t{device}&latest=true&limit=100"
        ) as page:
            body = page.read()
        fetches.append(time.monotonic() - began)
        assert len(json.loads(body)["events"]) == 100
    memory = server.memory()
    server.stop()
    return 1000 * start_up, memory, 1000 * median(fetches)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        sites = []
        for events in (1_000_000, 10_000_000):
            sites.append(stack.enter_context(closing(Site(Path(scratch, str(events)), _BUS))))
            fill(sites[-1].folder / "journal.sqlite3", events)
        rounds = [[_measure(site) for site in sites] for _ in range(_ROUNDS)]
        for index, (what, unit) in enumerate(
            (("start-up", "ms"), ("memory", "MB"), ("latest 100 of a device", "ms"))
        ):
            small, large = (median(figures[which][index] for figures in rounds) for which in (0, 1))
            against(f"{what} with 10 million events", large, small, unit, 1.5)
        print(f"disk: {(sites[1].folder / 'journal.sqlite3').stat().st_size / 1e7:.0f} bytes an event")


if __name__ == "__main__":
    main()
