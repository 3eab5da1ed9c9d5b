"""What `twistd osysd` and `twist osysd` run."""

from pathlib import Path
from typing import TYPE_CHECKING

from twisted.python import usage

if TYPE_CHECKING:
    from osysd.service import Server


class Options(usage.Options):
    optParameters = (("config", "c", None, "The configuration file (TOML)."),)

    def postOptions(self) -> None:
        if not self["config"]:
            raise usage.UsageError("name the configuration file with -c FILE")


def makeService(options: Options) -> "Server":
    # Imported here so that the reactor is installed only after `twistd` has chosen one.
    from twisted.internet import reactor

    from osysd.config import ConfigError, load
    from osysd.service import Server

    try:
        return Server(reactor, load(Path(options["config"])))
    except ConfigError as error:
        raise SystemExit(str(error)) from None
