"""Keeps a recorder's units and ranges up to date, as they can change at its front panel at any time."""

from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Iterable
from itertools import cycle
from typing import Any

from twisted.internet.defer import Deferred, DeferredLock

from osysd.bus.device import Device
from osysd.core.clock import Timer
from osysd.core.errors import OsysdError, Refused
from osysd.core.faultlog import log_bug
from osysd.devices.linax.parameters import CHANNELS, Parameter
from osysd.devices.linax.readings import SCALE_PARAMETERS, Scale, scale_of

_RETRY_SECONDS = 30.0
#: One channel is read this often, so that all four are within a minute and no sample waits long.
_TURN_SECONDS = 12.0


def channels_shaped_by(parameters: Collection[Parameter]) -> list[str]:
    return [c for c in CHANNELS if any(parameter in parameters for parameter in SCALE_PARAMETERS[c])]


class Scales:
    """`read` asks in the background, with one try: retries that go unanswered would put it offline."""

    def __init__(self, device: Device, read: Callable[[list[Parameter]], Awaitable[dict[str, Any]]]) -> None:
        self._device, self._read = device, read
        #: A channel is missing while its settings are not known.
        self.known: dict[str, Scale] = {}
        #: Held while missing channels are being read.
        self.lock = DeferredLock()
        self._fitted: set[str] = set()
        self._writes: Counter[str] = Counter()
        self._turns = cycle(CHANNELS)
        self._retry_timer, self._turn_timer = Timer(device.clock), Timer(device.clock)

    async def start(self) -> None:
        """For each time that the recorder comes online, as it may be another one."""
        self._fitted.clear()
        self._forget(CHANNELS)
        self._next_turn()
        await self.read_missing()

    def stop(self) -> None:
        self._retry_timer.cancel()
        self._turn_timer.cancel()

    def begin_write(self, channels: list[str]) -> None:
        self._writes.update(channels)
        self._forget(channels)

    def end_write(self, channels: list[str]) -> None:
        self._writes.subtract(channels)
        if channels:
            self._read_missing_in(0)

    async def read_missing(self) -> None:
        self._retry_timer.cancel()
        async with self.lock:
            for channel in CHANNELS:
                if channel not in self.known and not await self._learn(channel):
                    return

    async def read_again(self, channel: str) -> None:
        """What is known stays in use meanwhile, and outlasts one lost answer."""
        if not await self._learn(channel) and channel in self.known and not await self._learn(channel):
            self._forget([channel])

    async def _learn(self, channel: str) -> bool:
        """False if the recorder gave no answer."""
        if not self._device.online:
            return False
        try:
            scale = scale_of(channel, await self._read(SCALE_PARAMETERS[channel]))
            self._fitted.add(channel)
        except OsysdError as error:
            is_refusal = isinstance(error, Refused)
            # A recorder with fewer pens answers for its first channel, and refuses those that it lacks.
            if is_refusal and CHANNELS[0] in self._fitted and channel not in self._fitted:
                scale = Scale(off=True)
            else:
                self._device.faults.report("units", f"the unit of {channel} could not be read: {error}")
                self._read_missing_in(_RETRY_SECONDS)
                if is_refusal:
                    self._forget([channel])
                return is_refusal
        except Exception:
            log_bug(self._device.name)
            return True
        # During a write, this answer may be from before it.
        if not self._writes[channel]:
            self.known[channel] = scale
        return True

    def _forget(self, channels: Iterable[str]) -> None:
        for channel in channels:
            self.known.pop(channel, None)

    def _read_missing_in(self, seconds: float) -> None:
        if not self._device.stopped:
            self._retry_timer.set(seconds, lambda: Deferred.fromCoroutine(self.read_missing()))

    def _next_turn(self) -> None:
        if self._device.online and not self._device.stopped:
            self._turn_timer.set(_TURN_SECONDS, self._take_turn)

    def _take_turn(self) -> None:
        self._next_turn()
        if (channel := next(self._turns)) in self.known:
            Deferred.fromCoroutine(self.read_again(channel))
