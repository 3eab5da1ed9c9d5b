"""The bytes of disk that an event takes, indexes and summaries included: `make bench`, rounded up."""

SAMPLE_BYTES = 150
ENTRY_BYTES = 150
