"""One terminal: its parts, its replies to the master, and what an operator can do to it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, tzinfo
from typing import Any, SupportsFloat

from osysd.core.clock import Clock
from osysd.core.errors import Refused
from osysd.devices.osys.simulator.actions import ACTIONS, Controls
from osysd.devices.osys.simulator.analog import UNITS_PER_VOLT, Analog
from osysd.devices.osys.simulator.cadence import Cadence
from osysd.devices.osys.simulator.degraded import DegradedMode
from osysd.devices.osys.simulator.dialect import ACK, Dialect
from osysd.devices.osys.simulator.display import Display
from osysd.devices.osys.simulator.firmware import Interpreter, Malformed, Part, is_acknowledged
from osysd.devices.osys.simulator.framing import POLL
from osysd.devices.osys.simulator.inputs import Inputs
from osysd.devices.osys.simulator.keyboard import Keyboard
from osysd.devices.osys.simulator.models import MODELS, Model
from osysd.devices.osys.simulator.outputs import Outputs
from osysd.devices.osys.simulator.ports import Ports
from osysd.devices.osys.simulator.readers import Readers
from osysd.devices.osys.simulator.scripting import Network
from osysd.devices.osys.simulator.store import MessageStore
from osysd.devices.osys.simulator.timekeeper import Timekeeper
from osysd.sim.device import SimulatedDevice

ACKNOWLEDGEMENT = ACK.encode()
_REPEAT = b"\x1bB"
_PING = b"\x1bZ"
_CLOCK_COMMANDS = ("NH", "ND", "m", "d", "n")
_READ_BEEP_SECONDS = 0.1
_FULL_BEEP_SECONDS = 2.0
_FACTORY_DIALECT = Dialect()


class SimulatedTerminal(SimulatedDevice):
    actions = ACTIONS

    def __init__(
        self,
        clock: Clock,
        address: int,
        model: str = "TR80",
        dialect: Dialect = _FACTORY_DIALECT,
        zone: tzinfo = UTC,
        repeat_counts_acks: bool = False,
    ) -> None:
        if model not in MODELS:
            raise ValueError(f"model must be one of {', '.join(MODELS)}, not {model!r}")
        if not 1 <= address <= 31:
            raise ValueError(f"address must be from 1 to 31, not {address}")
        super().__init__(clock)
        self.address = address
        self.model = model
        self.hardware: Model = MODELS[model]
        self.dialect = dialect
        #: ESC B also repeats an acknowledgement or a null frame.
        self.repeat_counts_acks = repeat_counts_acks
        #: Without this, ESC B gets no answer.
        self.repeats = True
        #: Without the clock option there are no stamps, and no degraded mode.
        self.has_clock = True
        #: Reply to a command with the oldest waiting message, in place of the acknowledgement.
        self.event_for_ack = False
        #: Acknowledge a read, and keep its answer for a poll.
        self.defer_answers = False
        #: Called with each message as it leaves the buffer.
        self.on_sent: Callable[[bytes], None] = lambda message: None
        #: Called with the messages lost to a power cut or a restart.
        self.on_wiped: Callable[[list[bytes]], None] = lambda messages: None
        #: What ESC B repeats.
        self.last_sent: bytes | None = None
        #: Whether the master has spoken to it since it started.
        self.contacted = False

        # Through lambdas, as the hooks are replaced later.
        self.store: MessageStore = MessageStore(
            lambda message: self.on_sent(message), lambda messages: self.on_wiped(messages)
        )
        self.buffer = self.store.buffer
        self.time: Timekeeper = Timekeeper(self, zone)
        self.display: Display = Display(self)
        self.degraded_mode: DegradedMode = DegradedMode(self)
        self.keyboard: Keyboard = Keyboard(self)
        self.readers: Readers = Readers(self)
        self.signals: Outputs = Outputs(self)
        self.inputs: Inputs = Inputs(self)
        self.cadence: Cadence = Cadence(self)
        self.analog: Analog = Analog(self)
        self.ports: Ports = Ports(self)
        self.network: Network = Network(self)
        self._parts = [part for part in vars(self).values() if isinstance(part, Part)]
        self.interpreter: Interpreter = Interpreter(self._parts, self.display.show_bare_text, self._lacks)
        self._start()

    def _lacks(self, code: str) -> bool:
        return not self.has_clock and code.startswith(_CLOCK_COMMANDS)

    # Power

    def power_lost(self) -> None:
        self._stop()
        self.store.wipe(backed_too=False)

    def power_returned(self) -> None:
        self._start()

    def restart(self) -> None:
        self._stop()
        self.store.wipe(backed_too=True)
        self.degraded_mode.active = False
        self._start()

    def _stop(self) -> None:
        self.last_sent = None
        self.contacted = False
        for part in self._parts:
            part.stop()

    def _start(self) -> None:
        for part in self._parts:
            part.start()
        if not self.degraded_mode.active:
            # Ahead of what is left of an interrupted replay.
            self.store.add("INIT", urgent=True, first=True)

    # The master's side

    def respond(self, request: bytes, polled: bool = True) -> bytes | None:
        """The message to reply with, or None for silence.

        Unless `polled`, nothing is taken from the buffer: the connection sends it.
        """
        self.contacted = True
        if request == POLL:
            return self._take() if polled and self.buffer else None
        if request == _REPEAT:
            return self.last_sent if self.repeats else None
        if request == _PING:
            return self._empty_handed(b"")
        message = request.decode("latin-1")
        try:
            answers = self.interpreter.run(message)
        except Malformed:
            return None
        answer_is_next = bool(answers) and not self.buffer
        self._queue(answers)
        if not is_acknowledged(message):
            return None
        if answers and self.defer_answers:
            return self._empty_handed(ACKNOWLEDGEMENT)
        if answer_is_next:
            return self._take() if polled else None
        if polled and self.event_for_ack and self.buffer:
            return self._take()
        return self._empty_handed(ACKNOWLEDGEMENT)

    def obey(self, request: bytes) -> None:
        """Run a broadcast, which nobody replies to."""
        self.contacted = True
        self.run_unasked(request.decode("latin-1"))

    def run_unasked(self, message: str) -> None:
        """Run a command whose answers can only wait for a poll."""
        with suppress(Malformed):
            self._queue(self.interpreter.run(message))

    def _queue(self, answers: list[str]) -> None:
        for answer in answers:
            self.store.add(answer, urgent=True)

    def _take(self) -> bytes | None:
        message = self.last_sent = self.store.take()
        return message

    def _empty_handed(self, reply: bytes) -> bytes:
        if self.repeat_counts_acks:
            self.last_sent = reply
        return reply

    # Events, as the parts raise them. All raise `Refused` when there is no room.

    def submit(self, event: str, shown: str) -> None:
        """An operator's entry, already confirmed if degraded mode asks for that."""
        self.report(event)
        if self.degraded_mode.active:
            self.degraded_mode.show_stored(shown)

    def report(self, event: str) -> None:
        if not self.network.run_bound_commands(event):
            self.record(event)

    def record(self, event: str) -> None:
        if self.degraded_mode.active:
            stored = self.store.hold(event, self.time.stamp())
        else:
            stamped = self.has_clock and self.time.stamping
            stored = self.store.add(event + self.time.stamp() if stamped else event)
        if not stored:
            self.signals.beep(_FULL_BEEP_SECONDS)
            raise Refused("the terminal's buffer is full")

    def signal_read(self, shown: str) -> None:
        self.signals.beep(_READ_BEEP_SECONDS)
        self.display.echo(shown)

    # The operator's side

    def scan(self, text: str) -> None:
        self._require_power()
        self.readers.scan(text)

    def swipe(self, text: str) -> None:
        self._require_power()
        self.readers.swipe(text)

    def enter(self, text: str) -> None:
        """Type `text` after whatever the entry zone holds, and validate."""
        self._require_power()
        self.keyboard.enter(text)

    def press(self, key: str) -> None:
        self._require_power()
        self.keyboard.press(key)

    def set_input(self, input: int, state: bool) -> None:
        """A blocked input takes its new level too, but neither counts nor reports it."""
        self.set_inputs({input: state})

    def set_inputs(self, states: Mapping[int, bool]) -> None:
        """Change several inputs at the same instant."""
        self._require_power()
        self.inputs.change({number: bool(state) for number, state in states.items()})

    def pulse(self, input: int, count: int = 1) -> None:
        self._require_power()
        resting = self.inputs.level(input)
        for _ in range(count):
            try:
                self.set_input(input, not resting)
            finally:
                self.set_input(input, resting)

    def set_analog(self, input: int, volts: SupportsFloat) -> None:
        self._require_power()
        self.analog.apply(input, float(volts))

    def receive_on_port(self, port: str, text: str, terminate: bool = True) -> None:
        """With `terminate`, the message ends here even if `text` lacks the port's end character."""
        self._require_power()
        self.ports.receive(port, text, terminate)

    def _require_power(self) -> None:
        if not self.powered:
            raise Refused("the terminal has no power")

    def state(self) -> dict[str, Any]:
        virtual_screen = self.display.virtual_lines()
        if not self.powered:
            virtual_screen = [" " * len(line) for line in virtual_screen]
        return super().state() | {
            "model": self.model,
            "address": self.address,
            "screen": self._screen(),
            "virtual_screen": virtual_screen,
            "backlight": self.powered and self.display.backlight,
            "auto_repeat": self.keyboard.auto_repeat,
            "lamps": self.signals.lamps.read(),
            "outputs": self.signals.outputs.read(),
            "inputs": list(self.inputs.levels),
            "analog": [value / UNITS_PER_VOLT for value in self.analog.values],
            "buzzing": self.signals.buzzing,
            "degraded": self.degraded_mode.active,
            "waiting": len(self.buffer) + len(self.store.held),
            "clock": self.time.now().isoformat(timespec="seconds"),
            "ports": self.ports.sent(),
            "second_network": list(self.network.second_network),
        }

    def _screen(self) -> list[str]:
        columns = self.hardware.columns
        blank = [" " * columns] * self.hardware.rows
        if not self.powered:
            return blank
        if self.degraded_mode.active:
            return self.degraded_mode.visible_lines()
        if not self.contacted and not self.display.entry:
            return [f"TERMINAL {self.address:02}".ljust(columns), *blank[1:]]
        return self.display.visible_lines()


# A catalogue does not know its handlers' types, so this line has mypy compare the two.
_HAS_CONTROLS: type[Controls] = SimulatedTerminal
