"""Notices that the journal's files were taken from under the server, and rescues what they held.

SQLite goes on writing to a deleted file without an error. It can also still read it, so the whole
journal is copied to a new file, which takes the commits until the next start puts it in place.
Every function blocks.
"""

import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

from osysd.core.errors import StartupError
from osysd.core.faultlog import warn
from osysd.journal import schema
from osysd.journal.store import Batch, Store, lock

_SUFFIXES = ("", "-wal", "-shm")


class JournalLost(Exception):
    pass


def rescue_path(path: Path) -> Path:
    return Path(f"{path}.rescued")


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Guard:
    def __init__(self, path: Path, from_memory: Callable[[], Batch]) -> None:
        """`from_memory` gives what is left to rescue if the file's content is destroyed."""
        self.path = path
        #: What happened to the files. It stays until the server stops.
        self.loss: str | None = None
        self.needs_rescue = False
        #: The rescued file holds only what was in memory.
        self.is_partial = False
        self._from_memory = from_memory
        self._copied = False
        _prepare(path)
        self._watch(Store(path))

    def moved(self) -> str | None:
        """Safe on any thread."""
        for file, identity in self._identities.items():
            if (found := _identity(file)) != identity:
                return f"{file} was {'replaced' if found else 'deleted or moved'}"
        return None

    def check(self) -> None:
        if not self.needs_rescue and (loss := self.moved() or self._overwritten()):
            self.loss, self.needs_rescue = self.loss or loss, True
        if self.needs_rescue:
            raise JournalLost(self.loss)

    @contextmanager
    def writing(self) -> Iterator[Store]:
        """Raises `JournalLost` unless what was written can be found again under the file's name."""
        self.check()
        try:
            yield self.store
        finally:
            self._content = _content(self.store.path)
        self.check()

    def rescue(self) -> None:
        """Does nothing unless it is needed. After a failure, it can be called again."""
        if not self.needs_rescue:
            return
        target = rescue_path(self.path)
        if not self._copied:
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = Path(f"{target}.draft")
            try:
                self._copy(draft)
                self._remove_own_log()
                _set_aside(target)
                draft.rename(target)
            finally:
                for suffix in (*_SUFFIXES, "-journal", ".lock"):
                    Path(f"{draft}{suffix}").unlink(missing_ok=True)
            self._copied = True
            self.store.close()
        sync_folder(target.parent)
        self._watch(Store(target))
        self._copied = self.needs_rescue = False

    def _watch(self, store: Store) -> None:
        self.store = store
        files = [f"{store.path.resolve()}{suffix}" for suffix in _SUFFIXES[1:]]
        self._identities = {file: _identity(file) for file in (str(store.path), *files)}
        self._content = _content(store.path)

    def _overwritten(self) -> str | None:
        """A file that is copied over, or emptied, keeps its identity."""
        path = self.store.path
        if (content := _content(path)) == self._content:
            return None
        try:
            with closing(schema.connect_to_read(path)) as database:
                schema.check(database, path)
                found = database.execute("SELECT value FROM meta WHERE key = 'id'").fetchone()
        except (sqlite3.Error, StartupError, UnicodeDecodeError):
            found = None
        if found != (self.store.id,):
            return f"{path} was overwritten"
        self._content = content
        return None

    def _copy(self, draft: Path) -> None:
        draft.unlink(missing_ok=True)
        try:
            with closing(sqlite3.connect(draft, isolation_level=None)) as copy:
                self.store._database.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
                schema.verify(copy)
                if copy.execute("SELECT value FROM meta WHERE key = 'id'").fetchone() == (self.store.id,):
                    return
        except sqlite3.Error as error:
            # A full disk is worth another try, but a source that is cut short or damaged is not.
            name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")
            if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN")) and "READ" not in name:
                raise
        draft.unlink(missing_ok=True)
        with closing(Store(draft)) as store:
            store.write(self._from_memory())
        self.is_partial = True

    def _remove_own_log(self) -> None:
        """SQLite would apply our `-wal` file to whatever database it next finds under the same name."""
        if not self.is_partial:
            with suppress(sqlite3.Error):  # This only completes a file that was moved.
                self.store._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        for file, identity in list(self._identities.items())[1:]:
            if identity and _identity(file) == identity:
                os.unlink(file)


def _identity(file: str) -> tuple[int, int] | None:
    try:
        found = os.stat(file)
    except OSError:
        return None
    return found.st_dev, found.st_ino


def _content(file: Path) -> tuple[int, int] | None:
    try:
        found = file.stat()
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns


def _prepare(path: Path) -> None:
    """Before a start, puts a rescued journal back, and takes over what another user's reading left."""
    rescued = rescue_path(path)
    try:
        with lock(path):
            if rescued.exists():
                with lock(rescued):
                    _put_back(rescued, path.resolve())
                Path(f"{rescued}.lock").unlink(missing_ok=True)
            if _is_foreign(path):
                raise StartupError(f"cannot write the journal {path}: give it to this user with chown")
            _take_over(Path(f"{path.resolve()}-wal"))
            _take_over(Path(f"{path.resolve()}-shm"))
    except OSError as error:
        raise StartupError(f"cannot open the journal {path}: {error}") from None
    except sqlite3.Error as error:
        raise schema.refusal(rescued, error) from None


def _put_back(rescued: Path, path: Path) -> None:
    # Make it one file first, so that one rename moves all of it.
    with closing(sqlite3.connect(rescued, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
    _set_aside(path)
    shutil.move(rescued, path)
    sync_folder(path.parent)
    warn("journal", f"the rescued journal {rescued} is back in place as {path}")


def _set_aside(path: Path) -> None:
    names = (f"{path}.displaced-{number}" for number in count(1))
    aside = next(name for name in names if not any(os.path.lexists(name + end) for end in _SUFFIXES))
    for suffix in _SUFFIXES:
        if os.path.lexists(file := f"{path}{suffix}"):
            os.rename(file, aside + suffix)
            warn("journal", f"{file} was in the way of the rescued journal, and is now {aside}{suffix}")


def _is_foreign(file: Path) -> bool:
    return file.exists() and not os.access(file, os.W_OK, effective_ids=True)


def _take_over(file: Path) -> None:
    """Even a reader makes these files, and cannot remove them. A copy of our own replaces one."""
    if not _is_foreign(file):
        return
    if file.name.endswith("-shm") or not file.stat().st_size:
        file.unlink()
        return
    draft = Path(f"{file}.draft")
    with file.open("rb") as source, draft.open("wb") as copy:
        shutil.copyfileobj(source, copy)
        copy.flush()
        os.fsync(copy.fileno())
    draft.rename(file)
