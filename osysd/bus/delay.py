"""Learns how long a link holds bytes, from the answers that cross it, as TCP does (RFC 6298)."""

#: A longer wait is an outage, and says nothing of the link's usual delay.
LONGEST_SECONDS = 1.0


class LinkDelay:
    def __init__(self, assumed: float) -> None:
        #: What to add to a reply window, in seconds. It is `assumed` until the first answer.
        self.allowance = assumed
        self._mean: float | None = None
        self._deviation = 0.0

    def measured(self, seconds: float) -> None:
        """`seconds` is how much later than the wire allows an answer began to arrive."""
        if seconds > LONGEST_SECONDS:
            return
        seconds = max(0.0, seconds)
        if self._mean is None:
            self._mean, self._deviation = seconds, seconds / 2
        else:
            self._deviation += (abs(seconds - self._mean) - self._deviation) / 4
            self._mean += (seconds - self._mean) / 8
        # Twice the deviation where TCP takes four: a late reply costs one more request, and no data.
        self.allowance = min(LONGEST_SECONDS, self._mean + 2 * self._deviation)
