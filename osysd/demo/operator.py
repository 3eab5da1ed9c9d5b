"""Keeps the demo moving, and says what happens."""

from contextlib import suppress
from itertools import count

from osysd.client import Client, OsysdError
from osysd.core.clock import Clock, sleep
from osysd.core.text import one_line
from osysd.demo.application import STAFF

_TERMINAL = "press"


async def work(client: Client, clock: Clock) -> None:
    for job in count():
        badge = list(STAFF)[job % len(STAFF)]
        for action, text in (
            ("swipe", badge),
            ("scan", f"OF-{2041 + job}"),
            ("type", str(25 + 5 * (job % 7))),
        ):
            await sleep(clock, 1.5 if job == 0 else 4)
            with suppress(OsysdError):
                await client.call(_TERMINAL, f"sim-{action}", text=text)
                await sleep(clock, 0.5)
                state = next(device for device in await client.devices() if device["name"] == _TERMINAL)
                _say(_TERMINAL, "shows", " | ".join(line.strip() for line in state["screen"]))


async def narrate(client: Client) -> None:
    async for event in client.events(after=0):
        if event.type != "measurement":
            details = [f"{value}" for value in event.data.values()] + [f"[{flag}]" for flag in event.flags]
            _say(event.device, event.type, " ".join(details))


def _say(device: str, what: str, details: str) -> None:
    print(one_line(f"{device:<8} {what:<9} {details}".rstrip()), flush=True)
