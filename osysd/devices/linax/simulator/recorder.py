"""The recorder's state, apart from its telegrams.

It sets no timer: whatever reads or changes it first catches up with the clock.
"""

import math
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, tzinfo
from typing import Any

from osysd.core.clock import Clock
from osysd.devices.linax.simulator import actions, fields
from osysd.devices.linax.simulator.calendar import Calendar
from osysd.devices.linax.simulator.channels import Channels
from osysd.devices.linax.simulator.characters import CODES, to_text
from osysd.devices.linax.simulator.fields import SYSTEM, TEXT_WIDTH
from osysd.devices.linax.simulator.memory import Memory
from osysd.devices.linax.simulator.printer import REMEMBERED_LINES, Printer
from osysd.sim.device import SimulatedDevice

_QUEUE_FULL_ALARM = 12
# The manual doesn't give this speed.
_SLOW_MM_H = 1.0
# What intervals and inputs can print: the eight text lines, then these two.
_VALUES_ITEM, _DATE_ITEM = 8, 9
_ITEMS = range(10)
_WITH_TIME, _WITH_DATE = 1, 2


class SimulatedRecorder(SimulatedDevice):
    """A power cut loses the print queue and unsaved parameters. The clock runs on."""

    actions = actions.ACTIONS

    def __init__(self, clock: Clock, address: int, zone: tzinfo = UTC) -> None:
        if not 0 <= address <= 126:
            raise ValueError(f"a recorder's address is from 0 to 126, not {address}")
        super().__init__(clock)
        self.self_test_ok = True
        #: False while the lengths in its identification don't fit the strings.
        self.identity_ok = True
        self._now = clock.seconds()
        self._running = True
        self._memory = Memory(address)
        self._channels = Channels(self._memory)
        self._printer = Printer(self._now)
        self._calendar = Calendar(datetime.fromtimestamp(clock.wall(), zone), self._now)
        self._inputs: set[int] = set()
        self._alarms: set[int] = set()
        self._exceeded: set[int] = set()
        self._feed = "speed1"

    @property
    def address(self) -> int:
        return self._memory.byte(SYSTEM, fields.ADDRESS)

    @property
    def baud(self) -> int:
        return fields.BAUDS[self._memory.byte(SYSTEM, fields.BAUD)]

    # What the line asks for.

    def read(self, field: int, offset: int, count: int) -> bytes | None:
        """None if there is no such part of a field."""
        self._catch_up()
        if self._lacks(field):
            return None
        if field == fields.STATUS:
            image = self._status()
        elif field == fields.DATE:
            image = self._calendar.image(self._now)
        elif field == fields.CALIBRATION:
            image = fields.CALIBRATION_DATA
        else:
            image = self._memory.fields.get(field, b"")
        return image[offset : offset + count] if count and offset + count <= len(image) else None

    def write(self, field: int, offset: int, data: bytes) -> bool:
        """Whether the recorder acknowledges it."""
        with self._changing():
            self._memory.postpone_saving(self._now)
            if not data or self._lacks(field):
                return False
            if field in (fields.CALIBRATION, fields.STATUS):
                # Well received, so acknowledged, and then ignored.
                return True
            if field == fields.DATE:
                return self._calendar.write(offset, data, self._now)
            if field == fields.PRINTER:
                return self._print_line(data, stamp=offset)
            return self._memory.write(field, offset, data)

    def queued(self) -> int:
        self._catch_up()
        return len(self._printer.queue)

    def _lacks(self, field: int) -> bool:
        return any(field == at and name not in self._channels.fitted for name, at in fields.CHANNELS.items())

    # What an operator does.

    def set_sensor(self, channel: str, condition: str) -> None:
        with self._changing():
            self._channels.faults[actions.CHANNEL.parse(channel)] = actions.CONDITION.parse(condition)
            self._channels.faults = {name: f for name, f in self._channels.faults.items() if f != "ok"}

    def switch_channel(self, channel: str, on: bool) -> None:
        with self._changing():
            self._channels.switch(actions.CHANNEL.parse(channel), on)

    def set_degrees(self, channel: str, unit: str) -> None:
        with self._changing():
            self._channels.set_fahrenheit(actions.CHANNEL.parse(channel), actions.DEGREES.parse(unit) == "F")

    def set_pens(self, count: int) -> None:
        with self._changing():
            self._channels.fitted = list(fields.CHANNELS)[: actions.PENS.parse(count)]

    def set_least_span(self, percent: int) -> None:
        self._memory.least_span = actions.PERCENT.parse(percent) / 100

    def set_identity(self, ok: bool) -> None:
        self.identity_ok = ok

    def signal(self, channel: str, value: float) -> None:
        with self._changing():
            self._channels.pinned[actions.CHANNEL.parse(channel)] = float(actions.VALUE.parse(value))

    def release(self, channel: str) -> None:
        with self._changing():
            self._channels.pinned.pop(actions.CHANNEL.parse(channel), None)

    def set_input(self, number: int, state: bool) -> None:
        number = actions.INPUT.parse(number)
        with self._changing():
            if not state:
                self._inputs.discard(number)
            elif number not in self._inputs:
                self._inputs.add(number)
                for item in _ITEMS:
                    if self._memory.byte(fields.ASSIGNMENTS, fields.TRIGGERS + item) == number:
                        self._print_item(item, self._now)

    def set_alarm(self, bit: int, state: bool) -> None:
        change = self._alarms.add if state else self._alarms.discard
        change(actions.BIT.parse(bit))

    def set_self_test(self, ok: bool) -> None:
        self.self_test_ok = ok

    def set_baud(self, rate: int) -> None:
        self._memory.set_for_good(SYSTEM, fields.BAUD, fields.BAUDS.index(actions.RATE.parse(rate)))

    def load_paper(self, length_mm: int) -> None:
        with self._changing():
            self._printer.paper_mm = actions.LENGTH.parse(length_mm)

    def set_feed(self, feed: str) -> None:
        with self._changing():
            self._feed = actions.FEED.parse(feed)

    def power_lost(self) -> None:
        self._catch_up()
        self._running = False
        self._memory.lose_unsaved()
        self._printer.queue.clear()
        self._exceeded.clear()

    def power_returned(self) -> None:
        self._catch_up()
        self._running = True

    def state(self) -> dict[str, Any]:
        self._catch_up()
        return super().state() | {
            "address": self.address,
            "baud": self.baud,
            "clock": self._calendar.at(self._now).isoformat(timespec="seconds"),
            "values": {
                name: None if math.isnan(value) else value
                for name, value in self._channels.values(self._now).items()
            },
            "pinned": list(self._channels.pinned),
            "inputs": sorted(self._inputs),
            "outputs": sorted(self._outputs()),
            "alarms": sorted(self._raised_alarms()),
            "self_test": self.self_test_ok,
            "speed_mm_h": self._speed(),
            "paper_mm": math.ceil(self._printer.paper_mm),
            "queue": len(self._printer.queue),
            "printed": list(self._printer.printed),
            "saved": self._memory.saved,
        }

    # The passing of time.

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """The past runs on the old settings; what the change sets off happens at once."""
        self._catch_up()
        before = self._speed()
        yield
        if self._speed() != before and self._memory.byte(SYSTEM, fields.PRINT_SPEED):
            self._printer.add(f"{self._speed():g} mm/h")
        self._watch_limits()

    def _catch_up(self) -> None:
        now, speed = self.clock.seconds(), self._speed()
        if self._running:
            self._memory.save_if_due(now)
            for moment, item in sorted(self._periodic_prints(self._now, now)):
                self._printer.run_until(moment, speed)
                self._print_item(item, moment)
        self._printer.run_until(now, speed)
        self._now = now
        self._watch_limits()

    def _periodic_prints(self, after: float, until: float) -> Iterator[tuple[float, int]]:
        for item in _ITEMS:
            if every := fields.INTERVAL_MINUTES[self._memory.byte(fields.INTERVALS, item)]:
                hour, minute = divmod(self._memory.word(fields.SYNC_TIMES, 2 * item), 256)
                moments = self._calendar.occurrences(
                    hour * 60 + minute, every, after, until, REMEMBERED_LINES
                )
                yield from ((moment, item) for moment in moments)

    def _watch_limits(self) -> None:
        """A wave that crosses a limit and comes back between two looks prints nothing."""
        limits = self._channels.exceeded(self._now) if self._running else []
        for limit in limits:
            if limit.text and limit.bit not in self._exceeded:
                self._print_item(limit.text - 1, self._now)
        self._exceeded = {limit.bit for limit in limits}

    # Printing.

    def _print_line(self, codes: bytes, stamp: int) -> bool:
        if stamp > _WITH_DATE | _WITH_TIME or len(codes) != TEXT_WIDTH:
            return False
        if any(code not in CODES for code in codes):
            return False
        return self._printer.add(" ".join([to_text(codes), *self._stamp(stamp, self._now)]))

    def _print_item(self, item: int, moment: float) -> None:
        if not self._running:
            return
        if item == _VALUES_ITEM:
            line = " ".join(f"{value:g}" for value in self._channels.values(moment).values())
        elif item == _DATE_ITEM:
            line = " ".join(self._stamp(_WITH_DATE | _WITH_TIME, moment))
        else:
            line = to_text(self._memory.fields[fields.TEXTS][item * TEXT_WIDTH :][:TEXT_WIDTH])
        self._printer.add(line)

    def _stamp(self, parts: int, moment: float) -> Iterator[str]:
        local, american = self._calendar.at(moment), self._memory.byte(SYSTEM, fields.AMERICAN)
        if parts & _WITH_DATE:
            yield f"{local:%m/%d/%y}" if american else f"{local:%d.%m.%y}"
        if parts & _WITH_TIME:
            yield f"{local:%I:%M}{'AM' if local.hour < 12 else 'PM'}" if american else f"{local:%H:%M}"

    # The status field.

    def _speed(self) -> float:
        if not self._running:
            return 0
        if self._feed == "slow" and self._memory.byte(SYSTEM, fields.SLOW_FEED):
            return _SLOW_MM_H
        return fields.SPEEDS_MM_H[self._memory.byte(SYSTEM, fields.SPEED + (self._feed == "speed2"))]

    def _outputs(self) -> set[int]:
        if not self._running:
            return set()
        relays = {limit.relay for limit in self._channels.exceeded(self._now)}
        if not self._printer.paper_mm:
            relays.add(self._memory.byte(SYSTEM, fields.PAPER_RELAY))
        return relays - {0}

    def _raised_alarms(self) -> set[int]:
        return self._alarms | {_QUEUE_FULL_ALARM} if self._printer.full else self._alarms

    def _status(self) -> bytes:
        paper = math.ceil(self._printer.paper_mm / 10)  # in cm
        return struct.pack(
            ">4f4B2I5BH",
            *self._channels.values(self._now).values(),
            _bits(self._inputs, first=1),
            _bits(self._outputs(), first=1),
            self._feed == "speed2",
            self._feed == "slow",
            _bits(self._raised_alarms()),
            paper,
            # The manual's word of limits overlaps the next byte; eight limits fit in the first.
            _bits(self._exceeded),
            _bits(range(len(self._channels.fitted))),
            1,  # a universal channel card
            1,  # inputs and outputs fitted
            1,  # a print head fitted
            paper,
        )


def _bits(numbers: Iterable[int], first: int = 0) -> int:
    return sum(1 << (number - first) for number in numbers)


# A catalogue does not know its handlers' types, so this line has mypy compare the two.
_HAS_CONTROLS: type[actions.Controls] = SimulatedRecorder
