"""A command line for a dialog."""

import argparse
import asyncio
import logging
import sqlite3
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from osysd.client import AsyncioClient
from osysd.core.errors import OsysdError
from osysd.dialog.engine import log
from osysd.dialog.runner import run
from osysd.dialog.steps import Dialog


def main(dialog: Dialog, arguments: Sequence[str] | None = None) -> None:
    """Runs the dialog on a SQLite file until Ctrl-C."""
    parser = argparse.ArgumentParser(description=f"Runs the dialog {dialog.name} at each terminal.")
    parser.add_argument("--database", required=True, metavar="FILE", help="SQLite; created if it is missing")
    parser.add_argument("--host", default="127.0.0.1", help="the server (default: %(default)s)")
    parser.add_argument("--port", type=int, default=7071, help="its AMP port (default: %(default)s)")
    parser.add_argument("--device", metavar="GLOB", help="only these terminals")
    parser.add_argument("--token-file", type=Path, metavar="FILE", help="holds this client's token")
    parser.add_argument("--tls", action="store_true", help="connect with TLS")
    parser.add_argument("--ca", metavar="FILE", help="connect with TLS, and trust this authority")
    parser.add_argument("--resume-after", type=int, metavar="ID", help="where to go on in a replaced journal")
    options = parser.parse_args(arguments)
    if not 0 < options.port < 65536:
        parser.error("--port must be from 1 to 65535")
    if options.database in ("", ":memory:"):
        parser.error("--database must name a file, or the bookings would be lost")
    if (options.resume_after or 0) < 0:
        parser.error("--resume-after must be 0 or more")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(_serve(dialog, options))
    except sqlite3.Error as error:
        sys.exit(f"error: {options.database}: {error}")
    except (OsysdError, OSError, UnicodeError) as error:
        sys.exit(f"error: {error}")


async def _serve(dialog: Dialog, options: argparse.Namespace) -> None:
    token = options.token_file.read_text("utf-8-sig").strip() if options.token_file else None
    log.info("connecting to %s, port %d", options.host, options.port)
    async with AsyncioClient(
        options.host, options.port, token=token, tls=options.tls, ca=options.ca
    ) as client:
        await run(dialog, client, options.database, device=options.device, resume_after=options.resume_after)
