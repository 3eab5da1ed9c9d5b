"""`osysd restore`."""

import argparse
from pathlib import Path

from osysd.cli.common import add_config_option
from osysd.config import load
from osysd.journal.backup import RESTORE_GAP, copy_journal
from osysd.journal.store import lock


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("backup", type=Path, help="a file made by osysd backup")


def run(options: argparse.Namespace) -> int:
    journal = load(options.config).journal
    with lock(journal):
        last = copy_journal(options.backup, journal, skip_ids=RESTORE_GAP)
    print(f"{journal} is restored up to event {last}. New ids skip {RESTORE_GAP:,}, so none is reused.")
    return 0
