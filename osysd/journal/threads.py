"""Keeps SQLite off the reactor thread."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from twisted.internet.defer import Deferred
from twisted.internet.threads import deferToThreadPool
from twisted.python.threadpool import ThreadPool

_T = TypeVar("_T")


class Worker(Protocol):
    def run(self, function: Callable[..., _T], *args: Any) -> Deferred[_T]: ...

    def stop(self) -> None: ...


class Threads:
    """Starts its threads on first use: `twistd` forks after it has made the service."""

    def __init__(self, reactor: Any, name: str, count: int) -> None:
        self._reactor = reactor
        self._pool = ThreadPool(0, count, name)

    def run(self, function: Callable[..., _T], *args: Any) -> Deferred[_T]:
        if not self._pool.started:
            self._pool.start()
        return deferToThreadPool(self._reactor, self._pool, function, *args)

    def stop(self) -> None:
        self._pool.stop()
