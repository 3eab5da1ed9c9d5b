"""The tables that belong to no device family."""

import re
from datetime import tzinfo
from typing import Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, ValidationInfo, field_validator

from osysd.api.scope import Scope
from osysd.config.zone import machine_zone
from osysd.core.endpoints import Listener
from osysd.core.errors import did_you_mean, quoted
from osysd.core.settings import Settings, check_name

LISTENERS = ("control", "amp", "web")
OFF = "off"


class ServerSettings(Settings):
    site: str = "main"
    timezone: str | None = None
    journal: str = Field(default="journal.sqlite3", min_length=1)
    retention_days: float = Field(default=400, ge=0, le=100_000)
    control: str | bool = "tcp:7070:interface=127.0.0.1"
    amp: str | bool = "tcp:7071:interface=127.0.0.1"
    web: str | bool = "tcp:7080:interface=127.0.0.1"
    web_hosts: tuple[str, ...] = ()

    @field_validator("site")
    @classmethod
    def _check_site(cls, site: str) -> str:
        return check_name(site)

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        zones = {zone.lower(): zone for zone in available_timezones()}
        if name.lower() not in zones:
            # A guess must not mislead: Etc/GMT+1 is an hour behind UTC, and France is spelt most like Iran.
            places = {key: zone for key, zone in sorted(zones.items()) if not key.startswith("etc/")}
            cities = [zone for key, zone in places.items() if key.endswith(f"/{name.lower()}")]
            hint = f"; did you mean {cities[0]}?" if cities else ""
            if not hint and "/" in name:
                hint = did_you_mean(name, places.values())
            hint = hint or "; name the nearest large city in that way, so that summer time is followed"
            raise ValueError(f"{quoted(name)} is not a time zone such as Europe/Paris{hint}")
        return zones[name.lower()]

    @field_validator("web_hosts")
    @classmethod
    def _check_hosts(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
                raise ValueError(f"give a bare name such as osysd.example.com, not {quoted(name)}")
        return tuple(name.rstrip(".") for name in names)

    @field_validator("control", "amp", "web", mode="before")
    @classmethod
    def _check_listener(cls, value: Any) -> str:
        if value is False or str(value).strip().lower() in (OFF, ""):
            return OFF
        if "\0" in str(value):
            raise ValueError("must not hold a NUL character")
        return str(Listener.parse(str(value).strip()))

    @property
    def zone(self) -> tzinfo:
        return ZoneInfo(self.timezone) if self.timezone else machine_zone()[0]

    @property
    def zone_warning(self) -> str | None:
        return None if self.timezone else machine_zone()[1]


class ClientSettings(Settings):
    token: str | None = Field(default=None, repr=False)
    token_file: str | None = None
    role: Literal["read", "write"] = "read"
    devices: tuple[str, ...] | None = None
    commands: tuple[str, ...] | None = None
    events: tuple[str, ...] | None = None
    consumers: tuple[str, ...] | None = None

    @field_validator("devices", "commands", "events", "consumers")
    @classmethod
    def _check_scope(cls, given: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        names = [name.strip() for name in given]
        for name in names:
            if not re.fullmatch(r"[^\s,]{1,128}", name) or not name.isprintable():
                raise ValueError(f'give each name on its own, as in ["one", "two"], not {quoted(name)}')
            if info.field_name == "consumers" and not re.fullmatch(r"[\w.:@-]+", name):
                raise ValueError(f"a consumer's name is letters, digits and ._:@-, not {quoted(name)}")
            if info.field_name == "consumers" and name == "mqtt":
                raise ValueError("the consumer mqtt is the server's own")
        if info.field_name in ("commands", "events"):
            names = [name.lower() for name in names]
        return tuple(dict.fromkeys(names))

    @property
    def scope(self) -> Scope:
        return Scope(self.devices, self.commands, self.events, self.consumers)
