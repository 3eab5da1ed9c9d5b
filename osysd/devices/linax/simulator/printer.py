"""The paper, the print head and its queue. The manual gives none of these figures."""

from collections import deque

ROLL_MM = 32_000
QUEUE_LINES = 8
LINE_SECONDS = 3.0
REMEMBERED_LINES = 50


class Printer:
    def __init__(self, now: float) -> None:
        self.paper_mm = float(ROLL_MM)
        #: The lines that wait. The one under the head already counts as printed.
        self.queue: deque[str] = deque()
        self.printed: deque[str] = deque(maxlen=REMEMBERED_LINES)
        self._now = now
        self._head_free = now

    @property
    def full(self) -> bool:
        return len(self.queue) >= QUEUE_LINES

    def add(self, line: str) -> bool:
        if self.full:
            return False
        self.queue.append(line)
        self.run_until(self._now, 0)
        return True

    def run_until(self, end: float, speed_mm_h: float) -> None:
        """Feed the paper at one speed, and print for as long as there is some."""
        per_second = speed_mm_h / 3600
        while self.queue and (start := max(self._head_free, self._now)) <= end:
            if self.paper_mm <= (start - self._now) * per_second:
                break
            self.printed.append(self.queue.popleft())
            self._head_free = start + LINE_SECONDS
        self.paper_mm = max(0.0, self.paper_mm - (end - self._now) * per_second)
        self._now = end
