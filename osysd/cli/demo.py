"""`osysd demo`."""

import argparse
import socket
import tempfile
from contextlib import nullcontext
from importlib.resources import files
from pathlib import Path

from twisted.internet.defer import Deferred
from twisted.logger import LogLevel

from osysd.cli.common import start_logging, the_reactor
from osysd.client import Client
from osysd.config import load
from osysd.demo import operator
from osysd.demo.background import sample_application
from osysd.service import Server

_USUAL_PORTS = {"control": 7070, "amp": 7071, "web": 7080}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-operator", action="store_true", help="leave every terminal to you")
    parser.add_argument(
        "--no-application", action="store_true", help="leave the dialog to a program of yours"
    )
    parser.add_argument("--any-ports", action="store_true", help="listen on free ports, not the usual ones")


def run(options: argparse.Namespace) -> int:
    reactor = the_reactor()
    start_logging(LogLevel.error)
    text = files("osysd.demo").joinpath("workshop.toml").read_text()
    with_sample = not getattr(options, "no_application", False)
    if not with_sample:
        text = text.replace('watchdog_consumer = "sample"\n', "")
    for name, port in _USUAL_PORTS.items():
        usable = not options.any_ports and _is_free(port)
        text += f'{name} = "tcp:{port if usable else 0}:interface=127.0.0.1"\n'
    with tempfile.TemporaryDirectory(prefix="osysd-demo-") as folder:
        path = Path(folder, "workshop.toml")
        path.write_text(text)
        server = Server(reactor, load(path))
        server.start()
        ports = {name: port.getHost().port for name, port in server.ports.open.items()}
        database = Path(folder, "bookings.sqlite3")
        application = f"the sample, which books in {database}" if with_sample else "none; start your own"
        print(_WELCOME.format(**ports, application=application), flush=True)
        clients = [Client(port=ports["amp"]) for _ in range(2)]
        Deferred.fromCoroutine(operator.narrate(clients[0]))
        if not options.no_operator:
            Deferred.fromCoroutine(operator.work(clients[1], server.clock))

        async def stop() -> None:
            for client in clients:
                await client.close()
            await server.stop()

        reactor.addSystemEventTrigger("before", "shutdown", lambda: Deferred.fromCoroutine(stop()))
        with sample_application(ports["amp"], database) if with_sample else nullcontext():
            reactor.run()
    return 0


def _is_free(port: int) -> bool:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


_WELCOME = """\
A simulated workshop is running. Ctrl-C stops it.

  Web page  http://127.0.0.1:{web}/
  Console   telnet 127.0.0.1 {control}
  AMP       127.0.0.1:{amp}
  Dialog    {application}

A simulated operator works at the terminal "press". The terminal "door" is yours:

  call door sim-swipe 1001      badge in
  call door sim-scan OF-2041    scan a work order
  call door sim-type 25         type a quantity
  call door sim-state           look at the screen

There are also a recorder (oven), a meter (scale), a display (sign) and a keypad (pad):

  call oven measure
  call scale get display
  call sign display "Good morning"
  call pad sim-key 1
"""
