"""Learns how long a link takes to bring an answer's first byte."""

from collections import deque

#: A longer wait is an outage, and says nothing of the link's usual delay.
LONGEST_SECONDS = 1.0
_SAMPLES = 32


class LinkDelay:
    """Ranks the latest delays. With a mean, one stall of a busy machine would slow a whole cycle of polls."""

    def __init__(self, assumed: float) -> None:
        #: Three answers in four began within this many seconds of their request's end.
        self.usual = assumed
        #: The longest of the latest delays.
        self.worst = assumed
        self._samples: deque[float] = deque(maxlen=_SAMPLES)

    def measured(self, seconds: float) -> None:
        if seconds <= LONGEST_SECONDS:
            self._samples.append(seconds)
            ranked = sorted(self._samples)
            self.usual, self.worst = ranked[len(ranked) * 3 // 4], ranked[-1]
