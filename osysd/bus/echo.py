"""Takes our own bytes out of what a two-wire adapter hears."""


class EchoFilter:
    """Holds bytes back while they match what was sent, as a reply can start like its request."""

    def __init__(self) -> None:
        #: What was sent, until its echo has come or failed to.
        self.expected = b""
        #: How many bytes of it have come back so far. They are held back.
        self.matched = 0

    def expect(self, sent: bytes) -> None:
        self.expected, self.matched = sent, 0

    def strip(self, data: bytes) -> tuple[bytes, bool | None]:
        """Gives the bytes that are not echo, and a verdict on the echo.

        The verdict is True if it came back whole, False if other bytes came, and None if it is too early.
        """
        missing = self.expected[self.matched :]
        if data.startswith(missing):
            self.expect(b"")
            return data[len(missing) :], True
        if missing.startswith(data):
            self.matched += len(data)
            return b"", None
        return self.release() + data, False

    def release(self) -> bytes:
        """Stops expecting an echo, and gives the bytes that were held back."""
        held = self.expected[: self.matched]
        self.expect(b"")
        return held
