"""Devices that forget what they show at a power cut and don't say so: we remember it, and send it again."""

from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import Any, Generic, Self

import attrs
from pydantic import Field, field_validator
from twisted.internet.defer import Deferred, DeferredList
from typing_extensions import TypeVar

from osysd.bus.family import BusConfig
from osysd.bus.instrument import Instrument, InstrumentBus
from osysd.bus.settings import BusSettings, DeviceSettings, SerialS
from osysd.core.clock import Timer
from osysd.core.commands import Catalogue, Result
from osysd.core.errors import BadRequest, OsysdError, Refused, quoted
from osysd.core.words import parse_call

#: A device's "memory": the family's frozen record of what the device was asked to show.
M = TypeVar("M")
#: A "step": what one exchange sends to the device.
S = TypeVar("S")


class RefreshedSettings(DeviceSettings):
    refresh_seconds: float = Field(default=30.0, ge=0, le=86_400)

    @field_validator("refresh_seconds")
    @classmethod
    def _leave_time_for_commands(cls, seconds: float) -> float:
        if 0 < seconds < 0.1:
            raise ValueError("must be 0 (off), or at least 0.1 seconds")
        return seconds


@attrs.frozen
class Change(Generic[M, S]):
    steps: Sequence[S]
    #: What to remember once every step has been taken.
    memory: M
    result: Result = attrs.Factory(dict)


@attrs.frozen
class Remembered:
    """A command handler made from `plan`, a pure function of the memory and the command's arguments."""

    plan: Callable[..., Change[Any, Any]]

    async def __call__(self, device: "RefreshedInstrument[Any, Any]", **arguments: Any) -> Result:
        return await device.change(partial(self.plan, **arguments))


_DS = TypeVar("_DS", bound=RefreshedSettings, covariant=True, default=Any)


class RefreshedInstrument(Instrument[SerialS, _DS], Generic[M, S, SerialS, _DS]):
    """A family's subclass gives `blank`, `transmit` and `repaint`.

    Commands and repaints take turns, and each reads `memory` only once its turn has come. So a repaint
    never undoes a newer command. For the same reason, the `setup` commands are applied to `memory` once,
    at the start, and are not run again when the device comes back.
    """

    #: The memory of a device that nothing was asked of.
    blank: M

    def __init__(
        self, bus: InstrumentBus[SerialS, _DS], name: str, settings: _DS, *, broadcast: bool = False
    ) -> None:
        super().__init__(bus, name, settings, broadcast=broadcast)
        self.memory: M = _after_setup(self.blank, self.commands, settings.setup)[0]
        self._from_setup = self.memory
        self._refresh_timer = Timer(self.clock)

    async def transmit(self, step: S) -> None:
        """Returns once the device has taken the step."""
        raise NotImplementedError

    def repaint(self) -> Sequence[S]:
        """The steps that bring the device to `memory`, whatever it shows now."""
        raise NotImplementedError

    def remember(self, memory: M) -> None:
        self.memory = memory

    def inherit(self, previous: Self) -> None:
        self.memory = _rebased(previous.memory, previous._from_setup, self._from_setup)

    def suggests_restart(self, refused: S) -> bool:
        """Whether the device would have taken this step, had it still been as `memory` says."""
        return False

    async def change(self, plan: Callable[[M], Change[M, S]]) -> Result:
        plan(self.memory)  # A trial run, so that bad input is refused at once, even while offline.
        self.require_reachable()
        reached: list[RefreshedInstrument[M, S]] = [self]
        if self.broadcast:
            reached += self.bus.devices.values()
        async with _turn_of_all(reached):
            change = plan(self.memory)
            await self._take(change.steps, reached)
            for device in reached:
                device.remember(plan(device.memory).memory)
        return change.result

    async def restore(self) -> None:
        try:
            async with self.exclusive():
                await self.send_memory()
        finally:
            if self.settings.refresh_seconds and not self.stopped:
                self._refresh_timer.set(self.settings.refresh_seconds, self.heal)

    async def send_memory(self) -> None:
        """Repaints the device. The caller holds `exclusive`."""
        for step in self.repaint():
            try:
                await self.transmit(step)
            except Refused as error:
                self.faults.report("refresh", f"was not fully refreshed: {error}")

    def heard(self) -> None:
        # A power cut can be too short to put the device offline. Its silence is then the only sign.
        was_silent = self.online and self.misses
        super().heard()
        if was_silent:
            self.heal()

    def stop(self) -> None:
        super().stop()
        self._refresh_timer.cancel()

    async def _take(self, steps: Sequence[S], reached: Sequence[Instrument], may_retry: bool = True) -> None:
        for taken, step in enumerate(steps):
            try:
                await self.transmit(step)
            except OsysdError as error:
                if may_retry and isinstance(error, Refused) and self.suggests_restart(step):
                    break
                if taken or not isinstance(error, Refused):
                    # The device may show part of the change, so repaint it from memory.
                    for device in reached:
                        device.heal()
                raise
        else:
            return
        try:
            await self.send_memory()
        except OsysdError:
            self.heal()
            raise
        await self._take(steps, reached, may_retry=False)


def setup_warnings(config: BusConfig[BusSettings, DeviceSettings], blank: object) -> list[str]:
    """Warns of `setup` commands that parse but can't be applied, such as a text with too many lines."""
    return [
        f"device.{name}.setup: {problem}"
        for name, device in config.devices.items()
        for problem in _after_setup(blank, config.family.commands, device.setup)[1]
    ]


def _rebased(now: Any, old_setup: Any, new_setup: Any) -> Any:
    """A memory with what commands have changed since the old `setup`, and the new `setup` elsewhere."""
    if now == old_setup:
        return new_setup
    if old_setup == new_setup:
        return now
    if all(isinstance(each, Mapping) for each in (now, old_setup, new_setup)):
        untouched = {key for key in {*now, *old_setup, *new_setup} if now.get(key) == old_setup.get(key)}
        changed = {key: value for key, value in now.items() if key not in untouched}
        return {key: value for key, value in new_setup.items() if key in untouched} | changed
    if attrs.has(type(now)) and type(now) is type(old_setup) is type(new_setup):
        parts = {
            field.alias: _rebased(*(getattr(each, field.name) for each in (now, old_setup, new_setup)))
            for field in attrs.fields(type(now))
            if field.init
        }
        return attrs.evolve(now, **parts)
    return now


def _after_setup(memory: M, commands: Catalogue, setup: Sequence[str]) -> tuple[M, list[str]]:
    problems = []
    for line in setup:
        command, arguments = parse_call(commands, line)
        if isinstance(command.handler, Remembered):
            try:
                memory = command.handler.plan(memory, **command.check(arguments)).memory
            except BadRequest as error:
                problems.append(f"{quoted(line)} is left out: {error}")
    return memory, problems


@asynccontextmanager
async def _turn_of_all(devices: Sequence[Instrument]) -> AsyncIterator[None]:
    """Holds `exclusive` on all the devices. All are asked at once, so no command overtakes a broadcast."""
    async with AsyncExitStack() as stack:
        turns = [Deferred.fromCoroutine(stack.enter_async_context(each.exclusive())) for each in devices]
        outcomes: list[tuple[bool, Any]] = await DeferredList(turns, consumeErrors=True)
        for granted, failure in outcomes:
            if not granted:
                failure.raiseException()
        yield
