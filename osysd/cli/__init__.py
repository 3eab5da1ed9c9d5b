"""The `osysd` command. Each subcommand is a module with `configure` and `run`."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from osysd import __version__
from osysd.core.errors import OsysdError, StartupError, did_you_mean

_SUBCOMMANDS = {
    "init": "Write a first configuration, or print the systemd unit or the udev rules.",
    "run": "Run the server.",
    "demo": "Run a simulated workshop with a sample application.",
    "check": "Validate a configuration and print what it means.",
    "ctl": "Send a control command, or open a console.",
    "simulate": "Play a configuration's devices, for a server to talk to.",
    "scan": "Find the devices on a port, and print or write their configuration.",
    "decode": "Explain a saved trace or pasted hex.",
    "export": "Write events as CSV or JSON Lines.",
    "backup": "Copy the journal, while the server runs.",
    "restore": "Put a backup in the place of a lost journal.",
    "reference": "Print every device command, as Markdown.",
}


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Device text must not fail an ASCII console.
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="osysd", description="Puts serial shop-floor devices on the network."
    )
    parser.add_argument("--version", action="version", version=f"osysd {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    if words and not words[0].startswith("-") and words[0] not in _SUBCOMMANDS:
        parser.error(f"no command {words[0]!r}{did_you_mean(words[0], _SUBCOMMANDS)}")
    for name, help in _SUBCOMMANDS.items():
        subparser = subparsers.add_parser(name, help=help, description=help)
        # Only the chosen one is imported, which keeps the small commands quick.
        if words[:1] == [name]:
            module = import_module(f"osysd.cli.{name}")
            module.configure(subparser)
            subparser.set_defaults(run=module.run)
    options, rest = parser.parse_known_args(words or ["--help"])
    if words[:1] == ["ctl"] and not any(word.startswith("--") for word in rest):
        options.words += rest  # Those after an option, and values such as -1,5.
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    try:
        return int(options.run(options))
    except (StartupError, OsysdError) as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
