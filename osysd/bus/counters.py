"""What a bus counts, for `status` and the metrics."""

import attrs


@attrs.define
class Counters:
    requests: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0
    timeouts: int = 0
    damaged: int = 0
    collisions: int = 0
    overruns: int = 0
    cycles: int = 0
    #: How long the last full round of polls took.
    cycle_seconds: float | None = None
