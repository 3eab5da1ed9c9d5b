"""The recorder's clock. It has a battery, and knows nothing of time zones or summer time."""

import math
from datetime import datetime, timedelta

_EPOCH = datetime(2000, 1, 1)


class Calendar:
    """Every `now` is in monotonic seconds."""

    def __init__(self, local: datetime, now: float) -> None:
        self._set(local.replace(tzinfo=None), now)

    def at(self, now: float) -> datetime:
        # Rounding keeps float error from showing a minute's start as the minute before.
        return _EPOCH + timedelta(seconds=round(self._offset + now, 3))

    def image(self, now: float) -> bytes:
        moment = self.at(now)
        return bytes([moment.day, moment.month, moment.year % 100, moment.hour, moment.minute])

    def write(self, offset: int, data: bytes, now: float) -> bool:
        image = bytearray(self.image(now))
        if offset + len(data) > len(image):
            return False
        image[offset : offset + len(data)] = data
        day, month, year, hour, minute = image
        if year > 99:
            return False
        try:
            self._set(datetime(2000 + year, month, day, hour, minute), now)
        except ValueError:
            return False
        return True

    def occurrences(self, first: int, every: int, after: float, until: float, most: int) -> list[float]:
        """The last `most` times at which the clock is `first` minutes past midnight, modulo `every`."""
        origin, step = first * 60 - self._offset, every * 60
        turns = range(math.floor((after - origin) / step) + 1, math.floor((until - origin) / step) + 1)
        return [min(max(origin + turn * step, after), until) for turn in turns[-most:]]

    def _set(self, moment: datetime, now: float) -> None:
        self._offset = (moment - _EPOCH).total_seconds() - now
