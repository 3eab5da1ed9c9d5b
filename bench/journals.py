"""Large journals to measure with."""

import json
import random
import struct
import time
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from osysd.core.clock import iso_time
from osysd.core.events import StoredEvent
from osysd.journal.store import Batch, Store

DEVICES = 200
CHANNELS = ("blue", "red", "green", "violet")


def event(id: int, wall: float, device: str, type: str, data: Any, raw: str | None = None) -> StoredEvent:
    moment = iso_time(wall)
    head = {"id": id, "time": moment, "site": "lyon", "bus": "shop", "device": device, "type": type}
    rest = {"data": data, "device_time": None, "flags": [], "raw": raw, "happened": moment}
    return StoredEvent(id, moment, device, type, json.dumps(head | rest))


def entries(count: int, start: float) -> Iterator[StoredEvent]:
    """Barcodes that are all different, ten a second, from 200 terminals in turn, named t0 to t199."""
    chance = random.Random(1)
    for id in range(1, count + 1):
        text = f"OF-{chance.randrange(10**9):09d}"
        raw = (f"01\x1d{text}\r".encode() + chance.randbytes(2)).hex()
        wall = start + (id + chance.random()) / 10
        yield event(id, wall, f"t{id % DEVICES}", "barcode", {"text": text}, raw)


def samples(count: int, start: float, every: float = 1.0) -> Iterator[StoredEvent]:
    """The recorder `oven`, with noise in every digit of its four 32-bit floats."""
    chance = random.Random(1)
    for id in range(1, count + 1):
        wall = start + id * every + chance.uniform(0, 0.03)
        noisy = struct.pack("4f", *(chance.gauss(level, 5) for level in (20, 180, 650, 1013)))
        values = [float(f"{value:.8g}") for value in struct.unpack("4f", noisy)]
        data = {
            "values": dict(zip(CHANNELS, values, strict=True)),
            "units": dict(zip(CHANNELS, ("°C", "°C", "°C", "mbar"), strict=True)),
            "quality": "good",
            "qualities": dict.fromkeys(CHANNELS, "good"),
            "acquired": iso_time(wall - chance.uniform(0, 0.002)),
            "inputs": [False, False],
            "outputs": [False] * 4,
            "paper_left": 3200 - id // 1800,
            "speed2_selected": False,
            "slow_feed_selected": False,
            "limit_bits": 0,
        }
        yield event(id, wall, "oven", "measurement", data)


def write(path: Path, events: Iterable[StoredEvent]) -> None:
    """Stores and packs them as a server does, but without waiting for the disk. It suits 1.0.0 too."""
    store, remaining = Store(path), iter(events)
    # Nothing here must survive a crash, and ten million events would spend most of their time in the log.
    for setting in ("synchronous = OFF", "journal_mode = MEMORY", "cache_size = -500000"):
        store._database.execute(f"PRAGMA {setting}")
    while batch := list(islice(remaining, 128)):
        store.write(Batch(batch))
        while hasattr(store, "tidy") and store.tidy():
            pass
    store._database.execute("PRAGMA journal_mode = WAL")
    store.mark_clean_stop([])
    store.close()


def fill(path: Path, events: int) -> None:
    write(path, entries(events, time.time() - events / 10))
