"""The master of an RS-485 line of terminals: whose turn it is, and what each reply window brought."""

from collections import deque
from contextlib import AbstractAsyncContextManager

from osysd.bus.bus import SerialBus
from osysd.bus.delay import LinkDelay
from osysd.bus.family import Context
from osysd.bus.line import LineProtocol
from osysd.bus.regroup import paused
from osysd.core.errors import Offline
from osysd.devices.osys.codec import ACK, BROADCAST, ESC, LAST_ADDRESS, Frame, FrameDecoder
from osysd.devices.osys.polled import damage, rules
from osysd.devices.osys.polled.picker import CommandPicker
from osysd.devices.osys.polled.schedule import SCHEDULES
from osysd.devices.osys.polled.state import NULL, Do, Input, Phase, Reading, Request, is_message
from osysd.devices.osys.polled.station import PATIENCE_SECONDS, UNCONFIRMED, Station
from osysd.devices.osys.settings import LineConfig, OsysSettings, TerminalSettings
from osysd.devices.osys.shared.terminal import Terminal, TerminalRequest
from osysd.devices.osys.shared.terminal_bus import OsysNetwork

#: Commands may take this much more of the line's time than polls. After that, the two share it equally.
_COMMAND_BURST_SECONDS = 0.5
#: Added to a command's reply window, because a terminal may run the command before it acknowledges.
_COMMAND_SECONDS = 0.1
#: The line waits this long for the commit that follows ESC Z, if `Station.holds_line`.
_HOLD_SECONDS = 0.02
#: A terminal that has not answered in this time never will, unless the link holds its answer.
_SLOWEST_ANSWER_SECONDS = 0.2
_REST_SECONDS = 0.05
_MOST_NOISE = 512
_OWN_REQUESTS = {b"Z": Request.PRESENCE, b"B": Request.REPEAT}


class OsysBus(OsysNetwork[OsysSettings], SerialBus[OsysSettings, TerminalSettings, Terminal]):
    line: "OsysMaster"

    def __init__(self, context: Context, config: LineConfig) -> None:
        super().__init__(context, config)
        self.line = OsysMaster(self)

    def start(self) -> None:
        super().start()
        self.keep_clocks()

    async def stop(self) -> None:
        await super().stop()
        for station in self.line.stations.values():
            station.hand_over()

    def between_exchanges(self, leaving: list[Terminal]) -> AbstractAsyncContextManager[None]:
        return paused(self.line)

    def dismiss(self, device: Terminal) -> None:
        if device.configured:
            self.line.remove_station(device.address)
        super().dismiss(device)

    def welcome(self, admitted: list[Terminal]) -> None:
        super().welcome(admitted)
        self.line.add_stations(admitted)

    def submit(self, request: TerminalRequest) -> None:
        request.device.enqueue(request)
        self.line.wake()

    def terminal_stored(self, terminal: Terminal) -> None:
        self.line.wake()

    def warnings(self) -> list[str]:
        stations = self.line.stations.values()
        unconfirmed = [s.terminal.name for s in stations if s.state.reading is Reading.NEVER]
        return [*super().warnings(), *(f"device {name} {UNCONFIRMED}" for name in unconfirmed)]


