"""A real bus and journal on a fake clock, wired to a script or to the simulators."""

import json
from pathlib import Path

from jsonschema import Draft202012Validator
from twisted.internet.defer import Deferred, fail, maybeDeferred, succeed
from twisted.internet.error import ConnectionLost
from twisted.python.failure import Failure

from osysd.bus.family import Context
from osysd.config import parse
from osysd.core.events import EventFilter
from osysd.core.words import bind, split_words
from osysd.journal.journal import Journal
from osysd.journal.reader import HIGHEST_ID, read_events
from tests.fakes import Outcome

#: Closed after each test.
OPENED = []


class InlineWorker:
    """Runs the journal's work at once, or holds it back, or fails it."""

    def __init__(self):
        self.held = None
        self.error = None

    def run(self, function, *args):
        if self.error:
            return fail(self.error)
        if self.held is None:
            return maybeDeferred(function, *args)
        self.held.append(gate := Deferred())
        return gate.addCallback(lambda _: function(*args))

    def hold(self):
        self.held = []

    def release(self):
        held, self.held = self.held, None
        for gate in held:
            gate.callback(None)

    def stop(self):
        pass


def open_journal(clock, path):
    OPENED.append(Journal(clock, Path(path), "lyon", InlineWorker(), InlineWorker()))
    return OPENED[-1]


def stored_events(journal, *types):
    wanted = EventFilter(types=frozenset(types))
    return [json.loads(event.json) for event in read_events(journal.store.path, wanted, 0, HIGHEST_ID, 10**6)]


def check_result(command, result):
    """Stricter than the published schema: a key that is not declared is a fault."""
    is_open = command.name.removeprefix("sim-") == "state"  # Each simulator adds its own keys.
    schema = command.result_schema() | {"additionalProperties": is_open}
    errors = Draft202012Validator(schema).iter_errors(json.loads(json.dumps(result)))
    faults = [f"{error.json_path}: {error.message}" for error in errors]
    assert not faults, f"the result of {command.name} differs from its declaration: {faults}"
    return result


class Pipe:
    def __init__(self, write, close=lambda: None):
        self.write = write
        self.abortConnection = self.loseConnection = close


class Rig:
    """`toml` holds one serial bus, with `port = "sim://"`.

    With `script`, each frame sent goes to it, and the bytes that it returns come back 1 ms later.
    Without, the family's simulators answer, and stand in `simulators` by name.
    """

    def __init__(self, clock, folder, toml, script=None, simulation=None):
        self.clock, self.folder, self.toml, self.script = clock, folder, toml, script
        self.config = parse(toml, folder / "osysd.toml")
        (bus,) = self.config.buses.values()
        self.journal = open_journal(clock, self.config.journal)
        #: Every frame sent, and when.
        self.sent, self.sent_at = [], []
        self.port_error = None
        zone = self.config.server.zone
        self.bus = bus.family.make_bus(Context(None, clock, self.journal, zone, self._connect), bus)
        self.simulation = simulation
        if script is None:
            self.simulation = simulation or bus.family.simulate(clock, bus, zone)
            self.simulation.line.transport = Pipe(self.receive)
            self.simulators = self.simulation.devices
        self.bus.start_simulation = lambda where: where
        self.bus.start()

    def receive(self, data, delay=0.0):
        """Bytes from the devices' side."""
        self.clock.callLater(delay, lambda: self.bus.line.connected and self.bus.line.dataReceived(data))

    def run(self, seconds):
        self.clock.run(seconds)

    def until(self, condition, seconds=120):
        deadline = self.clock.seconds() + seconds
        while not condition():
            assert self.clock.seconds() < deadline and self.clock.calls, "it never happened"
            self.clock.run(max(0, self.clock.calls[0].getTime() - self.clock.seconds()))

    def start(self, line):
        """Begins a call such as `door buzz 1`."""
        name, command, *words = split_words(line)
        device = self.bus.devices.get(name.text) or self.bus.everyone
        assert device.name == name.text

        async def call():
            declared = device.commands.find(command.text)
            return check_result(declared, await declared.run(device, bind(declared, words)))

        return Outcome(call())

    def call(self, line, seconds=120):
        outcome = self.start(line)
        self.until(lambda: outcome.done, seconds)
        return outcome.result

    def events(self, *types):
        return stored_events(self.journal, *types)

    def unplug(self):
        self.bus.line.connectionLost(Failure(ConnectionLost()))

    def restart(self, clean, pause=0.0):
        """A new server on the same journal and the same devices."""
        if clean:
            for step in (self.bus.stop, self.journal.close):
                outcome = Outcome(step())
                self.until(lambda outcome=outcome: outcome.done)
                assert outcome.result is None
        else:
            self.journal.writer.hold()
            self.bus.line.transport = Pipe(lambda data: None)
            self.bus.line.next_request = lambda: None
            self.bus.line.dataReceived = lambda data: None
            self.bus.stop_devices()
            self.journal.store.close()
        self.run(pause)
        return Rig(self.clock, self.folder, self.toml, self.script, self.simulation)

    def _connect(self, reactor, port, settings, protocol, warn):
        if self.port_error:
            return fail(OSError(self.port_error))
        protocol.makeConnection(Pipe(self._write, self.unplug))
        return succeed(None)

    def _write(self, frame):
        self.sent.append(frame)
        self.sent_at.append(self.clock.seconds())
        if self.script is None:
            self.clock.callLater(0, self.simulation.line.dataReceived, frame)
        elif reply := self.script(frame):
            self.receive(reply, 0.001)
