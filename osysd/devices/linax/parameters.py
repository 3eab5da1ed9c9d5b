"""Every parameter of fields 10H to 1EH, by name."""

import math
from collections.abc import Iterator
from typing import Any

import attrs

from osysd.core.errors import BadRequest
from osysd.devices.linax.codec import LAST_ADDRESS
from osysd.devices.linax.formats import (
    Alarms,
    Characters,
    Codes,
    Contacts,
    Flag,
    HourMinute,
    Options,
    Readable,
    Real,
    Whole,
    Writable,
)

SYSTEM, FIRST_CHANNEL, TEXTS, INTERVALS, SYNC_TIMES = 0x10, 0x11, 0x17, 0x18, 0x19
TRIGGERS, CLOCK, CALIBRATION, STATUS, PRINTER = 0x1B, 0x1C, 0x1D, 0x1E, 0xF1

CHANNELS = ("blue", "red", "green", "violet")

#: The inputs that measure a current or a voltage, in the order of their codes, with their units.
ELECTRICAL_INPUTS = {
    "0-20mA": "mA",
    "4-20mA": "mA",
    "+-20mA": "mA",
    "+-10V": "V",
    "+-75mV": "mV",
    "+-20V": "V",
}

#: From bit 0. The bits that have no documented meaning go by their number.
ALARMS = (
    *("cpu", "ram", "external_ram", "clock_link"),
    *("acquisition_timing", "cpu_eeprom_read", "channel_eeprom_read", "calibration_checksum"),
    *("parameter_checksum", "cpu_eeprom_write", "channel_eeprom_write", "watchdog_reset"),
    *("print_queue_full", "print_head_stuck", "clock_power_lost", "too_fast_to_print"),
    *("input_unsupported", "watchdog_reset2"),
    *(f"bit{bit}" for bit in range(18, 32)),
)


@attrs.frozen(eq=False)
class Parameter:
    """One that can only be read."""

    name: str
    field: int
    offset: int
    format: Readable
    help: str
    unit: str = ""

    @property
    def end(self) -> int:
        return self.offset + self.format.size

    @property
    def read_only(self) -> bool:
        return not isinstance(self, Setting)

    def encode(self, value: Any) -> bytes:
        raise BadRequest(f"{self.name} is read-only")

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "accepts": self.format.expects(),
            "unit": self.unit or None,
            "read_only": self.read_only,
            "help": self.help,
        }


class Setting(Parameter):
    """One that can also be written."""

    format: Writable

    def encode(self, value: Any) -> bytes:
        return self.format.encode(self.name, value)


_Row = tuple[str, int, Writable, str] | tuple[str, int, Writable, str, str]

_BYTE, _WORD, _DOUBLE_WORD = Whole(1, 0, 0xFF), Whole(2, 0, 0xFFFF), Whole(4, 0, 0xFFFFFFFF)
_FLAG = Flag()
_REAL = Real(-1000, 9999)
_LINES = tuple(f"line{number}" for number in range(1, 9))
_INPUTS, _OUTPUTS = ("DI1", "DI2"), ("DO1", "DO2", "DO3", "DO4")
_THERMOCOUPLES = "BEJKNLRSTU"

_SPEED = Options((0, 2.5, 5, 10, 20, 30, 60, 120, 240, 300, 600, 1200), {"off": 0})
_RELAY = Options(("off", *_OUTPUTS))
_TRIGGER = Options(("off", *_INPUTS))
_INTERVAL = Options(("off", "15min", "30min", "1h", "2h", "3h", "6h", "12h", "24h"))
_LIMIT_KIND = Options(("min", "max"))
_LIMIT_TEXT = Options(("off", *_LINES), {line[-1]: line for line in _LINES})
_INPUT = Options(
    ("off", *ELECTRICAL_INPUTS, "Pt100", *(f"TC-{letter}" for letter in _THERMOCOUPLES)),
    {f"TC{letter}": f"TC-{letter}" for letter in _THERMOCOUPLES},
)
_SCALE_UNIT = Options(
    (
        *("custom", "mA", "A", "mV", "V", "bar", "mbar", "Pa", "kPa"),
        *("°C", "°F", "K", "m3/h", "l/s", "%", "‰", "MW", "1/min"),
    ),
    {"m³/h": "m3/h", "l/sec": "l/s", "permille": "‰"},
    match_case=True,
)

