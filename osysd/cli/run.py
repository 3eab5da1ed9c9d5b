"""`osysd run`."""

import argparse

from osysd.cli.common import add_config_option, start_logging, the_reactor
from osysd.config import load
from osysd.service import Server


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)


def run(options: argparse.Namespace) -> int:
    reactor = the_reactor()
    server = Server(reactor, load(options.config))
    start_logging()
    server.start()
    reactor.addSystemEventTrigger("before", "shutdown", server.stopService)
    reactor.run()
    return 0
