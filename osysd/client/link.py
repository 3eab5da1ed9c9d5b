"""Keeps a signed-in connection to the server, on any event loop."""

from abc import ABC, abstractmethod
from collections.abc import Coroutine, Mapping
from typing import Any

from osysd.client.connection import Connection, Lost, Promise, result_of
from osysd.core.errors import BadRequest, Busy, Offline, OsysdError, Unauthorized

_GREETING_SECONDS = 30.0
_FAREWELL_SECONDS = 2.0
#: A server that turns us away is left alone for as long as after this many failures to connect.
_REJECTION_WEIGHT = 4


def retry_delay(failures: int) -> float:
    return min(0.1 * 1.5 ** min(failures, 20), 5.0)


class Driver(ABC):
    """All that the clients need from an event loop. Nothing else in them does I/O or reads a clock."""

    @abstractmethod
    def start(self, work: Coroutine[Any, Any, None]) -> None:
        """Runs `work` in the background."""

    @abstractmethod
    def dial(self, connection: Connection) -> None:
        """Starts to connect, and tells `connection` what becomes of the socket."""

    @abstractmethod
    async def sleep(self, until: Promise, seconds: float | None) -> None:
        """Returns when the promise is settled or the time is up."""

    async def wait(self, promise: Promise, seconds: float | None = None) -> bool:
        if not promise.is_settled:
            await self.sleep(promise, seconds)
        return promise.is_settled


class ServerLink:
    def __init__(self, driver: Driver, host: str, port: int, token: str | None) -> None:
        self.driver = driver
        self.where = host if host.startswith("/") else f"{host}:{port}"
        self.closed = Promise()
        self._token = token
        self._is_started = False
        self._attempt: Connection | None = None
        self._ready: Connection | None = None
        #: Settled when the next connection is ready, or with an error for those who wait for it.
        self._next = Promise()
        self._problem = ""

    def start(self) -> None:
        if not self._is_started:
            self._is_started = True
            self.driver.start(self._keep_connected())

    async def connected(self, seconds: float | None) -> Connection:
        while not self.closed.is_settled:
            if self._ready is not None and not self._ready.is_lost:
                return self._ready
            outcome = self._next
            self.start()
            if not await self.driver.wait(outcome, seconds):
                cause = f" ({self._problem})" if self._problem else ""
                raise Offline(f"no connection to {self.where} in {seconds:g} s; nothing was sent{cause}")
            if isinstance(outcome.value, OsysdError):
                raise type(outcome.value)(*outcome.value.args)
        raise Offline("the client is closed")

    async def ask(
        self,
        connection: Connection,
        command: str,
        arguments: Mapping[str, object],
        seconds: float | None = None,
    ) -> dict[str, Any]:
        answer = connection.ask(command, arguments)
        await self.driver.wait(answer, seconds)
        return result_of(answer.value)

    async def close(self) -> None:
        self.closed.settle()
        self._wake()
        if (connection := self._attempt) is not None and not connection.is_lost:
            connection.hang_up()
            try:
                await self.driver.wait(connection.ended, _FAREWELL_SECONDS)
            finally:
                connection.drop("closed")

    async def _keep_connected(self) -> None:
        failures = 0
        while not self.closed.is_settled:
            connection = self._attempt = Connection()
            self.driver.dial(connection)
            if not await self.driver.wait(connection.dialled, _GREETING_SECONDS):
                connection.drop("the attempt timed out")
            if connection.is_lost and not connection.is_untrusted:
                failures += 1
            elif await self._greet(connection):
                failures, self._ready, self._problem = 1, connection, ""
                self._wake()
                await self.driver.wait(connection.ended)
            else:
                failures += _REJECTION_WEIGHT
            self._problem = connection.problem
            await self.driver.wait(self.closed, retry_delay(failures))

    async def _greet(self, connection: Connection) -> bool:
        """Also proves the TLS handshake, which may end after the connection is reported as made."""
        try:
            if self._token:
                await self.ask(connection, "Authenticate", {"token": self._token}, _GREETING_SECONDS)
            else:
                await self._probe(connection)
        except (Unauthorized, BadRequest) as refusal:
            connection.drop(str(refusal))
            self._wake(Unauthorized(str(refusal)))
        except (Lost, OsysdError, KeyError, ValueError) as failure:
            connection.drop(str(failure) or "it did not answer")
            if connection.is_untrusted:
                self._wake(Unauthorized(f"{self.where} did not prove its identity: {connection.problem}"))
        return not connection.is_lost

    async def _probe(self, connection: Connection) -> None:
        """Any answer will do, except that of a full server, which is about to hang up."""
        try:
            await self.ask(connection, "Describe", {"device": ""}, _GREETING_SECONDS)
        except Busy:
            raise
        except OsysdError:
            pass

    def _wake(self, error: OsysdError | None = None) -> None:
        outcome, self._next = self._next, Promise()
        outcome.settle(error)
