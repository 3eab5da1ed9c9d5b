"""Takes our own bytes out of what a two-wire adapter hears."""


class EchoFilter:
    """Holds bytes back while they match what was sent, as a reply can start like its request."""

    def __init__(self) -> None:
        self.expected = b""
        self.matched = 0

    def expect(self, sent: bytes) -> None:
        self.expected, self.matched = sent, 0

    def strip(self, data: bytes) -> tuple[bytes, bool | None]:
        """The bytes that are no echo; and True once the echo is whole, False once it differs."""
        missing = self.expected[self.matched :]
        if data.startswith(missing):
            self.expect(b"")
            return data[len(missing) :], True
        if missing.startswith(data):
            self.matched += len(data)
            return b"", None
        return self.release() + data, False

    def release(self) -> bytes:
        held = self.expected[: self.matched]
        self.expect(b"")
        return held
