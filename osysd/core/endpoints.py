"""Reads Twisted's server endpoint strings without opening anything."""

import ipaddress
import re
from typing import Annotated

import attrs
from pydantic import AfterValidator

from osysd.core.errors import did_you_mean, quoted

_KINDS = ("tcp", "tcp6", "ssl", "unix")
_OPTIONS = {
    "tcp": {"port", "interface", "backlog"},
    "tcp6": {"port", "interface", "backlog"},
    "ssl": {"port", "interface", "backlog", "privateKey", "certKey", "extraCertChain", "dhParameters"},
    "unix": {"address", "mode", "backlog", "lockfile"},
}
_NUMBERS = {
    "backlog": ("[0-9]{1,6}", "a whole number"),
    "mode": ("0?[0-7]{3}", "octal, such as 660"),
    "lockfile": ("[01]", "0 or 1"),
}
#: An address and a port, as most other programs take them.
_HOST_AND_PORT = re.compile(
    r"(?:(?:tcp|http):(?://)?(?=.*:))?(?:(\d+(?:\.\d+){3}|localhost|\*|\[[0-9a-f:]+\])?:)?(\d{1,5})/?",
    re.IGNORECASE,
)


def _cure(text: str) -> str | None:
    if not (match := _HOST_AND_PORT.fullmatch(text)):
        return None
    host, port = match[1] or "*", match[2]
    if host.startswith("["):
        return "write 'tcp6:{}:interface={}'".format(port, host[1:-1].replace(":", r"\:"))
    if host in ("*", "0.0.0.0"):
        return (
            f'write "tcp:{port}" for every network, or "tcp:{port}:interface=127.0.0.1" for this machine only'
        )
    return f'write "tcp:{port}:interface={host}"'


@attrs.frozen
class Listener:
    kind: str
    #: With `port`, or `address` for a Unix socket.
    options: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> "Listener":
        kind, *parts = (re.sub(r"\\(.)", r"\1", part) for part in re.split(r"(?<!\\):", text))
        kind = kind.lower()
        if cure := _cure(text):
            raise ValueError(f"{quoted(text)} is not an endpoint such as tcp:PORT:interface=ADDRESS; {cure}")
        if kind not in _KINDS:
            hint = did_you_mean(kind, _KINDS)
            raise ValueError(f"{quoted(text)} is not an endpoint such as tcp:7070:interface=127.0.0.1{hint}")
        first = "address" if kind == "unix" else "port"
        known = {name.lower(): name for name in _OPTIONS[kind]}
        options = {}
        for index, part in enumerate(parts):
            name, equals, value = part.partition("=")
            if not equals and index == 0:
                name, value = first, part
            if name.lower() not in known:
                if not equals and "interface" in options and re.fullmatch(r"[0-9a-fA-F\]]{0,5}", name):
                    raise ValueError(r"escape the colons of an IPv6 address: 'tcp6:7070:interface=\:\:1'")
                hint = did_you_mean(name, known.values()) or f"; write {kind}:{first.upper()}:NAME=VALUE"
                raise ValueError(f"{quoted(text)} has an unknown part {quoted(name)}{hint}")
            if known[name.lower()] in options:
                raise ValueError(f"{quoted(text)} gives {name} twice")
            options[known[name.lower()]] = value
        listener = cls(kind, options)
        listener._check(text, first)
        return listener

    def _check(self, text: str, first: str) -> None:
        value = self.options.get(first, "")
        if not value or (first == "port" and not (value.isdecimal() and int(value) < 65536)):
            raise ValueError(f"{quoted(text)} needs a valid {first} after {self.kind}:")
        for name, (pattern, meaning) in _NUMBERS.items():
            if name in self.options and not re.fullmatch(pattern, self.options[name]):
                raise ValueError(f"{name} must be {meaning}, not {quoted(self.options[name])}")
        if self.kind == "ssl" and "privateKey" not in self.options:
            raise ValueError(f"{quoted(text)} needs :privateKey=FILE, and :certKey=FILE if that is apart")
        if self.options.get("interface", "").lower() == "localhost":
            self.options["interface"] = "::1" if self.kind == "tcp6" else "127.0.0.1"
        if self.interface:
            try:
                ipaddress.ip_address(self.interface)
            except ValueError:
                raise ValueError(f"interface must be an IP address, not {quoted(self.interface)}") from None

    @property
    def interface(self) -> str:
        return self.options.get("interface", "")

    @property
    def port(self) -> int:
        return int(self.options.get("port", 0))

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach it."""
        return self.kind == "unix" or (
            bool(self.interface) and ipaddress.ip_address(self.interface).is_loopback
        )

    @property
    def local_host(self) -> str:
        """The address at which this machine reaches it."""
        if self.interface and not ipaddress.ip_address(self.interface).is_unspecified:
            return self.interface
        return "::1" if self.kind == "tcp6" else "127.0.0.1"

    def __str__(self) -> str:
        escaped = {name: re.sub(r"([\\:=])", r"\\\1", value) for name, value in self.options.items()}
        first = escaped.pop("address" if self.kind == "unix" else "port")
        return ":".join([self.kind, first, *(f"{name}={value}" for name, value in escaped.items())])


Endpoint = Annotated[str, AfterValidator(lambda text: str(Listener.parse(text)))]
