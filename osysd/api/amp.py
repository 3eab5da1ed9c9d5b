"""The AMP front end."""

import json
from collections.abc import Callable
from inspect import isawaitable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IPushProducer
from twisted.internet.protocol import connectionDone
from twisted.protocols import amp
from twisted.python.failure import Failure
from zope.interface import implementer

from osysd.api.gateway import as_client_error
from osysd.api.listener import FrontEnd
from osysd.api.session import Session
from osysd.core import limits
from osysd.core.amp import Acknowledge, Authenticate, Call, CaughtUp, Describe, Event, ListDevices, Subscribe
from osysd.core.commands import Result
from osysd.core.errors import BadRequest, Busy, did_you_mean, quoted
from osysd.core.events import StoredEvent
from osysd.core.text import one_line, read_json_object

_MOST_KEYS = 16
#: A paced subscriber is sent this many pages ahead of its answers.
_PAGES_AHEAD = 4


def _refuse_unknown_keys(command: Any, box: Any) -> None:
    """Stock AMP ignores them, so a misspelt `consumer` would quietly miss events."""
    known = [name.decode() for name, _ in command.arguments]
    for key in (key.decode(errors="replace") for key in box):
        if not key.startswith("_") and key not in known:
            name = command.commandName.decode()
            raise BadRequest(f"{name} has no argument {quoted(key)}{did_you_mean(key, known)}")


