"""Our copy of a terminal's lamps or outputs, as last sent."""

import math

from osysd.core.clock import Clock


class Switches:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._states: dict[int, tuple[bool, float]] = {}

    def set(self, number: int, on: bool, seconds: int | None = None) -> None:
        self._states[number] = (on, self._clock.seconds() + (seconds or math.inf))

    def clear(self) -> None:
        self._states.clear()

    def states(self) -> list[bool | None]:
        """By number, with None for those never set. A timed state turns over when its time is up."""
        now = self._clock.seconds()
        known = {number: on == (now < until) for number, (on, until) in self._states.items()}
        return [known.get(number) for number in range(max(known, default=-1) + 1)]
