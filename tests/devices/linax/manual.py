"""Addresses and codes worked out from the manual, and a scripted recorder at address 5."""

h = bytes.fromhex

_CHANNELS = {"blue": 0x11, "red": 0x12, "green": 0x13, "violet": 0x14}
_CHANNEL = [
    ("input", 0x00, "4-20mA", "02"),
    ("temperature_unit", 0x01, "°F", "01"),
    ("range_start", 0x02, 4.0, "40800000"),
    ("range_end", 0x06, 20.0, "41a00000"),
    ("scale_start", 0x0A, -50.0, "c2480000"),
    ("scale_end", 0x0E, 150.0, "43160000"),
    ("filter", 0x12, 60, "3c"),
    ("direction", 0x13, "reversed", "01"),
    ("square_root", 0x14, True, "01"),
    ("cold_junction", 0x15, "internal", "04"),
    ("limit1", 0x16, -12.5, "c1480000"),
    ("limit2", 0x1A, 0.1, "3dcccccd"),
    ("limit1_kind", 0x1E, "max", "01"),
    ("limit2_kind", 0x1F, "min", "00"),
    ("custom_unit", 0x20, "m³", "6d 7f 20 20 20 00"),
    ("text", 0x26, "Four", "46 6f 75 72" + "20" * 28 + "00"),
    ("pt100_wires", 0x47, 3, "01"),
    ("limit1_relay", 0x48, "DO1", "01"),
    ("limit2_relay", 0x49, "DO4", "04"),
    ("limit1_text", 0x4A, "line2", "02"),
    ("limit2_text", 0x4B, "line8", "08"),
    ("sensor_break", 0x4C, "end", "01"),
    ("lead_resistance", 0x4D, 40, "03"),
    ("scale_unit", 0x4E, "bar", "05"),
]
#: Offsets in fields 18H, 19H and 1BH.
_PRINTOUTS = {
    "line1": (0, 0x00, 0x02),
    "line2": (1, 0x02, 0x03),
    "line3": (2, 0x04, 0x04),
    "line4": (3, 0x06, 0x05),
    "line5": (4, 0x08, 0x06),
    "line6": (5, 0x0A, 0x07),
    "line7": (6, 0x0C, 0x08),
    "line8": (7, 0x0E, 0x09),
    "values": (8, 0x10, 0x0A),
    "date_time": (9, 0x12, 0x0B),
}
_CALIBRATION = {
    "paper_start": (0x00, 0x02, 0x04, 0x06),
    "paper_end": (0x08, 0x0A, 0x0C, 0x0E),
    "input_start": (0x10, 0x12, 0x14, 0x16),
    "input_end": (0x18, 0x1A, 0x1C, 0x1E),
}

