"""Reads a journal that belongs to another user, and leaves nothing beside it."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from osysd.core.errors import StartupError

#: This byte of an SQLite file is 2 if it keeps a write-ahead log. A backup keeps none.
_LOG_MODE = 18


@contextmanager
def readable(path: Path) -> Iterator[Path]:
    """The journal itself, or a private copy if reading it would create files that its owner can't write.

    Even a reader creates the -wal and -shm files when no server has them open. They are the reader's own,
    unless it is root, for whom SQLite hands them to the journal's owner.
    """
    with ExitStack() as stack:
        try:
            if _would_leave_files(real := path.resolve()):
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="osysd-"))
                path = _copy(real, Path(folder))
        except OSError as error:
            raise StartupError(
                f"cannot read {path} through a temporary copy: {error.strerror}; run this as its owner"
            ) from None
        yield path


def _would_leave_files(path: Path) -> bool:
    if not path.is_file() or os.geteuid() in (0, path.stat().st_uid):
        return False
    if all(Path(f"{path}{suffix}").exists() for suffix in ("-wal", "-shm")):
        return False
    with open(path, "rb") as file:
        return file.read(_LOG_MODE + 1)[_LOG_MODE:] == b"\x02"


def _copy(path: Path, folder: Path) -> Path:
    before = _versions(path)
    for file in before:
        shutil.copyfile(file, folder / file.name)
    if _versions(path) != before:
        raise StartupError(f"the server started while {path} was being read; run this again")
    return folder / path.name


def _versions(path: Path) -> dict[Path, int]:
    return {file: file.stat().st_mtime_ns for file in (path, Path(f"{path}-wal")) if file.exists()}
