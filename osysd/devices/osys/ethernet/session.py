"""One terminal's dialogue over TCP: commands and presence."""

from osysd.bus.queue import RequestQueue
from osysd.core.clock import Timer
from osysd.devices.osys.codec import ACK, BROADCAST, PRESENCE, Frame
from osysd.devices.osys.ethernet.peer import Peer
from osysd.devices.osys.ethernet.receipts import Receipts
from osysd.devices.osys.ethernet.state import Action, Dialogue, Input, Receipt
from osysd.devices.osys.settings import EthernetSettings
from osysd.devices.osys.shared.terminal import Terminal, TerminalRequest

#: When an event comes in reply to a command, the acknowledgement may still follow. We wait this long.
_GRACE_SECONDS = 0.3


class Session:
    def __init__(self, terminal: Terminal, settings: EthernetSettings) -> None:
        self.terminal = terminal
        self.connection: Peer | None = None
        self.receipts = Receipts(terminal, settings.ack)
        # A queue of its own, so that one slow terminal cannot fill the others'.
        terminal.queue = RequestQueue(terminal.clock, settings.queue_seconds)
        self._settings = settings
        self._source = terminal.source
        self._clock = terminal.clock
        self._timer = Timer(terminal.clock)
        self._request: TerminalRequest | None = None
        self._question = self.receipts.question()

    @property
    def is_busy(self) -> bool:
        return self._request is not None or bool(self._source.storing)

    @property
    def _dialogue(self) -> Dialogue:
        return self.receipts.state.dialogue

    def attach(self, connection: Peer) -> None:
        previous = self.connection
        if previous is not None:
            self._interrupt(in_good_order=False, by_us=False)
            previous.close()
        self.connection = connection
        self.receipts.connected(connection, greeted=self.terminal.address in connection.greeted_numbers)
        if previous is not None:
            self.terminal.heal()

    def detach(self, connection: Peer, in_good_order: bool) -> None:
        if connection is self.connection:
            self.connection = None
            self._interrupt(in_good_order, connection.closed_by_us)
            self.terminal.set_online(False)

    def frame_received(self, frame: Frame, connection: Peer) -> None:
        terminal, request = self.terminal, self._request
        if connection is not self.connection:
            # With ACK, the connection that replaced this one brings the message again.
            if frame.message not in (b"", ACK) and not self._settings.ack:
                terminal.receive(frame)
            return
        terminal.heard()
        if not frame.message:
            self._proved_present(frame)
        elif frame.message == ACK:
            if request is not None:
                self.receipts.command_acknowledged(self._question)
                self._replied(frame)
        elif self._dialogue is Dialogue.COPYING:
            self.receipts.take_copy(frame, is_reply=request is not None)
            if request is not None:
                self._replied(frame)
        elif not (self._settings.ack and (connection.closing or terminal.bus.stopping)):
            # A message that comes while we are closing gets no ACK, so the terminal keeps it for later.
            self.receipts.take(frame, connection)
            if request is None or request.done.called:
                self._replied(frame)
            elif Action.AWAIT_ACKNOWLEDGEMENT in self.receipts.feed(Input.CROSSING):
                self._timer.set(_GRACE_SECONDS, self._check_presence, connection)

    def send_next(self) -> None:
        connection, terminal, state = self.connection, self.terminal, self.receipts.state
        if state.receipt is Receipt.STORING or self._source.storing or self._timer.active:
            return
        if connection is None or connection.closing or terminal.bus.stopping:
            return
        in_step = state.dialogue is Dialogue.IN_STEP
        while in_step and terminal.queue.waiting and (request := terminal.queue.take(self._is_ready)):
            if request.done.called:
                continue
            self._request, self._question = request, self.receipts.question()
            if request.is_repeat:
                self.receipts.expect_copy()
            elif request.payload == b"Z" and not request.to_all:
                self.receipts.presence_asked()
            self._timer.set(self._settings.reply_seconds if request.acknowledged else 0, self._unanswered)
            address = BROADCAST if request.to_all else terminal.address
            connection.write(address, terminal.answers.message_for(request))
            return
        if not in_step or terminal.probe_at <= self._clock.seconds() or self.receipts.wants_presence:
            self._check_presence(connection)

    def _check_presence(self, connection: Peer) -> None:
        """Sends ESC Z. Its answer also proves that everything sent before it has arrived."""
        self._timer.set(self._settings.reply_seconds, self._unanswered)
        self.receipts.presence_asked()
        connection.write(self.terminal.address, PRESENCE)

    def _proved_present(self, frame: Frame) -> None:
        self.receipts.all_arrived()
        request = self._request
        if request is None or self._dialogue is Dialogue.CROSSED or request.payload in (b"Z", b"B"):
            self._replied(frame)

    def _is_ready(self, request: TerminalRequest) -> bool:
        return not request.when_empty or self.receipts.is_drained

    def _replied(self, frame: Frame) -> None:
        if self._dialogue is not Dialogue.ADRIFT:
            self._timer.cancel()
        request, self._request = self._request, None
        if request is not None:
            self.receipts.feed(Input.REPLIED)
            self.terminal.took(request, frame)
        self.send_next()

    def _unanswered(self) -> None:
        terminal = self.terminal
        request, self._request = self._request, None
        if request is not None and not request.acknowledged:
            self.receipts.feed(Input.REPLIED)
            request.succeed(None)
        else:
            self.receipts.feed(Input.UNANSWERED)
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
