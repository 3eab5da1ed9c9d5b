"""Keeps a server whose own clock is wrong from passing that time on to devices."""

from typing import Any

from twisted.internet.defer import Deferred

from osysd.bus.device import Device
from osysd.core.clock import Timer
from osysd.core.errors import OsysdError, Refused
from osysd.core.interfaces import IEventStore

_CHECK_SECONDS = 1.0


def require_trusted_clock(journal: IEventStore) -> None:
    if not journal.clock_is_trusted:
        raise Refused(
            "the server's clock cannot be trusted (see `status`), so no device is set from it; "
            "correct it, or give the time"
        )


class ClockLines:
    """The lines of `setup` that set a clock. If they were refused, they run when ours is trusted again."""

    def __init__(self, device: Device[Any, Any], *commands: str) -> None:
        self._device = device
        self._commands = frozenset(commands)
        self._timer = Timer(device.clock)

    def repeat_once_trusted(self) -> None:
        """Call it as `setup` starts."""
        if self._device.settings.setup and not self._device.journal.clock_is_trusted:
            self._timer.set(_CHECK_SECONDS, self._check)

    def _check(self) -> None:
        device = self._device
        if device.stopped or not device.online:
            return  # The whole of `setup` runs when it is back.
        if device.journal.clock_is_trusted:
            Deferred.fromCoroutine(self._run())
        else:
            self._timer.set(_CHECK_SECONDS, self._check)

    async def _run(self) -> None:
        try:
            await self._device.run_setup(only=self._commands)
        except OsysdError:
            self._device.heal()
