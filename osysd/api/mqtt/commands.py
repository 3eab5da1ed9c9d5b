"""Commands that arrive over MQTT, where a message can come twice, late or retained."""

import json
from collections.abc import Callable
from typing import Any

from osysd.api.access import Client
from osysd.api.gateway import Gateway, as_client_error
from osysd.core import limits
from osysd.core.arguments import Document, Moment, Text
from osysd.core.commands import Command
from osysd.core.errors import BadRequest, Busy, OsysdError, OutcomeUnknown
from osysd.core.text import one_line, read_json_object

_ID = Text("id", 128)
_ENVELOPE = Command(
    "the message",
    "",
    (_ID, Text("command", 128), Document("arguments", default={}), Moment("expires", default=None)),
    lambda: None,
)
_LONGEST_REMEMBERED = 4096


def _reply(id: Any, outcome: dict[str, Any] | OsysdError) -> str:
    if isinstance(outcome, OsysdError):
        return json.dumps({"id": id, "ok": False, "error": outcome.code, "message": str(outcome)})
    return json.dumps({"id": id, "ok": True, "result": outcome})


class Commands:
    def __init__(self, gateway: Gateway, role: str, publish: Callable[[str, str], None]) -> None:
        self._gateway = gateway
        self._journal = gateway.journal
        self._client = Client("mqtt", role, "")
        self._publish = publish
        self._running: set[str] = set()

    async def handle(self, device: str, payload: bytes, retained: bool) -> None:
        if not payload:
            return  # Someone has cleared a retained message.
        id = None
        try:
            if len(payload) > limits.LINE_BYTES:
                raise BadRequest(f"a command is at most {limits.LINE_BYTES} bytes")
            message = read_json_object(payload, "the message")
            if message.get("id") is not None:
                id = message["id"] if _ID.parse(message["id"]) else None
            if retained:
                raise BadRequest("a retained command is never run: it would come again at every start")
            reply = await self._run_once(device, id, _ENVELOPE.check(message))
        except Exception as error:
            reply = _reply(id, as_client_error(error))
        if reply is not None:
            self._publish(device, reply)

    async def _run_once(self, device: str, id: Any, message: dict[str, Any]) -> str | None:
        if id is None:
            raise BadRequest("id must not be empty")
        key = json.dumps([device, message["id"]])
        if key in self._running:
            return None
        if (known := self._journal.replies.get(key)) is not None:
            return known
        self._check(message)
        self._running.add(key)
        try:
            # On disk first, so that after a crash the same id gets this reply and not a second run.
            await self._journal.save_reply(key, _reply(id, OutcomeUnknown("the server stopped while it ran")))
            try:
                origin = f"id {one_line(message['id'])}"
                reply = _reply(
                    id,
                    await self._gateway.call(
                        self._client, origin, device, message["command"], message["arguments"]
                    ),
                )
            except OsysdError as error:
                reply = _reply(id, error)
            too_long = len(reply) > _LONGEST_REMEMBERED
            self._journal.save_reply(key, _reply(id, {"omitted": True}) if too_long else reply)
            return reply
        finally:
            self._running.discard(key)

    def _check(self, message: dict[str, Any]) -> None:
        if (expires := message["expires"]) is not None:
            if expires.tzinfo is None:
                raise BadRequest("expires needs an offset, such as Z")
            if expires.timestamp() < self._journal.clock.wall():
                raise BadRequest(f"the command expired at {expires.isoformat()}, and was not run")
        if len(self._running) >= limits.PENDING_PER_CONNECTION:
            raise Busy(f"{limits.PENDING_PER_CONNECTION} commands from MQTT are already pending")
        if not self._journal.healthy:
            raise Busy(f"{self._journal.problem}, so the command's id could not be remembered")