_SYSTEM: tuple[_Row, ...] = (
    ("password", 0x00, Whole(2, 0, 9998), "The front panel's password; read it with get-password"),
    ("speed1", 0x02, _SPEED, "Paper speed 1; 0 is off", "mm/h"),
    ("speed2", 0x03, _SPEED, "Paper speed 2; 0 is off", "mm/h"),
    ("slow_feed", 0x04, _FLAG, "Slow paper feed"),
    ("date_format", 0x05, Options(("european", "american")), "How dates and times are written"),
    ("simulation", 0x06, Options(("off", "ramp", "sine", "steps")), "The recorder's own test signal"),
    ("simulation_period", 0x07, Whole(2, 20, 2000), "The period of the test signal", "s"),
    ("scaling", 0x0B, _FLAG, "Scaling"),
    ("scale_length", 0x0C, Whole(2, 60, 500), "The length that goes with scaling", "mm"),
    ("print_speed_change", 0x0E, _FLAG, "Print a line when the paper speed changes"),
    ("address", 0x0F, Whole(1, 0, LAST_ADDRESS), "Bus address; changing it cuts the link"),
    ("baud", 0x10, Options((600, 1200, 2400, 4800, 9600, 19200)), "Baud rate; changing it cuts the link"),
    ("paper_out_relay", 0x11, _RELAY, "The output that signals the end of the paper"),
)

_CHANNEL: tuple[_Row, ...] = (
    ("input", 0x00, _INPUT, "Signal or sensor"),
    ("temperature_unit", 0x01, Options(("°C", "°F")), "For Pt100 and thermocouples"),
    ("range_start", 0x02, _REAL, "Start of the measuring range"),
    ("range_end", 0x06, _REAL, "End of the measuring range"),
    ("scale_start", 0x0A, _REAL, "Start of the scaled range"),
    ("scale_end", 0x0E, _REAL, "End of the scaled range"),
    ("filter", 0x12, Whole(1, 0, 60), "Filter time", "s"),
    ("direction", 0x13, Options(("normal", "reversed")), "Which way the pen goes from 0 to 100 %"),
    ("square_root", 0x14, _FLAG, "Take the square root"),
    ("cold_junction", 0x15, Options((0, 20, 50, 60, "internal")), "A thermocouple's reference", "°C"),
    ("limit1", 0x16, _REAL, "Limit 1"),
    ("limit2", 0x1A, _REAL, "Limit 2"),
    ("limit1_kind", 0x1E, _LIMIT_KIND, "Whether limit 1 is a lower or an upper one"),
    ("limit2_kind", 0x1F, _LIMIT_KIND, "Whether limit 2 is a lower or an upper one"),
    ("custom_unit", 0x20, Characters(5, terminated=True), "The unit when scale_unit is custom"),
    ("text", 0x26, Characters(32, terminated=True), "The channel's own line of text"),
    ("pt100_wires", 0x47, Options((2, 3)), "How a Pt100 is connected"),
    ("limit1_relay", 0x48, _RELAY, "The output that limit 1 switches"),
    ("limit2_relay", 0x49, _RELAY, "The output that limit 2 switches"),
    ("limit1_text", 0x4A, _LIMIT_TEXT, "The text that limit 1 prints"),
    ("limit2_text", 0x4B, _LIMIT_TEXT, "The text that limit 2 prints"),
    ("sensor_break", 0x4C, Options(("start", "end")), "Where on the scale a broken sensor sends the pen"),
    ("lead_resistance", 0x4D, Options((0, 10, 20, 40)), "Correction for a two-wire Pt100", "Ω"),
    ("scale_unit", 0x4E, _SCALE_UNIT, "The unit of the scaled range"),
)

_CLOCK: tuple[_Row, ...] = (
    ("day", 0, Whole(1, 1, 31), "Day of the month"),
    ("month", 1, Whole(1, 1, 12), "Month"),
    ("year", 2, Whole(1, 0, 99), "Year of the century"),
    ("hour", 3, Whole(1, 0, 23), "Hour"),
    ("minute", 4, Whole(1, 0, 59), "Minute"),
)

#: Each is four words in a row, one for each channel.
_CALIBRATION = (
    ("calibration_paper_start", 0x00, "Calibration of the paper's 0 % line"),
    ("calibration_paper_end", 0x08, "Calibration of the paper's 100 % line"),
    ("calibration_input_start", 0x10, "Calibration of the input's first value"),
    ("calibration_input_end", 0x18, "Calibration of the input's last value"),
)

