"""A sink that catches up into PostgreSQL, against the driver's own `executemany` of the same rows."""

import os
import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import psycopg
from twisted.internet import task

from bench import journals
from bench.report import against, within
from osysd.core.clock import MonotonicClock, sleep
from osysd.journal.journal import Journal
from osysd.journal.threads import Threads
from osysd.outlets.sql.settings import SinkSettings
from osysd.outlets.sql.sink import Sink
from tests.e2e.databases import PostgreSQL

_EVENTS = 100_000


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


async def _catch_up(reactor: Any, path: Path, url: str) -> tuple[float, float]:
    """The seconds that it took, and the growth of the peak memory after the first tenth."""
    clock = MonotonicClock(reactor)
    journal = Journal(clock, path, "lyon", Threads(reactor, "writer", 1), Threads(reactor, "reader", 2))
    sink = Sink(reactor, journal, "erp", SinkSettings(url=url))
    started, early = clock.seconds(), 0.0
    sink.start()
    try:
        while (state := sink.state())["written"] < _EVENTS:
            if sink.warnings():
                raise SystemExit(sink.warnings()[0])
            if not early and state["written"] >= _EVENTS // 10:
                early = _peak_megabytes()
            await sleep(clock, 0.02)
        return clock.seconds() - started, _peak_megabytes() - early
    finally:
        await sink.stop()
        await journal.close()


def _executemany(url: str) -> float:
    with psycopg.connect(url.replace("+psycopg", "")) as connection:
        rows = connection.execute("SELECT * FROM osysd_events ORDER BY id").fetchall()
        assert len(rows) == _EVENTS
        connection.execute("CREATE TABLE baseline (LIKE osysd_events INCLUDING ALL)")
        connection.commit()
        started = time.monotonic()
        connection.cursor().executemany(f"INSERT INTO baseline VALUES ({', '.join(['%s'] * 11)})", rows)
        connection.commit()
        return time.monotonic() - started


async def main(reactor: Any) -> None:
    database = PostgreSQL()
    try:
        with tempfile.TemporaryDirectory() as folder:
            journals.fill(path := Path(folder, "journal"), _EVENTS)
            seconds, growth = await _catch_up(reactor, path, database.url)
        against(f"a sink's catch-up on {_EVENTS:,} events", seconds, _executemany(database.url), "s", 2)
        within("its memory's growth after the first tenth", growth, "MB", 20)
        print(f"load average: {os.getloadavg()[0]:.1f}")
    finally:
        database.close()


if __name__ == "__main__":
    task.react(main)
