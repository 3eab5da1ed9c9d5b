"""What each model of terminal can be fitted with, and the commands that ask for more."""

from collections.abc import Mapping
from typing import Any

import attrs

from osysd.core.errors import BadRequest, Timeout

#: The parts that a terminal may have been bought without, by how their commands start.
_OPTIONS = {
    ("NH", "d", "m", "n"): "clock",
    ("ND",): "clock or no backed-up memory",
    ("NP", "X"): "such port",
    ("NN",): "analog inputs",
}


class NotFitted(Timeout):
    """A terminal that is there kept ignoring a command for one of its optional parts."""


def option_for(code: str) -> str | None:
    """The optional part that a command needs, in words that follow "it may have no"."""
    return next((part for starts, part in _OPTIONS.items() if code.startswith(starts)), None)


@attrs.frozen
class Equipment:
    """The most that a model can have. One terminal may have less."""

    #: The number of logic inputs, which is also that of outputs.
    channels: int = 8
    ports: str = "ABCD"
    analog: bool = True
    scroll_keys: bool = True

    def check(self, who: str, code: str, arguments: Mapping[str, Any]) -> None:
        """Refuses a command, known by its code in the manual, that names a part this model lacks."""
        if lack := self._lack(code, arguments):
            raise BadRequest(f"{who}, which has {lack}")

    def _lack(self, code: str, arguments: Mapping[str, Any]) -> str | None:
        if code.startswith("NN"):
            return None if self.analog else "no analog inputs"
        if code == "NCC":
            return None if self.scroll_keys else "no up and down keys"
        if "port" in arguments and arguments["port"] not in self.ports:
            return f"no port {arguments['port']}, only {' and '.join(self.ports)}"
        if code in ("NSA", "NSI", "NEC"):
            # Zeros for channels that aren't there ask for nothing.
            highest = arguments["enabled" if code == "NEC" else "states"].rfind("1")
        elif code in ("NSB", "NSD", "NSJ", "E"):
            highest = arguments["number"]
        else:
            highest = arguments.get("input", 0)
        if highest < self.channels:
            return None
        what = "output" if code.startswith(("NS", "E")) else "input"
        return f"no {what} {highest}, only 0 to {self.channels - 1}"


EQUIPMENT = {
    "TR22": Equipment(channels=3, ports="A", analog=False, scroll_keys=False),
    "TR60": Equipment(),
    "TR80": Equipment(ports="AD", analog=False),
    "TR100": Equipment(),
    "TR110": Equipment(channels=32, ports="AD"),
}
