"""A recorder on its bus: reads, writes, presence and samples."""

from collections.abc import AsyncIterator, Callable, Collection, Iterable
from contextlib import asynccontextmanager
from itertools import groupby
from typing import Any, TypeVar

from osysd.bus.exchange import UNEXPECTED, UNRELATED, Timing
from osysd.bus.family import BusConfig, Context
from osysd.bus.instrument import InstrumentBus
from osysd.bus.sampling import Sample, SampledInstrument
from osysd.bus.servertime import ClockLines
from osysd.core.errors import Refused
from osysd.devices.linax import codec
from osysd.devices.linax.codec import Telegram
from osysd.devices.linax.parameters import CHANNELS, STATUS, Parameter, in_field
from osysd.devices.linax.readings import Scale, sample_of
from osysd.devices.linax.scales import Scales, channels_shaped_by
from osysd.devices.linax.settings import LinaxSettings, RecorderSettings

_T = TypeVar("_T")

_STATUS = in_field(STATUS)


class Recorder(SampledInstrument[LinaxSettings, RecorderSettings]):
    def __init__(
        self,
        bus: InstrumentBus[LinaxSettings, RecorderSettings],
        name: str,
        settings: RecorderSettings,
        *,
        broadcast: bool = False,
    ) -> None:
        super().__init__(bus, name, settings, broadcast=broadcast)
        self._passed_self_test: bool | None = None
        self._self_test_due = 0.0
        self._scales = Scales(self, lambda parameters: self.read(parameters, background=True))
        self._clock_lines = ClockLines(self, "set-clock")

    def telegram(self, function: int, data: bytes = b"") -> Telegram:
        return codec.request(self.settings.address, self.bus.config.settings.master_address, function, data)

    async def ask(
        self,
        request: Telegram,
        understand: Callable[[Telegram], _T | None],
        refusal: str,
        *,
        repeatable: bool = True,
        background: bool = False,
        also_from: int | None = None,
    ) -> _T:
        """`understand` gives None for what is not the answer. `refusal` says what a NAK means."""

        def accept(answer: Telegram) -> Any:
            is_ours = answer.destination == request.source and answer.source in (
                request.destination,
                also_from,
            )
            # With equal addresses, our own request is addressed like an answer.
            if not is_ours or answer == request:
                return UNRELATED
            if (result := understand(answer)) is not None:
                return result
            if codec.verdict(answer) is False:
                raise Refused(f"{self.name} refused {refusal}")
            return UNEXPECTED

        result: _T = await self.exchange(
            request.encode(), accept, repeatable=repeatable, background=background
        )
        return result

    async def write(
        self,
        field: int,
        offset: int,
        data: bytes,
        refusal: str,
        *,
        repeatable: bool = True,
        also_from: int | None = None,
    ) -> None:
        request = self.telegram(codec.WRITE, codec.header(field, offset, len(data)) + data)
        if self.broadcast:
            await self.exchange(request.encode(), None, repeatable=repeatable)
        else:
            await self.ask(request, _acknowledgement, refusal, repeatable=repeatable, also_from=also_from)

    async def read_bytes(
        self, parameters: Iterable[Parameter], background: bool = False
    ) -> dict[Parameter, bytes]:
        """One read for each field, from the first of its parameters to the last."""
        found: dict[Parameter, bytes] = {}
        for field, group in groupby(sorted(parameters, key=lambda p: p.field), lambda p: p.field):
            wanted = list(group)
            start, end = min(p.offset for p in wanted), max(p.end for p in wanted)
            data = await self._read(field, start, end - start, background)
            found |= {p: data[p.offset - start : p.end - start] for p in wanted}
        return found

    async def read(self, parameters: Iterable[Parameter], background: bool = False) -> dict[str, Any]:
        """Values by name."""
        found = await self.read_bytes(parameters, background)
        return {parameter.name: parameter.format.decode(data) for parameter, data in found.items()}

    async def self_test(self, background: bool = False) -> bool:
        request = self.telegram(codec.SELF_TEST)
        passed = await self.ask(request, codec.verdict, "its self-test", background=background)
        if not passed and self._passed_self_test is not False:
            self.faults.report("self-test", "fails its self-test: measure lists its alarms")
        self._passed_self_test = passed
        return passed

    async def measure(self) -> Sample:
        status = await self.read(_STATUS)
        async with self._scales.lock:
            return sample_of(status, self._scales.known)

    async def read_scales_again(self, parameters: Collection[Parameter]) -> None:
        """After a read of these, so that samples never disagree with what a client has just been told."""
        for channel in channels_shaped_by(parameters):
            await self._scales.read_again(channel)

    @asynccontextmanager
    async def changing(self, parameters: Collection[Parameter]) -> AsyncIterator[None]:
        """Around writes. A unit that they may change is unknown until it has been read again."""
        channels = channels_shaped_by(parameters)
        recorders: list[Recorder] = list(self.bus.devices.values()) if self.broadcast else [self]
        for recorder in recorders:
            recorder._scales.begin_write(channels)
        try:
            yield
        finally:
            for recorder in recorders:
                recorder._scales.end_write(channels)
        if channels and not self.broadcast:
            await self._scales.read_missing()

    async def probe(self) -> None:
        self._self_test_due = self.clock.seconds() + self._presence_seconds
        await self.self_test(background=True)
        self._self_test_due = self.probe_at = self.clock.seconds() + self._presence_seconds

    def heard(self) -> None:
        super().heard()
        # Any answer proves presence, but none stands in for the self-test.
        self.probe_at = min(self.probe_at, self._self_test_due)

    def set_online(self, online: bool) -> None:
        if not online:
            self._passed_self_test = None
        super().set_online(online)

    async def sample(self) -> Sample:
        return sample_of(await self.read(_STATUS, background=True), self._scales.known)

    async def restore(self) -> None:
        await self._scales.start()
        await super().restore()

    async def run_setup(self, only: frozenset[str] | None = None) -> None:
        self._clock_lines.repeat_once_trusted()
        await super().run_setup(only)

    def stop(self) -> None:
        super().stop()
        self._scales.stop()

    def state(self) -> dict[str, Any]:
        ranges = {channel: self._scales.known.get(channel, Scale()).range for channel in CHANNELS}
        return super().state() | {"ranges": ranges, "self_test_passed": self._passed_self_test}

    @property
    def ready_to_sample(self) -> bool:
        """A sample waits for settings that are being read, so that it has its units."""
        return not self._scales.lock.locked

    async def _read(self, field: int, offset: int, count: int, background: bool) -> bytes:
        asked = codec.header(field, offset, count)
        return await self.ask(
            self.telegram(codec.READ, asked),
            lambda answer: codec.field_data(answer, asked),
            f"a read of field {field:02X}H",
            background=background,
        )


def _acknowledgement(answer: Telegram) -> bool | None:
    return codec.verdict(answer) or None


class LinaxBus(InstrumentBus[LinaxSettings, RecorderSettings, Recorder]):
    def __init__(self, context: Context, config: BusConfig[LinaxSettings, RecorderSettings]) -> None:
        window = config.settings.reply_window
        # Nothing says when a broadcast has been dealt with, so it gets as long as an answer may take.
        timing = Timing(window, codec.LONGEST_TELEGRAM, quiet=config.settings.sync_time, settle=window)
        super().__init__(context, config, Recorder, codec.TelegramDecoder(), timing)
        self.add_broadcast(codec.BROADCAST)
