"""The timing of a half-duplex line: one request, its reply window, then quiet."""

import typing
from collections.abc import Iterable
from typing import Any, Generic, TypeVar

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure

from osysd.bus.counters import Counters
from osysd.bus.echo import EchoFilter
from osysd.bus.family import BusConfig, Context
from osysd.bus.settings import DeviceSettings, SerialSettings
from osysd.core.faultlog import FaultLog, log_bug
from osysd.core.frames import Decoder, Noise
from osysd.core.trace import Trace

F = TypeVar("F")

_RECHECK_SECONDS = 0.01
#: Adapters and networks can split a frame by this much, beyond the link's usual latency.
_SPLIT_SECONDS = 0.25


class LineBus(typing.Protocol):
    """What a line uses of its bus. `SerialBus` has all of it."""

    name: str
    context: Context
    counters: Counters
    faults: FaultLog
    trace: Trace

    @property
    def config(self) -> BusConfig[SerialSettings, DeviceSettings]: ...

    def link_opened(self) -> None: ...

    def link_closed(self, reason: Failure) -> None: ...

    def count_damage(self) -> None: ...


class LineProtocol(Protocol, Generic[F]):
    """The only sender on a line. It outlives its link, so its state carries across a reopening.

    A subclass sends from `next_request`, and calls `finish` when it has its reply.
    """

    #: The longest frame that a device sends, in bytes.
    longest_frame = 256

    transport: Any

    def __init__(self, bus: LineBus, decoder: Decoder[F], quiet: float = 0.0, slack: float = 0.0) -> None:
        """`quiet` is the protocol's pause before a request, and `slack` its longest pause inside a frame."""
        self.bus = bus
        self.clock = bus.context.clock
        self.decoder = decoder
        self.stopping = False
        #: A request is out, and its reply window is open.
        self.awaiting = False
        #: When the first bytes of the frame being read arrived.
        self.frame_began = 0.0
        #: When the last valid frame began.
        self.heard_at: float | None = None
        settings = bus.config.settings
        self.character_time: float = settings.character_time
        self.latency: float = settings.latency + (settings.rts_before_ms or 0) / 1000
        self._quiet: float = max(quiet, settings.quiet_ms / 1000)
        self._gap = max(self._quiet, 3 * self.character_time + slack + self.latency)
        self._frame_time = (
            max(_SPLIT_SECONDS, self.longest_frame * (self.character_time + slack)) + self.latency
        )
        self._tracers = bus.trace.listeners
        self._echo = EchoFilter()
        #: The link is known to send our own bytes back. The first copy of a request is then always dropped
        #: as an echo, even if the device's reply could be the same bytes (see `mirrored` in `send`).
        self.echoes: bool = settings.echo
        self._call: IDelayedCall | None = None
        #: Whether the timer `_call` is still wanted. `_advance` clears this but leaves the timer running,
        #: since moving a timer is cheaper than making one. It cancels the timer if nothing set it again.
        self._armed = False
        #: An exchange is under way or bytes are arriving, so `wake` must not start a request.
        self._busy = False
        #: The subclass has called `finish` for the bytes being handled.
        self._finished = False
        #: Nothing is sent before this time, to leave a pause after the last byte heard. 0 if none is due.
        self._hold_until = 0.0
        #: When we stop listening and send again even if bytes keep coming, so noise can't stall the bus.
        self._limit = 0.0
        self._stopped: Deferred[None] | None = None

    def next_request(self) -> None:
        """The line is free: `send`, or `rest`, or do nothing until `wake`."""
        raise NotImplementedError

    def frame_received(self, frame: F) -> None:
        raise NotImplementedError

    def noise_received(self, data: bytes) -> None:
        """Bytes that were no valid frame."""

    def window_closed(self) -> None:
        """The request's time has run out with no call to `finish`."""
        raise NotImplementedError

    def line_quiet(self) -> None:
        """Called when no more bytes are arriving, just before `next_request`."""

    def link_lost(self) -> None:
        """The link has closed. A subclass fails the request in flight and those that wait."""
        raise NotImplementedError

    def send(self, frame: bytes, window: float, mirrored: bool = False) -> None:
        """Sends a request. The reply must begin within `window` seconds of the request's last byte.

        `mirrored` says that the device's reply can be the same bytes as the request, and is no echo.
        """
        self.transport.write(frame)
        if self._tracers:
            self.bus.trace.sent(frame)
        counters = self.bus.counters
        counters.requests += 1
        counters.bytes_sent += len(frame)
        self._echo.expected = frame if self.echoes or not mirrored else b""
        wait = len(frame) * self.character_time + window + self.latency
        self._limit = self.clock.seconds() + wait + self._frame_time
        self.awaiting = self._busy = True
        self._arm(wait)

    def finish(self) -> None:
        """The reply has come: closes the reply window early."""
        self.awaiting = False
        self._finished = True

    def rest(self, seconds: float) -> None:
        """Has `next_request` called again after `seconds`, or sooner at `wake`."""
        self._arm(max(0.0, seconds))

    def wake(self) -> None:
        """There may be something new to send: calls `next_request` if the line is free."""
        if self.connected and not self._busy:
            self._advance()

    def stop(self) -> Deferred[None]:
        """Fires once the line is free and `next_request` has nothing more to send."""
        self.stopping = True
        if not self.connected:
            return succeed(None)
        stopped = self._stopped = Deferred()
        self.wake()
        return stopped

    def frames_in(self, data: bytes) -> list[F]:
        """The valid frames in bytes that came while the line had no link. The rest is dropped."""
        items = [*self.decoder.feed(data), *self.decoder.flush()]
        return [item for item in items if not isinstance(item, Noise)]

    def connectionMade(self) -> None:
        self.bus.link_opened()
        self.wake()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.connected = False
        self._disarm()
        self._busy = True
        self._take_leftovers()
        self.awaiting = self._busy = self._finished = False
        self.link_lost()
        self.bus.link_closed(reason)
        self._report_stopped()

    def dataReceived(self, data: bytes) -> None:
        now = self.clock.seconds()
        self.bus.counters.bytes_received += len(data)
        if not self.decoder.pending and not self._echo.matched:
            self.frame_began = now
        if self._echo.expected:
            data = self._strip_echo(data)
        if not data:
            return
        if self._tracers:
            self.bus.trace.received(data)
        unasked = not self._busy
        if unasked:
            self._busy = True
            self._limit = now + self._frame_time
        self._dispatch(self.decoder.feed(data))
        if self._finished:
            self._finished = False
            self._hold_until = now + self._quiet if self._quiet else 0.0
        else:
            self._hold_until = max(self._hold_until, now + self._gap)
            if not unasked:
                return
        self._advance()

    def _strip_echo(self, data: bytes) -> bytes:
        data, whole = self._echo.strip(data)
        if whole and not self.echoes:
            self.echoes = True
            self.bus.faults.report("echo", "the adapter echoes what we send: set echo = true on this bus")
        elif whole is False and self.bus.config.settings.echo:
            self.bus.counters.collisions += 1
            message = "what came back is not what we sent: a collision, or echo = true is wrong"
            self.bus.faults.report("collision", message)
        return data

    def _dispatch(self, items: Iterable[F | Noise]) -> None:
        for item in items:
            if isinstance(item, Noise):
                self.bus.count_damage()
                self.noise_received(item.raw)
            else:
                self.heard_at = self.frame_began
                self.frame_received(item)

    def _take_leftovers(self) -> None:
        if self._echo.expected and (held := self._echo.release()):
            self._dispatch(self.decoder.feed(held))
        if leftovers := self.decoder.flush():
            self._dispatch(leftovers)

    def _on_time(self) -> None:
        self._call = None
        self._advance()

    def _advance(self) -> None:
        """Takes the next step: listens on, or closes the reply window and starts the next request."""
        if not self.connected:
            return
        self._armed, self._busy = False, True
        try:
            if (self._hold_until or self._echo.matched or self.decoder.pending) and self._still_listening():
                return
            if self.awaiting:
                self.awaiting = False
                self.window_closed()
                if self._still_listening():
                    return
            if self._tracers:
                self.bus.trace.flush()
            self.line_quiet()
            if self.connected:
                self.next_request()
        except Exception:
            # After a bug here no timer may be left, and the bus would stop for ever. Drop the link, so
            # that it is reopened and starts afresh.
            log_bug(self.bus.name)
            self._disarm()
            self.transport.abortConnection()
            return
        if not self._armed:
            self._disarm()
        if not self.awaiting:
            self._busy = False
            self._report_stopped()

    def _still_listening(self) -> bool:
        """Whether a half-read frame or a pause keeps us from sending. If so, sets the timer."""
        partial = self._echo.matched or self.decoder.pending
        if partial or self._hold_until:
            now = self.clock.seconds()
            wait = min(_RECHECK_SECONDS if partial else self._hold_until - now, self._limit - now)
            if wait > 1e-6:
                self._arm(wait)
                return True
            self._hold_until = 0.0
            self._take_leftovers()
            self._finished = False
        return False

    def _arm(self, seconds: float) -> None:
        self._armed = True
        # In Twisted, moving a timer later is much cheaper than making a new one. Moving it earlier
        # searches all the reactor's timers, so then a new one is made.
        if self._call is not None and self._call.getTime() <= self.clock.seconds() + seconds:
            self._call.reset(seconds)
        else:
            self._disarm()
            self._call = self.clock.callLater(seconds, self._on_time)

    def _disarm(self) -> None:
        if self._call is not None:
            self._call.cancel()
            self._call = None

    def _report_stopped(self) -> None:
        if self._stopped is not None:
            stopped, self._stopped = self._stopped, None
            stopped.callback(None)
