"""What a stream asks for, and where it has got to, across connections."""

import logging
import re
from typing import Any

import attrs

from osysd.core.errors import BadRequest

_log = logging.getLogger("osysd.client")


class JournalChanged(BadRequest):
    """The server's journal is not the one that our place is in. Going on could skip events."""


@attrs.define
class Place:
    #: The arguments of `Subscribe` that never change. None leaves one out, as an older server needs.
    wanted: dict[str, Any]
    after: int | None
    journal: str | None
    is_resuming: bool = False
    _warned: set[str] = attrs.field(factory=set, init=False)

    def request(self) -> dict[str, Any]:
        return {"after": self.after, "journal": self.journal, "paced": True, **self.wanted}

    def accept(self, reply: dict[str, Any]) -> None:
        self.after, self.journal, self.is_resuming = reply["after"], reply.get("journal"), True
        for warning in reply.get("warnings") or ():
            if warning not in self._warned:
                self._warned.add(warning)
                _log.warning("%s", warning)

    def explain(self, refusal: BadRequest, server: str) -> BadRequest:
        if unknown := re.match(r"Subscribe has no argument '(\w+)'", str(refusal)):
            if unknown[1] == "journal":
                return BadRequest(f"{server} is too old to check journal={self.journal}; upgrade it")
            return BadRequest(f"{server} is too old for {unknown[1]}=; upgrade it")
        # The code is that of any bad request, which programs written for 1.0.0 already handle.
        if "journal" in str(refusal):
            return JournalChanged(f"cannot resume the events of {server}: {refusal}")
        return refusal