#: Name, field, offset, a value and its bytes.
WRITABLE = [
    ("system.password", 0x10, 0x00, 820, "0334"),
    ("system.speed1", 0x10, 0x02, 20, "04"),
    ("system.speed2", 0x10, 0x03, 2.5, "01"),
    ("system.slow_feed", 0x10, 0x04, True, "01"),
    ("system.date_format", 0x10, 0x05, "american", "01"),
    ("system.simulation", 0x10, 0x06, "steps", "03"),
    ("system.simulation_period", 0x10, 0x07, 2000, "07d0"),
    ("system.scaling", 0x10, 0x0B, False, "00"),
    ("system.scale_length", 0x10, 0x0C, 500, "01f4"),
    ("system.print_speed_change", 0x10, 0x0E, True, "01"),
    ("system.address", 0x10, 0x0F, 5, "05"),
    ("system.baud", 0x10, 0x10, 9600, "04"),
    ("system.paper_out_relay", 0x10, 0x11, "DO3", "03"),
    *(
        (f"{channel}.{name}", field, *rest)
        for channel, field in _CHANNELS.items()
        for name, *rest in _CHANNEL
    ),
    *(
        (f"text.line{number}", 0x17, offset, "80°C", "38 30 81 43" + "20" * 12)
        for number, offset in enumerate([0x00, 0x10, 0x20, 0x30, 0x40, 0x50, 0x60, 0x70], 1)
    ),
    *((f"interval.{name}", 0x18, offsets[0], "6h", "06") for name, offsets in _PRINTOUTS.items()),
    *((f"sync.{name}", 0x19, offsets[1], "23:59", "173b") for name, offsets in _PRINTOUTS.items()),
    *((f"trigger.{name}", 0x1B, offsets[2], "DI2", "02") for name, offsets in _PRINTOUTS.items()),
    ("trigger.marker1", 0x1B, 0x00, "DI1", "01"),
    ("trigger.marker2", 0x1B, 0x01, "DI2", "02"),
    ("trigger.unlock", 0x1B, 0x0C, "off", "00"),
    ("clock.day", 0x1C, 0, 28, "1c"),
    ("clock.month", 0x1C, 1, 12, "0c"),
    ("clock.year", 0x1C, 2, 99, "63"),
    ("clock.hour", 0x1C, 3, 23, "17"),
    ("clock.minute", 0x1C, 4, 59, "3b"),
]
READ_ONLY = [
    ("system.software_version", 0x10, 0x09, 260, "0104"),
    *(
        (f"{channel}.calibration_{name}", 0x1D, offset, 65534, "fffe")
        for name, offsets in _CALIBRATION.items()
        for channel, offset in zip(_CHANNELS, offsets, strict=True)
    ),
    ("blue.value", 0x1E, 0x00, 21.5, "41ac0000"),
    ("red.value", 0x1E, 0x04, -12.5, "c1480000"),
    ("green.value", 0x1E, 0x08, 0.1, "3dcccccd"),
    ("violet.value", 0x1E, 0x0C, 100.0, "42c80000"),
    ("status.inputs", 0x1E, 0x10, {"DI1": True, "DI2": False}, "01"),
    ("status.outputs", 0x1E, 0x11, {"DO1": False, "DO2": True, "DO3": False, "DO4": True}, "0a"),
    ("status.speed2_selected", 0x1E, 0x12, True, "01"),
    ("status.slow_feed_selected", 0x1E, 0x13, False, "00"),
    ("status.alarms", 0x1E, 0x14, ["cpu", "print_head_stuck", "input_unsupported", "bit31"], "80012001"),
    ("status.paper_left", 0x1E, 0x18, 70000, "00011170"),
    ("status.limit_bits", 0x1E, 0x1C, 0x160F, "160f"),
    ("status.pen_bits", 0x1E, 0x1D, 15, "0f"),
    ("status.channel_card", 0x1E, 0x1E, "unknown", "ff"),
    ("status.io_fitted", 0x1E, 0x1F, True, "01"),
    ("status.print_head_fitted", 0x1E, 0x20, True, "01"),
    ("status.paper_left_word", 0x1E, 0x21, 820, "0334"),
]

SELF_TEST = h("10 05 00 01 06 16")
ACK, NAK = h("10 00 05 10 15 16"), h("10 00 05 11 16 16")


def sd2(body):
    body = h(body)
    return bytes([0x68, len(body), len(body), 0x68, *body, sum(body) % 256, 0x16])


def sd3(body):
    return bytes([0xA2, *h(body), 0, 0, 0, 0, sum(h(body)) % 256, 0x16])


def toml(bus="", device="every = 0", address=5):
    return f"""
        [server]
        timezone = "Europe/Paris"
        [bus.lab]
        protocol = "linax"
        port = "sim://"
        {bus}
        [device.oven]
        bus = "lab"
        address = {address}
        {device}
    """


class Script:
    """Plain memory that holds the values above. `override` may answer first; b"" is silence."""

    def __init__(self):
        self.memory = {field: bytearray(128) for field in range(0x10, 0x1F)}
        self.override = lambda frame: None
        for _, field, offset, _, data in WRITABLE + READ_ONLY:
            self.put(field, offset, data)

    def put(self, field, offset, data):
        self.memory[field][offset : offset + len(h(data))] = h(data)

    def __call__(self, frame):
        if (answer := self.override(frame)) is not None:
            return answer
        if frame == SELF_TEST:
            return ACK
        if frame.startswith(h("a2 05 00 15")):
            field, _, offset, count = frame[4:8]
            return sd2("00 05 15" + frame[4:8].hex() + self.memory[field][offset : offset + count].hex())
        if frame[4:7] == h("05 00 16"):
            self.put(frame[7], frame[9], frame[11:-2].hex())
            return ACK
        return None


def settled(rig, **settings):
    """A rig whose scripted recorder is online, with nothing sent so far."""
    bench = rig(toml(**settings), Script())
    bench.run(0.5)
    bench.sent.clear()
    bench.sent_at.clear()
    return bench


def writes(bench):
    """The field, offset, count and data of each write."""
    return [frame[7:-2] for frame in bench.sent if frame[0] == 0x68]
