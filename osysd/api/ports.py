"""The front ends' listening ports."""

import errno
import socket
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from twisted.internet.defer import gatherResults, maybeDeferred
from twisted.internet.endpoints import SSL4ServerEndpoint, serverFromString
from twisted.python.failure import Failure

from osysd.core.endpoints import Listener
from osysd.core.errors import StartupError
from osysd.core.faultlog import note
from osysd.core.tls import server_options

_Wanted = dict[str, tuple[Listener, Any]]


def _endpoint(reactor: Any, listener: Listener) -> Any:
    if listener.kind != "ssl":
        return serverFromString(reactor, str(listener))
    backlog = int(listener.options.get("backlog", 50))
    return SSL4ServerEndpoint(
        reactor, listener.port, server_options(listener.options), backlog, listener.interface
    )


def _is_served(path: str) -> bool:
    """If not, removes what a crash left there.

    Twisted goes by the PID in its lock, which another process, or this one, may have by now.
    """
    with socket.socket(socket.AF_UNIX) as probe, suppress(OSError):  # Listening will name the cause.
        probe.setblocking(False)
        outcome = probe.connect_ex(path)
        if outcome in (errno.ECONNREFUSED, errno.ENOENT):
            if Path(path).is_socket():
                Path(path).unlink()
            if (lock := Path(f"{path}.lock")).is_symlink():
                lock.unlink()
        return outcome in (0, errno.EAGAIN)
    return False


class Ports:
    def __init__(self, reactor: Any, factories: Mapping[str, Any]) -> None:
        #: By the configuration's key.
        self.open: dict[str, Any] = {}
        self._reactor = reactor
        self._factories = factories
        self._current: _Wanted = {}

    def listen(self, listeners: Mapping[str, Listener]) -> None:
        self._current = self._prepare(listeners)
        self._open(self._current)

    async def move(self, listeners: Mapping[str, Listener]) -> list[str]:
        """Returns those that changed, or leaves all as they were. Connections already made stay."""
        old, new = self._current, self._prepare(listeners)
        before = {name: listener for name, (listener, _) in old.items()}
        # TLS listeners always reopen, to take a renewed certificate.
        names = [
            name
            for name in self._factories
            if before.get(name) != listeners.get(name) or (name in before and before[name].kind == "ssl")
        ]
        await self.close(names)
        try:
            self._open({name: new[name] for name in names if name in new})
        except StartupError:
            await self.close(names)
            self._open({name: old[name] for name in names if name in old})
            raise
        self._current = new
        return names

    async def close(self, names: list[str]) -> None:
        await gatherResults(
            [maybeDeferred(self.open.pop(name).stopListening) for name in names if name in self.open]
        )

    def _prepare(self, listeners: Mapping[str, Listener]) -> _Wanted:
        """Reads certificates and keys, before any port is closed."""
        wanted = {}
        for name, listener in listeners.items():
            try:
                wanted[name] = (listener, _endpoint(self._reactor, listener))
            except Exception as error:
                raise StartupError(
                    f"server.{name}: cannot use the key or certificate of {listener}: {error}"
                ) from None
        return wanted

    def _open(self, wanted: _Wanted) -> None:
        for name, (listener, endpoint) in wanted.items():
            if listener.kind == "unix" and _is_served(listener.options["address"]):
                raise StartupError(f"server.{name}: cannot listen on {listener}: another server is using it")
            # Twisted's listeners open at once, so the result is there when this returns.
            outcome: list[Any] = []
            maybeDeferred(endpoint.listen, self._factories[name]).addBoth(outcome.append)
            if isinstance(port := outcome[0], Failure):
                cause = getattr(port.value, "socketError", port.value)
                raise StartupError(f"server.{name}: cannot listen on {listener}: {cause}")
            self.open[name] = port
            note(name, f"listening on {listener}")
