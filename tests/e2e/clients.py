"""Gives the three clients one face, and puts a cable that can be cut between them and the server."""

import asyncio
import select
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress

from twisted.internet.defer import Deferred
from twisted.internet.selectreactor import SelectReactor

from osysd.client import AsyncioClient, Client
from tests.e2e.harness import PATIENCE


class Waiting:
    """An asynchronous client on a loop in another thread, with the methods of `BlockingClient`."""

    def __init__(self, run, make):
        async def build():
            return make()

        self._run, self._client = run, run(build())

    def __getattr__(self, name):
        return lambda *arguments, **options: self._run(getattr(self._client, name)(*arguments, **options))

    def events(self, **options):
        stream = self._client.events(**options)

        async def step():
            return await anext(stream, None)

        while (item := self._run(step())) is not None:
            yield item


def on_asyncio():
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def run(work):
        return asyncio.run_coroutine_threadsafe(work, loop).result(PATIENCE)

    yield lambda *where, **options: Waiting(run, lambda: AsyncioClient(*where, **options))
    run(loop.shutdown_asyncgens())
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def on_twisted():
    reactor = SelectReactor()
    reactor._registerAsIOThread = False  # That would outlast the test.
    thread = threading.Thread(target=reactor.run, args=(False,), daemon=True)
    thread.start()

    def run(work):
        outcome = Future()

        def begin():
            running = Deferred.fromCoroutine(work)
            running.addCallbacks(outcome.set_result, lambda failure: outcome.set_exception(failure.value))

        reactor.callFromThread(begin)
        return outcome.result(PATIENCE)

    yield lambda *where, **options: Waiting(run, lambda: Client(*where, reactor=reactor, **options))
    reactor.callFromThread(reactor.stop)
    thread.join()


class Cable:
    """Relays a port of its own to the server's, and records what passes."""

    def __init__(self, server_port):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self._server_port = self._listener.getsockname()[1], server_port
        self.to_server, self.to_client = bytearray(), bytearray()
        #: The client's end is cut as soon as these bytes have gone to the server.
        self.cut_after = None
        self._far_of, self._orphans = {}, []
        self._lock, self._open = threading.RLock(), True
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def cut_client(self):
        """The server is not told, and goes on counting the connection."""
        with self._lock:
            while self._far_of:
                near, far = self._far_of.popitem()
                near.close()
                self._orphans.append(far)

    def tell_server(self):
        with self._lock:
            while self._orphans:
                self._orphans.pop().close()

    def close(self):
        self._open = False
        self._thread.join()
        self.cut_client()
        self.tell_server()
        self._listener.close()

    def _relay(self):
        while self._open:
            with suppress(OSError, ValueError):  # An end was cut meanwhile.
                with self._lock:
                    ends = [self._listener, *self._far_of, *self._far_of.values()]
                for end in select.select(ends, [], [], 0.02)[0]:
                    with self._lock:
                        self._serve(end)

    def _serve(self, end):
        if end is self._listener:
            near = end.accept()[0]
            self._far_of[near] = socket.create_connection(("127.0.0.1", self._server_port))
        for near, far in list(self._far_of.items()):
            if end not in (near, far):
                continue
            data = b""
            with suppress(ConnectionError):
                data = end.recv(65_536)
                (far if end is near else near).sendall(data)
            (self.to_server if end is near else self.to_client).extend(data)
            if not data:
                near.close()
                self._far_of.pop(near).close()
            elif end is near and self.cut_after and self.cut_after in data:
                self.cut_after = None
                self.cut_client()
