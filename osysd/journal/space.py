"""Gives the journal's free pages back to the disk. Every function blocks."""

import shutil
import sqlite3
import time
from pathlib import Path

from osysd.journal.sql import one

#: So many free pages are kept, because new events would soon ask for them again.
_SPARE_PAGES = 256
_PAGES_PER_STEP = 256
#: A file made in format 1 or 2 can only shrink by being rewritten, which holds up commits. These are the
#: most bytes that are rewritten, and the seconds after which the attempt is given up.
WHILE_SERVING = 64_000_000, 1.0
WHILE_STOPPING = 1_000_000_000, 20.0


class Space:
    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self._database = database
        self._path = path
        self._is_shrinking = False
        #: The bytes in use when a rewrite last took too long or failed.
        self._too_much = float("inf")

    def give_back(self) -> bool:
        """One short step. Returns whether more is due."""
        free = one(self._database, "PRAGMA freelist_count")
        if free <= (0 if self._is_shrinking else _SPARE_PAGES):
            self._is_shrinking = False
        elif one(self._database, "PRAGMA auto_vacuum"):
            # `execute` would stop after the first page.
            self._database.executescript(f"PRAGMA incremental_vacuum({_PAGES_PER_STEP})")
            self._is_shrinking = free > _PAGES_PER_STEP
            if not self._is_shrinking:
                self._checkpoint()
        else:
            self.rewrite(min(WHILE_SERVING[0], self._too_much / 2), WHILE_SERVING[1])
        return self._is_shrinking

    def rewrite(self, most_bytes: float, seconds: float) -> None:
        """Rewrites an older file if that halves it and there is room. It then shrinks in steps for good.

        VACUUM is one transaction, so a kill or a full disk leaves the file as it was.
        """
        database = self._database
        free, pages, size, in_steps = (
            one(database, f"PRAGMA {name}")
            for name in ("freelist_count", "page_count", "page_size", "auto_vacuum")
        )
        used = (pages - free) * size
        if in_steps or free <= _SPARE_PAGES or 2 * free < pages or used > most_bytes:
            return
        deadline = time.monotonic() + seconds
        try:
            # SQLite makes a temporary copy and a second one in its log. New events need room too.
            if shutil.disk_usage(self._path.absolute().parent).free < 3 * used:
                return
            database.set_progress_handler(lambda: time.monotonic() > deadline, 10_000)
            database.execute("PRAGMA auto_vacuum = INCREMENTAL")
            database.execute("VACUUM")
        except (sqlite3.OperationalError, OSError):
            self._too_much = used  # Nothing is lost, and new events fill the free pages.
            return
        finally:
            database.set_progress_handler(None, 0)
        self._checkpoint()

    def _checkpoint(self) -> None:
        """The file is cut only at a checkpoint. If a reader is in the way, a later one does it."""
        patience = one(self._database, "PRAGMA busy_timeout")
        self._database.execute("PRAGMA busy_timeout = 0")
        try:
            one(self._database, "PRAGMA wal_checkpoint(TRUNCATE)")
        finally:
            self._database.execute(f"PRAGMA busy_timeout = {patience}")
