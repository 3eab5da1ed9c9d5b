"""Keeps each terminal's screen up to date, in a task of its own, so that a slow one delays no other."""

import asyncio
import time

from osysd.client import AsyncioClient
from osysd.core.errors import Busy, Offline, OsysdError, OutcomeUnknown, Timeout
from osysd.dialog.engine import Engine, Turn, log
from osysd.dialog.store import State

ANSWER_SECONDS = 5.0
#: How long a terminal's backlog must pause before its prompt is taken to be the current one.
SETTLE_SECONDS = 1.0
RETRY_SECONDS = 2.0


class Screens:
    def __init__(self, client: AsyncioClient, engine: Engine) -> None:
        self._client, self._engine = client, engine
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self.states: dict[str, State] = {}
        #: The server's clock less ours, since deadlines are in the server's time.
        self.skew = 0.0

    def show(self, device: str, turn: Turn) -> None:
        """Replaces whatever was still to be shown there."""
        if earlier := self._tasks.get(device):
            earlier.cancel()
        self._tasks[device] = asyncio.create_task(self._keep(device, turn))

    def refresh(self, device: str, *, settle: bool = False) -> None:
        self.show(device, Turn(self.states.get(device, State()), live=not settle))

    def stop(self) -> None:
        while self._tasks:
            self._tasks.popitem()[1].cancel()

    async def _keep(self, device: str, turn: Turn) -> None:
        if not turn.live:
            await asyncio.sleep(SETTLE_SECONDS)
        elif turn.answer and await self._display(device, turn.answer):
            await asyncio.sleep(ANSWER_SECONDS)
        deadline = self._engine.deadline(turn.state)
        while True:
            now = time.time() + self.skew
            if not await self._display(device, self._engine.prompt(turn.state, now)):
                await asyncio.sleep(RETRY_SECONDS)
            elif deadline is not None and now <= deadline:
                await asyncio.sleep(deadline - now + 0.05)
            else:
                return

    async def _display(self, device: str, text: str) -> bool:
        """False if it is worth trying again."""
        try:
            await self._client.call(device, "display", text=text)
        except (Busy, Timeout, OutcomeUnknown):
            return False
        except Offline:
            pass  # The prompt is shown again when the terminal or the server is back.
        except OsysdError as error:
            log.error("cannot show %r at %s: %s", text, device, error)
        return True
