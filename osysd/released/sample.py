"""The sample application of 1.0.0. It keeps its steps in memory, so do not copy it."""

from contextlib import suppress

import attrs

from osysd.client import Client, Event, OsysdError
from osysd.demo.application import STAFF


@attrs.define
class Post:
    """Where the operator at one terminal has got to."""

    operator: str = ""
    order: str = ""


def answer(post: Post, event: Event) -> str:
    """What the terminal shows next. Each line fits the smallest screen."""
    if event.type == "badge":
        post.operator, post.order = STAFF.get(event.text, event.text), ""
        return f"Hello {post.operator}\nScan an order"
    if not post.operator:
        return "Badge in first"
    if event.type == "barcode":
        post.order = event.text
        return f"Order {post.order}\nQuantity?"
    if not post.order:
        return "Scan an order"
    if not event.text.isdecimal():
        return "Digits only\nQuantity?"
    # A real application saves the booking here, with event.id to recognise it if it comes again.
    order, post.order = post.order, ""
    return f"Booked {int(event.text)} x\n{order}"


async def track_production(client: Client) -> None:
    posts: dict[str, Post] = {}
    async for event in client.events(consumer="sample", types=["badge", "barcode", "keyboard"]):
        text = answer(posts.setdefault(event.device, Post()), event)
        # An entry made while the terminal was cut off counts, but its operator has long gone.
        if "degraded" not in event.flags:
            with suppress(OsysdError):
                await client.call(event.device, "display", text=text)
        await client.acknowledge(event)