class OsysMaster(LineProtocol[Frame]):
    longest_frame = 128
    bus: OsysBus

    def __init__(self, bus: OsysBus) -> None:
        settings = bus.config.settings
        super().__init__(bus, FrameDecoder(settings.dialect), slack=settings.reply_window / 2)
        self._dialect = settings.dialect
        self._window = settings.reply_window
        self._delay = LinkDelay(self.latency) if settings.latency_ms is None else None
        self._journal = bus.context.journal
        self._waiting = bus.queue.waiting
        #: Stations that need a request of their own before their next turn.
        self._watched: dict[Station, None] = {}
        self.stations = {t.address: Station(t, self._watched) for t in bus.devices.values()}
        self._schedule = SCHEDULES[settings.schedule](self.stations.values(), Station.is_ready)

        # The request in flight. `_request` is set if it is a client's command.
        self._ask = Request.POLL
        self._target: Station | None = None
        self._request: TerminalRequest | None = None
        self._replied = False
        self._noise = b""
        self._sent_at = 0.0
        self._hold_ends = 0.0
        #: Every answer to a request from before this time has come, or never will.
        self._flushed_until = 0.0
        #: When a frame last came over this link. Kept only for a TCP link that serves several terminals.
        self._link_heard_at: float | None = None
        self._is_shared_network = settings.networked and len(self.stations) > 1

        #: A poll has gone out since the last command or check, so another of those may follow.
        self._after_poll = True
        #: The resting station whose turn was begun for a command, and not for a poll.
        self._to_command: Station | None = None
        #: The station that the last exchange found empty.
        self._emptied: Station | None = None
        #: The stations that were asked last. Damaged bytes may be a late reply from any of them.
        self._recent: deque[Station] = deque(maxlen=3)
        #: How many more seconds of the line commands have had than polls.
        self._command_lead = 0.0
        self._polls_since_check = 0
        self._round = 0
        self._round_began: float | None = None

    def remove_station(self, address: int) -> None:
        """Only while the line is paused. Call `add_stations` before it goes on."""
        station = self.stations.pop(address)
        station.hand_over()
        self._watched.pop(station, None)
        station._watched = {}  # A commit of its own that ends later must not bring it back.
        self._recent = deque((each for each in self._recent if each is not station), self._recent.maxlen)
        self._target = self._to_command = self._emptied = None

    def add_stations(self, terminals: list[Terminal]) -> None:
        settings = self.bus.config.settings
        self.stations.update({t.address: Station(t, self._watched) for t in terminals})
        self._schedule = SCHEDULES[settings.schedule](self.stations.values(), Station.is_ready)
        self._round, self._round_began = 0, None
        self._is_shared_network = settings.networked and len(self.stations) > 1
        if not self._is_shared_network:
            self._link_heard_at = None

    def next_request(self) -> None:
        now = self.clock.seconds()
        if self._command_lead or self._ask is Request.COMMAND:
            self._account(now)
        previous, self._target = self._target, None
        if not self._journal.healthy:
            # A poll takes a message out of the terminal, which is now the only safe place for it.
            if not self.stopping:
                self.rest(_REST_SECONDS)
            return
        if self._go_on_with(previous, now) or (self._watched and self._attend(now, urgent_only=True)):
            return
        if self.stopping:
            return
        if self._after_poll:
            self._after_poll = False
            if self._watched and self._attend(now, urgent_only=False):
                return
            if self._waiting and self._command(now, self._command_lead < _COMMAND_BURST_SECONDS):
                return
            if self._polls_since_check >= LAST_ADDRESS and self._check_presence(now):
                return
        station = self._schedule.take_turn(now)
        if station is not None:
            self._poll(station, now)
        elif not self._attend(now, urgent_only=False) and not self._command(now, True):
            self._after_poll = True
            self.rest(_REST_SECONDS)

    def frame_received(self, frame: Frame) -> None:
        if frame.message.startswith(ESC):
            self.bus.faults.report("request", "heard a request: set echo = true, or remove the other master")
            return
        station = self.stations.get(frame.address) or self._stranger(frame)
        if station is None:
            return
        now, terminal, before = self.clock.seconds(), station.terminal, station.state
        terminal.heard()
        asked_at = (frame.message == NULL and station.presence_asked_at) or station.asked_at
        if self._delay is not None and asked_at is not None:
            self._delay.measured(self.frame_began - asked_at)
        station.asked_at = station.presence_asked_at = None
        if self._is_shared_network:
            self._link_heard_at = now
        # Late copies of a message are not counted, so only these frames surely answer the last request.
        is_counted = frame.message in (NULL, ACK, before.marker)
        if is_counted and before.asked == 1 and not (before.owed or before.is_plain):
            self._flushed_until = station.last_asked_at - _SLOWEST_ANSWER_SECONDS
        if before.is_plain and len(self._noise) > 3 and self._noise.startswith(before.number):
            # A damaged frame of this terminal came just before this one. ESC B repeats only the last
            # frame, so the damaged one cannot be fetched again.
            terminal.keep_damaged(self._noise)
            self._noise = b""
        actions = station.heard(frame, now)
        if Do.EMPTY in actions:
            self._found_empty(station)
        elif is_message(frame.message) and (Do.STORE in actions or Do.STORE_RECOVERED in actions):
            self._schedule.spoke(station, now)
        if self.awaiting and station is self._target and self._is_reply(frame, actions):
            self._replied = True
            self.finish()
            request, self._request = self._request, None
            if request is not None:
                terminal.took(request, frame)
        if station in self._watched:
            terminal.probe_at = 0.0

    def noise_received(self, data: bytes) -> None:
        self._noise = (self._noise + data)[:_MOST_NOISE]

    def window_closed(self) -> None:
        station, request, self._request = self._target, self._request, None
        if station is not None and (request is None or request.acknowledged):
            if self._ask is Request.POLL or (self._ask is Request.REPEAT and station.may_not_repeat):
                # Silence can be the right answer to these, so it is no sign of a slow link.
                station.asked_at = None
            if self._noise and (noise := self._damage()):
                station.terminal.damaged += damage.looks_like_frame(noise, station.state.number)
                station.apply(Input.DAMAGE, noise)
            elif Do.EMPTY in self._report_silence(station):
                self._found_empty(station)
        if request is not None and request.acknowledged:
            request.device.ignored(request)
        elif request is not None:
            request.succeed(None)

    def line_quiet(self) -> None:
        if self._noise:
            noise, self._noise = self._damage(), b""
            if noise:
                self._suspect_others(noise)

    def connectionMade(self) -> None:
        self._link_heard_at = None
        for station in self.stations.values():
            station.heard_at = self.clock.seconds()
        super().connectionMade()

    def link_lost(self) -> None:
        noise = self._damage()
        self.line_quiet()
        for station in self.stations.values():
            station.asked_at = station.presence_asked_at = None
            station.terminal.probe_at = 0.0
            station.apply(Input.LINK_LOST, noise if station is self._target else b"")
        self._target = self._round_began = None
        request, self._request = self._request, None
        if request is not None:
            request.give_up("was cut off with its bus")
        self.bus.queue.fail(Offline(f"bus {self.bus.name} is closed"))

    def _is_reply(self, frame: Frame, actions: tuple[Do, ...]) -> bool:
        """A late answer to an earlier request must not pass for the reply to a poll or a command."""
        if self._ask is Request.REPEAT:
            return True
        return Do.REPLIED in actions or (self._ask is Request.PRESENCE and not frame.message)

    def _report_silence(self, station: Station) -> tuple[Do, ...]:
        # If every terminal falls silent at once, the TCP link has probably stalled, and the bus will
        # soon reopen it. That silence is not held against this terminal.
        now, heard_at = self.clock.seconds(), self._link_heard_at
        return station.was_silent(now, heard_at is not None and now - heard_at > PATIENCE_SECONDS / 2)

    def _found_empty(self, station: Station) -> None:
        self._emptied = station
        self._schedule.was_silent(station)

    def _damage(self) -> bytes:
        return b"" if damage.is_glitch(self._noise) else self._noise

    def _suspect_others(self, noise: bytes) -> None:
        """The damage may be a late frame from an earlier poll, or two frames that collided."""
        named = self.stations.get(int(noise[:2])) if noise[:2].isdigit() else None
        if named is not None and named is not self._target:
            named.apply(Input.DAMAGE_NEARBY, noise)
        for station in self._recent:
            if station is not self._target or self._replied:
                station.apply(Input.DAMAGE_NEARBY)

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

    def _go_on_with(self, station: Station | None, now: float) -> bool:
        """Goes on with the station of the last exchange, if its next request should follow at once."""
        if station is None:
            return False
        if station.state.saving and now < self._hold_ends and station.holds_line and not self.stopping:
            self._target = station
            self.rest(self._hold_ends - now)
            return True
        return station in self._watched and station.is_urgent and self._serve(station, now)

    def _attend(self, now: float, urgent_only: bool) -> bool:
        """Sends a watched station the request that it needs: an urgent station, or else the most overdue."""
        if urgent_only:
            return any(self._serve(s, now) for s in list(self._watched) if s.is_urgent)
        overdue = [s for s in self._watched if s.terminal.probe_at <= now and rules.due(s.state)]
        return bool(overdue) and self._serve(min(overdue, key=lambda s: s.terminal.probe_at), now)

    def _serve(self, station: Station, now: float) -> bool:
        ask = rules.due(station.state)
        if ask is None or (self.stopping and station.state.phase is not Phase.UNCONFIRMED):
            return False
        if station.last_asked_at < self._flushed_until:
            station.apply(Input.FLUSHED)
        if ask is Request.POLL and station is self._to_command:
            self._to_command = None
            if self._command(now, True, only=station):
                return True
        self._transmit(ask, station, station.frame_for(ask), now)
        return True

    def _poll(self, station: Station, now: float) -> None:
        self._after_poll = True
        self._polls_since_check += 1
        self._to_command = None if station is self._to_command else self._to_command
        if self._schedule.rounds != self._round:
            self._count_round(now)
        if station.state.phase is Phase.RESTING:
            self._begin_turn(station, now)
        elif not (station.state.marker_queued and self._waiting and self._command(now, True, only=station)):
            self._transmit(Request.POLL, station, station.poll, now)

    def _begin_turn(self, station: Station, now: float) -> None:
        station.apply(Input.TURN)
        self._transmit(Request.PRESENCE, station, station.frame_for(Request.PRESENCE), now)

    def _check_presence(self, now: float) -> bool:
        """Sends ESC Z to one terminal on plain polling, whose silence doesn't show whether it is there."""
        self._polls_since_check = 0
        ready = (s for s in self.stations.values() if s.state.is_plain and s.is_ready())
        station = min(ready, key=lambda station: station.terminal.probe_at, default=None)
        if station is None or station.terminal.probe_at > now:
            return False
        self._transmit(Request.PRESENCE, station, station.frame_for(Request.PRESENCE), now)
        return True

    def _command(self, now: float, has_time: bool, only: Station | None = None) -> bool:
        """Sends the first command that may go. With `only`, it takes the place of that station's poll."""
        picker = CommandPicker(self.stations, now, has_time, self._emptied, only)
        while (request := self.bus.queue.take(picker.may_go)) is not None:
            if not request.done.called:
                terminal = request.device
                message = terminal.answers.message_for(request)
                ask = _OWN_REQUESTS.get(message[1:], Request.COMMAND) if request.escape else Request.COMMAND
                station = self.stations.get(terminal.address)
                self._transmit(ask, station, self._dialect.frame(terminal.address, message), now, request)
                return True
        if picker.to_wake is not None:
            self._to_command = picker.to_wake
            self._begin_turn(picker.to_wake, now)
        return picker.to_wake is not None

    def _transmit(
        self,
        ask: Request,
        station: Station | None,
        frame: bytes,
        now: float,
        request: TerminalRequest | None = None,
    ) -> None:
        self._ask, self._target, self._request, self._replied, self._sent_at = (
            ask,
            station,
            request,
            False,
            now,
        )
        self._emptied = None
        window = self._window
        if station is not None and (request is None or request.acknowledged):
            left_at = now + len(frame) * self.character_time
            if ask is Request.MARKER:
                station.marker_asked_at = now
            if ask is Request.PRESENCE:
                station.presence_asked_at = station.presence_asked_at or left_at
                self._hold_ends = left_at + 5 * self.character_time + _HOLD_SECONDS
            if ask is Request.POLL or ask >= Request.REPEAT:
                # These measure the link's delay. A command can't, as the terminal takes time to run it.
                station.asked_at = station.asked_at or left_at
            else:
                window += _COMMAND_SECONDS
            if self._delay is not None:
                # `send` will add the default latency. Take that off, and add the measured delay instead.
                window += self._allowance(self._delay, ask, station) - self.latency
            self._recent.append(station)
            station.last_asked_at = now
            station.sent(ask)
        self.send(frame, window)

    def _allowance(self, delay: LinkDelay, ask: Request, station: Station) -> float:
        """What to add to the manual's reply window."""
        if ask is not Request.POLL:
            # This request always gets a reply, which ends the exchange. So a long window costs nothing.
            return max(self.latency, delay.worst)
        # An idle poll waits out its whole window, so keep that short. With confirmed polling, ESC B
        # fetches a reply that came too late, so half a window beyond the usual delay is enough.
        return max(self.latency if station.state.is_plain else 0.0, delay.usual - self._window / 2)

    def _account(self, now: float) -> None:
        spent, self._sent_at = now - self._sent_at, now
        if self._ask is Request.COMMAND:
            self._command_lead = min(self._command_lead + spent, 4 * _COMMAND_BURST_SECONDS)
        else:
            self._command_lead = max(0.0, self._command_lead - spent)

    def _count_round(self, now: float) -> None:
        counters = self.bus.counters
        if self._round_began is not None:
            counters.cycles += 1
            counters.cycle_seconds = round(now - self._round_began, 4)
        self._round, self._round_began = self._schedule.rounds, now
