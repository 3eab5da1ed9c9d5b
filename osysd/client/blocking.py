"""The client for programs with no event loop."""

import asyncio
import threading
import weakref
from collections.abc import AsyncIterator, Coroutine, Generator, Iterable
from concurrent.futures import wait
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, overload

from osysd.client.for_asyncio import AsyncioClient
from osysd.client.items import CaughtUp, Event, Subscribed

T = TypeVar("T")

#: On Windows, Ctrl-C is only noticed between two waits.
_WAIT_SECONDS = 0.5


async def _next(stream: AsyncIterator[T]) -> T | None:
    return await anext(stream, None)


class _Worker:
    """The thread that keeps the connection, however long the program takes over an event."""

    def __init__(self, client: AsyncioClient) -> None:
        self._client = client
        self._loop = asyncio.new_event_loop()
        self._stop = asyncio.Event()
        self._is_stopping = False
        #: Re-entrant, since a signal handler may close the client.
        self._lock = threading.RLock()
        self.thread = threading.Thread(target=self._work, name="osysd client", daemon=True)
        self.thread.start()

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        with self._lock:
            future = None if self._is_stopping else asyncio.run_coroutine_threadsafe(work, self._loop)
        if future is None:
            return self._run_closed(work)
        try:
            while not wait([future], _WAIT_SECONDS).done:
                if not self.thread.is_alive() and not future.done():
                    raise RuntimeError("the client's thread is gone: after a fork, make a new client")
            return future.result()
        finally:
            if not future.done():
                future.cancel()  # Or a command that was interrupted could still be sent later.

    def stop(self) -> None:
        with self._lock:
            if not self._is_stopping:
                self._is_stopping = True
                self._loop.call_soon_threadsafe(self._stop.set)

    def _run_closed(self, work: Coroutine[Any, Any, T]) -> T:
        """A closed client never waits, so its methods need no loop."""
        self.thread.join()
        try:
            work.send(None)
        except StopIteration as end:
            result: T = end.value
            return result
        raise RuntimeError("the client is closed")

    def _work(self) -> None:
        try:
            self._loop.run_until_complete(self._serve())
        finally:
            self._loop.close()

    async def _serve(self) -> None:
        async with self._client:
            await self._stop.wait()
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True)
        await self._loop.shutdown_asyncgens()


class BlockingClient:
    """`AsyncioClient` with methods that wait. Any thread may call them."""

    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = 7071,
        *,
        token: str | None = None,
        tls: bool = False,
        ca: str | Path | None = None,
        timeout: float = 30.0,
    ) -> None:
        """The arguments are those of `Client`."""
        self._client = AsyncioClient(host, port, token=token, tls=tls, ca=ca, timeout=timeout)
        self._worker = _Worker(self._client)
        weakref.finalize(self, self._worker.stop).atexit = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def call(self, device: str, command: str, /, **arguments: Any) -> dict[str, Any]:
        """Runs a device's command. It is never sent twice: a lost answer raises `OutcomeUnknown`."""
        return self._worker.run(self._client.call(device, command, **arguments))

    def devices(self) -> list[dict[str, Any]]:
        return self._worker.run(self._client.devices())

    def describe(self, device: str) -> list[dict[str, Any]]:
        return self._worker.run(self._client.describe(device))

    @overload
    def events(
        self,
        *,
        consumer: str | None = None,
        after: int | None = None,
        device: str | None = None,
        types: Iterable[str] = (),
        journal: str | None = None,
        text: str | None = None,
        exclusive: bool = False,
        caught_up: Literal[False] = False,
    ) -> Generator[Event, None, None]: ...

    @overload
    def events(
        self,
        *,
        consumer: str | None = None,
        after: int | None = None,
        device: str | None = None,
        types: Iterable[str] = (),
        journal: str | None = None,
        text: str | None = None,
        exclusive: bool = False,
        caught_up: bool,
    ) -> Generator[Event | Subscribed | CaughtUp, None, None]: ...

    def events(
        self,
        *,
        consumer: str | None = None,
        after: int | None = None,
        device: str | None = None,
        types: Iterable[str] = (),
        journal: str | None = None,
        text: str | None = None,
        exclusive: bool = False,
        caught_up: bool = False,
    ) -> Generator[Event | Subscribed | CaughtUp, None, None]:
        """Yields each event once and in order, across reconnections, until `close`. See `Client.events`."""
        stream = self._client.events(
            consumer=consumer,
            after=after,
            device=device,
            types=types,
            journal=journal,
            text=text,
            exclusive=exclusive,
            caught_up=caught_up,
        )
        while (item := self._worker.run(_next(stream))) is not None:
            yield item

    def acknowledge(self, event: Event | int) -> None:
        """Covers earlier events too. One lost with its connection is sent again on the next."""
        self._worker.run(self._client.acknowledge(event))

    def close(self) -> None:
        """Also ends a loop over `events` in another thread."""
        self._worker.stop()
        self._worker.thread.join()
