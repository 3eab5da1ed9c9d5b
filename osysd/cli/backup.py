"""`osysd backup`."""

import argparse
from pathlib import Path

from osysd.cli.common import add_config_option
from osysd.cli.visiting import readable
from osysd.config import load
from osysd.journal.backup import copy_journal


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("target", type=Path, help="the new file")


def run(options: argparse.Namespace) -> int:
    with readable(load(options.config).journal) as journal:
        last = copy_journal(journal, options.target)
    print(f"{options.target} holds the journal up to event {last}, and is verified.")
    return 0
