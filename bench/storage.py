"""The disk that an event takes, and the time of five queries with ten times the history."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

from bench import journals, released
from bench.report import against, within
from osysd.core.clock import iso_time
from osysd.core.events import EventFilter, StoredEvent
from osysd.journal import reader

_START = 1_780_000_000.0
_EVENTS = 20_000
_ROUNDS = 15
_IN_RELEASED = (
    "import runpy, sys, pathlib; module = runpy.run_path(sys.argv[1]); "
    f"module['write'](pathlib.Path(sys.argv[2]), module[sys.argv[3]]({_EVENTS}, {_START}))"
)


def size(folder: Path) -> None:
    """The growth of the file, so that the plain rows at its end, whose number is fixed, don't count."""
    kinds: dict[str, Callable[[int], Iterator[StoredEvent]]] = {
        "a sample": lambda count: journals.samples(count, _START),
        "an entry": lambda count: journals.entries(count, _START),
    }
    for what, make in kinds.items():
        whole, growth = _sizes(folder, make)
        within(f"{what}, as the file grows", growth, "bytes", 150)
        print(f"{what}, in a whole file of {3 * _EVENTS:,}: {whole:.0f} bytes")
    for every in (10, 60, 3600):
        _, growth = _sizes(folder, lambda count, every=every: journals.samples(count // 4, _START, every))
        print(f"a sample taken every {every} s: {4 * growth:.0f} bytes")
    for name in ("samples", "entries"):
        command = [sys.executable, "-c", _IN_RELEASED, journals.__file__, str(folder / name), name]
        subprocess.run(command, env=released.environment(), cwd="/", check=True)
        print(f"{name} in the released format: {(folder / name).stat().st_size / _EVENTS:.0f} bytes each")


def _sizes(folder: Path, make: Callable[[int], Iterator[StoredEvent]]) -> tuple[float, float]:
    sizes = []
    for count in (_EVENTS, 3 * _EVENTS):
        journals.write(path := folder / "journal", make(count))
        sizes.append(path.stat().st_size)
        path.unlink()
    return sizes[1] / (3 * _EVENTS), (sizes[1] - sizes[0]) / (2 * _EVENTS)


def _history(count: int) -> Iterator[StoredEvent]:
    """Samples, a badge every 50 events, and near the start one alarm and five passes of badge 1001."""
    for sample in journals.samples(count, _START):
        id = sample.id
        if id == 75:
            yield journals.event(id, _START + id, "oven", "alarm", {"alarm": "paper", "active": True})
        elif id % 50 == 0:
            text = "1001" if id % 500 == 0 and id <= 2500 else str(2000 + id // 50 % 300)
            yield journals.event(id, _START + id, "door", "badge", {"text": text})
        else:
            yield sample


def queries(folder: Path) -> None:
    counts = (_EVENTS, 10 * _EVENTS)
    for count in counts:
        journals.write(folder / str(count), _history(count))

    def events(count: int, wanted: EventFilter, limit: int, latest: bool = False) -> int:
        return len(reader.read_events(folder / str(count), wanted, 0, count, limit, latest))

    def points(count: int) -> int:
        return len(reader.read_history(folder / str(count), "oven", None, None, 500)["channels"]["blue"])

    asked: dict[str, tuple[Callable[[int], int], int]] = {
        "the first page since a time": (
            lambda count: events(count, EventFilter(since=iso_time(_START + 0.8 * count)), 1000),
            1000,
        ),
        "the latest of a period, by when it happened": (
            lambda count: events(count, EventFilter(until=iso_time(_START + 5000), by="happened"), 100, True),
            100,
        ),
        "the latest of a rare type": (
            lambda count: events(count, EventFilter(types=frozenset({"alarm"})), 1, latest=True),
            1,
        ),
        "a text": (lambda count: events(count, EventFilter(text="1001"), 100), 5),
        "500 points over everything": (points, 500),
    }
    for what, (ask, expected) in asked.items():
        taken: dict[int, list[float]] = {count: [] for count in counts}
        for count in counts * _ROUNDS:
            began = time.perf_counter()
            assert ask(count) == expected
            taken[count].append(1000 * (time.perf_counter() - began))
        small, large = (median(taken[count]) for count in counts)
        against(f"{what}, in {counts[1]:,} events", large, small, "ms", 2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"size": size, "queries": queries}[sys.argv[1]](Path(scratch))
