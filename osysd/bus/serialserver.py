"""Serial servers on the network: raw TCP, and RFC 2217."""

import struct
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from twisted.conch.telnet import IAC, Telnet
from twisted.internet.abstract import isIPAddress, isIPv6Address
from twisted.internet.defer import Deferred
from twisted.internet.endpoints import HostnameEndpoint, TCP4ClientEndpoint, TCP6ClientEndpoint
from twisted.internet.protocol import Factory, Protocol, connectionDone
from twisted.python.failure import Failure

from osysd.bus.serialport import LinkError
from osysd.bus.serverwords import LastWords, quote, telnet_offers
from osysd.bus.settings import SerialSettings
from osysd.core.clock import Timer
from osysd.core.sockets import tune

CONNECT_SECONDS = 5
NEGOTIATION_SECONDS = 2.0
_MOST_EARLY_BYTES = 4096

BINARY, SUPPRESS_GO_AHEAD, COM_PORT = b"\x00", b"\x03", b"\x2c"
_OPTIONS = {BINARY: "binary mode", SUPPRESS_GO_AHEAD: "", COM_PORT: "RFC 2217"}
_SETTINGS = {1: "baud rate", 2: "data bits", 3: "parity", 4: "stop bits", 5: "flow control"}
_ANSWER_OFFSET = 100


async def open_network(
    reactor: Any, url: str, settings: SerialSettings, line: Protocol, warn: Callable[[str], None]
) -> None:
    address = urlsplit(url)
    host, port = address.hostname or "", address.port or 0
    kind: Any = (
        TCP4ClientEndpoint
        if isIPAddress(host)
        else TCP6ClientEndpoint
        if isIPv6Address(host)
        else HostnameEndpoint
    )
    end = (RawEnd if address.scheme == "socket" else Rfc2217End)(reactor, settings, line, warn)
    factory = Factory.forProtocol(lambda: end)
    factory.noisy = False
    try:
        await kind(reactor, host, port, CONNECT_SECONDS).connect(factory)
    except Exception as error:
        raise LinkError(f"{url} cannot be reached: {error}") from None
    if isinstance(end, Rfc2217End):
        await end.ready


class RawEnd(Protocol):
    def __init__(self, clock: Any, settings: SerialSettings, line: Any, warn: Callable[[str], None]) -> None:
        self._url, self._line, self._warn = settings.port, line, warn
        self._words = LastWords(clock, self._url, line)
        #: Nothing has come yet but telnet's negotiation.
        self._is_opening = True

    def connectionMade(self) -> None:
        tune(self.transport)
        self._line.makeConnection(self.transport)

    def dataReceived(self, data: bytes) -> None:
        if self._is_opening:
            if offers := telnet_offers(data):
                better = self._url.replace("socket://", "rfc2217://")
                self._warn(
                    f"{self._url} speaks telnet, which alters bytes: use {better}, or set it to raw TCP"
                )
            if not (data := data[offers:]):
                return
            self._is_opening = False
        self._words.received(data)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._words.lost(reason)


class Rfc2217End(Telnet):
    """Sets the remote port up, then is the line's transport."""

    transport: Any

    def __init__(self, clock: Any, settings: SerialSettings, line: Any, warn: Callable[[str], None]) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.ready: Deferred[None] = Deferred(lambda _: self.abortConnection())
        self.negotiationMap[COM_PORT] = self._setting_answered
        self._url, self._line, self._warn = settings.port, line, warn
        self._timer = Timer(clock)
        self._words = LastWords(clock, self._url, line)
        self._early = b""
        self._attached = False
        self._wanted = {
            1: struct.pack(">I", settings.baud),
            2: bytes([int(settings.format[0])]),
            3: bytes([1 + "NOE".index(settings.format[1])]),
            4: bytes([int(settings.format[2])]),
            5: b"\x01",
        }
        self._confirmed: dict[int, bool] = {}
        self._agreed: set[bytes] = set()

    def connectionMade(self) -> None:
        tune(self.transport)
        self._timer.set(NEGOTIATION_SECONDS, self._attach)
        telnet: Any = self
        for option in _OPTIONS:
            # Twisted negotiates one direction of an option at a time.
            offer = telnet.will(option).addCallback(self._accepted, option)
            if option != COM_PORT:
                offer.addBoth(lambda _, option=option: self.connected and telnet.do(option))
            offer.addErrback(lambda _: None)

    def enableLocal(self, option: bytes) -> bool:
        return option in _OPTIONS

    enableRemote = enableLocal

    def disableLocal(self, option: bytes) -> None:
        self._agreed.discard(option)

    def disableRemote(self, option: bytes) -> None:
        pass

    def dataReceived(self, data: bytes) -> None:
        # `Telnet` rewrites CR LF and CR NUL even in binary mode, so only commands go through it.
        position = 0
        while position < len(data):
            if self.state == "data" and data[position] != IAC[0]:
                end = data.find(IAC, position) % (len(data) + 1)
                self.applicationDataReceived(data[position:end])
                position = end
                continue
            try:
                super().dataReceived(data[position : position + 1])  # type: ignore[no-untyped-call]
            except (ValueError, IndexError):
                self.state = "data"
                self._warn(f"{self._url} sent a bad telnet command; should the port be socket://?")
            position += 1

    def applicationDataReceived(self, data: bytes) -> None:
        if self._attached:
            self._words.received(data)
        else:
            self._early = (self._early + data)[-_MOST_EARLY_BYTES:]

    def write(self, data: bytes) -> None:
        self.transport.write(data.replace(IAC, IAC * 2))

    def abortConnection(self) -> None:
        self._timer.cancel()
        self.transport.abortConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.connected = False
        self._timer.cancel()
        super().connectionLost(reason)  # type: ignore[no-untyped-call]
        if self._attached:
            self._words.lost(reason)
        elif not self.ready.called:
            said = quote(self._early)
            self.ready.errback(LinkError(f"{self._url} hung up at once: {said or 'is its port in use?'}"))

    def _accepted(self, _: object, option: bytes) -> None:
        self._agreed.add(option)
        if option == COM_PORT:
            for code, value in self._wanted.items():
                self.requestNegotiation(COM_PORT, bytes([code]) + value)  # type: ignore[no-untyped-call]

    def _setting_answered(self, parts: list[bytes]) -> None:
        answer = b"".join(parts)
        if (code := answer[0] - _ANSWER_OFFSET) in self._wanted:
            self._confirmed[code] = answer[1:] == self._wanted[code]
            if len(self._confirmed) == len(self._wanted) and not self._attached:
                self._attach()

    def _attach(self) -> None:
        self._timer.cancel()
        ignored = [name for option, name in _OPTIONS.items() if name and option not in self._agreed]
        ignored += [name for code, name in _SETTINGS.items() if not self._confirmed.get(code)]
        if ignored:
            self._warn(
                f"{self._url} did not take: {', '.join(ignored)}. Going on; set these on the serial server"
            )
        self._attached = True
        self._line.makeConnection(self)
        if self._early:
            self._words.received(self._early)
        self.ready.callback(None)
