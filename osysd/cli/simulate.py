"""`osysd simulate`: plays a configuration's devices, with an operator's console on standard input."""

import argparse
import json
import sys
from collections.abc import Iterable, Mapping
from threading import Thread
from typing import Any, cast

from twisted.internet.defer import Deferred
from twisted.internet.threads import blockingCallFromThread

from osysd.api.control.helptext import explain, list_commands
from osysd.bus.family import BusConfig
from osysd.bus.settings import BusSettings, SerialSettings
from osysd.cli.common import add_config_option, start_logging, the_reactor
from osysd.config import load
from osysd.core.clock import MonotonicClock
from osysd.core.errors import BadRequest, OsysdError, StartupError, UnknownDevice, did_you_mean, quoted
from osysd.core.files import decode_text
from osysd.core.text import one_line
from osysd.core.words import bind, split_words
from osysd.sim.device import SimulatedDevice
from osysd.sim.dialer import Dialer
from osysd.sim.host import SerialSimulation, Simulation


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("--unpaced", action="store_true", help="answer at once, not at the baud rate")


def run(options: argparse.Namespace) -> int:
    config, reactor = load(options.config), the_reactor()
    start_logging()
    clock = MonotonicClock(reactor)
    simulations: list[Simulation] = []
    buses: Iterable[BusConfig[BusSettings]] = config.buses.values()
    try:
        for bus in buses:
            if bus.settings.simulated:
                print(f"  bus {bus.name}: left to the server, which plays sim:// itself")
                continue
            simulations.append(bus.family.simulate(clock, bus, config.server.zone))
            if isinstance(serial := simulations[-1], SerialSimulation):
                settings = cast(SerialSettings, bus.settings)
                serial.baud, serial.line.echo = settings.baud, settings.echo
                if options.unpaced:
                    serial.line.character_time = 0.0
                if settings.listen:
                    where = Dialer(serial).dial(reactor, settings.listen)
                    print(f"  bus {bus.name}: {', '.join(bus.devices)} calling {where}")
                    continue
            where = simulations[-1].start(reactor, bus.settings.where)
            print(f"  bus {bus.name}: {', '.join(bus.devices)} on {where}")
        devices = {name: device for simulation in simulations for name, device in simulation.devices.items()}
        if not devices:
            raise StartupError("nothing to play: give a bus a port such as ./shop.tty, and a device")
        print("  Type DEVICE ACTION [ARGUMENT...], or help. Ctrl-C stops.", flush=True)
        # A thread, because the reactor can't watch a standard input that is a file.
        Thread(target=_read_console, args=(reactor, devices), daemon=True).start()
        reactor.run()
    finally:
        for simulation in simulations:
            simulation.stop()
    return 0


def _read_console(reactor: Any, devices: Mapping[str, SimulatedDevice]) -> None:
    # Its own reader: one blocked on `sys.stdin` would hold a lock that the interpreter needs to exit.
    with open(sys.stdin.fileno(), "rb", closefd=False) as console:
        for data in console:
            try:
                line = decode_text(data).strip()
            except UnicodeDecodeError:
                print(f"ERR {BadRequest.code} the line is not UTF-8", flush=True)
                continue
            if line == "quit":
                reactor.callFromThread(reactor.stop)
            elif line:
                blockingCallFromThread(reactor, _respond, devices, line)


def _respond(devices: Mapping[str, SimulatedDevice], line: str) -> Any:
    return Deferred.fromCoroutine(answer(devices, line)).addCallback(lambda reply: print(reply, flush=True))


async def answer(devices: Mapping[str, SimulatedDevice], line: str) -> str:
    """In the control port's form: text lines, then OK or ERR."""
    try:
        words = split_words(line)
        if words[0].text == "help":
            return (
                "".join(f"  {text}\n" for text in _help(devices, [word.text for word in words[1:]])) + "OK {}"
            )
        if words[0].text == "call" and "call" not in devices:
            del words[0]
        if len(words) < 2:
            raise BadRequest("usage: DEVICE ACTION [ARGUMENT...]")
        device = _find(devices, words[0].text)
        action = device.actions.find(words[1].text.removeprefix("sim-"))
        return f"OK {json.dumps(await action.run(device, bind(action, words[2:])))}"
    except OsysdError as error:
        return f"ERR {error.code} {one_line(str(error))}"


def _find(devices: Mapping[str, SimulatedDevice], name: str) -> SimulatedDevice:
    if name not in devices:
        raise UnknownDevice(f"no device {quoted(name)}{did_you_mean(name, devices)}")
    return devices[name]


def _help(devices: Mapping[str, SimulatedDevice], words: list[str]) -> list[str]:
    if not words:
        return [f"Devices: {', '.join(devices)}", "help DEVICE lists a device's actions; quit stops."]
    actions = _find(devices, words[0]).actions
    return explain(actions.find(words[1]), f"{words[0]} ") if words[1:] else list_commands(actions)
