"""Keeps other sites' pages out, also when no token is configured."""

import socket
from collections.abc import Collection
from urllib.parse import urlsplit

from twisted.internet.abstract import isIPAddress, isIPv6Address

from osysd.core.errors import Forbidden, quoted

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "osysd",
}


def check_host(host: str | None, allowed: Collection[str]) -> None:
    """A stranger's name can be made to resolve to us, and their page would then count as ours."""
    if host is None:
        return  # Every browser sends one.
    try:
        name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
    except ValueError:
        name = ""
    own = socket.gethostname().lower()
    if not (isIPAddress(name) or isIPv6Address(name) or name in ("localhost", own, *allowed)):
        raise Forbidden(f"this server is not known as {quoted(host)}; add the name to server.web_hosts")


def check_origin(origin: str | None, host: str | None, fetch_site: str | None) -> None:
    foreign = origin is not None and origin.lower().partition("://")[2] != (host or "?").lower()
    if foreign or fetch_site in ("cross-site", "same-site"):
        raise Forbidden("pages of other sites may not use this API")
