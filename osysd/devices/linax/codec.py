"""The recorder's telegrams, a subset of PROFIBUS: SD1, SD2 and SD3. Bytes only."""

import attrs

from osysd.core.frames import Noise

SD1, SD2, SD3, END = 0x10, 0x68, 0xA2, 0x16

SELF_TEST, IDENTIFY, READ, WRITE = 0x01, 0x4E, 0x15, 0x16
ACK, NAK = 0x10, 0x11

LAST_ADDRESS = 126
BROADCAST = 132

#: An SD2's length byte counts the two addresses, the function and the data.
_SHORTEST_BODY, _LONGEST_BODY = 4, 249
LONGEST_DATA = _LONGEST_BODY - 3
LONGEST_TELEGRAM = _LONGEST_BODY + 6
_FIXED_SIZES = {SD1: 6, SD3: 14}
_HEADER_SIZE = 4
_SD3_DATA = 8


@attrs.frozen
class Telegram:
    start: int
    destination: int
    source: int
    function: int
    data: bytes = b""

    def encode(self) -> bytes:
        body = bytes([self.destination, self.source, self.function]) + self.data
        head = [SD2, len(body), len(body), SD2] if self.start == SD2 else [self.start]
        return bytes([*head, *body, sum(body) & 0xFF, END])


def header(field: int, offset: int, count: int) -> bytes:
    """What the data of a read, of its answer and of a write begin with."""
    return bytes([field, *offset.to_bytes(2), count])


def request(destination: int, source: int, function: int, data: bytes = b"") -> Telegram:
    """In the form that the recorder expects: SD1 with no data, SD3 for a read, else SD2."""
    if not data:
        return Telegram(SD1, destination, source, function)
    if function == READ and len(data) <= _SD3_DATA:
        return Telegram(SD3, destination, source, function, data.ljust(_SD3_DATA, b"\0"))
    return Telegram(SD2, destination, source, function, data)


# Each reader below gives None for a telegram that is not its kind of answer. No request is the kind
# of answer that it awaits, so an echo is told apart even when both addresses are the same.


def verdict(telegram: Telegram) -> bool | None:
    """True for an acknowledgement, False for a refusal."""
    return {ACK: True, NAK: False}.get(telegram.function) if telegram.start == SD1 else None


def field_data(telegram: Telegram, asked: bytes) -> bytes | None:
    """The bytes that answer a read whose `header` was `asked`."""
    data = telegram.data
    if _carries_values(telegram) and data.startswith(asked) and len(data) == _HEADER_SIZE + asked[-1]:
        return data[_HEADER_SIZE:]
    return None


def queue_length(telegram: Telegram, asked: bytes) -> int | None:
    """The count comes alone, or behind a header as in any other read."""
    if _carries_values(telegram) and len(telegram.data) == 1:
        return telegram.data[0]
    data = field_data(telegram, asked)
    return None if data is None else data[0]


def identification(telegram: Telegram) -> list[bytes] | None:
    """Four strings behind their four lengths, with or without a header."""
    if telegram.start != SD2:
        return None
    # With the header first: a header of 00 00 00 COUNT would itself pass for four lengths.
    for data in (telegram.data[_HEADER_SIZE:], telegram.data):
        lengths, text = data[:4], data[4:]
        if text and sum(lengths) == len(text):
            return [text[sum(lengths[:index]) :][:length] for index, length in enumerate(lengths)]
    return None


def _carries_values(telegram: Telegram) -> bool:
    return telegram.start == SD2 and telegram.function in (READ, WRITE)


class TelegramDecoder:
    """Frames by length, as the end byte also occurs in data. Holds less than one longest telegram."""

    def __init__(self) -> None:
        self._held = b""

    @property
    def pending(self) -> bool:
        return bool(self._held)

    def feed(self, data: bytes) -> list[Telegram | Noise]:
        return self._scan(self._held + data, more_may_come=True)

    def flush(self) -> list[Telegram | Noise]:
        return self._scan(self._held, more_may_come=False)

    def _scan(self, data: bytes, more_may_come: bool) -> list[Telegram | Noise]:
        items: list[Telegram | Noise] = []
        position = taken = 0
        while position < len(data):
            size = _size(data[position : position + 4])
            is_whole = position + size <= len(data)
            if not is_whole and more_may_come:
                break
            telegram = _parse(data[position : position + size]) if size and is_whole else None
            if telegram is None:
                # One byte only: a true telegram may begin inside what looked like one.
                position += 1
                continue
            if position > taken:
                items.append(Noise(data[taken:position]))
            items.append(telegram)
            position = taken = position + size
        if position > taken:
            items.append(Noise(data[taken:position]))
        self._held = data[position:]
        return items


def _size(head: bytes) -> int:
    """The least size of a telegram that begins so, or 0 if none does."""
    if head[0] != SD2:
        return _FIXED_SIZES.get(head[0], 0)
    length = head[1] if len(head) > 1 else _SHORTEST_BODY
    is_sound = _SHORTEST_BODY <= length <= _LONGEST_BODY and bytes([SD2, length, length, SD2]).startswith(
        head
    )
    return length + 6 if is_sound else 0


def _parse(frame: bytes) -> Telegram | None:
    body = frame[4 if frame[0] == SD2 else 1 : -2]
    if frame[-1] != END or frame[-2] != sum(body) & 0xFF:
        return None
    return Telegram(frame[0], body[0], body[1], body[2], body[3:])
