"""Large journals to measure with."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path

from osysd.core.clock import iso_time
from osysd.journal.store import Store

DEVICES = 200


def fill(path: Path, events: int) -> None:
    """Barcodes from 200 terminals in turn, named t0 to t199."""
    Store(path).close()
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA journal_mode = OFF")
        database.execute("PRAGMA cache_size = -400000")
        database.execute(
            """
            WITH RECURSIVE ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < :events)
            INSERT INTO events SELECT id, :time, 't' || (id % :devices), 'barcode', json_object(
                'id', id, 'time', :time, 'site', 'lyon', 'bus', 'shop', 'device', 't' || (id % :devices),
                'type', 'barcode', 'data', json_object('text', 'OF-' || id), 'device_time', NULL,
                'flags', json_array(), 'raw', '30311d4f462d313233340d4a21'
            ) FROM ids
            """,
            {"events": events, "devices": DEVICES, "time": iso_time(time.time())},
        )
    store = Store(path)
    store.index_events()
    store.mark_clean_stop([])
    store.close()
