"""Tells the next server that a request, which the journal knows of, never went out.

The journal must say "this terminal may have been polled" before the poll goes out, and a commit takes
milliseconds. If the server is killed in that time, the next one would needlessly flag the terminal's last
message as a possible duplicate. So an empty file in /dev/shm exists for as long as the request is unsent,
which narrows that time to microseconds. A power cut removes the file, and then the message is flagged.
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
