"""The configuration keys of LINAX buses and recorders."""

from typing import Literal

from pydantic import Field

from osysd.bus.sampling import SampledSettings
from osysd.bus.settings import SerialSettings
from osysd.devices.linax.codec import LAST_ADDRESS
from osysd.devices.linax.parameters import CHANNELS

_LONGEST_PAUSE_SECONDS = 0.3
_SYNC_BITS = 33


class LinaxSettings(SerialSettings):
    baud: Literal[600, 1200, 2400, 4800, 9600, 19200] = 9600
    format: Literal["8E1", "8O1", "8N1"] = "8E1"
    master_address: int = Field(default=0, ge=0, le=LAST_ADDRESS)

    @property
    def reply_window(self) -> float:
        """The recorder's pause ends at the first start bit, and we hear only whole characters."""
        return _LONGEST_PAUSE_SECONDS + self.character_time

    @property
    def sync_time(self) -> float:
        """How long the line must idle before a request."""
        return _SYNC_BITS / self.baud


class RecorderSettings(SampledSettings):
    channels = CHANNELS

    address: int = Field(ge=0, le=LAST_ADDRESS)
