"""Finds out whether a terminal has an optional part. One that lacks it ignores its commands."""

from collections.abc import Callable

from osysd.core.errors import Refused, Timeout
from osysd.devices.osys.codec import ACK
from osysd.devices.osys.shared.core import Note, TerminalCore

#: How long a part counts as missing before we ask again, since the terminal may have been replaced.
_VERDICT_SECONDS = 60.0
#: A command that timed out after fewer tries was dropped from the queue, which proves nothing.
_TRIES_FOR_PROOF = 2


class OptionalPart:
    def __init__(self, terminal: TerminalCore, name: str) -> None:
        self._terminal = terminal
        self._name = name
        self._has_answered = Note(terminal, f"has {name}")
        self._missing_since: float | None = None
        self._ignored: bytes | None = None

    @property
    def missing(self) -> bool:
        return self._missing_since is not None

    @property
    def has_answered(self) -> bool:
        return bool(self._has_answered.get())

    @property
    def missing_for(self) -> float:
        return 0.0 if self._missing_since is None else self._terminal.clock.seconds() - self._missing_since

    def ask_afresh(self) -> None:
        """Forgets all that is known, as if the terminal were new."""
        self._missing_since = self._ignored = None
        self._has_answered.set(False)

    def require(self) -> None:
        if self.missing:
            raise Refused(f"{self._terminal.name} has no {self._name}")

    async def send(self, payload: bytes | Callable[[], bytes]) -> bool:
        """Whether the terminal took the command. False means that it lacks the part."""
        terminal, since = self._terminal, self._missing_since
        if since is not None and terminal.clock.seconds() - since < _VERDICT_SECONDS:
            return False
        tries: list[bytes] = []

        def build() -> bytes:
            tries.append(payload if isinstance(payload, bytes) else payload())
            return tries[-1]

        try:
            reply = await terminal.send(build)
        except Timeout:
            if len(tries) < _TRIES_FOR_PROOF:
                raise
            await terminal.send(b"Z")  # This raises if the terminal is absent, and not only the part.
            if self.has_answered and self._ignored is None:
                # It had the part, so a bad line is the likelier cause. `heal` will try once more.
                self._ignored = tries[0][:3]
                raise Timeout(f"{terminal.name} did not acknowledge a command for its {self._name}") from None
            self._missing_since = terminal.clock.seconds()
            return False
        self._missing_since = None
        # Only an acknowledgement proves the part. An event may have left before the command arrived.
        if reply is not None and reply.message == ACK:
            self._has_answered.set(True)
            if tries[0][:3] == self._ignored:
                self._ignored = None
        return True
