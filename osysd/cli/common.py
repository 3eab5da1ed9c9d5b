"""What several subcommands share."""

import argparse
import sys
from pathlib import Path
from typing import Any

from twisted.logger import (
    FilteringLogObserver,
    LogLevel,
    LogLevelFilterPredicate,
    globalLogBeginner,
    textFileLogObserver,
)


def add_config_option(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "-c", "--config", type=Path, required=required, metavar="FILE", help="the configuration file"
    )


def start_logging(level: Any = LogLevel.info) -> None:
    """Ours from `level` up, and Twisted's only when something is wrong."""
    levels = LogLevelFilterPredicate(LogLevel.warn)
    levels.setLogLevelForNamespace("osysd", level)
    observer = FilteringLogObserver(textFileLogObserver(sys.stderr), [levels])
    globalLogBeginner.beginLoggingTo([observer], redirectStandardIO=False)


def the_reactor() -> Any:
    """Importing it installs it, so this waits until a command needs it."""
    from twisted.internet import reactor

    return reactor