@implementer(IPushProducer)
class AmpProtocol(amp.AMP):
    transport: Any
    session: Session

    def __init__(self, front_end: FrontEnd) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._front_end = front_end
        self._admitted = False
        self._congested = False
        self._paced = False
        self._unanswered_pages = 0
        self._keys = 0
        self._handlers: dict[bytes, tuple[Any, Callable[..., Any]]] = {
            command.commandName: (command, handler)
            for command, handler in (
                (Authenticate, lambda token: self.session.authenticate(token)),
                (ListDevices, self._list_devices),
                (Describe, self._describe),
                (Call, self._call),
                (Subscribe, self._subscribe),
                (Acknowledge, self._acknowledge),
            )
        }

    def makeConnection(self, transport: Any) -> None:
        # Past `AMP`'s own, which logs every connection.
        amp.BinaryBoxProtocol.makeConnection(self, transport)
        if (session := self._front_end.admit(transport)) is not None:
            self.session, self._admitted = session, True
            transport.registerProducer(self, True)
        else:
            clock = self._front_end.gateway.journal.clock
            clock.callLater(1, transport.abortConnection)  # Time for one call to learn why.

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if self._admitted:
            self._front_end.release(self.session)
        amp.BinaryBoxProtocol.connectionLost(self, reason)
        self.transport = None

    def proto_key(self, string: bytes) -> Any:
        self._keys = self._keys + 1 if string else 0
        if self._keys > _MOST_KEYS:
            self.transport.abortConnection()
        return super().proto_key(string)  # type: ignore[no-untyped-call]

    def ampBoxReceived(self, box: Any) -> None:
        try:
            super().ampBoxReceived(box)  # type: ignore[no-untyped-call]
        except (amp.NoEmptyBoxes, KeyError):
            self._front_end.faults.report("box", "ignored a box that is neither a call nor an answer to ours")

    def locateResponder(self, name: bytes) -> Callable[[Any], Deferred[Any]] | None:
        return lambda box: Deferred.fromCoroutine(self._respond(name, box)).addErrback(self._failed, box)

    def _failed(self, failure: Failure, box: Any) -> Failure | None:
        if amp.ASK in box:
            return failure
        # Stock AMP drops the connection when it has nobody to give an error to.
        self._front_end.faults.report("unasked", f"a call that wanted no answer failed: {failure.value}")
        return None

    def pauseProducing(self) -> None:
        # A client that doesn't read its answers isn't read either.
        self._congested = True
        super().pauseProducing()  # type: ignore[no-untyped-call]
        self._regulate()

    def resumeProducing(self) -> None:
        self._congested = False
        super().resumeProducing()  # type: ignore[no-untyped-call]
        self._regulate()

    def stopProducing(self) -> None:
        self.session.unsubscribe()

    async def _respond(self, name: bytes, box: Any) -> Any:
        """Stock AMP drops the connection on a malformed call, and on any undeclared exception."""
        if name not in self._handlers:
            word = name.decode(errors="replace")
            hint = did_you_mean(word, map(bytes.decode, self._handlers))
            raise amp.RemoteAmpError(amp.UNHANDLED_ERROR_CODE, f"no AMP command {quoted(word)}{hint}")
        command, handler = self._handlers[name]
        try:
            if not self._admitted:
                raise Busy(f"the server already has {limits.CONNECTIONS_PER_LISTENER} connections")
            _refuse_unknown_keys(command, box)
            try:
                arguments = command.parseArguments(box, self)
            except KeyError as missing:
                raise BadRequest(f"{command.commandName.decode()} needs {missing.args[0].decode()}") from None
            except (ValueError, TypeError):
                raise BadRequest("an argument is not of its declared type, or not UTF-8") from None
            result = handler(**arguments)
            result = await result if isawaitable(result) else result
            return command.makeResponse({"result": json.dumps(result)}, self)
        except Exception as exception:
            error = as_client_error(exception)
            raise amp.RemoteAmpError(error.code.encode(), one_line(str(error))[:4096]) from None

    def _list_devices(self) -> Result:
        self.session.require_client()
        return {"devices": [device.state() for device in self.session.gateway.devices()]}

    def _describe(self, device: str) -> Result:
        self.session.require_client()
        return self.session.gateway.describe(device)

    async def _call(self, device: str, command: str, arguments: str | None) -> Result:
        self.session.require_client()
        return await self.session.call(device, command, read_json_object(arguments or "", "arguments"))

    def _subscribe(
        self,
        after: int | None,
        consumer: str | None,
        device: str | None,
        type: str | None,
        paced: bool | None,
        journal: str | None,
        text: str | None,
        exclusive: bool | None,
        caught_up: bool | None,
    ) -> Result:
        if after is not None and after < 0:
            raise BadRequest("after must not be negative")
        wanted = self.session.gateway.event_filter(device, type, text)
        subscription = self.session.subscribe(
            self._send_events,
            wanted,
            after,
            consumer or None,
            journal,
            bool(exclusive),
            self._send_caught_up if caught_up else None,
        )
        self._paced = bool(paced)
        self._front_end.gateway.journal.clock.callLater(0, self._regulate)  # After the answer.
        return subscription.describe() | self.session.warnings(wanted)

    async def _acknowledge(self, id: int, journal: str | None) -> Result:
        if id < 0:
            raise BadRequest("id must not be negative")
        await self.session.acknowledge(id, journal)
        return {"acknowledged": id}

    def _send_events(self, events: list[StoredEvent]) -> None:
        unasked = events[:-1] if self._paced else events
        boxes = (amp.AmpBox(_command=b"Event", event=event.json.encode()) for event in unasked)
        self.transport.write(b"".join(box.serialize() for box in boxes))
        if self._paced:
            self._unanswered_pages += 1
            self.callRemote(Event, event=events[-1].json).addBoth(self._page_answered)  # type: ignore[no-untyped-call]
            self._regulate()

    def _send_caught_up(self, id: int) -> None:
        self.callRemote(CaughtUp, id=id)  # type: ignore[no-untyped-call]

    def _page_answered(self, _: object) -> None:
        self._unanswered_pages -= 1
        self._regulate()

    def _regulate(self) -> None:
        if (subscription := self.session.subscription) is not None:
            held = self._congested or self._unanswered_pages >= _PAGES_AHEAD
            (subscription.pause if held else subscription.resume)()
