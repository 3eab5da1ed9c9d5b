"""Whose turn it is to be polled. Pure: no clock, no wire."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

_T = TypeVar("_T")


class RoundRobin(Generic[_T]):
    def __init__(self, members: Sequence[_T], is_ready: Callable[[_T], bool]) -> None:
        self._members = list(members)
        self._is_ready = is_ready
        self._next = 0
        self.rounds = 0

    def take_turn(self, now: float) -> _T | None:
        for _ in self._members:
            member = self._members[self._next]
            self._next += 1
            if self._next == len(self._members):
                self._next = 0
                self.rounds += 1
            if self._is_ready(member):
                return member
        return None

    def spoke(self, member: _T, now: float) -> None:
        """It had a message."""

    def was_silent(self, member: _T) -> None:
        """It was polled, and had nothing to say."""
