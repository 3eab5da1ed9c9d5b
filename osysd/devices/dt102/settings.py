"""The configuration keys of DT-102 buses and displays."""

from pydantic import Field, field_validator

from osysd.bus.refresh import RefreshedSettings
from osysd.bus.settings import SerialSettings
from osysd.devices.dt102.codec import LAST_ADDRESS


class Dt102Settings(SerialSettings):
    baud: int = Field(default=9600, ge=300, le=115_200)
    format: str = "8E1"

    @field_validator("format")
    @classmethod
    def _needs_eight_bits(cls, format: str) -> str:
        if not format.startswith("8"):
            raise ValueError("must have 8 data bits, such as 8E1: addresses and counts go past 127")
        return format


class DisplaySettings(RefreshedSettings):
    address: int = Field(ge=1, le=LAST_ADDRESS)
