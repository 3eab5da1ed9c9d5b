"""One OSYS terminal, whichever way it is connected."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Unpack

from twisted.internet.defer import Deferred

from osysd.bus.bus import Bus
from osysd.bus.device import Device
from osysd.bus.servertime import ClockLines
from osysd.core.errors import BadRequest, Offline, OsysdError, OutcomeUnknown, Refused
from osysd.core.events import Event
from osysd.core.words import parse_call
from osysd.devices.osys.codec import BROADCAST, Dialect, Frame
from osysd.devices.osys.settings import DialectS, DialectSettings, TerminalSettings
from osysd.devices.osys.shared.core import Outgoing, Sending
from osysd.devices.osys.shared.display.mirror import Mirror
from osysd.devices.osys.shared.display.prompt import Prompt
from osysd.devices.osys.shared.display.screen import IN_SETUP, MODELS, Screen
from osysd.devices.osys.shared.display.switches import Switches
from osysd.devices.osys.shared.intake import Intake
from osysd.devices.osys.shared.lateness import Lateness
from osysd.devices.osys.shared.messages import Options
from osysd.devices.osys.shared.models import EQUIPMENT, NotFitted, option_for
from osysd.devices.osys.shared.requests import Answers, OsysRequest
from osysd.devices.osys.shared.timekeeping.timekeeper import Timekeeper
from osysd.devices.osys.shared.timekeeping.watchdog import Watchdog
from osysd.devices.osys.shared.tracking.effects import Effects

#: How often a command that is safe to repeat is sent, at most.
TRIES = 3


class Terminal(Device[DialectSettings, TerminalSettings]):
    bus: "TerminalBus[DialectSettings]"

    def __init__(
        self,
        bus: "TerminalBus[DialectSettings]",
        name: str,
        settings: TerminalSettings,
        configured: bool = True,
    ) -> None:
        super().__init__(bus, name, settings, broadcast=settings.address == BROADCAST)
        self.address = settings.address
        self.configured = configured
        self.zone = bus.context.zone
        self.dialect: Dialect = bus.config.settings.dialect
        self.source = self.journal.source("/".join(map(str, (bus.name, *settings.identity))))
        self.screen = Screen(MODELS[settings.model])
        self.mirror = Mirror(self)
        self.options = Options(settings.aux_preamble, settings.aux_substitution == "extended")
        self.answers = Answers(self)
        self.timekeeper = Timekeeper(self)
        self._clock_lines = ClockLines(self, "set-clock", "short-set-date", "short-set-time")
        self.watchdog = Watchdog(self)
        self.prompt = Prompt(self)
        self.lamps = Switches(self.clock)
        self.outputs = Switches(self.clock)
        self.last_message_at = 0.0
        #: It is sending the entries that it stored in degraded mode.
        self.replaying = False
        #: On a polled line, how its polls are confirmed: the label of a `polled.state.Reading`.
        self.confirmation: str | None = None
        self._restarts = 0
        self.effects = Effects(self)
        self.lateness = Lateness(self, bus.config)
        self.intake = Intake(self, self.lateness)

    def inherit(self, previous: "Terminal") -> None:
        self.screen.inherit(previous.screen)
        if self.source is previous.source:  # The same terminal, whose lamps and outputs have not moved.
            self.lamps, self.outputs = previous.lamps, previous.outputs

    @property
    def reached(self) -> list["Terminal"]:
        """The terminals that a command sent here acts on."""
        return list(self.bus.devices.values()) if self.broadcast else [self]

    def check_model(self, code: str, arguments: dict[str, Any]) -> None:
        """Refuses a command for a part that its model lacks, if the configuration names the model."""
        for each in self.reached:
            if each.configured and "model" in each.settings.model_fields_set:
                model = each.settings.model
                EQUIPMENT[model].check(f"{each.name} is a {model}", code, arguments)

    def send(self, payload: Outgoing, **traits: Unpack[Sending]) -> Deferred[Any]:
        """Sends a command. Fires with its `Answer` if one is expected, or else with the reply's frame."""
        ends: list[Callable[[object], None]] = []

        def watched(message: bytes) -> bytes:
            ends.extend(each.mirror.watch(message, traits.get("escape", True)) for each in self.reached)
            return message

        def ended(reply: object) -> object:
            for end in ends:
                end(reply)
            return reply

        if isinstance(payload, bytes):
            done = self.submit(payload, **traits)
            watched(payload)
        else:
            done = self.submit(lambda: watched(payload()), **traits)
        return done.addBoth(ended)

    def submit(self, payload: Outgoing, **traits: Unpack[Sending]) -> Deferred[Any]:
        """Like `send`, but leaves it to the caller to tell the mirror what the command does to the screen."""
        self.require_reachable()
        request = OsysRequest(self, payload, **traits)
        request.acknowledged &= not self.broadcast
        self.bus.submit(request)
        return request.done

    def enqueue(self, request: "TerminalRequest") -> None:
        (self.queue.put_first if request.urgent else self.queue.put)(request)

    def took(self, request: "TerminalRequest", reply: Frame) -> None:
        """The terminal replied to a command, with an acknowledgement or with an event in its place."""
        if request.expect is None:
            request.succeed(reply)

    def ignored(self, request: "TerminalRequest") -> None:
        """A command's reply window closed with no readable reply."""
        if request.done.called:
            return
        if request.repeatable and request.tries < TRIES and self.online and not self.stopped:
            self.queue.put_first(request)
        elif request.repeatable and not self.online:
            request.fail(Offline(f"{self.name} is offline"))
        elif request.repeatable and request.tries >= TRIES and (part := _option_needed(request)):
            request.fail(NotFitted(f"{self.name} did not acknowledge; it may have no {part}"))
        elif request.repeatable or request.expect is None:
            request.give_up("did not acknowledge")
        # Otherwise it is a counter read, whose answer may yet come on a poll or be fetched again.

    def receive(self, frame: Frame, flags: tuple[str, ...] = ()) -> Deferred[int] | None:
        """Takes in a message. If it holds events, the result fires once they are on disk."""
        return self.intake.receive(frame, flags)

    def found_empty(self) -> None:
        """The bus has just seen that the terminal holds no message."""
        self.intake.found_empty()

    def drained(self) -> None:
        """It holds nothing, not even in degraded mode, so now is the time to move its clock."""
        if self.timekeeper.put_off_at is not None and self.journal.clock_is_trusted:
            self.timekeeper.put_off_at = None
            self.clock.callLater(0, lambda: Deferred.fromCoroutine(self.keep_clock(may_move=True)))

    async def keep_clock(self, may_move: bool = False) -> None:
        try:
            was_missing = self.timekeeper.part.missing
            await self.timekeeper.set_if_wanted(may_move)
            if was_missing and not self.timekeeper.part.missing:
                self.heal()  # It has a clock after all, and so wants its stamps.
        except OsysdError:
            self.heal()

    def restarted(self) -> None:
        """The terminal sent INIT, so it has forgotten all that it was sent."""
        self._restarts += 1
        self.lamps.clear()
        self.outputs.clear()
        self.screen.reset_zones()
        self.mirror.forget()
        self.prompt.wiped()
        self.heal()

    def receive_if_new(self, frame: Frame) -> None:
        if not self.is_last_stored(frame):
            self.receive(frame, ("recovered",))

    def is_last_stored(self, frame: Frame) -> bool:
        body = frame.raw[: 3 + len(frame.message)]
        return body == self.source.last if self.source.last else self.journal.is_last_of_any_source(body)

    def keep_damaged(self, heard: bytes) -> None:
        self.mirror.forget()  # The frame may have been INIT, after which the screen is blank.
        self.faults.report(
            "lost", f"sent a frame that could not be read or fetched again: {heard[:64].hex(' ')}"
        )
        self.store([Event("unknown", flags=("damaged", "possible_loss"), raw=heard)])

    def store(self, events: list[Event]) -> Deferred[int]:
        self.source.storing += 1
        return self.journal.append(self.bus.name, self.name, events, self.source).addCallback(self._stored)

    def set_online(self, online: bool) -> None:
        changed = online != self.online
        super().set_online(online)
        if changed and online:
            self.watchdog.start()
        elif changed:
            self._abandon(Offline(f"{self.name} is offline"))

    def heal(self) -> None:
        self.mirror.forget()
        super().heal()

    async def restore(self) -> None:
        if self.configured:
            restarts = self._restarts
            await self.watchdog.program()
            if self.options.aux_extended:
                with suppress(NotFitted):
                    await self.send(b"NPH1")
            for step in (self.timekeeper.start_stamps, self.run_setup, self.timekeeper.set_if_wanted):
                if self._restarts != restarts:
                    return  # INIT has come meanwhile, and all this is about to be run again.
                await step()
            if self.screen.written and not self.mirror.holds(*self._whole_screen()):
                await self.repaint()
            if self.screen.top != 1 or (self.screen.written and self.mirror.may_be_scrolled):
                await self.place_window()
        await self.prompt.resume()

    async def run_setup(self, only: frozenset[str] | None = None) -> None:
        self._clock_lines.repeat_once_trusted()
        token = IN_SETUP.set(True)
        try:
            for line in self.settings.setup:
                command, arguments = parse_call(self.commands, line)
                if only is None or command.name in only:
                    try:
                        await command.run(self, arguments)
                    except (BadRequest, Refused, NotFitted, OutcomeUnknown) as error:
                        if isinstance(error, OutcomeUnknown) and not option_for(command.code):
                            raise
                        self.faults.report(f"setup {line}", f"setup {line!r} failed: {error}")
        finally:
            IN_SETUP.reset(token)

    def repaint(self) -> Deferred[Any]:
        """Sends the screen's text, as it stands at the moment of sending, so as to undo no newer text."""
        return self.mirror.paint(self._whole_screen)

    def place_window(self) -> Deferred[Any]:
        """Scrolls to the line that is wanted at the moment of sending."""
        return self.send(lambda: b"NAN%02d" % self.screen.top)

    async def restore_layout(self) -> None:
        """Runs again the part of `setup` that places zones on the screen."""
        with suppress(OsysdError):
            await self.run_setup(only=frozenset({"entry-zone", "message-zone", "clock-position"}))

    def stop(self) -> None:
        super().stop()
        self._abandon(Offline(f"{self.name} is offline: its bus is stopping"))

    def state(self) -> dict[str, Any]:
        return (
            super().state()
            | self.intake.state()
            | {
                "model": self.settings.model,
                "function_keys": self.screen.model.function_keys,
                "configured": self.configured,
                "screen": self.screen.visible(),
                "lamps": self.lamps.states(),
                "outputs": self.outputs.states(),
                "confirmation": self.confirmation,
                "in_doubt": self.source.in_doubt,
            }
        )

    def _whole_screen(self) -> tuple[int, str]:
        model = self.screen.model
        return 0, self.screen.text[: max(self.screen.written, model.lines * model.columns)]

    def _stored(self, id: int) -> int:
        self.source.storing -= 1
        self.bus.terminal_stored(self)
        return id

    def _abandon(self, error: Offline) -> None:
        self.mirror.forget()
        self.timekeeper.put_off_at = None  # `restore` asks again when it is back.
        self.watchdog.stop()
        self.answers.fail(error)
        self.prompt.fail(error)
        self.queue.fail(error, lambda request: request.device is self)


TerminalRequest = OsysRequest[Terminal]


class TerminalBus(Bus[DialectS, TerminalSettings, Terminal]):
    """What a terminal needs of its bus."""

    stopping = False

    def submit(self, request: TerminalRequest) -> None:
        """Queues a command, and sends it when its turn comes."""
        raise NotImplementedError

    def terminal_stored(self, terminal: Terminal) -> None:
        """One of the terminal's commits has ended, so whatever waited for it can go on."""
        raise NotImplementedError


def _option_needed(request: TerminalRequest) -> str | None:
    return option_for(request.payload.decode("latin-1")) if isinstance(request.payload, bytes) else None
