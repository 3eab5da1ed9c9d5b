"""One terminal's dialogue over TCP: commands, presence and the ACK protocol."""

from typing import TYPE_CHECKING

from osysd.bus.queue import RequestQueue
from osysd.core.clock import Timer
from osysd.devices.osys.codec import ACK, PRESENCE, Frame
from osysd.devices.osys.requests import OsysRequest
from osysd.devices.osys.settings import EthernetSettings
from osysd.devices.osys.terminal import Terminal

if TYPE_CHECKING:
    from osysd.devices.osys.ethernet import Connection

#: An event may have come in place of a command's acknowledgement, or only before it.
_GRACE_SECONDS = 0.3
#: No terminal gives up on our ACK and sends its message again sooner than this.
_SOONEST_RESEND_SECONDS = 0.2
_EMPTY_SECONDS = 0.5


class Session:
    def __init__(self, terminal: Terminal, settings: EthernetSettings) -> None:
        self.terminal = terminal
        self.connection: Connection | None = None
        # A queue of its own, so that one slow terminal cannot fill the others'.
        terminal.queue = RequestQueue(terminal.clock, settings.queue_seconds)
        self._settings = settings
        self._source = terminal.source
        self._clock = terminal.clock
        self._timer = Timer(terminal.clock)
        self._request: OsysRequest | None = None
        self._in_grace = False
        self._ack_may_be_lost = False
        self._copy_until = 0.0

    @property
    def is_busy(self) -> bool:
        return self._request is not None or bool(self._source.storing)

    def attach(self, connection: "Connection") -> None:
        previous = self.connection
        if previous is not None:
            self._interrupt()
            previous.close()
        self.connection = connection
        self._ack_may_be_lost = True
        if previous is not None:
            self.terminal.heal()

    def closing(self) -> None:
        """We are closing in good order, so every ACK that was written will arrive."""
        self._ack_may_be_lost = bool(self._source.storing)

    def detach(self, connection: "Connection") -> None:
        if connection is self.connection:
            self.connection = None
            self._interrupt()
            self.terminal.set_online(False)

    def frame_received(self, frame: Frame, connection: "Connection") -> None:
        terminal = self.terminal
        is_message = frame.message not in (b"", ACK)
        if connection is self.connection:
            terminal.heard()
        if not is_message:
            if not frame.message:
                terminal.answers.terminal_is_empty()
            if self._request is None or frame.message or self._request.payload in (b"Z", b"B"):
                self._replied(frame)
        elif self._request is not None and self._request.is_repeat:
            terminal.receive_if_new(frame)
            self._replied(frame)
        elif not (self._settings.ack and (connection.closing or terminal.bus.stopping)):
            # Otherwise it stays unacknowledged, and the terminal keeps it.
            self._message_received(frame, connection)

    def send_next(self) -> None:
        connection, terminal = self.connection, self.terminal
        if connection is None or connection.closing or self._source.storing or terminal.bus.stopping:
            return
        if self._timer.active:
            return
        while terminal.queue.waiting and (request := terminal.queue.take(self._is_ready)) is not None:
            if request.done.called:
                continue
            self._request, self._in_grace = request, False
            if request.is_repeat:
                self._copy_until = self._clock.seconds() + 2 * self._settings.reply_seconds
            self._timer.set(self._settings.reply_seconds if request.acknowledged else 0, self._unanswered)
            connection.write(terminal.address, terminal.answers.message_for(request))
            return
        if terminal.probe_at <= self._clock.seconds():
            self._timer.set(self._settings.reply_seconds, self._unanswered)
            connection.write(terminal.address, PRESENCE)

    def _is_ready(self, request: OsysRequest) -> bool:
        return (
            not request.when_empty or self._clock.seconds() - self.terminal.last_message_at > _EMPTY_SECONDS
        )

    def _message_received(self, frame: Frame, connection: "Connection") -> None:
        terminal, source, now = self.terminal, self._source, self._clock.seconds()
        may_repeat = now < self._copy_until or (self._settings.ack and (source.in_doubt or source.storing))
        repeat = may_repeat and terminal.is_last_stored(frame)
        # One ACK serves a message and its resend. A second would pass for the next message's.
        resend = repeat and source.storing and now - terminal.last_message_at > _SOONEST_RESEND_SECONDS
        stored = terminal.receive(frame, ("possible_duplicate",) if repeat else ())
        if stored is not None:
            source.in_doubt = False
        if self._settings.ack and not resend:
            if stored is None:
                connection.write(terminal.address, ACK)
            else:
                stored.addCallback(self._acknowledge, connection, now)
        if self._request is None or self._request.done.called:
            self._replied(frame)
        elif not self._in_grace:
            self._in_grace = True
            self._timer.set(_GRACE_SECONDS, self._replied, frame)

    def _acknowledge(self, id: int, connection: "Connection", received_at: float) -> int:
        connection.write(self.terminal.address, ACK)
        if self._clock.seconds() - received_at > _SOONEST_RESEND_SECONDS:
            self._source.in_doubt = True  # A resend may cross this ACK.
        return id

    def _replied(self, frame: Frame) -> None:
        self._timer.cancel()
        request, self._request = self._request, None
        if request is not None:
            self.terminal.took(request, frame)
        self.send_next()

    def _unanswered(self) -> None:
        terminal = self.terminal
        request, self._request = self._request, None
        if request is not None and not request.acknowledged:
            request.succeed(None)
        else:
            terminal.missed()
            if request is not None:
                terminal.ignored(request)
            if not terminal.online and self.connection is not None:
                self.connection.drop("stopped answering")
        self.send_next()

    def _interrupt(self) -> None:
        self._source.in_doubt |= self._settings.ack and self._ack_may_be_lost
        self._timer.cancel()
        request, self._request = self._request, None
        if request is not None:
            request.give_up("lost its connection")
