"""Runs exchanges on a line, one at a time, for every family whose devices are not polled for messages.

The hard part is a late answer, which could be taken for the answer to the next request. So a device
that misses its reply window "owes" an answer for `LATE_SECONDS`, and requests that this answer could be
mistaken for are held back meanwhile. Where answers carry no address, those are other devices' requests too.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import attrs

from osysd.bus.device import Device
from osysd.bus.line import LineBus, LineProtocol
from osysd.bus.queue import DeviceRequest, RequestQueue
from osysd.core.errors import Offline, OsysdError
from osysd.core.frames import Decoder

F = TypeVar("F")

#: What `accept` returns for a frame that is not the answer.
UNRELATED: Any = object()
#: What `accept` returns for a sound frame from the device that does not fit the request. The wait for
#: the answer goes on, but if none comes the device still counts as present.
UNEXPECTED: Any = object()

#: How long after its reply window an answer may still come.
LATE_SECONDS = 2.0
_OWED_SECONDS = LATE_SECONDS + 0.1
#: Fewer stray bytes than this are a glitch, not a damaged answer.
_SHORTEST_DAMAGE = 4
#: For this long after a late answer, even a device that is offline is expected to give one.
_REMEMBER_LATE_SECONDS = 60.0
#: While other requests wait, checks on offline devices get one reply window in this many.
_OFFLINE_SHARE = 10


class Garbled(Exception):
    """Raised by `accept`: the device says that the request arrived damaged, so it did not act."""

    def __init__(self, error: OsysdError) -> None:
        #: What the caller gets when no try is left.
        self.error = error


class Exchange(DeviceRequest):
    """One request and its reply. `Instrument.exchange` explains the arguments."""

    device: Device

    def __init__(
        self,
        device: Device,
        frame: bytes,
        accept: Callable[[Any], Any] | None,
        repeatable: bool,
        tries: int,
        mirrored: bool,
        optional: bool = False,
    ) -> None:
        super().__init__()
        self.device = device
        self.frame = frame
        self.accept = accept
        self.repeatable = repeatable
        self.tries_left = tries
        self.mirrored = mirrored
        self.optional = optional


@attrs.frozen
class Timing:
    #: Seconds that the first byte of an answer has, once the request has left.
    window: float
    #: The longest answer, in bytes.
    longest_frame: int
    #: The protocol's pause before a request.
    quiet: float = 0.0
    #: The pause after a request that gets no answer, while devices act on it.
    settle: float = 0.0
    #: Answers carry no address, so a late one looks like the next device's.
    anonymous: bool = False


@attrs.define
class _Debt:
    """An answer that a device may still give."""

    #: The first request left unanswered.
    exchange: Exchange
    #: When we stop expecting the answer.
    until: float = 0.0
    #: Where answers carry no address, no other device is asked before this time, because the late
    #: answer would be taken for that device's.
    blocks_until: float = 0.0
    #: The device has answered since, but we can't tell which try, so another answer may follow. It is
    #: asked nothing more before `until`: each new request would leave one more answer outstanding.
    answered: bool = False


class ExchangeBus(LineBus, Protocol):
    """What an `ExchangeLine` uses of its bus. `InstrumentBus` has all of it."""

    queue: RequestQueue[Exchange]

    def unsolicited(self, frame: Any) -> bool: ...


class ExchangeLine(LineProtocol[F]):
    bus: ExchangeBus

    def __init__(self, bus: ExchangeBus, decoder: Decoder[F], timing: Timing) -> None:
        self.longest_frame = timing.longest_frame
        super().__init__(bus, decoder, timing.quiet)
        #: Samples and presence checks. They take turns with commands, so neither starves the other.
        self.background: deque[Exchange] = deque()
        #: Until when requests may be held back, to let a late answer pass.
        self.owed_until = 0.0
        self._timing = timing
        self._current: Exchange | None = None
        self._background_next = False
        self._noise = 0
        self._heard_unexpected = False
        self._debts: dict[Device, _Debt] = {}
        self._late_seen_until = 0.0
        #: The frames of this reply window, while they are collected to be judged at its end. Else None.
        self._candidates: list[F] | None = None
        self._offline_turn_at = 0.0

    def next_request(self) -> None:
        if self.stopping:
            return
        now = self.clock.seconds()
        if self._debts:
            self._debts = {device: debt for device, debt in self._debts.items() if debt.until > now}
        exchange = self._take_background() if self._background_next else None
        self._background_next = False
        if exchange is None and (exchange := self.bus.queue.take(self._is_ready if self._debts else None)):
            self._background_next = True
        exchange = exchange or self._take_background()
        if exchange is not None:
            self._begin(exchange)
        elif self._debts:
            ends = (end for debt in self._debts.values() for end in (debt.blocks_until, debt.until))
            self.rest(min((end for end in ends if end > now), default=now) - now)

    def frame_received(self, frame: F) -> None:
        if self.bus.unsolicited(frame):
            return
        exchange = self._current
        if exchange is not None and exchange.accept is not None:
            if self._candidates is not None:
                self._candidates.append(frame)
                return
            if self._offer(exchange, frame):
                return
            debt = self._debts.get(exchange.device)
            if self._heard_unexpected and (debt is None or debt.exchange is exchange):
                return  # No earlier request is unanswered, so the frame is not late.
        self._count_late()

    def noise_received(self, data: bytes) -> None:
        self._noise += len(data)

    def window_closed(self) -> None:
        exchange, candidates, self._candidates = self._current, self._candidates, None
        assert exchange is not None
        if exchange.accept is None:
            self._current = None
            exchange.succeed(None)
            return
        is_damaged = self._noise >= _SHORTEST_DAMAGE
        if candidates and len(candidates) == 1 and not is_damaged and self._offer(exchange, candidates[0]):
            return
        self._current, device = None, exchange.device
        if candidates and len(candidates) > 1:
            self._count_late()
        device.damaged += is_damaged
        # A damaged answer is still the answer, so none is owed. But if one was owed already, the damaged
        # bytes may have been that one, with this request's answer still to come.
        if not is_damaged or candidates is not None or device in self._debts:
            self._owe(exchange)
        if self._heard_unexpected:
            device.heard()
        elif not exchange.optional:
            device.missed()
        if exchange.repeatable and device.online is False:
            exchange.fail(Offline(f"{device.name} is offline"))
        elif exchange.repeatable and exchange.tries_left:
            self.bus.queue.put_first(exchange)
        elif self._heard_unexpected:
            exchange.give_up("gave an answer that does not fit the request")
        else:
            exchange.give_up("gave a damaged answer" if self._noise or candidates else "did not answer")

    def link_lost(self) -> None:
        exchange, self._current, self._candidates = self._current, None, None
        if exchange is not None:
            if exchange.accept is not None:
                self._owe(exchange, self._timing.window)
            exchange.give_up("was cut off with its bus")
        closed = Offline(f"bus {self.bus.name} is closed")
        self.bus.queue.fail(closed)
        background, self.background = self.background, deque()
        for exchange in background:
            exchange.fail(closed)

    def _begin(self, exchange: Exchange) -> None:
        self._current, self._noise, self._heard_unexpected = exchange, 0, False
        exchange.tries_left -= 1
        if exchange.accept is None:
            self.send(exchange.frame, self._timing.settle, exchange.mirrored)
            return
        if self._timing.anonymous and any(device is not exchange.device for device in self._debts):
            # Another device owes an answer, and answers carry no address. Listen for the whole window,
            # and trust an answer only if it is the only one.
            self._candidates = []
        self.send(exchange.frame, self._timing.window, exchange.mirrored)

    def _offer(self, exchange: Exchange, frame: F) -> bool:
        """Lets the exchange judge a frame. True if the frame was an answer, which frees the line."""
        assert exchange.accept is not None
        error = result = None
        try:
            result = exchange.accept(frame)
            self._heard_unexpected |= result is UNEXPECTED
            if result is UNRELATED or result is UNEXPECTED:
                return False
        except (Garbled, OsysdError) as raised:
            error = raised
        self._current = None
        # After the window has closed, `finish` would end the next request's window instead.
        if self.awaiting:
            self.finish()
        if self._debts and exchange.device in self._debts:
            debt = self._owe(exchange, self._timing.window)
            debt.answered, debt.blocks_until = True, debt.until
            if debt.exchange is not exchange:
                # This frame may be the late answer to the earlier request. Drop it, and ask again once
                # the device owes nothing.
                exchange.tries_left += 1
                self.background.append(exchange)
                return True
        exchange.device.heard()
        if error is None:
            exchange.succeed(result)
        elif isinstance(error, Garbled) and exchange.tries_left:
            exchange.device.damaged += 1
            self.bus.queue.put_first(exchange)
        else:
            exchange.fail(error.error if isinstance(error, Garbled) else error)
        return True

    def _is_ready(self, exchange: Exchange, background: bool = False) -> bool:
        """Whether the request may go out now, without a late answer being mistaken for its own."""
        for device, debt in self._debts.items():
            if device is not exchange.device:
                # A device that is online will answer too, and two answers in one window show that one is
                # late. If an absent device were asked, the late answer would pass for its own.
                must_wait = debt.blocks_until > self.clock.seconds() or not exchange.device.online
                if must_wait and self._timing.anonymous:
                    return False
            elif debt.answered or device.online is False:
                return False
            elif exchange is not debt.exchange:
                # Background work may repeat a failed question, so that a dead device is soon known.
                is_repeat = exchange.repeatable and exchange.frame == debt.exchange.frame
                if not (background and is_repeat and debt.exchange.done.called):
                    return False
        return True

    def _take_background(self) -> Exchange | None:
        if not self.background:
            return None
        ready = [exchange for exchange in self.background if self._is_ready(exchange, background=True)]
        living = [exchange for exchange in ready if exchange.device.online is not False]
        now = self.clock.seconds()
        if now < self._offline_turn_at and (living or self.bus.queue.waiting):
            ready = living
        if not ready:
            return None
        if ready[0].device.online is False:
            self._offline_turn_at = now + _OFFLINE_SHARE * self._timing.window
        self.background.remove(ready[0])
        return ready[0]

    def _owe(self, exchange: Exchange, window_left: float = 0.0) -> _Debt:
        """Notes that the device may still answer this request."""
        now = self.clock.seconds()
        debt = self._debts.setdefault(exchange.device, _Debt(exchange))
        debt.until = self.owed_until = now + window_left + _OWED_SECONDS
        # Holding the line for every offline device would stall the others. So an offline device blocks
        # them only if a late answer has been seen on this line recently.
        is_dead = exchange.device.online is False and now >= self._late_seen_until
        debt.blocks_until = now if is_dead else debt.until
        return debt

    def _count_late(self) -> None:
        self._late_seen_until = self.clock.seconds() + _REMEMBER_LATE_SECONDS
        self.bus.faults.report(
            "late", "dropped an answer that was late or misaddressed; is latency_ms too low?"
        )
