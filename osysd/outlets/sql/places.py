"""What a sink and its database tell each other."""

from typing import NamedTuple


class Unusable(Exception):
    """The sink cannot go on until a person mends something. The message says what."""


class Place(NamedTuple):
    #: Every wanted event up to this id is written or set aside.
    last_id: int = 0
    #: The latest event that was handled. It tells the journal from a diverged copy with the same id.
    mark_id: int = 0
    mark_time: str = ""


class Outcome(NamedTuple):
    last_id: int
    written: int = 0
    #: The id of each event that was set aside, with the database's reason.
    refused: tuple[tuple[int, str], ...] = ()
    #: How many of this sink's events the table of refused events holds, if they were counted.
    set_aside: int | None = None
