"""What a terminal's screen is known to hold, so that only what changes need be sent."""

import math
import re
from collections.abc import Callable
from typing import Any, Unpack

from twisted.internet.defer import Deferred

from osysd.devices.osys.codec import ACK, Frame
from osysd.devices.osys.shared.core import Note, Sending, TerminalCore
from osysd.devices.osys.shared.display.screen import VIRTUAL_SIZE, overwrite
from osysd.devices.osys.shared.messages import Answer

#: A character is sent again after this long, in case something changed it unseen.
TRUST_SECONDS = 60.0
_DELAY_MARGIN_SECONDS = 5.0
#: Commands that leave the text alone. Any other, such as an undocumented one, may change it.
_HARMLESS = re.compile(rb"N[bBCEHMNPS]|NA[AEFHLNQ]|NDB|NR[ABD]|[BDEFGHJORVWXZdjmn]")
_CARRIER = re.compile(rb"NR[CEFG]|NAS")
_DELAYS = re.compile(rb"NAS(\d{3})|NRG(\d{1,4})")
_SCROLL = re.compile(rb"(?:^|\x1b)NAN")
_RULE = re.compile(rb"NRC([1-8])([^@]*@.+)?", re.DOTALL)


def may_write(payload: bytes) -> bool:
    """Whether a command, or one inside it, may change the text."""
    if _HARMLESS.match(payload):
        return False
    if not _CARRIER.match(payload) or payload.startswith(b"NAS") or re.search(rb"@(?!\x1b)", payload):
        return True
    return any(map(may_write, re.findall(rb"\x1b([^@\x1b]*)", payload)))


class Mirror:
    def __init__(self, terminal: TerminalCore) -> None:
        self._terminal = terminal
        self._clock = terminal.clock
        #: Each character that the terminal acknowledged, and until when we rely on it.
        self._cells = [("", -math.inf)] * VIRTUAL_SIZE
        #: Goes up whenever the screen may have changed, so that an older write is not then trusted.
        self._version = 0
        self._writes_under_way = 0
        # Rules, delays and the window's place outlive osysd, so they are kept in the journal.
        self._scrolled = Note(terminal, "scrolled")
        self._rules = Note(terminal, "screen rules")
        self._delays_end = Note(terminal, "screen delays end")
        left = self._delays_end.get(0) - self._clock.wall()
        self._busy_until: float = self._clock.seconds() + left

    @property
    def may_be_scrolled(self) -> bool:
        return bool(self._scrolled.get()) or self._acts_alone("scroll")

    def forget(self) -> None:
        self._version += 1
        self._cells = [("", -math.inf)] * VIRTUAL_SIZE

    def holds(self, offset: int, text: str) -> bool:
        return not self._differences(offset, text)

    def paint(self, block: Callable[[], tuple[int, str]], **traits: Unpack[Sending]) -> Deferred[Any]:
        """Sends one frame that puts a text at an offset. `block` gives both, at the moment of sending."""
        offset, text, version, sent = 0, "", -1, range(0)

        def build() -> bytes:
            nonlocal offset, text, version, sent
            offset, text = block()
            # With nothing to change, one character is still sent: the caller wants an acknowledgement.
            changed = self._differences(offset, text) or [offset]
            sent = range(changed[0], changed[-1] + 1)
            self._cells[sent.start : sent.stop] = [("", -math.inf)] * len(sent)
            version = self._version = self._version + 1
            line, column = divmod(sent.start, self._terminal.screen.model.columns)
            return overwrite(line + 1, len(sent), text[sent.start - offset : sent.stop - offset], column + 1)

        def learn(reply: object) -> object:
            if version == self._version and _is_proof(reply) and self._is_settled:
                until = self._clock.seconds() + TRUST_SECONDS
                self._cells[sent.start : sent.stop] = [(text[cell - offset], until) for cell in sent]
            return reply

        return self._terminal.submit(build, **traits).addCallback(learn)

    def watch(self, payload: bytes, escape: bool) -> Callable[[object], None]:
        """Follows a command that `paint` did not build. Call the returned function with its outcome."""
        writes = not escape or may_write(payload)
        if writes:
            self._writes_under_way += 1
            self.forget()

        def ended(reply: object) -> None:
            if writes:
                self._writes_under_way -= 1
                self.forget()
            if escape:
                self._note_window(payload, _is_proof(reply))
                self._note_rules_and_delays(payload, writes, _is_proof(reply))

        return ended

    def _note_window(self, payload: bytes, is_sure: bool) -> None:
        if payload in (b"NAN01", b"NAG"):
            if is_sure and self._scrolled.get() and self._clock.seconds() >= self._busy_until:
                self._scrolled.set(False)
        elif _SCROLL.search(payload):
            self._scrolled.set(True)

    @property
    def _is_settled(self) -> bool:
        return not self._writes_under_way and not self._acts_alone("write")

    def _acts_alone(self, action: str) -> bool:
        """Whether a rule or a delayed command may do this at any moment."""
        rules = self._rules.get({}).values()
        is_delaying = self._clock.seconds() < self._busy_until
        return any(action in rule for rule in rules) or (is_delaying and action == "write")

    def _differences(self, offset: int, text: str) -> list[int]:
        now = self._clock.seconds()
        return [
            cell
            for cell, character in enumerate(text, offset)
            if self._cells[cell][0] != character or self._cells[cell][1] <= now
        ]

    def _note_rules_and_delays(self, payload: bytes, writes: bool, is_sure: bool) -> None:
        if not _CARRIER.match(payload):
            return
        actions = ["write"] * writes + ["scroll"] * bool(_SCROLL.search(payload))
        if rule := _RULE.search(payload):
            rules, slot = dict(self._rules.get({})), rule[1].decode()
            if is_sure and rule.start() == 0:
                rules.pop(slot, None)
            if actions:
                rules[slot] = sorted({*rules.get(slot, ()), *actions})
            self._rules.set(rules)
        if actions and (delays := _DELAYS.findall(payload)):
            seconds = _DELAY_MARGIN_SECONDS + sum(int(s or 0) + int(tenths or 0) / 10 for s, tenths in delays)
            self._busy_until = max(self._busy_until, self._clock.seconds() + seconds)
            self._delays_end.set(self._clock.wall() + self._busy_until - self._clock.seconds())


def _is_proof(reply: object) -> bool:
    """Whether the reply proves that the command ran. An event doesn't: it may be a poll's late reply."""
    return isinstance(reply, Answer) or (isinstance(reply, Frame) and reply.message == ACK)
