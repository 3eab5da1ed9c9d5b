"""What both kinds of bus do for their terminals: create them, and keep their clocks right."""

from datetime import datetime, timedelta
from typing import Any

from twisted.internet.defer import Deferred

from osysd.bus.family import BusConfig, Context
from osysd.core.clock import Timer
from osysd.devices.osys.codec import BROADCAST
from osysd.devices.osys.settings import DialectS, TerminalSettings
from osysd.devices.osys.shared.display.screen import MODELS, Screen
from osysd.devices.osys.shared.terminal import Terminal, TerminalBus

_CLOCK_CHECK_SECONDS = 5.0
_CLOCK_SET_SECONDS = 6 * 3600.0
_CLOCK_STEP_SECONDS = 2.0
#: A terminal that is too busy ever to be seen empty has its clock moved after this long.
_LONGEST_PUT_OFF_SECONDS = 600.0


class OsysNetwork(TerminalBus[DialectS]):
    def __init__(self, context: Context, config: BusConfig[DialectS, TerminalSettings]) -> None:
        super().__init__(context, config)
        self.devices = {name: Terminal(self, name, settings) for name, settings in config.devices.items()}
        self.everyone = Terminal(self, f"{self.name}:all", self._bare_settings(BROADCAST))
        self._clock_timer = Timer(context.clock)
        self._clocks_set = self._clock_reading()
        self._clocks_set_at = context.clock.seconds()

    def add_unconfigured(self, address: int, **settings: str) -> Terminal:
        name = f"{self.name}:{address:02d}" + "".join(f"@{value}" for value in settings.values())
        terminal = Terminal(self, name, self._bare_settings(address, **settings), configured=False)
        terminal.faults.report(
            "unconfigured", "is not in the configuration; its events are kept under this name"
        )
        self.devices[name] = terminal
        return terminal

    def dismiss(self, device: Terminal) -> None:
        device.stop()

    def admit(self, name: str, settings: TerminalSettings) -> Terminal:
        """The terminal takes the place of any that was known only by this address."""
        address, *host = settings.identity
        for other in [each for each in self.devices.values() if not each.configured]:
            if other.address == address and (not any(host) or other.settings.identity == settings.identity):
                self.dismiss(other)
                del self.devices[other.name]
        return Terminal(self, name, settings)

    def welcome(self, admitted: list[Terminal]) -> None:
        for terminal in self.devices.values():
            terminal.lateness.fit_to(self.config)
        everyone, settings = self.everyone, self._bare_settings(BROADCAST)
        if everyone is not None and everyone.settings.model != settings.model:
            everyone.settings, everyone.screen = settings, Screen(MODELS[settings.model])

    def keep_clocks(self) -> None:
        """Sets the terminals' clocks when summer time changes or our clock steps, and against drift."""
        self._clock_timer.set(_CLOCK_CHECK_SECONDS, self.keep_clocks)
        reading, now = self._clock_reading(), self.context.clock.seconds()
        moved = abs(reading - self._clocks_set) > _CLOCK_STEP_SECONDS
        if moved or now - self._clocks_set_at > _CLOCK_SET_SECONDS:
            self._clocks_set, self._clocks_set_at = reading, now
            for terminal in self.devices.values():
                if terminal.online and terminal.configured:
                    Deferred.fromCoroutine(terminal.keep_clock())
        for terminal in self.devices.values():
            put_off_at = terminal.timekeeper.put_off_at
            is_overdue = put_off_at is not None and now - put_off_at > _LONGEST_PUT_OFF_SECONDS
            if is_overdue and terminal.online and not terminal.watchdog.may_have_lapsed:
                Deferred.fromCoroutine(terminal.keep_clock(may_move=True))

    def stop_devices(self) -> None:
        self._clock_timer.cancel()
        super().stop_devices()

    def _clock_reading(self) -> float:
        """Local time less monotonic time: constant until the wall clock or the zone's offset moves."""
        wall = self.context.clock.wall()
        offset = datetime.fromtimestamp(wall, self.context.zone).utcoffset() or timedelta()
        return wall + offset.total_seconds() - self.context.clock.seconds()

    def _bare_settings(self, address: int, **settings: str) -> TerminalSettings:
        # Broadcast text is laid out for the model that the terminals share, if they share one.
        models = {device.model for device in self.config.devices.values()}
        values: dict[str, Any] = {"bus": self.name, "address": address, **settings}
        if len(models) == 1:
            values["model"] = models.pop()
        return self.config.family.device_settings.model_construct(**values)
