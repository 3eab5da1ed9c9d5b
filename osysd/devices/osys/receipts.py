"""The ACK protocol of terminals on Ethernet: when to acknowledge, and what may be a resend."""

from typing import TYPE_CHECKING

from osysd.devices.osys.codec import ACK, Frame
from osysd.devices.osys.terminal import Terminal

if TYPE_CHECKING:
    from osysd.devices.osys.ethernet import Connection

#: No terminal gives up on our ACK and sends its message again sooner than this.
_SOONEST_RESEND_SECONDS = 0.8
#: A terminal that has been quiet this long has nothing more to send, and is asked for ESC Z.
_QUIET_SECONDS = 0.5


class Receipts:
    def __init__(self, terminal: Terminal, acknowledging: bool) -> None:
        self._terminal = terminal
        self._acknowledging = acknowledging
        self._source = terminal.source
        self._clock = terminal.clock
        self._owed = 0
        self._acknowledged_at = 0.0
        #: Nothing has shown yet that our last ACK arrived.
        self._unproved = False
        self._withheld = False
        self._copy_until = 0.0

    @property
    def is_drained(self) -> bool:
        """A terminal that waits for our ACK is quiet too."""
        quiet_since = max(self._terminal.last_message_at, self._acknowledged_at)
        return not self._owed and self._clock.seconds() - quiet_since > _QUIET_SECONDS

    def expect_copy(self, seconds: float) -> None:
        self._copy_until = self._clock.seconds() + seconds

    def take(self, frame: Frame, connection: "Connection") -> None:
        terminal, now = self._terminal, self._clock.seconds()
        overdue = self._unproved and now - terminal.last_message_at > _SOONEST_RESEND_SECONDS
        may_resend = self._acknowledging and (self._source.in_doubt or self._owed or overdue)
        repeat = bool(may_resend or now < self._copy_until) and terminal.is_last_stored(frame)
        stored = terminal.receive(frame, ("possible_duplicate",) if repeat else ())
        if stored is not None:
            # More copies may follow one.
            self._source.in_doubt = repeat and self._acknowledging
        # One ACK serves a message and its resends. A second would pass for the next message's.
        if not self._acknowledging or (repeat and self._owed):
            return
        if stored is None:
            connection.write(terminal.address, ACK)
        else:
            self._owed += 1
            stored.addCallback(self._acknowledge, connection)

    def all_arrived(self) -> None:
        if self._unproved and not self._owed:
            self._unproved = self._source.in_doubt = False

    def connection_ended(self, in_good_order: bool, by_us: bool) -> None:
        """Only a terminal that answers our closing with its own is sure to have read every ACK."""
        lost_ack = self._owed or self._withheld or not by_us or (self._unproved and not in_good_order)
        self._source.in_doubt |= self._acknowledging and bool(lost_ack)
        self._unproved = self._withheld = False

    def _acknowledge(self, id: int, connection: "Connection") -> int:
        self._owed -= 1
        self._withheld |= connection.closing and bool(connection.connected)
        self._unproved = not connection.closing
        self._acknowledged_at = now = self._clock.seconds()
        self._terminal.probe_at = now + _QUIET_SECONDS
        connection.write(self._terminal.address, ACK)
        return id
