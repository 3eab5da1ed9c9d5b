"""Reads recorders and meters at an interval, and turns the readings into events."""

from collections.abc import Mapping
from typing import Any

import attrs
from pydantic import Field
from twisted.internet.defer import Deferred
from typing_extensions import TypeVar

from osysd.bus.family import BusConfig
from osysd.bus.instrument import Instrument, InstrumentBus
from osysd.bus.settings import BusSettings, DeviceSettings, SerialS
from osysd.core.clock import Timer, iso_time
from osysd.core.errors import OsysdError
from osysd.core.events import Event
from osysd.core.faultlog import log_bug

_STALE_INTERVALS = 3
_POSTPONE_SECONDS = 0.05
_COMFORTABLE_LOAD = 0.9


class SampledSettings(DeviceSettings):
    every: float = Field(default=1.0, ge=0, le=86_400)
    dead_band: float = Field(default=0.0, ge=0)


@attrs.frozen
class Sample:
    #: The value of each channel. None is a bad reading.
    values: Mapping[str, float | None]
    units: Mapping[str, str | None]
    alarms: Mapping[str, bool] = attrs.Factory(dict)
    #: More keys for the event and the state.
    details: Mapping[str, Any] = attrs.Factory(dict)

    @property
    def quality(self) -> str:
        return "bad" if None in self.values.values() else "good"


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
        self._read_at = 0.0
        self._stored: Sample | None = None
        self._alarms: Mapping[str, bool] | None = None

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
            if online and self.settings.every and not self.stopped:
                self._due = self.clock.seconds()
                self._timer.set(0, self._tick)

    def stop(self) -> None:
        super().stop()
        self._timer.cancel()

    def state(self) -> dict[str, Any]:
        old = self.clock.seconds() - self._read_at > max(2.0, _STALE_INTERVALS * self.settings.every)
        reading = self._reading and self._reading | {"stale": old or not self.online}
        return super().state() | {"every": self.settings.every, "reading": reading}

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
            self._record(await self.sample())
        except OsysdError as error:
            if self.online:
                self.faults.report("sample", f"no reading: {error}")
        except Exception:
            log_bug(self.name)
        self._sampling = False

    def _record(self, sample: Sample) -> None:
        acquired = iso_time(self.clock.wall())
        data = {
            "values": dict(sample.values),
            "units": dict(sample.units),
            "quality": sample.quality,
            "acquired": acquired,
            **sample.details,
        }
        self._reading = data | {"alarms": [name for name, active in sample.alarms.items() if active]}
        self._read_at = self.clock.seconds()
        events = []
        if self._has_moved(sample):
            self._stored = sample
            events.append(Event("measurement", data))
        # An alarm found at the first reading may have begun long ago. `initial` says so.
        initial, before = self._alarms is None, self._alarms or {}
        for name, active in sample.alarms.items():
            if active != before.get(name, False):
                events.append(
                    Event(
                        "alarm", {"alarm": name, "active": active, "acquired": acquired, "initial": initial}
                    )
                )
        self._alarms = sample.alarms
        if events:
            self.emit(*events)

    def _has_moved(self, sample: Sample) -> bool:
        """Whether a value has left its dead band, around the last one stored so that slow drift shows."""
        band, stored = self.settings.dead_band, self._stored
        if not band or stored is None or stored.units != sample.units:
            return True
        for channel, value in sample.values.items():
            before = stored.values[channel]
            if value is None or before is None:
                if value != before:
                    return True
            elif abs(value - before) >= band * (1 - 1e-9):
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
