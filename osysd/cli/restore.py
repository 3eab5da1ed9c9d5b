"""`osysd restore`."""

import argparse
import os
from pathlib import Path

from osysd.cli.common import add_config_option
from osysd.config import load
from osysd.journal.backup import restore_journal


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("backup", type=Path, help="a file made by osysd backup")


def run(options: argparse.Namespace) -> int:
    journal = load(options.config).journal
    last, skipped = restore_journal(options.backup, journal)
    print(f"{journal} is restored up to event {last}. New ids skip {skipped:,}, so none is reused.")
    print(f"It gets a new journal id, so an application whose place is after event {last} will be told.")
    if os.geteuid() not in (0, journal.absolute().parent.stat().st_uid):
        print("Its files belong to you. If the service runs as another user, hand them over with chown.")
    return 0
