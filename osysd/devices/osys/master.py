"""The master of an RS-485 line of terminals: polls, commands, presence and recovery."""

from collections import deque
from enum import Enum, auto

from osysd.bus.bus import SerialBus
from osysd.bus.family import BusConfig, Context
from osysd.bus.line import LineProtocol
from osysd.core.errors import Offline
from osysd.devices.osys.codec import (
    ACK,
    BROADCAST,
    ESC,
    LAST_ADDRESS,
    PRESENCE,
    REPEAT,
    Frame,
    FrameDecoder,
)
from osysd.devices.osys.doubt import Cause, Doubt
from osysd.devices.osys.network import OsysNetwork
from osysd.devices.osys.recovery import Station
from osysd.devices.osys.requests import OsysRequest
from osysd.devices.osys.schedule import SCHEDULES
from osysd.devices.osys.settings import OsysSettings
from osysd.devices.osys.terminal import Terminal

#: Commands may run this far ahead of polls. Beyond it, they get half of the wire's time.
_COMMAND_BURST_SECONDS = 0.5
_REST_SECONDS = 0.05
_MOST_NOISE = 512


class _Ask(Enum):
    POLL = auto()
    REPEAT = auto()
    PRESENCE = auto()
    COMMAND = auto()


class OsysBus(OsysNetwork, SerialBus):
    line: "OsysMaster"

    def __init__(self, context: Context, config: BusConfig) -> None:
        super().__init__(context, config)
        self.line = OsysMaster(self)

    def start(self) -> None:
        super().start()
        self.keep_clocks()

    async def stop(self) -> None:
        await super().stop()
        for station in self.line.stations.values():
            station.hand_over()

    def submit(self, request: OsysRequest) -> None:
        request.device.enqueue(request)
        self.line.wake()

    def terminal_stored(self, terminal: Terminal) -> None:
        self.line.wake()


