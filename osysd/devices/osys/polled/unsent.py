"""Tells the next server that a request, which the journal knows of, never went out.

The journal must say "this terminal may be polled" before it is, and a commit takes milliseconds. A
server killed in that time would flag a repeat for nothing. An empty file in memory narrows the time to
microseconds. It goes with the machine's power, and then the repeat is flagged.
"""

import os
import secrets
from contextlib import suppress

_FOLDER = "/dev/shm"


class UnsentFlag:
    def __init__(self) -> None:
        #: Goes in the journal, so that no other run's file can be taken for this one's.
        self.token = secrets.token_hex(8)

    def set(self, is_unsent: bool) -> None:
        if is_unsent:
            with suppress(OSError):
                os.close(os.open(_path(self.token), os.O_CREAT | os.O_EXCL, 0o600))
        else:
            take(self.token)


def take(token: str) -> bool:
    """Whether the flag was set. It is cleared."""
    try:
        is_ours = os.lstat(_path(token)).st_uid == os.geteuid()
        os.unlink(_path(token))
    except OSError:
        return False
    return is_ours


def _path(token: str) -> str:
    return f"{_FOLDER}/osysd-{token}"
