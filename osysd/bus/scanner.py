"""Looks for devices on a line whose settings may be unknown."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from itertools import product
from typing import Any, Protocol

import attrs
from twisted.internet import protocol
from twisted.internet.defer import Deferred

from osysd.bus.diagnosis import Survey
from osysd.bus.family import Family
from osysd.bus.serialport import LinkError
from osysd.bus.settings import SerialSettings
from osysd.core.clock import Clock, sleep

#: Most lines have a device on one of their first few addresses.
_LIKELY_ADDRESSES = 3
#: How much likelier the factory's settings are than any others.
_FACTORY_ODDS = 10
#: Silent addresses are asked again, and given this much longer, if asking them all is this quick.
_PATIENCE_SECONDS, _QUICK_SECONDS = 0.06, 2.0
_LONGEST_ANSWER = 64
_MOST_HEARD = 1024


class Progress(Protocol):
    def plan(self, requests: int) -> None:
        """Says that at most this many requests are left to send."""

    def step(self, keys: dict[str, Any], address: int | None) -> None: ...

    def say(self, message: str) -> None: ...


@attrs.define
class Findings:
    #: The bus settings with which devices answered, such as the baud rate. None if none did.
    keys: dict[str, Any] | None = None
    addresses: list[int | None] = attrs.Factory(list)
    requests: int = 0
    echoes: int = 0
    #: The first bytes heard that were neither echo nor answer, and how often there were any.
    garbage: bytes = b""
    garbled: int = 0
    #: What the survey's follow-up question told, by address.
    remarks: dict[int | None, str] = attrs.Factory(dict)


class _Ear(protocol.Protocol):
    """Collects the bytes that arrive on a link."""

    transport: Any

    def __init__(self) -> None:
        self.heard = b""
        #: Why the link closed, if a serial server said why.
        self.farewell: LinkError | None = None
        self.closed: Deferred[None] = Deferred()

    def dataReceived(self, data: bytes) -> None:
        self.heard = (self.heard + data)[:_MOST_HEARD]

    def connectionLost(self, reason: Any = None) -> None:
        self.connected = False
        if reason is not None and isinstance(reason.value, LinkError):
            self.farewell = reason.value
        self.closed.callback(None)


def candidates(survey: Survey, bauds: Sequence[int], formats: Sequence[str]) -> list[dict[str, Any]]:
    return [{"baud": b, "format": f, **variant} for b, f, variant in product(bauds, formats, survey.variants)]


class Scanner:
    def __init__(
        self,
        clock: Clock,
        family: Family[SerialSettings],
        fixed: dict[str, Any],
        connect: Callable[[SerialSettings, protocol.Protocol], Awaitable[object]],
        progress: Progress,
    ) -> None:
        """`fixed` are the bus keys that every try shares."""
        assert family.survey is not None
        self.findings = Findings()
        self.stopping = False
        self._clock, self._family, self._survey = clock, family, family.survey
        self._fixed, self._connect, self._progress = fixed, connect, progress
        self._ear: _Ear | None = None
        self._patience = 0.0
        self._line: tuple[int, str] | None = None
        #: Remarks are kept apart for each set of bus keys. A wrong checksum variant can get one answer by
        #: chance, and its remark must not replace that of the right variant.
        self._remarks: dict[str, dict[int | None, str]] = defaultdict(dict)

    async def run(self, tries: list[dict[str, Any]], addresses: Sequence[int | None]) -> None:
        self._progress.plan(len(tries) * len(addresses))
        try:
            for keys, some in self._likeliest_first(tries, addresses):
                for address in some:
                    if await self._ask(keys, address):
                        self._found(keys, [address])
                        await self._sweep(tries, keys, address, addresses)
                        return
        finally:
            await self._close()

    def _likeliest_first(
        self, tries: list[dict[str, Any]], addresses: Sequence[int | None]
    ) -> list[tuple[dict[str, Any], Sequence[int | None]]]:
        """Quick tries come before slow ones, and usual rates before rare ones.

        The factory's settings are the likeliest by far. Variants that the survey puts before the
        factory's own stay before it, because that order can protect a device.
        """
        fields = self._family.bus_settings.model_fields
        factory = next((k for k in tries if all(fields[key].default == k[key] for key in k)), None)
        early = tries[: tries.index(factory) + 1] if factory else []
        favoured = [k for k in early if (k["baud"], k["format"]) == (early[-1]["baud"], early[-1]["format"])]
        bauds = list(dict.fromkeys(keys["baud"] for keys in tries))

        def cost(stage: tuple[dict[str, Any], Sequence[int | None]]) -> float:
            keys, some = stage
            settings = self._family.bus_settings.model_validate(self._fixed | keys)
            rank = 1 + bauds.index(keys["baud"])
            return (
                len(some) * self._wait(settings, 8) * rank * rank / (_FACTORY_ODDS if keys in favoured else 1)
            )

        return sorted(
            product(tries, (addresses[:_LIKELY_ADDRESSES], addresses[_LIKELY_ADDRESSES:])), key=cost
        )

    def _wait(self, settings: SerialSettings, request_size: int) -> float:
        return request_size * settings.character_time + self._survey.window(settings) + settings.latency

    async def _sweep(
        self,
        tries: list[dict[str, Any]],
        keys: dict[str, Any],
        first: int | None,
        addresses: Sequence[int | None],
    ) -> None:
        """Asks the other addresses, once the device at `first` has answered with `keys`.

        One frame can fit two checksum variants by chance, so every variant that `first` answers is
        tried. The one that most devices answer wins.
        """
        others = [address for address in addresses if address != first]
        rivals = [
            k for k in tries if k != keys and k["baud"] == keys["baud"] and len(self._survey.variants) > 1
        ]
        self._progress.plan(len(rivals) + len(others))
        for fitting in [keys, *[rival for rival in rivals if await self._ask(rival, first)]]:
            found, garbled = [first], self.findings.garbled
            await self._gather(fitting, others, found)
            missing = [address for address in others if address not in found]
            settings = self._family.bus_settings.model_validate(self._fixed | fitting)
            is_quick = len(missing) * self._wait(settings, 8) <= _QUICK_SECONDS
            if is_quick or self.findings.garbled > garbled:
                # A busy machine or a slow link makes an answer late, so the silent get a second chance.
                await self._gather(fitting, missing, found, _PATIENCE_SECONDS)

    async def _gather(
        self, keys: dict[str, Any], addresses: list[int | None], found: list[int | None], patience: float = 0
    ) -> None:
        self._progress.plan(len(addresses))
        self._patience = patience
        for address in addresses:
            if await self._ask(keys, address):
                found.append(address)
                if len(found) > len(self.findings.addresses):
                    self._found(keys, found)
        self._patience = 0

    def _found(self, keys: dict[str, Any], addresses: list[int | None]) -> None:
        findings, newest = self.findings, addresses[-1]
        if keys != findings.keys:
            self._progress.say("answered with " + ", ".join(f"{key} {value}" for key, value in keys.items()))
        findings.keys, findings.addresses, findings.remarks = keys, list(addresses), self._remarks[str(keys)]
        news = "found it" if newest is None else f"found address {newest}"
        self._progress.say(f"{news}. {findings.remarks[newest]}" if newest in findings.remarks else news)

    async def _ask(self, keys: dict[str, Any], address: int | None) -> bool:
        if self.stopping:
            return False
        self._progress.step(keys, address)
        settings = self._family.bus_settings.model_validate(self._fixed | keys)
        # Asked twice: a late answer with no address in it could be an earlier device's.
        if not (await self._answers(settings, address) and await self._answers(settings, address)):
            return False
        if (follow_up := self._survey.follow_up) is not None:
            heard = await self._exchange(settings, follow_up.request(settings, address))
            self._remarks[str(keys)][address] = follow_up.remark(settings, address, heard)
        return True

    async def _exchange(self, settings: SerialSettings, request: bytes) -> bytes:
        """Sends a request, and gives what came back, without the echo."""
        ear, findings = await self._open(settings), self.findings
        self._note_garbage(ear.heard)
        ear.heard = b""
        ear.transport.write(request)
        findings.requests += 1
        await sleep(self._clock, self._wait(settings, len(request)) + self._patience)
        # An answer that has begun gets time to end.
        pause, size = 4 * settings.character_time + settings.latency + 0.01, 0
        for _ in range(_LONGEST_ANSWER):
            if ear.heard.removeprefix(request) == b"" or size == len(ear.heard):
                break
            size = len(ear.heard)
            await sleep(self._clock, pause)
        if not ear.connected:
            raise ear.farewell or LinkError(f"{settings.port} went away")
        findings.echoes += ear.heard.startswith(request)
        heard, ear.heard = ear.heard.removeprefix(request), b""
        return heard

    async def _answers(self, settings: SerialSettings, address: int | None) -> bool:
        heard = await self._exchange(settings, self._survey.request(settings, address))
        answered = self._survey.answered(settings, address, heard)
        if not answered:
            self._note_garbage(heard)
        else:
            # The answer may come with an event, such as a badge. A scan stores nothing, so print it.
            for piece in self._family.explain(settings, heard, False):
                if piece.kind != "present":
                    self._progress.say(f"heard {piece.meaning}")
        return answered

    def _note_garbage(self, heard: bytes) -> None:
        if heard:
            self.findings.garbled += 1
            self.findings.garbage = self.findings.garbage or heard[:32]

    async def _open(self, settings: SerialSettings) -> _Ear:
        if self._ear is None or self._line != (settings.baud, settings.format):
            await self._close()
            ear = _Ear()
            await self._connect(settings, ear)
            self._ear, self._line = ear, (settings.baud, settings.format)
        return self._ear

    async def _close(self) -> None:
        ear, self._ear = self._ear, None
        if ear is not None and ear.connected:
            ear.transport.abortConnection()
            await ear.closed
            await sleep(self._clock, 0.1)  # For a serial server to let go of its port.
