"""A [sink.NAME] table. Nothing here imports SQLAlchemy, which is slow to load and may be absent."""

import os
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, quote, unquote

from pydantic import ConfigDict, Field, field_validator

from osysd.core.errors import quoted
from osysd.core.events import EventFilter
from osysd.core.settings import Settings

_URL = re.compile(
    r"(?P<scheme>\w+(?:\+\w+)?)://(?:(?P<user>[^:/?]*)(?::(?P<password>[^@]*))?@)?"
    r"(?P<host>(?:\[[^/?@]+\]|[^/:?@]*)(?::\d{1,5})?)(?:/(?P<database>[^?]*))?(?:\?(?P<query>.*))?"
)
#: The drivers that our extras install, for a URL that names none.
_SCHEMES = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mariadb": "mariadb+pymysql",
    "mysql": "mysql+pymysql",
}
_EXTRAS = {"psycopg": "postgresql", "pymysql": "mariadb"}
#: PostgreSQL cuts names at 63 bytes, and the sink's other tables add a suffix.
_TABLE = r"(?:[A-Za-z_]\w{0,62}\.)?[A-Za-z_]\w{0,47}"


class SinkSettings(Settings):
    model_config = ConfigDict(hide_input_in_errors=True)

    url: str = Field(repr=False)
    password: str | None = Field(default=None, repr=False)
    password_file: str | None = None
    types: tuple[str, ...] = ()
    #: Names or globs.
    devices: tuple[str, ...] = ()
    table: str = "osysd_events"

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        parts = _URL.fullmatch(url.strip())
        is_sqlite = url.lower().startswith("sqlite")
        # A stray @ would make the rest of a password pass for a host or a database, which are logged.
        if parts is None or ("@" in (parts["database"] or "") and not is_sqlite):
            raise ValueError(
                "must look like postgresql://USER@HOST/DATABASE, mariadb://USER@HOST/DATABASE or "
                "sqlite:///FILE. Put a password that holds @ in password_file"
            )
        if is_sqlite and (parts["host"] or parts["database"] in (None, "", ":memory:")):
            raise ValueError("must name a file: sqlite:///relative.db or sqlite:////absolute/path.db")
        scheme = parts["scheme"].lower()
        return _SCHEMES.get(scheme, scheme) + parts.string[len(scheme) :]

    @field_validator("types", "devices", mode="wrap")
    @classmethod
    def _one_or_several(cls, value: Any, check: Any) -> tuple[str, ...]:
        names = tuple(name.strip() for name in check(value.split(",") if isinstance(value, str) else value))
        if not names or not all(name and name.isprintable() for name in names):
            raise ValueError("must list at least one name, and no empty one; leave the key out for all")
        return names

    @field_validator("types")
    @classmethod
    def _lower_case(cls, types: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name.lower() for name in types)

    @field_validator("table")
    @classmethod
    def _check_table(cls, table: str) -> str:
        if not re.fullmatch(_TABLE, table, re.ASCII):
            raise ValueError(
                f"must be NAME or SCHEMA.NAME, in up to 48 of a-z, 0-9 and _, not {quoted(table)}"
            )
        return table

    @property
    def wanted(self) -> EventFilter:
        return EventFilter(types=frozenset(self.types), within=self.devices or None)

    @property
    def public_url(self) -> str:
        """Without the password, and without the query, which can hold one too."""
        parts = _parts(self)
        user = f"{parts['user']}@" if parts["user"] else ""
        return f"{parts['scheme']}://{user}{parts['host']}/{parts['database']}"

    @property
    def sqlite_file(self) -> Path | None:
        parts = _parts(self)
        return Path(unquote(parts["database"])) if parts["scheme"].startswith("sqlite") else None

    def without_secrets(self, text: str) -> str:
        parts = _parts(self)
        secrets = [self.password or "", parts["password"], unquote(parts["password"])]
        secrets += [value for key, value in parse_qsl(parts["query"]) if re.search("(?i)pass|pwd|odbc", key)]
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            text = text.replace(secret, "***")
        return text


def _parts(settings: SinkSettings) -> dict[str, str]:
    parts = _URL.fullmatch(settings.url)
    assert parts is not None
    return parts.groupdict("")


def missing_package(settings: SinkSettings) -> str | None:
    driver = _parts(settings)["scheme"].partition("+")[2]
    for package in ("sqlalchemy", *([driver] if driver in _EXTRAS else [])):
        if find_spec(package) is None:
            return f"needs the package {package}: pip install 'osysd[{_EXTRAS.get(driver, 'sql')}]'"
    return None


def resolved(settings: SinkSettings, folder: Path) -> SinkSettings:
    """A relative SQLite path starts from `folder`, which holds the configuration file."""
    if (file := settings.sqlite_file) is None:
        return settings
    parts = _parts(settings)
    path = quote(str((folder / os.path.expanduser(file)).absolute()))
    query = f"?{parts['query']}" if parts["query"] else ""
    return settings.model_copy(update={"url": f"{parts['scheme']}:///{path}{query}"})


def problems(settings: SinkSettings, folder: Path) -> list[tuple[str, str]]:
    """What can be found without connecting, each as a key and a reason."""
    found = []
    if missing := missing_package(settings):
        found.append(("url", missing))
    has_password = settings.password is not None or settings.password_file is not None
    key = "password_file" if settings.password_file else "password"
    if has_password and _parts(settings)["password"]:
        found.append((key, "the url already holds a password; keep only one"))
    if (file := resolved(settings, folder).sqlite_file) is not None:
        if has_password:
            found.append((key, "SQLite takes no password"))
        if os.path.isdir(file):
            found.append(("url", f"{file} is a folder, and must be a file"))
        elif not os.path.isdir(file.parent):
            found.append(("url", f"there is no folder {file.parent}"))
    return found