_STATUS: tuple[tuple[str, int, Readable, str], ...] = (
    ("inputs", 0x10, Contacts(_INPUTS), "Digital inputs"),
    ("outputs", 0x11, Contacts(_OUTPUTS), "Digital outputs"),
    ("speed2_selected", 0x12, _FLAG, "The external contact selects speed 2"),
    ("slow_feed_selected", 0x13, _FLAG, "The external contact selects the slow feed"),
    ("alarms", 0x14, Alarms(ALARMS), "The recorder's own faults"),
    ("paper_left", 0x18, _DOUBLE_WORD, "Paper left, in cm"),
    ("limit_bits", 0x1C, _WORD, "State of the limits, undecoded; its low byte is pen_bits"),
    ("pen_bits", 0x1D, _BYTE, "Recording systems, undecoded"),
    ("channel_card", 0x1E, Codes({0: "standard", 1: "universal", 255: "unknown"}), "Type of channel card"),
    ("io_fitted", 0x1F, _FLAG, "Digital inputs and outputs are fitted"),
    ("print_head_fitted", 0x20, _FLAG, "A print head is fitted"),
    ("paper_left_word", 0x21, _WORD, "A second count of the paper left"),
)

#: What can be printed by the clock or by an input, in the recorder's order.
_PRINTOUTS = {line: f"text {line[-1]}" for line in _LINES} | {
    "values": "the measured values",
    "date_time": "the date and time",
}


def _settings(group: str, field: int, rows: tuple[_Row, ...]) -> Iterator[Parameter]:
    for row in rows:
        yield Setting(f"{group}.{row[0]}", field, *row[1:])


def _table() -> Iterator[Parameter]:
    yield from _settings("system", SYSTEM, _SYSTEM)
    yield Parameter("system.software_version", SYSTEM, 0x09, _WORD, "Software version")
    for index, channel in enumerate(CHANNELS):
        yield from _settings(channel, FIRST_CHANNEL + index, _CHANNEL)
        for name, offset, help in _CALIBRATION:
            yield Parameter(f"{channel}.{name}", CALIBRATION, offset + 2 * index, _WORD, help)
        yield Parameter(f"{channel}.value", STATUS, 4 * index, Real(-math.inf, math.inf), "Measured value")
    for index, line in enumerate(_LINES):
        yield Setting(f"text.{line}", TEXTS, 16 * index, Characters(16), f"Stored text {index + 1}")
    for index, (name, what) in enumerate(_PRINTOUTS.items()):
        yield Setting(f"interval.{name}", INTERVALS, index, _INTERVAL, f"How often to print {what}")
        yield Setting(f"sync.{name}", SYNC_TIMES, 2 * index, HourMinute(), f"When to start printing {what}")
        yield Setting(f"trigger.{name}", TRIGGERS, 2 + index, _TRIGGER, f"The input that prints {what}")
    yield Setting("trigger.marker1", TRIGGERS, 0x00, _TRIGGER, "The input of event marker 1")
    yield Setting("trigger.marker2", TRIGGERS, 0x01, _TRIGGER, "The input of event marker 2")
    yield Setting("trigger.unlock", TRIGGERS, 0x0C, _TRIGGER, "The input that allows settings to be changed")
    yield from _settings("clock", CLOCK, _CLOCK)
    for name, offset, format, help in _STATUS:
        yield Parameter(f"status.{name}", STATUS, offset, format, help)


#: In the order of their addresses.
PARAMETERS = {p.name: p for p in sorted(_table(), key=lambda p: (p.field, p.offset))}

PASSWORD, ADDRESS, BAUD = (PARAMETERS[f"system.{name}"] for name in ("password", "address", "baud"))
LINK = (ADDRESS, BAUD)


def in_field(field: int) -> list[Parameter]:
    return [parameter for parameter in PARAMETERS.values() if parameter.field == field]


def parameter_reference() -> str:
    """A Markdown table. The four channels share their rows, as `CHANNEL`."""
    lines = ["| Parameter | Field | Offset | Values | Meaning |", "|---|---|---|---|---|"]
    for parameter in PARAMETERS.values():
        group, _, name = parameter.name.partition(".")
        if group in CHANNELS[1:]:
            continue
        alike = [parameter]
        if group in CHANNELS:
            group, alike = "CHANNEL", [PARAMETERS[f"{channel}.{name}"] for channel in CHANNELS]
        cells = (
            f"`{group}.{name}`",
            ", ".join(dict.fromkeys(f"{each.field:02X}H" for each in alike)),
            ", ".join(dict.fromkeys(f"{each.offset:02X}H" for each in alike)),
            f"{parameter.format.expects()} {parameter.unit and f'({parameter.unit})'}".strip(),
            parameter.help + ". Read-only" * parameter.read_only,
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join([*lines, "", f"`CHANNEL` is one of {', '.join(CHANNELS)}."]) + "\n"
