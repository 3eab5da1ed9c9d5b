"""The parameters in working memory, and their permanent copy."""

import struct

from osysd.devices.linax.simulator.fields import (
    CHANNELS,
    INPUT_SPANS,
    INPUT_TYPE,
    LAYOUTS,
    MEASURING_RANGE,
    factory_fields,
)

SAVE_DELAY = 60.0
_SPACE = 0x20


class Memory:
    def __init__(self, address: int) -> None:
        self.fields = factory_fields(address)
        self._permanent = dict(self.fields)
        self._save_at = 0.0
        #: A write is refused if it leaves a measuring range under this share of its input's span.
        self.least_span = 0.0

    @property
    def saved(self) -> bool:
        return self.fields == self._permanent

    def byte(self, field: int, offset: int) -> int:
        return self.fields[field][offset]

    def word(self, field: int, offset: int) -> int:
        return int.from_bytes(self.fields[field][offset : offset + 2])

    def real(self, field: int, offset: int) -> float:
        return float(struct.unpack_from(">f", self.fields[field], offset)[0])

    def write(self, field: int, offset: int, data: bytes) -> bool:
        """Whether all was valid. A bad value changes nothing; a bad character is stored as a space."""
        if field not in self.fields or offset + len(data) > len(self.fields[field]):
            return False
        layout, draft, valid = LAYOUTS[field], bytearray(self.fields[field]), True
        for position, code in enumerate(data, offset):
            if position in layout.text and code not in layout.codes:
                draft[position], valid = _SPACE, False
            elif position not in layout.read_only:
                draft[position] = code
        image = bytes(draft)
        if not all(parameter.accepts(image) for parameter in layout.parameters):
            return False
        if field in CHANNELS.values() and self._is_too_narrow(image):
            return False
        self.fields[field] = image
        return valid

    def set_for_good(self, field: int, offset: int, value: int) -> None:
        """Change one byte in both copies, leaving other unsaved changes unsaved."""
        for copy in (self.fields, self._permanent):
            copy[field] = copy[field][:offset] + bytes([value]) + copy[field][offset + 1 :]

    def set_real_for_good(self, field: int, offset: int, value: float) -> None:
        for position, byte in enumerate(struct.pack(">f", value), offset):
            self.set_for_good(field, position, byte)

    def postpone_saving(self, now: float) -> None:
        self._save_at = now + SAVE_DELAY

    def save_if_due(self, now: float) -> None:
        if now >= self._save_at:
            self._permanent = dict(self.fields)

    def lose_unsaved(self) -> None:
        self.fields = dict(self._permanent)

    def _is_too_narrow(self, channel: bytes) -> bool:
        start, end = struct.unpack_from(">2f", channel, MEASURING_RANGE)
        return bool(abs(end - start) < self.least_span * INPUT_SPANS.get(channel[INPUT_TYPE], 0))
