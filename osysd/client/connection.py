"""One connection's requests, answers and events. It is given bytes and gives bytes, and never waits."""

import json
from collections import deque
from collections.abc import Callable, Mapping
from itertools import count
from typing import Any

from osysd.client.boxes import Box, Decoder, NotAmp, encode, long_value
from osysd.client.items import CaughtUp, Event
from osysd.core.errors import ERRORS, Internal


class Lost(Exception):
    """The answer did not come: the connection ended, or the time ran out."""


class Promise:
    """A value that comes later, in a form that any event loop can wait for."""

    def __init__(self) -> None:
        self.is_settled = False
        self.value: Any = None
        self.listeners: list[Callable[[], object]] = []

    def settle(self, value: object = None) -> None:
        if not self.is_settled:
            self.is_settled, self.value = True, value
            while self.listeners:
                self.listeners.pop(0)()


def result_of(answer: Box | None) -> dict[str, Any]:
    if answer is None:
        raise Lost
    if b"_error" in answer:
        error = ERRORS.get(answer.get(b"_error_code", b"").decode(errors="replace"), Internal)
        raise error(answer.get(b"_error_description", b"").decode(errors="replace"))
    result: dict[str, Any] = json.loads(long_value(answer, b"result"))
    return result


class Connection:
    """Whoever owns the socket calls `made`, `received` and `lost`."""

    _write: Callable[[bytes], object]

    def __init__(self) -> None:
        #: Settled when the attempt to connect is over, whichever way.
        self.dialled = Promise()
        self.ended = Promise()
        #: Settled when `take` may have something new.
        self.news = Promise()
        #: Until the connection is made, both give up the attempt.
        self.abort: Callable[[], object] = lambda: None
        self.hang_up: Callable[[], object] = lambda: self.drop("closed")
        self.is_lost = False
        self.problem = ""
        #: Whether it was TLS that failed.
        self.is_untrusted = False
        self.has_subscription = False
        #: The server waits for the answers that `take` gives, which keeps this short.
        self.inbox: deque[Box] = deque()
        self._decoder = Decoder()
        self._tags = count(1)
        self._asked: dict[bytes, Promise] = {}

    def made(
        self, write: Callable[[bytes], object], hang_up: Callable[[], object], abort: Callable[[], object]
    ) -> None:
        if self.is_lost:
            abort()
            return
        self._write, self.hang_up, self.abort = write, hang_up, abort
        self.dialled.settle()

    def received(self, data: bytes) -> None:
        try:
            boxes = self._decoder.feed(data)
        except NotAmp:
            self.drop("what answers there does not speak AMP")
            return
        for box in boxes:
            if self.is_lost:
                return
            if box.get(b"_command") in (b"Event", b"CaughtUp"):
                self.inbox.append(box)
                self.news.settle()
            elif b"_ask" in box:
                refusal = {"_error_code": "UNHANDLED", "_error_description": "no such command"}
                self._write(encode({"_error": box[b"_ask"], **refusal}))
            elif asked := self._asked.pop(box.get(b"_answer") or box.get(b"_error", b""), None):
                asked.settle(box)

    def lost(self, problem: str, *, untrusted: bool = False) -> None:
        if self.is_lost:
            return
        self.is_lost, self.problem, self.is_untrusted = True, problem, untrusted
        asked, self._asked = self._asked, {}
        for promise in (self.dialled, *asked.values(), self.news, self.ended):
            promise.settle()

    def drop(self, problem: str) -> None:
        if not self.is_lost:
            self.abort()
            self.lost(problem)

    def ask(self, command: str, arguments: Mapping[str, object]) -> Promise:
        """The promise's value is for `result_of`."""
        if self.is_lost:
            raise Lost
        tag = b"%x" % next(self._tags)
        data = encode({"_ask": tag, "_command": command, **arguments})
        answer = self._asked[tag] = Promise()
        self._write(data)
        return answer

    def take(self) -> Event | CaughtUp | None:
        """The oldest item that has arrived. If there is none, wait for `news`."""
        if not self.inbox:
            self.news = Promise()
            return None
        box = self.inbox.popleft()
        if b"_ask" in box and not self.is_lost:
            self._write(encode({"_answer": box[b"_ask"]}))
        if box[b"_command"] == b"CaughtUp":
            return CaughtUp(int(box[b"id"]))
        return Event.from_json(box[b"event"].decode())
