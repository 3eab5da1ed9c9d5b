"""Reads recorders and meters at an interval, and turns the readings into events."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, ClassVar

import attrs
from pydantic import Field, field_validator
from twisted.internet.defer import Deferred
from typing_extensions import TypeVar

from osysd.bus.alarms import AlarmRecord
from osysd.bus.family import BusConfig
from osysd.bus.instrument import Instrument, InstrumentBus
from osysd.bus.settings import BusSettings, DeviceSettings, SerialS
from osysd.core.clock import Timer, iso_time
from osysd.core.errors import OsysdError, did_you_mean, quoted
from osysd.core.events import Event
from osysd.core.faultlog import log_bug

_STALE_INTERVALS = 3
_POSTPONE_SECONDS = 0.05
_COMFORTABLE_LOAD = 0.9
_FAULTY = frozenset({"bad", "overrange", "underrange"})


class SampledSettings(DeviceSettings):
    #: The names that a `dead_band` table may use. A family that lists none has them unchecked.
    channels: ClassVar[tuple[str, ...]] = ()

    every: float = Field(default=1.0, ge=0, le=86_400)
    dead_band: float | dict[str, float] = 0.0

    @field_validator("dead_band", mode="before")
    @classmethod
    def _check_dead_band(cls, given: Any) -> float | dict[str, float]:
        if not isinstance(given, dict):
            return _band(given, "must be a number from 0, or a table of them by channel")
        for name in given:
            if cls.channels and name not in cls.channels:
                hint = did_you_mean(name, cls.channels) or f"; the channels are {', '.join(cls.channels)}"
                raise ValueError(f"there is no channel {quoted(name)}{hint}")
        return {name: _band(band, f"{name} must be a number from 0") for name, band in given.items()}


def _band(given: Any, rule: str) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(given, bool) and 0 <= float(given) < math.inf:
            return float(given)
    raise ValueError(f"{rule}, not {quoted(given)}")


@attrs.frozen
class Sample:
    #: The value of each channel. None is a bad reading, unless `verdicts` says that the channel is off.
    values: Mapping[str, float | None]
    units: Mapping[str, str | None]
    alarms: Mapping[str, bool] = attrs.Factory(dict)
    #: More keys for the event and the state.
    details: Mapping[str, Any] = attrs.Factory(dict)
    #: The quality of the channels that the family has judged. Any other is good unless its value is None.
    verdicts: Mapping[str, str] = attrs.Factory(dict)
    #: The keys of `details` whose every change is an event, whatever the dead band.
    watched: tuple[str, ...] = ()

    @property
    def qualities(self) -> dict[str, str]:
        return {
            channel: self.verdicts.get(channel, "bad" if value is None else "good")
            for channel, value in self.values.items()
        }

    @property
    def quality(self) -> str:
        return "good" if _FAULTY.isdisjoint(self.qualities.values()) else "bad"

    @property
    def active_alarms(self) -> list[str]:
        return [name for name, active in self.alarms.items() if active]


_DS = TypeVar("_DS", bound=SampledSettings, covariant=True, default=Any)


class SampledInstrument(Instrument[SerialS, _DS]):
    """A family's subclass gives `sample`."""

    def __init__(
        self, bus: InstrumentBus[SerialS, _DS], name: str, settings: _DS, *, broadcast: bool = False
    ) -> None:
        super().__init__(bus, name, settings, broadcast=broadcast)
        self._timer = Timer(self.clock)
        self._due = 0.0
        self._sampling = False
        self._asked_at = 0.0
        self._reading: dict[str, Any] | None = None
        self._fresh_until = -math.inf
        self._stored: Sample | None = None
        self._alarms = AlarmRecord(self.journal, bus.name, name, settings.formerly)

    async def sample(self) -> Sample:
        """Reads the device with `background=True`."""
        raise NotImplementedError

    @property
    def ready_to_sample(self) -> bool:
        """While this is False, a sample is put off for a moment, and no overrun is counted."""
        return True

    def set_online(self, online: bool) -> None:
        changed = online != self.online
        super().set_online(online)
        if changed:
            self._timer.cancel()
            self._stored = None
            self._fresh_until = -math.inf
            if not self.stopped:
                self._alarms.load()
                if not self.settings.every:
                    self._alarms.end_all(self.clock)
            if online and self.settings.every and not self.stopped:
                self._due = self.clock.seconds()
                self._timer.set(0, self._tick)

    def stop(self) -> None:
        super().stop()
        self._timer.cancel()

    def state(self) -> dict[str, Any]:
        stale = self.clock.seconds() > self._fresh_until or not self.online
        reading = self._reading and self._reading | {"stale": stale}
        alarms = self._reading["alarms"] if self._reading else self._alarms.active
        return super().state() | {"every": self.settings.every, "reading": reading, "alarms": alarms}

    def _tick(self) -> None:
        now = self.clock.seconds()
        if not self.ready_to_sample:
            self._due = now + _POSTPONE_SECONDS
            self._timer.set(_POSTPONE_SECONDS, self._tick)
            return
        self._due = max(self._due + self.settings.every, now)
        self._timer.set(self._due - now or self.settings.every, self._tick)
        if self._sampling:
            # The previous sample is still being read, so this one is skipped. That is an overrun unless
            # the device is failing to answer. Waiting for a late answer is no reason to warn of load.
            if not self.misses:
                self.bus.counters.overruns += 1
                if self._asked_at >= self.bus.line.owed_until:
                    message = "samples are asked for faster than the line can carry them"
                    self.bus.faults.report("overrun", message)
        else:
            self._asked_at = now
            Deferred.fromCoroutine(self._take_sample())

    async def _take_sample(self) -> None:
        self._sampling = True
        try:
            self._record(await self._sample_or_ask_again())
        except OsysdError as error:
            self._fresh_until = -math.inf
            if self.online:
                self.faults.report("sample", f"no reading: {error}")
        except Exception:
            log_bug(self.name)
        self._sampling = False

    async def _sample_or_ask_again(self) -> Sample:
        """One spoilt answer must not cost a whole interval."""
        try:
            return await self.sample()
        except OsysdError:
            if not self.online:
                raise
        return await self.sample()

    def _record(self, sample: Sample) -> None:
        acquired = iso_time(self.clock.wall())
        data = {
            "values": dict(sample.values),
            "units": dict(sample.units),
            "quality": sample.quality,
            "qualities": sample.qualities,
            "acquired": acquired,
            **sample.details,
        }
        # A change found at the first reading may have happened long ago. `initial` says so.
        initial = self._reading is None
        self._reading = data | {"alarms": sample.active_alarms}
        self._fresh_until = self.clock.seconds() + max(2.0, _STALE_INTERVALS * self.settings.every)
        if self._has_moved(sample):
            self._stored = sample
            self.emit(Event("measurement", data))
        # Once stopped, the record of this name's alarms belongs to the device that replaces this one.
        if not self.stopped:
            self._alarms.announce(sample.active_alarms, acquired=acquired, initial=initial)

    def _has_moved(self, sample: Sample) -> bool:
        """Whether a value has left its dead band, around the last one stored so that slow drift shows."""
        bands, stored = self.settings.dead_band, self._stored
        if (
            not bands
            or stored is None
            or (stored.units, stored.qualities) != (sample.units, sample.qualities)
        ):
            return True
        if any(stored.details.get(key) != sample.details.get(key) for key in sample.watched):
            return True
        for channel, value in sample.values.items():
            before = stored.values[channel]
            band = bands.get(channel, 0.0) if isinstance(bands, dict) else bands
            if value != before and (
                value is None or before is None or abs(value - before) >= band * (1 - 1e-9)
            ):
                return True
        return False


def overload_warnings(
    config: BusConfig[BusSettings, SampledSettings], seconds_per_sample: float
) -> list[str]:
    load = sum(seconds_per_sample / device.every for device in config.devices.values() if device.every)
    if load <= _COMFORTABLE_LOAD:
        return []
    sampled = sum(bool(device.every) for device in config.devices.values())
    fitting = sampled * seconds_per_sample / 0.8 + 0.05
    return [
        f"bus.{config.name}: sampling can take {load:.0%} of the line, "
        f"at up to {seconds_per_sample * 1000:.0f} ms a reading, so samples may be merged; "
        f"every = {fitting:.1f} would fit"
    ]
