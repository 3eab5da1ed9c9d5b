"""Who may read, and who may write."""

import hashlib
import hmac
from collections.abc import Sequence

import attrs

from osysd.api.scope import Scope
from osysd.core.clock import Clock, sleep
from osysd.core.errors import Busy, Unauthorized
from osysd.core.faultlog import FaultLog
from osysd.core.renames import FormerNames, widened

FAILURE_SECONDS = 0.5
_LONGEST_WAIT_SECONDS = 15.0


@attrs.frozen
class Client:
    name: str
    role: str
    token: str = attrs.field(repr=False)
    scope: Scope = attrs.Factory(Scope)

    def with_former_names(self, formerly: FormerNames) -> "Client":
        """A scope that covers a device covers the names that it had before."""
        return attrs.evolve(
            self, scope=attrs.evolve(self.scope, devices=widened(self.scope.devices, formerly))
        )


#: Whoever reaches a local listener while no client is configured.
LOCAL = Client("local", "write", "")


def _digest(token: str) -> bytes:
    # Digests are all one length, so the comparison gives away nothing of a token's.
    return hashlib.sha256(token.encode(errors="replace")).digest()


class Access:
    def __init__(self, clock: Clock, clients: Sequence[Client]) -> None:
        self.clients = clients
        self._clock = clock
        self._faults = FaultLog(clock, "access")
        self._penalty_ends: dict[str, float] = {}

    @property
    def is_open(self) -> bool:
        return not self.clients

    def is_valid(self, client: Client | None) -> bool:
        return client is LOCAL if self.is_open else client in self.clients

    async def authenticate(self, token: str, host: str) -> Client:
        """After a wrong token, every try from that host waits, so the delay itself tells nothing."""
        if self.is_open:
            return LOCAL
        now = self._clock.seconds()
        self._penalty_ends = {peer: end for peer, end in self._penalty_ends.items() if end > now}
        wait = self._penalty_ends.get(host, now) - now
        if wait > _LONGEST_WAIT_SECONDS:
            raise Busy("too many wrong tokens from this host; try again later")
        offered = _digest(token)
        matches = [client for client in self.clients if hmac.compare_digest(offered, _digest(client.token))]
        if not matches:
            wait += FAILURE_SECONDS
            self._penalty_ends[host] = now + wait
            self._faults.report("token", f"wrong token from {host}")
        if wait:
            await sleep(self._clock, wait)
        if not matches:
            raise Unauthorized("wrong token")
        return matches[0]
