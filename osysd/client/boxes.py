"""AMP's boxes as bytes. Twisted has this too, but a program without Twisted should not have to load it."""

from collections.abc import Mapping

from osysd.core.errors import BadRequest

Box = dict[bytes, bytes]

_LONGEST_KEY = 255
_LONGEST_VALUE = 65_535


class NotAmp(Exception):
    """The peer speaks something else."""


def encode(fields: Mapping[str, object]) -> bytes:
    """Leaves out what is None. AMP writes integers and Booleans as Python does."""
    parts = []
    for name, value in fields.items():
        if value is None:
            continue
        try:
            data = value if isinstance(value, bytes) else str(value).encode()
        except UnicodeEncodeError:
            raise BadRequest(f"{name} is not valid Unicode; nothing was sent") from None
        if len(data) > _LONGEST_VALUE:
            raise BadRequest(f"{name} is longer than {_LONGEST_VALUE} bytes; nothing was sent")
        parts += [name.encode(), data]
    return b"".join(len(part).to_bytes(2, "big") + part for part in [*parts, b""])


def long_value(box: Box, name: bytes) -> bytes:
    """A value that is too long for one key goes on under NAME.2, NAME.3..."""
    parts = [box[name]]
    while (key := b"%b.%d" % (name, len(parts) + 1)) in box:
        parts.append(box[key])
    return b"".join(parts)


class Decoder:
    def __init__(self) -> None:
        self._unread = b""
        self._box: Box = {}
        self._key: bytes | None = None

    def feed(self, data: bytes) -> list[Box]:
        """Returns the boxes that these bytes complete."""
        data, start, boxes = self._unread + data, 0, []
        while start + 2 <= len(data):
            length = data[start] << 8 | data[start + 1]
            if self._key is None and length > _LONGEST_KEY:
                raise NotAmp
            if (end := start + 2 + length) > len(data):
                break
            string, start = data[start + 2 : end], end
            if self._key is not None:
                self._box[self._key], self._key = string, None
            elif string:
                self._key = string
            else:
                boxes.append(self._box)
                self._box = {}
        self._unread = data[start:]
        return boxes
