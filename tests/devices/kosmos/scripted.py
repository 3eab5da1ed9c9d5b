"""Meters whose every answer a test decides, and that leave a record of what they were asked."""

from functools import reduce
from operator import xor
from typing import NamedTuple

import pytest

both_protocols = pytest.mark.parametrize("protocol", ["ditel", "iso1745"])

#: When the window closes, in seconds after a request is written: the wire, 500 ms and the latency.
DEADLINE = 0.53


def toml(protocol, meters=1, every=0, bus="", device=""):
    """The meters are m1, m2 and so on, at the same addresses."""
    text = f'[bus.line]\nprotocol = "{protocol}"\nport = "sim://"\n{bus}\n'
    for address in range(1, meters + 1):
        text += f'[device.m{address}]\nbus = "line"\naddress = {address}\nevery = {every}\n{device}\n'
    return text


class Asked(NamedTuple):
    at: float
    address: int
    payload: str


class Meters:
    """A reading is the number of its request in `asked`, so a test can tell whose answer a value is."""

    def __init__(self, rig, clock, protocol, **settings):
        self.clock, self.iso = clock, protocol == "iso1745"
        self.asked = []
        #: By address: the delays of the next answers, then of all others. None is silence.
        self.next_delays, self.delay = {}, {}
        #: By payload: the next answers' texts, the last of which stays.
        self.texts = {}
        #: By payload: requests that get no answer.
        self.ignored = set()
        self.echo = False
        self.rig = rig(toml(protocol, **settings), self._hear)

    def online(self):
        self.rig.until(lambda: all(device.online for device in self.rig.bus.devices.values()))
        return self.rig

    def payloads(self, address=1):
        return [asked.payload for asked in self.asked if asked.address == address]

    def _hear(self, frame):
        address = int(frame[1:3])
        payload = (frame[4:-2].removeprefix(b"0") if self.iso else frame[3:-1]).decode()
        self.asked.append(Asked(self.clock.seconds(), address, payload))
        answer = self._answer(address, payload)
        if answer and address and payload not in self.ignored:
            coming = self.next_delays.get(address)
            delay = coming.pop(0) if coming else self.delay.get(address, 0.25)
            if delay is not None:
                self.clock.callLater(delay, lambda: self.rig.receive(answer))
        return frame if self.echo else None

    def _answer(self, address, payload):
        if payload[0] in "pvrtM":
            return b"%02d\x06" % address if self.iso else None
        texts = self.texts.get(payload) or [f"+{len(self.asked) - 1:05d}"]
        text = (texts.pop(0) if len(texts) > 1 else texts[0]).encode()
        if not self.iso:
            return b" " + text + b"\r"
        check = reduce(xor, text + b"\x03")
        return b"\x01%02d\x02%s\x03%c" % (address, text, check + 32 * (check < 32))
