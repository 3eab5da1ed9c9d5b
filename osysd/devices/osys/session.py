"""One terminal's dialogue over TCP: commands and presence."""

from typing import TYPE_CHECKING

from osysd.bus.queue import RequestQueue
from osysd.core.clock import Timer
from osysd.devices.osys.codec import ACK, BROADCAST, PRESENCE, Frame
from osysd.devices.osys.receipts import Receipts
from osysd.devices.osys.requests import OsysRequest
from osysd.devices.osys.settings import EthernetSettings
from osysd.devices.osys.terminal import Terminal

if TYPE_CHECKING:
    from osysd.devices.osys.ethernet import Connection

#: An event may have come in place of a command's acknowledgement, or only before it.
_GRACE_SECONDS = 0.3


class Session:
    def __init__(self, terminal: Terminal, settings: EthernetSettings) -> None:
        self.terminal = terminal
        self.connection: Connection | None = None
        self.receipts = Receipts(terminal, settings.ack)
        # A queue of its own, so that one slow terminal cannot fill the others'.
        terminal.queue = RequestQueue(terminal.clock, settings.queue_seconds)
        self._settings = settings
        self._source = terminal.source
        self._clock = terminal.clock
        self._timer = Timer(terminal.clock)
        self._request: OsysRequest | None = None
        self._in_grace = False
        #: False from an unanswered request until ESC Z is answered: a late reply may be on its way.
        self._in_step = True

    @property
    def is_busy(self) -> bool:
        return self._request is not None or bool(self._source.storing)

    def attach(self, connection: "Connection") -> None:
        previous = self.connection
        if previous is not None:
            self._interrupt(in_good_order=False, by_us=False)
            previous.close()
        self.connection, self._in_step = connection, True
        if previous is not None:
            self.terminal.heal()

    def detach(self, connection: "Connection", in_good_order: bool) -> None:
        if connection is self.connection:
            self.connection = None
            self._interrupt(in_good_order, connection.closed_by_us)
            self.terminal.set_online(False)

    def frame_received(self, frame: Frame, connection: "Connection") -> None:
        terminal, request = self.terminal, self._request
        if connection is self.connection:
            terminal.heard()
        if not frame.message:
            self._proved_present(frame)
        elif frame.message == ACK:
            if request is not None:
                self._replied(frame)
        elif request is not None and request.is_repeat:
            terminal.receive_if_new(frame)
            self._replied(frame)
        elif not (self._settings.ack and (connection.closing or terminal.bus.stopping)):
            # Otherwise it stays unacknowledged, and the terminal keeps it.
            self.receipts.take(frame, connection)
            if request is None or request.done.called:
                self._replied(frame)
            elif not self._in_grace:
                self._in_grace = True
                self._timer.set(_GRACE_SECONDS, self._check_presence, connection)

    def send_next(self) -> None:
        connection, terminal = self.connection, self.terminal
        if connection is None or connection.closing or self._source.storing or terminal.bus.stopping:
            return
        if self._timer.active:
            return
        while self._in_step and terminal.queue.waiting and (request := terminal.queue.take(self._is_ready)):
            if request.done.called:
                continue
            self._request, self._in_grace = request, False
            if request.is_repeat:
                self.receipts.expect_copy(2 * self._settings.reply_seconds)
            self._timer.set(self._settings.reply_seconds if request.acknowledged else 0, self._unanswered)
            address = BROADCAST if request.to_all else terminal.address
            connection.write(address, terminal.answers.message_for(request))
            return
        if not self._in_step or terminal.probe_at <= self._clock.seconds():
            self._check_presence(connection)

    def _check_presence(self, connection: "Connection") -> None:
        """Its answer also proves that everything sent before it has arrived."""
        self._timer.set(self._settings.reply_seconds, self._unanswered)
        connection.write(self.terminal.address, PRESENCE)

    def _proved_present(self, frame: Frame) -> None:
        self._in_step = True
        self.receipts.all_arrived()
        self.terminal.found_empty()
        if self._request is None or self._in_grace or self._request.payload in (b"Z", b"B"):
            self._replied(frame)

    def _is_ready(self, request: OsysRequest) -> bool:
        return not request.when_empty or self.receipts.is_drained

    def _replied(self, frame: Frame) -> None:
        if self._in_step:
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
            self._in_step = False
            terminal.missed()
            if request is not None:
                terminal.ignored(request)
            if not terminal.online and self.connection is not None:
                self.connection.drop("stopped answering")
        self.send_next()

    def _interrupt(self, in_good_order: bool, by_us: bool) -> None:
        self.receipts.connection_ended(in_good_order, by_us)
        self._timer.cancel()
        request, self._request = self._request, None
        if request is not None:
            request.give_up("lost its connection")
