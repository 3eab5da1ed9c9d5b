"""One OSYS terminal, whichever way it is connected."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from twisted.internet.defer import Deferred

from osysd.bus.device import Device
from osysd.core.errors import Offline, OsysdError
from osysd.core.events import Event
from osysd.devices.osys.codec import BROADCAST, Dialect, Frame
from osysd.devices.osys.intake import Intake
from osysd.devices.osys.messages import Options
from osysd.devices.osys.prompt import Prompt
from osysd.devices.osys.requests import Answers, OsysRequest
from osysd.devices.osys.screen import MODELS, Screen, overwrite
from osysd.devices.osys.settings import TerminalSettings
from osysd.devices.osys.switches import Switches
from osysd.devices.osys.timekeeper import Timekeeper
from osysd.devices.osys.watchdog import Watchdog

if TYPE_CHECKING:
    from osysd.devices.osys.network import OsysNetwork

TRIES = 3


class Terminal(Device):
    bus: "OsysNetwork"

    def __init__(
        self, bus: "OsysNetwork", name: str, settings: TerminalSettings, configured: bool = True
    ) -> None:
        super().__init__(bus, name, settings, broadcast=settings.address == BROADCAST)
        self.address = settings.address
        self.configured = configured
        self.dialect: Dialect = bus.config.settings.dialect
        self.source = self.journal.source("/".join(map(str, (bus.name, *settings.identity))))
        self.screen = Screen(MODELS[settings.model])
        self.options = Options(settings.aux_preamble, settings.aux_substitution == "extended")
        self.answers = Answers(self)
        self.timekeeper = Timekeeper(self)
        self.watchdog = Watchdog(self)
        self.prompt = Prompt(self)
        self.lamps = Switches(self.clock)
        self.outputs = Switches(self.clock)
        self.last_message_at = 0.0
        self.replaying = False
        #: How its polls are confirmed, on a polled line. See `recovery.Reading`.
        self.confirmation: str | None = None
        self.intake = Intake(self)

    @property
    def reached(self) -> list["Terminal"]:
        """The terminals that a command sent here acts on."""
        return list(self.bus.devices.values()) if self.broadcast else [self]

    def send(self, payload: bytes | Callable[[], bytes], **traits: Any) -> Deferred[Any]:
        """Fires with the expected `Answer`, or else the reply. `traits` are fields of `OsysRequest`."""
        self.require_reachable()
        request = OsysRequest(self, payload, **traits)
        request.acknowledged &= not self.broadcast
        self.bus.submit(request)
        return request.done

    def enqueue(self, request: OsysRequest) -> None:
        (self.queue.put_first if request.urgent else self.queue.put)(request)

    def took(self, request: OsysRequest, reply: Frame) -> None:
        """It replied to a command, if only with an event."""
        if request.expect is None:
            request.succeed(reply)

    def ignored(self, request: OsysRequest) -> None:
        """A command's window closed with no readable reply."""
        if request.done.called:
            return
        if request.repeatable and request.tries < TRIES and self.online and not self.stopped:
            self.queue.put_first(request)
        elif request.repeatable and not self.online:
            request.fail(Offline(f"{self.name} is offline"))
        elif request.repeatable or request.expect is None:
            request.give_up("did not acknowledge")
        # Otherwise it is a counter read, whose answer may yet come on a poll or be fetched again.

    def receive(self, frame: Frame, flags: tuple[str, ...] = ()) -> Deferred[int] | None:
        """Takes in a message. If it holds events, the result fires once they are on disk."""
        return self.intake.receive(frame, flags)

    def found_empty(self) -> None:
        """The bus has just seen that the terminal holds no message."""
        self.intake.found_empty()

    def restarted(self) -> None:
        """It sent INIT."""
        self.lamps.clear()
        self.outputs.clear()
        self.screen.reset_zones()
        self.heal()

    def receive_if_new(self, frame: Frame) -> None:
        if not self.is_last_stored(frame):
            self.receive(frame, ("recovered",))

    def is_last_stored(self, frame: Frame) -> bool:
        body = frame.raw[: 3 + len(frame.message)]
        return body == self.source.last if self.source.last else self.journal.is_last_of_any_source(body)

    def keep_damaged(self, heard: bytes) -> None:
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

    async def restore(self) -> None:
        if not self.configured:
            return
        await self.watchdog.program()
        if self.options.aux_extended:
            await self.send(b"NPH1")
        await self.timekeeper.start_stamps()
        await self.run_setup()
        await self.timekeeper.set_if_wanted()
        if self.screen.text.strip():
            # Built when it is sent, so that a newer text from an application is never undone.
            await self.send(self._whole_screen)
        if self.screen.top != 1:
            await self.send(lambda: b"NAN%02d" % self.screen.top)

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

    def _whole_screen(self) -> bytes:
        model, text = self.screen.model, self.screen.text.rstrip()
        return overwrite(1, max(len(text), model.lines * model.columns), text)

    def _stored(self, id: int) -> int:
        self.source.storing -= 1
        self.bus.terminal_stored(self)
        return id

    def _abandon(self, error: Offline) -> None:
        self.watchdog.stop()
        self.answers.fail(error)
        self.prompt.fail(error)
        self.queue.fail(error, lambda request: request.device is self)
