"""The [mqtt] table."""

from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from osysd.core.settings import Settings

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class MqttSettings(Settings):
    url: str
    username: str | None = None
    password: str | None = Field(default=None, repr=False)
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    commands: Literal["off", "read", "write"] = "off"

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("put credentials in username and password, so that the URL can be logged")
        try:
            parts = urlsplit(url)
            is_valid = parts.scheme in _PORTS and parts.port != 0 and (parts.hostname or "").encode("idna")
        except ValueError:
            is_valid = False
        if not is_valid or parts.path.strip("/") or parts.query:
            raise ValueError("must look like mqtt://HOST:1883, or mqtts://HOST:8883 for TLS")
        return f"{parts.scheme}://{parts.netloc}"

    @field_validator("commands", mode="wrap")
    @classmethod
    def _switch_means_a_role(cls, value: Any, check: Any) -> Any:
        return check(("off", "write")[value] if isinstance(value, bool) else value)

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or _PORTS[parts.scheme]

    @property
    def tls(self) -> bool:
        return self.url.startswith("mqtts")
