"""Tells our own frames, when they come back, from the same bytes said by the keypad."""

from osysd.bus.exchange import ExchangeLine, Timing
from osysd.bus.instrument import InstrumentBus
from osysd.devices.niconix import codec
from osysd.devices.niconix.codec import Frame
from osysd.devices.niconix.settings import KeypadSettings, NiconixSettings

TIMING = Timing(window=0.4, longest_frame=codec.LONGEST_FRAME, quiet=0.002, settle=0.002)


class KeypadLine(ExchangeLine[Frame]):
    """Counts the copies that come back of a plain frame, and drops as many of the mirrored one after it.

    The bus's own filter won't do. It takes an echo to be there for good, to come once and to come first.
    Here the keypad's echo mode can add a copy until the next power cut, and a key can get ahead of it.
    """

    def __init__(self, bus: InstrumentBus[NiconixSettings, KeypadSettings]) -> None:
        super().__init__(bus, codec.Decoder(), TIMING)
        self.echoes = False
        self._plain = b""
        self._mirrored = b""
        self._copies = int(bus.config.settings.echo)
        self._copies_before = 0
        self._dropped = 0

    def send(self, frame: bytes, window: float, mirrored: bool = False) -> None:
        if mirrored:
            self._mirrored, self._dropped = frame, 0
        else:
            self._plain, self._mirrored = frame, b""
            self._copies_before, self._copies = self._copies, 0
        super().send(frame, window, mirrored=True)

    def frame_received(self, frame: Frame) -> None:
        if frame.raw == self._plain:
            self._copies += 1
        elif frame.raw == self._mirrored and self.awaiting and self._dropped < self._copies:
            self._dropped += 1
        else:
            if frame.kind == "unreadable":
                self._allow_for_damage()
            super().frame_received(frame)

    def noise_received(self, data: bytes) -> None:
        super().noise_received(data)
        if data.startswith(b"$") or data.endswith(b";"):
            self._allow_for_damage()
            self.bus.unsolicited(Frame(data, "damaged"))

    def _allow_for_damage(self) -> None:
        """It may have been a copy, if fewer have come than last time."""
        if self._copies < self._copies_before:
            self._copies += 1
