"""`osysd backup`."""

import argparse
from pathlib import Path

from osysd.cli.common import add_config_option
from osysd.config import load
from osysd.journal.backup import copy_journal


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("target", type=Path, help="the new file")


def run(options: argparse.Namespace) -> int:
    last = copy_journal(load(options.config).journal, options.target)
    print(f"{options.target} holds the journal up to event {last}, and is verified.")
    return 0
