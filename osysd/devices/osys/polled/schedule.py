"""Whose turn it is to be polled. Pure: no clock, no wire.

Ordinary turns go to whoever has waited longest. Between two of them there is at most one extra turn,
so with N members none that is ready waits more than 2N turns.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

_T = TypeVar("_T")

#: A terminal counts as in use for this long after a message.
IN_USE_SECONDS = 15.0
#: Extra turns for each ordinary one. It is under 1 so that a cycle, with its presence checks, takes
#: less than twice as long as a cycle with no extra turns.
_IN_USE_SHARE = 0.75


class RoundRobin(Generic[_T]):
    def __init__(self, members: Iterable[_T], is_ready: Callable[[_T], bool]) -> None:
        #: The round in which each last had a turn. The longest waiting comes first.
        self._order = OrderedDict.fromkeys(members, 0)
        self._is_ready = is_ready
        self.rounds = 0

    def take_turn(self, now: float) -> _T | None:
        for member in self._order:
            if self._is_ready(member):
                self.rounds += self._order[member] == self.rounds
                return self._give_turn(member)
        return None

    def spoke(self, member: _T, now: float) -> None:
        """It had a message."""

    def was_silent(self, member: _T) -> None:
        """It was polled, and had nothing to say."""

    def _give_turn(self, member: _T) -> _T:
        self._order[member] = self.rounds
        self._order.move_to_end(member)
        return member


class Adaptive(RoundRobin[_T]):
    """Extra turns go to terminals that may have more to say, and failing that to those in use."""

    def __init__(self, members: Iterable[_T], is_ready: Callable[[_T], bool]) -> None:
        super().__init__(members, is_ready)
        self._in_use_until: dict[_T, float] = {}
        self._draining: set[_T] = set()
        self._credit = 0.0

    def take_turn(self, now: float) -> _T | None:
        if not self._in_use_until:
            return super().take_turn(now)
        member = self._deserving(now) if self._credit >= 1 else None
        # The one that has waited longest needs no extra turn.
        if member is not None and member is not next(filter(self._is_ready, self._order)):
            self._credit -= 1
            return self._give_turn(member)
        # The credit stays under 2, so that two extra turns never follow each other.
        self._credit = min(self._credit + (1.0 if self._draining else _IN_USE_SHARE), 1.75)
        return super().take_turn(now)

    def spoke(self, member: _T, now: float) -> None:
        self._in_use_until[member] = now + IN_USE_SECONDS
        self._draining.add(member)

    def was_silent(self, member: _T) -> None:
        self._draining.discard(member)

    def _deserving(self, now: float) -> _T | None:
        for member in [member for member, until in self._in_use_until.items() if until <= now]:
            del self._in_use_until[member]
            self._draining.discard(member)
        ready = [member for member in self._order if member in self._in_use_until and self._is_ready(member)]
        return next((member for member in ready if member in self._draining), ready[0] if ready else None)


SCHEDULES = {"adaptive": Adaptive, "round-robin": RoundRobin}