class OsysMaster(LineProtocol[Frame]):
    longest_frame = 128
    bus: OsysBus

    def __init__(self, bus: OsysBus) -> None:
        settings: OsysSettings = bus.config.settings
        super().__init__(bus, FrameDecoder(settings.dialect), slack=settings.reply_window / 2)
        self._dialect = settings.dialect
        self._window = settings.reply_window
        self._journal = bus.context.journal
        self._waiting = bus.queue.waiting
        #: Stations that need a repeat or a presence check before anything else is sent to them.
        self._watched: dict[Station, None] = {}
        self.stations = {t.address: Station(t, self._watched) for t in bus.devices.values()}
        self._schedule = SCHEDULES[settings.schedule](self.stations.values(), Station.is_ready)

        self._ask = _Ask.POLL
        self._target: Station | None = None
        self._replied = False
        self._request: OsysRequest | None = None
        self._recent: deque[Station] = deque(maxlen=3)
        self._noise = b""
        self._sent_at = 0.0
        self._command_lead = 0.0
        self._polls_since_check = 0
        self._round = 0
        self._round_began: float | None = None

    def next_request(self) -> None:
        now = self.clock.seconds()
        after_poll, emptied = self._ask is _Ask.POLL, None if self._replied else self._target
        if self._command_lead or not after_poll:
            self._account(now)
        self._target = None
        if not self._journal.healthy:
            # A poll takes a message out of the terminal, which is now the only safe place for it.
            if not self.stopping:
                self.rest(_REST_SECONDS)
            return
        if self._watched and self._attend(now, urgent_only=self.stopping or not after_poll):
            return
        if self.stopping:
            return
        if after_poll:
            if self._waiting and self._command(now, emptied, self._command_lead < _COMMAND_BURST_SECONDS):
                return
            if self._polls_since_check >= LAST_ADDRESS and self._check_presence(now):
                return
        station = self._schedule.take_turn(now)
        if station is not None:
            self._polls_since_check += 1
            if self._schedule.rounds != self._round:
                self._count_round(now)
            self._transmit(_Ask.POLL, station, station.poll, now)
        elif not self._attend(now, urgent_only=False) and not self._command(now, None, True):
            self.rest(_REST_SECONDS)

    def frame_received(self, frame: Frame) -> None:
        if frame.message.startswith(ESC):
            self.bus.faults.report("request", "heard a request: set echo = true, or remove the other master")
            return
        station = self.stations.get(frame.address) or self._stranger(frame)
        if station is None:
            return
        terminal, is_message = station.terminal, frame.message not in (b"", ACK)
        is_reply = self.awaiting and station is self._target and self._fits_request(frame)
        terminal.heard()
        if is_reply and self._ask is _Ask.REPEAT:
            station.repeated(frame if is_message else None)
        elif is_reply and is_message and self._request is not None and self._request.is_repeat:
            terminal.receive_if_new(frame)
        elif is_message:
            station.sent(frame, self._noise)
            self._schedule.spoke(station, self.clock.seconds())
        elif not is_reply and station in self._watched:
            station.watch()
        if is_reply:
            self._replied = True
            self.finish()
            if self._ask is _Ask.PRESENCE:
                station.proved_present()
            elif self._request is not None:
                request, self._request = self._request, None
                terminal.took(request, frame)

    def noise_received(self, data: bytes) -> None:
        self._noise = (self._noise + data)[:_MOST_NOISE]

    def window_closed(self) -> None:
        station, request, self._request = self._target, self._request, None
        damage = self._damage() if self._noise else b""
        if station is None:
            pass
        elif self._ask is _Ask.REPEAT:
            station.repeat_failed(damage)
        elif damage:
            # An acknowledgement is short, so short damage in its place was no message.
            shortest = 4 if self._ask is _Ask.POLL else 5 + self._dialect.check_size
            station.damaged(Doubt(Cause.DAMAGE, damage, shortest), was_poll=self._ask is _Ask.POLL)
        elif self._ask is _Ask.POLL:
            station.had_nothing()
            self._schedule.was_silent(station)
        elif request is None or request.acknowledged:
            station.unanswered()
        if request is not None and request.acknowledged:
            request.device.ignored(request)
        elif request is not None:
            request.succeed(None)

    def line_quiet(self) -> None:
        if self._noise:
            damage, self._noise = self._damage(), b""
            if damage:
                self._suspect_others(damage)

    def link_lost(self) -> None:
        for station in self.stations.values():
            station.watch()
        if self._target is not None and not self._replied and self._ask is not _Ask.REPEAT:
            self._target.suspect(Doubt(Cause.INTERRUPTION, self._damage()))
        self.line_quiet()
        self._target = self._round_began = None
        request, self._request = self._request, None
        if request is not None:
            request.give_up("was cut off with its bus")
        self.bus.queue.fail(Offline(f"bus {self.bus.name} is closed"))

    def _fits_request(self, frame: Frame) -> bool:
        """A late acknowledgement or null message must not pass for the reply to something else."""
        if frame.message == ACK:
            return self._ask is not _Ask.PRESENCE or not self._target or self._target.in_step
        return bool(frame.message) or self._request is None or self._request.payload in (b"Z", b"B")

    def _damage(self) -> bytes:
        """The noise heard, unless it is a glitch such as a line makes when a driver lets go."""
        is_glitch = len(self._noise) <= 3 and not any(byte in b"0123456789\r" for byte in self._noise)
        return b"" if is_glitch else self._noise

    def _suspect_others(self, damage: bytes) -> None:
        """The damage may be a late frame from an earlier poll, or two frames that collided."""
        named = self.stations.get(int(damage[:2])) if damage[:2].isdigit() else None
        if named is not None and named is not self._target:
            named.suspect(Doubt(Cause.NAMED, damage))
        for station in self._recent:
            if station is not self._target or self._replied:
                station.suspect(Doubt(Cause.SILENCE))

    def _stranger(self, frame: Frame) -> Station | None:
        """Keeps what an unconfigured terminal says. It is never polled."""
        if frame.message in (b"", ACK):
            self.bus.faults.report("stranger", f"terminal {frame.address:02d} talks but is not configured")
        elif frame.address == BROADCAST:
            self.noise_received(frame.raw)
        else:
            name = f"{self.bus.name}:{frame.address:02d}"
            terminal = self.bus.devices.get(name) or self.bus.add_unconfigured(frame.address)
            terminal.last_seen = self.clock.wall()
            terminal.online = False
            terminal.receive(frame)
        return None

    def _attend(self, now: float, urgent_only: bool) -> bool:
        """Sends the repeat or presence check that is most overdue."""
        due = [
            station
            for station in self._watched
            if station.terminal.probe_at <= now and station.is_due(urgent_only)
        ]
        if not due:
            return False
        station = min(due, key=lambda station: (not station.is_urgent, station.terminal.probe_at))
        if station.wants_repeat():
            self._transmit(_Ask.REPEAT, station, self._dialect.frame(station.terminal.address, REPEAT), now)
        else:
            self._transmit(
                _Ask.PRESENCE, station, self._dialect.frame(station.terminal.address, PRESENCE), now
            )
        return True

    def _check_presence(self, now: float) -> bool:
        """At most one routine check for a full line's worth of polls."""
        self._polls_since_check = 0
        ready = filter(Station.is_ready, self.stations.values())
        station = min(ready, key=lambda station: station.terminal.probe_at, default=None)
        if station is None or station.terminal.probe_at > now:
            return False
        self._transmit(_Ask.PRESENCE, station, self._dialect.frame(station.terminal.address, PRESENCE), now)
        return True

    def _command(self, now: float, emptied: Station | None, has_time: bool) -> bool:
        passed_command = passed_broadcast = False

        def is_ready(request: OsysRequest) -> bool:
            """Asked of each in turn. A broadcast keeps its place, so that the newer text wins."""
            nonlocal passed_command, passed_broadcast
            if not request.urgent and (passed_broadcast or not has_time):
                return False
            if request.device.broadcast:
                passed_broadcast = True
                return not passed_command and not any(
                    s.terminal.source.storing for s in self.stations.values()
                )
            passed_command |= not request.when_empty
            station = self.stations[request.device.address]
            return station.is_ready() and (
                not request.when_empty or (station is emptied and station.is_empty)
            )

        while (request := self.bus.queue.take(is_ready)) is not None:
            if not request.done.called:
                terminal = request.device
                self._request = request
                if request.is_repeat:
                    self.stations[terminal.address].expect_copy()
                frame = self._dialect.frame(terminal.address, terminal.answers.message_for(request))
                self._transmit(_Ask.COMMAND, self.stations.get(terminal.address), frame, now)
                return True
        return False

    def _transmit(self, ask: _Ask, station: Station | None, frame: bytes, now: float) -> None:
        self._ask, self._target, self._replied, self._sent_at = ask, station, False, now
        if station is not None:
            self._recent.append(station)
        self.send(frame, self._window)

    def _account(self, now: float) -> None:
        spent, self._sent_at = now - self._sent_at, now
        if self._ask is _Ask.COMMAND:
            self._command_lead = min(self._command_lead + spent, 4 * _COMMAND_BURST_SECONDS)
        elif self._ask is _Ask.POLL:
            self._command_lead = max(0.0, self._command_lead - spent)

    def _count_round(self, now: float) -> None:
        counters = self.bus.counters
        if self._round_began is not None:
            counters.cycles += 1
            counters.cycle_seconds = round(now - self._round_began, 4)
        self._round, self._round_began = self._schedule.rounds, now
