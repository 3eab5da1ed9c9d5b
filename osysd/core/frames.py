"""What every family's decoder looks like to the bus."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

import attrs

_F = TypeVar("_F", covariant=True)


@attrs.frozen
class Noise:
    """Bytes that are not a valid frame."""

    raw: bytes


class Decoder(Protocol[_F]):
    """Bytes in, frames out, with a bounded buffer and no notion of time."""

    @property
    def pending(self) -> bool:
        """Whether it holds what may be the start of a frame."""

    def feed(self, data: bytes) -> Sequence[_F | Noise]: ...

    def flush(self) -> Sequence[_F | Noise]:
        """Gives up waiting for the rest, and returns what the bytes held come to."""
