"""The configuration keys of a Niconix bus and its keypad."""

from pydantic import Field

from osysd.bus.refresh import RefreshedSettings
from osysd.bus.settings import SerialSettings


class NiconixSettings(SerialSettings):
    baud: int = Field(default=38_400, ge=300, le=115_200)
    length_prefix: bool = False


class KeypadSettings(RefreshedSettings):
    """It has no address, so a bus takes only one."""
