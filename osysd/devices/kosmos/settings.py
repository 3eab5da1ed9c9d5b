"""The configuration keys of meters and their buses."""

from typing import Literal

from pydantic import Field, field_validator

from osysd.bus.sampling import SampledSettings
from osysd.bus.settings import SerialSettings
from osysd.core.errors import quoted
from osysd.devices.kosmos.codec import LAST_ADDRESS

Baud = Literal[1200, 2400, 4800, 9600, 19200]


class DitelSettings(SerialSettings):
    baud: Baud = 9600
    format: Literal["8N1"] = "8N1"


class IsoSettings(SerialSettings):
    baud: Baud = 9600
    format: Literal["7E1"] = "7E1"


class MeterSettings(SampledSettings):
    channels = ("display",)

    address: int = Field(ge=1, le=LAST_ADDRESS)
    unit: str | None = None

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str) -> str | None:
        if len(unit) > 32 or not unit.isprintable():
            raise ValueError(f"must be up to 32 printable characters, such as kg, not {quoted(unit)}")
        return unit or None
