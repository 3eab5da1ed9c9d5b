"""Runs the sample application beside the demo's server."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Thread

from osysd.client import AsyncioClient
from osysd.demo.application import dialog
from osysd.dialog import run


@contextmanager
def sample_application(port: int, database: Path) -> Iterator[None]:
    """In a thread, because its transactions would block the reactor."""

    async def serve() -> None:
        with suppress(asyncio.CancelledError):
            async with AsyncioClient(port=port) as client:
                await run(dialog, client, database)

    runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
    loop = runner.get_loop()
    task = loop.create_task(serve())
    thread = Thread(target=loop.run_until_complete, args=(task,), name="sample application")
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        runner.close()
