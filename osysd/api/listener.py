"""What the control and AMP listeners share: a count of connections, and a deadline to sign in."""

from collections.abc import Callable
from typing import Any

from twisted.internet.protocol import Factory, Protocol

from osysd.api.gateway import Gateway
from osysd.api.session import Session
from osysd.core import limits
from osysd.core.clock import Timer
from osysd.core.faultlog import FaultLog
from osysd.core.sockets import host_of, tune


class FrontEnd(Factory):
    noisy = False

    def __init__(self, gateway: Gateway, name: str, make: Callable[["FrontEnd"], Protocol]) -> None:
        self.gateway = gateway
        self.name = name
        self.faults = FaultLog(gateway.journal.clock, name)
        self._make = make
        self._deadlines: dict[Session, Timer] = {}

    def buildProtocol(self, addr: Any) -> Protocol:
        return self._make(self)

    def admit(self, transport: Any) -> Session | None:
        """None if the listener is full."""
        if len(self._deadlines) >= limits.CONNECTIONS_PER_LISTENER:
            self.faults.report("full", f"refusing connections beyond {limits.CONNECTIONS_PER_LISTENER}")
            return None
        tune(transport)
        session = Session(self.gateway, self.name, host_of(transport.getPeer()), transport.abortConnection)
        deadline = self._deadlines[session] = Timer(self.gateway.journal.clock)
        if not session.is_signed_in:
            deadline.set(limits.SIGN_IN_SECONDS, lambda: session.is_signed_in or transport.abortConnection())
        return session

    def release(self, session: Session) -> None:
        self._deadlines.pop(session).cancel()
        session.close()
