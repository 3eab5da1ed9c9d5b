"""The configuration keys of OSYS buses and terminals."""

import re
from typing import Literal, TypeVar

from pydantic import Field, IPvAnyAddress, IPvAnyNetwork, ValidationInfo, field_validator

from osysd.bus.family import BusConfig
from osysd.bus.settings import BusSettings, DeviceSettings, SerialSettings
from osysd.core.endpoints import Endpoint
from osysd.devices.osys.codec import LAST_ADDRESS, ByteOrder, Checksum, Delimiters, Dialect


class DialectSettings(BusSettings):
    checksum: Checksum = "arc"
    checksum_order: ByteOrder = "low-first"
    delimiters: Delimiters = "osys"

    @property
    def dialect(self) -> Dialect:
        seven_bit = getattr(self, "format", "8N1").startswith("7")
        return Dialect(self.checksum, self.checksum_order, self.delimiters, seven_bit)


class OsysSettings(SerialSettings, DialectSettings):
    baud: Literal[300, 600, 1200, 2400, 4800, 9600] = 4800
    format: Literal["7E1", "8N1"] = "7E1"
    schedule: Literal["adaptive", "round-robin"] = "adaptive"
    confirm: bool = True

    @property
    def reply_window(self) -> float:
        """Seconds that a terminal has to begin its reply: 8 ms at 4800 baud, doubling as the rate halves."""
        return 38.4 / self.baud


class TerminalSettings(DeviceSettings):
    address: int = Field(ge=1, le=LAST_ADDRESS)
    model: Literal["TR22", "TR60", "TR80", "TR100", "TR110"] = "TR80"
    set_clock: bool = True
    stamps: bool = True
    watchdog: int = Field(default=0, ge=0, le=99)
    watchdog_consumer: str | None = None
    watchdog_progress: float = Field(default=0, ge=0, le=86_400)
    aux_preamble: bool = True
    aux_substitution: Literal["standard", "extended"] = "standard"

    @field_validator("setup")
    @classmethod
    def _no_restart_loop(cls, lines: tuple[str, ...]) -> tuple[str, ...]:
        if any(re.match(r'\s*(?i:raw)\s+(payload=)?"?(\\u001[bB])?[TL]', line) for line in lines):
            raise ValueError("raw T and raw L cannot run at every restart")
        return lines

    @field_validator("watchdog")
    @classmethod
    def _leave_time_to_feed(cls, seconds: int) -> int:
        if seconds == 1:
            raise ValueError("must be 0 (off), or from 2 to 99 seconds")
        return seconds

    @field_validator("watchdog_consumer")
    @classmethod
    def _needs_watchdog(cls, name: str, info: ValidationInfo) -> str:
        if not info.data.get("watchdog", 1):
            raise ValueError("has no effect without watchdog = SECONDS")
        return name

    @field_validator("watchdog_progress")
    @classmethod
    def _needs_consumer(cls, seconds: float, info: ValidationInfo) -> float:
        if seconds and not info.data.get("watchdog_consumer", "invalid"):
            raise ValueError('has no effect without watchdog_consumer = "NAME"')
        return seconds


class EthernetSettings(DialectSettings):
    listen: Endpoint
    ack: bool = True
    allow: tuple[IPvAnyNetwork, ...] = ()
    port: Literal["sim://", ""] = ""
    reply_seconds: float = Field(default=2.0, ge=0.05, le=60)
    presence_seconds: float = Field(default=5.0, ge=0.05, le=3600)

    @field_validator("listen")
    @classmethod
    def _plain_tcp(cls, listen: str) -> str:
        if not listen.startswith("tcp"):
            raise ValueError("terminals speak plain TCP: write tcp:PORT")
        return listen

    @property
    def where(self) -> str:
        return self.listen

    @property
    def simulated(self) -> bool:
        return bool(self.port)


class EthernetTerminalSettings(TerminalSettings):
    host: IPvAnyAddress | None = None

    @property
    def identity(self) -> tuple[object, ...]:
        return (self.address, str(self.host or ""))


#: A bus's configuration: of either kind, of a polled line, and of an Ethernet listener.
TerminalsConfig = BusConfig[DialectSettings, TerminalSettings]
LineConfig = BusConfig[OsysSettings, TerminalSettings]
EthernetConfig = BusConfig[EthernetSettings, EthernetTerminalSettings]
#: The settings of either kind of bus, as a type parameter.
DialectS = TypeVar("DialectS", bound=DialectSettings, covariant=True)
