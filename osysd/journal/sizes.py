"""The bytes of disk that an event takes, indexes and summaries included: `make bench`, rounded up."""

from osysd.journal.summaries import WIDTHS

#: A recorder's four channels, read once a second.
SAMPLE_BYTES = 100
ENTRY_BYTES = 90
_PACKED_BYTES = 70
_SLOT_BYTES = 300


def sample_bytes(every: float) -> float:
    """Samples that are `every` seconds apart. Slow ones share their summaries with fewer others."""
    slots = sum(min(1.0, 1000 * every / width) for width in WIDTHS)
    return max(SAMPLE_BYTES, _PACKED_BYTES + _SLOT_BYTES * slots)
