"""The keys that all buses and all devices share. Each family adds its own."""

import re
import unicodedata
from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, IPvAnyNetwork, ValidationInfo, field_validator
from typing_extensions import TypeVar

from osysd.core.endpoints import Endpoint
from osysd.core.errors import did_you_mean, quoted
from osysd.core.settings import Settings, check_name

SIMULATED = "sim://"
_LONGEST_LABEL = 200
_SCHEMES = ("socket", "rfc2217", "sim")
_BUILT_IN_UART = re.compile(r"/dev/tty(S|AMA|mxc|O)\d+")


class BusSettings(Settings):
    protocol: str
    queue_seconds: float = Field(default=10.0, gt=0, le=600)

    @property
    def where(self) -> str:
        """The bus's port, or the address that it listens on."""
        raise NotImplementedError

    @property
    def simulated(self) -> bool:
        raise NotImplementedError


class SerialSettings(BusSettings):
    #: Where a serial server connects to us. `port` is then empty.
    listen: Endpoint | None = None
    allow: tuple[IPvAnyNetwork, ...] = ()
    port: str = Field(default="", validate_default=True)
    baud: int = 9600
    format: str = "8N1"
    latency_ms: float | None = Field(default=None, ge=0, le=10_000)
    quiet_ms: float = Field(default=0, ge=0, le=10_000)
    echo: bool = False
    rs485: bool = False
    rts_on_send: Literal["high", "low"] = "high"
    #: Linux takes whole milliseconds, up to 100. None keeps the port's own delay.
    rts_before_ms: int | None = Field(default=None, ge=0, le=100)
    rts_after_ms: int | None = Field(default=None, ge=0, le=100)
    presence_seconds: float = Field(default=5.0, ge=0.05, le=3600)

    @field_validator("listen")
    @classmethod
    def _check_listen(cls, listen: str | None) -> str | None:
        if listen and not listen.startswith("tcp"):
            raise ValueError("serial servers connect with plain TCP: write tcp:PORT")
        return listen

    @field_validator("allow")
    @classmethod
    def _needs_listen(cls, allow: tuple[Any, ...], info: ValidationInfo) -> tuple[Any, ...]:
        if allow and not info.data.get("listen", True):
            raise ValueError("has no effect without listen")
        return allow

    @field_validator("rts_on_send", "rts_before_ms", "rts_after_ms")
    @classmethod
    def _needs_rs485(cls, value: object, info: ValidationInfo) -> object:
        if value not in (None, "high") and not info.data.get("rs485", True):
            raise ValueError("has no effect without rs485 = true")
        if value not in (None, "high") and (info.data.get("listen") or "://" in info.data.get("port", "")):
            raise ValueError("has no effect unless port is a serial port of this machine")
        return value

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str, info: ValidationInfo) -> str:
        # A `listen` that was refused is missing from `info.data`, and has its own message.
        if info.data.get("listen", True):
            if port and "listen" in info.data:
                raise ValueError("give port or listen, not both")
            return port
        if not port:
            raise ValueError("is required, or listen for a serial server that connects to us")
        scheme, separator, rest = port.partition("://")
        if not separator:
            if not port.isprintable() or re.fullmatch(r"COM\d+:?", port, re.IGNORECASE):
                raise ValueError(f"{quoted(port)} is not a Linux serial port such as /dev/ttyUSB0")
            return port
        scheme = scheme.lower()
        if scheme not in _SCHEMES:
            hint = did_you_mean(scheme, _SCHEMES)
            raise ValueError(f"must be a path, socket://HOST:PORT, rfc2217://HOST:PORT or sim://{hint}")
        if scheme == "sim":
            return SIMULATED
        address = urlsplit(port)
        if not address.hostname or not address.port or address.path.strip("/") or address.query:
            raise ValueError(f"must look like {scheme}://HOST:PORT, not {quoted(port)}")
        return f"{scheme}://{rest.rstrip('/')}"

    @field_validator("format")
    @classmethod
    def _check_format(cls, format: str) -> str:
        if not re.fullmatch(r"[78][NEO][12]", format.upper()):
            raise ValueError(f"must be bits, parity and stop bits, such as 8N1 or 7E1, not {quoted(format)}")
        return format.upper()

    @property
    def where(self) -> str:
        return self.port or self.listen or ""

    @property
    def simulated(self) -> bool:
        return self.port == SIMULATED

    @property
    def networked(self) -> bool:
        return not self.port or ("://" in self.port and not self.simulated)

    @property
    def character_time(self) -> float:
        bits, parity, stop = self.format[0], self.format[1], self.format[2]
        return (1 + int(bits) + (parity != "N") + int(stop)) / self.baud

    @property
    def latency(self) -> float:
        """The link's delay in seconds, added to every reply window. USB adapters hold bytes up to 16 ms."""
        if self.latency_ms is not None:
            return self.latency_ms / 1000
        return 0.05 if self.networked else 0.002 if _BUILT_IN_UART.fullmatch(self.port) else 0.02


class DeviceSettings(Settings):
    bus: str
    setup: tuple[str, ...] = ()
    #: What people call it.
    label: str | None = None
    #: The names under which its earlier events are stored.
    formerly: tuple[str, ...] = ()

    @field_validator("label")
    @classmethod
    def _check_label(cls, label: object) -> object:
        if not isinstance(label, str):
            return label  # A plugin may have a key of its own by this name.
        if len(label) > _LONGEST_LABEL or any(unicodedata.category(c) in ("Cc", "Zl", "Zp") for c in label):
            raise ValueError(f"must be one line of up to {_LONGEST_LABEL} characters")
        return label

    @field_validator("formerly")
    @classmethod
    def _check_former_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(check_name(name.strip()) for name in names))

    @property
    def identity(self) -> tuple[object, ...]:
        """What tells this device from the others on its bus: usually its address."""
        return (getattr(self, "address", None),)


#: A family's own settings classes, as type parameters: `S` for its buses, `DS` for its devices, and
#: `SerialS` for buses that have a line. A class that leaves them out works, but is not type-checked.
S = TypeVar("S", bound=BusSettings, covariant=True, default=Any)
SerialS = TypeVar("SerialS", bound=SerialSettings, covariant=True, default=Any)
DS = TypeVar("DS", bound=DeviceSettings, covariant=True, default=Any)
